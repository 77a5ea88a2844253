"""`headrace init`."""

import argparse
import shlex
from pathlib import Path

from headrace import files
from headrace.commands.console import UsageError

SUMMARY = "write a commented starter case and its files"


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", nargs="?", type=Path, default=Path(), help="(default: this one)")


def run(options: argparse.Namespace) -> None:
    paths = {options.folder / name: data for name, data in files.starter().items()}
    if taken := [str(path) for path in paths if path.exists() or path.is_symlink()]:
        raise UsageError(f"Nothing was written, as it would replace {', '.join(taken)}. Name another folder.")
    options.folder.mkdir(parents=True, exist_ok=True)
    for path, data in paths.items():
        path.write_bytes(data)
    case = shlex.quote(str(options.folder / "case.yaml"))
    print(f"Wrote {', '.join(map(str, paths))}. Try:\n")
    print(f"    headrace run OptimizeBids {case} --xlsx bids.xlsx > reply.json")
