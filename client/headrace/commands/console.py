"""What the subcommands that read files share."""

import contextlib
import re
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from headrace.errors import InvalidRequestError
from headrace.files.faults import UNNAMED
from headrace.wording import ROOT


class UsageError(Exception):
    """Something on the command line cannot be used."""


def read(name: str) -> bytes:
    try:
        return sys.stdin.buffer.read() if name == "-" else Path(name).read_bytes()
    except OSError as error:
        raise UsageError(f"Cannot read {name}: {error.strerror}.") from None


def source(name: str) -> str | bytes:
    return read(name) if name == "-" else name


def as_flags(text: str) -> str:
    """--time-zone for `time_zone`."""
    return re.sub(r"`([a-z_]+)`", lambda option: f"--{option[1].replace('_', '-')}", text)


def tell(note: str) -> None:
    print(f"Note: {note}", file=sys.stderr)


@contextlib.contextmanager
def reworded(*, flags: bool) -> Iterator[None]:
    """Faults call standard input by its name, and with `flags`, options by theirs."""
    try:
        yield
    except InvalidRequestError as error:
        faults = [replace(it, field="standard input") if it.field in (ROOT, UNNAMED) else it for it in error.faults]
        faults = [replace(it, description=as_flags(it.description)) if flags else it for it in faults]
        raise InvalidRequestError(faults=faults) from None
