"""Validated, immutable requests and results. Nothing here knows a solver or a protocol."""
