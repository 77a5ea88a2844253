"""`headrace import-shop`."""

import argparse
import sys

import orjson

from headrace import shop
from headrace.commands import console

SUMMARY = "print a SHOP case as an AllocateProduction request, and list what it leaves out"


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="SHOP's YAML. A later file is laid over earlier ones")
    parser.add_argument("--time-zone", metavar="ZONE", help="of the case's start time (default: UTC)")


def run(options: argparse.Namespace) -> None:
    with console.reworded(flags=True):
        case = shop.load_case(options.files, time_zone=options.time_zone)
    for note in case.notes:
        console.tell(console.as_flags(note))
    sys.stdout.buffer.write(orjson.dumps(case.request, option=orjson.OPT_INDENT_2) + b"\n")
