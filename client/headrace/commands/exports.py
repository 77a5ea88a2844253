"""What `headrace run` writes beside the reply."""

import argparse
import os
from pathlib import Path
from typing import Any

from google.protobuf.message import Message

from headrace import orders, schema
from headrace.commands.console import UsageError


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--xlsx", type=Path, metavar="FILE", help="also write the schedules and bids as a workbook")


def check(options: argparse.Namespace) -> None:
    """Before the solve, which can take minutes."""
    if options.xlsx is None:
        return
    if options.validate or "report" not in schema.method(options.call).output_type.fields_by_name:
        raise UsageError(f"{'--validate' if options.validate else options.call} makes no plan for --xlsx to hold.")
    if options.xlsx.is_dir() or not os.access(options.xlsx if options.xlsx.exists() else options.xlsx.parent, os.W_OK):
        raise UsageError(f"Cannot write {options.xlsx}. Name a file in a folder that exists and that you may write to.")


def write(options: argparse.Namespace, request: dict[str, Any], reply: Message) -> None:
    if options.xlsx is None:
        return
    from headrace import workbook  # It imports pandas.

    horizon = request.get("horizon") or {}
    zone = horizon.get("time_zone") or horizon.get("timeZone") or orders.MARKET_TIME_ZONE
    try:
        options.xlsx.write_bytes(workbook.to_xlsx(reply, time_zone=zone))
    except ValueError as error:
        raise UsageError(error) from None
