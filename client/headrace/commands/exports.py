"""What `headrace run` writes beside the reply."""

import argparse
import os
from pathlib import Path
from typing import Any

from google.protobuf.message import Message

from headrace import charts, orders, report, schema
from headrace.commands.console import UsageError


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--xlsx", type=Path, metavar="FILE", help="also write the schedules and bids as a workbook")
    parser.add_argument("--report", type=Path, metavar="FILE", help="also write the charts as one HTML file")
    parser.add_argument("--currency", default="", metavar="LABEL", help="what the report calls money, such as EUR")


def check(options: argparse.Namespace) -> None:
    """Before the solve, which can take minutes."""
    if options.currency and not options.report:
        raise UsageError("--currency is a label for --report. Give that too, or neither.")
    for flag, path, fits in (
        ("--xlsx", options.xlsx, "report" in schema.method(options.call).output_type.fields_by_name),
        ("--report", options.report, options.call in charts.TITLES),
    ):
        if path and (options.validate or not fits):
            raise UsageError(f"{'--validate' if options.validate else options.call} makes no plan for {flag} to hold.")
        check_writable(path)


def check_writable(path: Path | None) -> None:
    if path and (path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK)):
        raise UsageError(f"Cannot write {path}. Name a file in a folder that exists and that you may write to.")


def write(options: argparse.Namespace, request: dict[str, Any], reply: Message) -> None:
    if options.report:
        result, title = report.Result(options.call, request, reply), Path(options.request).name.strip("-")
        options.report.write_bytes(
            report.to_html(result, title=title or "Headrace", currency=options.currency).encode()
        )
    if options.xlsx is None:
        return
    from headrace import workbook  # It imports pandas.

    horizon = request.get("horizon") or {}
    zone = horizon.get("time_zone") or horizon.get("timeZone") or orders.MARKET_TIME_ZONE
    try:
        options.xlsx.write_bytes(workbook.to_xlsx(reply, time_zone=zone))
    except ValueError as error:
        raise UsageError(error) from None
