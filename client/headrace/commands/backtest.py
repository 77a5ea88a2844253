"""`headrace backtest`: runs a backtest in pieces, and can go on after it was stopped."""

import argparse
import os
import sys
from pathlib import Path
from typing import BinaryIO

from tqdm import tqdm

from headrace import files, json_text, printing, reading, v1
from headrace.calls import BaseClient
from headrace.commands import console
from headrace.commands.console import UsageError
from headrace.errors import HeadraceError

SUMMARY = "replay history in pieces, and compare what strategies would have earned"
_BAR = "{desc} |{bar:20}| {n}/{total} periods, {elapsed} gone, {remaining} left"


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("request", help="a case in YAML or JSON, or - for standard input")
    parser.add_argument("--save", type=Path, metavar="FILE", help="keep each piece's reply here, and go on from it")
    parser.add_argument("--json", action="store_true", help="print the reply, and not tables")
    bar = "show a progress bar on stderr (default: if it is a terminal)"
    parser.add_argument("--progress", action=argparse.BooleanOptionalAction, default=sys.stderr.isatty(), help=bar)


def run(options: argparse.Namespace, client: BaseClient, out: BinaryIO) -> None:
    from headrace import backtest  # It imports pandas.

    with console.reworded(flags=False):
        case = files.load_case(console.source(options.request), "RunBacktest")
    for note in case.notes:
        console.tell(note)
    saved = _saved(options.save) if options.save else v1.RunBacktestResponse()
    done, total, hidden = saved.done_period_count, saved.period_count or None, not options.progress
    with tqdm(desc="Backtest", bar_format=_BAR, disable=hidden, mininterval=0, initial=done, total=total) as bar:
        for reply in backtest.pieces(client, case.request, saved.progress if saved.HasField("progress") else None):
            if options.save:
                _save(reply, options.save)
            bar.total = reply.period_count
            bar.update(reply.done_period_count - bar.n)
    out.write(printing.to_json(reply, indent=True) + b"\n" if options.json else _as_text(reply).encode())
    for warning in reply.warnings:
        console.tell(_printable(warning))
    if reply.status == reply.STATUS_FAILED:
        causes = [*(violation.message for violation in reply.failure.violations[:10]), *reply.failure.warnings]
        stop = f"The backtest stopped after {reply.done_period_count} of {reply.period_count} periods."
        raise HeadraceError("\n".join([stop, *map(_printable, causes)]))


def _saved(path: Path) -> v1.RunBacktestResponse:
    """A file that holds anything else is never written over."""
    if path.is_dir() or not os.access(path.parent, os.W_OK):
        raise UsageError(f"Cannot write {path}. Name a file in a folder that exists and that you may write to.")
    if not path.exists():
        return v1.RunBacktestResponse()
    content = json_text.parse(console.read(str(path)), str(path))
    if not isinstance(content, dict) or not content.get("progress"):
        raise UsageError(f"{path} holds no reply of a backtest. Name another file with --save.")
    return reading.from_dict(v1.RunBacktestResponse, content)


def _save(reply: v1.RunBacktestResponse, path: Path) -> None:
    """The file is whole whenever the command is stopped."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    draft.write_bytes(printing.to_json(reply))
    draft.replace(path)


def _printable(text: str) -> str:
    return "".join(filter(str.isprintable, text))


def _as_text(reply: v1.RunBacktestResponse) -> str:
    from headrace import backtest

    if not reply.results:
        return ""
    number = "{:,.2f}".format
    text = backtest.summary(reply).rename(index=_printable).T.to_string(float_format=number)
    if reply.comparisons:
        table = backtest.comparisons(reply).rename(index=_printable)
        text += f"\n\nLess {_printable(reply.results[0].id)}, with 95% intervals:\n"
        text += table.to_string(float_format=number, formatters={"p_value": "{:.3f}".format})
    return text + "\n"
