"""`headrace read`."""

import argparse
import sys

import orjson

from headrace import files, printing
from headrace.commands import console
from headrace.files.options import CHOICES, NAMES

SUMMARY = "print the series in a downloaded file or a table as JSON, with UTC times"


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help="CSV, xlsx, XML or JSON, or - for standard input")
    parser.add_argument("--column", metavar="NAME", help='the series, or words in its label, such as "SE3 EUR"')
    parser.add_argument("--time-zone", metavar="ZONE", help="of times whose zone the file does not name")
    parser.add_argument("--date-order", choices=CHOICES["date_order"], help="for dates such as 01/02/2026")
    parser.add_argument("--decimal", choices=CHOICES["decimal"], help="the mark in numbers such as 1.234")
    parser.add_argument("--times-mark", choices=CHOICES["times_mark"], help="which edge of its period a time is")
    parser.add_argument("--gaps", choices=CHOICES["gaps"], help="how to fill gaps (default: refuse them)")
    parser.add_argument("--start", metavar="TIME", help="leave out what ends by then")
    parser.add_argument("--end", metavar="TIME", help="leave out what starts from then")
    parser.add_argument("--scale", type=float, metavar="FACTOR", help="multiplies every value")
    parser.add_argument("--scenarios", action="store_true", help="print every series that fits, by its label")


def run(options: argparse.Namespace) -> None:
    given = {name: getattr(options, name) for name in NAMES}
    source, result = console.source(options.file), dict[str, object]()
    with console.reworded(flags=True):
        if options.scenarios:
            for label, series in files.read_scenarios(source, note=_tell, **given).items():
                result[label] = printing.to_dict(series)
        else:
            result = printing.to_dict(files.read_series(source, note=_tell, **given))
    sys.stdout.buffer.write(orjson.dumps(result, option=orjson.OPT_INDENT_2) + b"\n")


def _tell(note: str) -> None:
    console.tell(console.as_flags(note))
