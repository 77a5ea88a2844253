"""Subcommands of `headrace`. Each module has a SUMMARY, `arguments(parser)` and `run(options)`."""
