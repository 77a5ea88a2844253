"""How readers refuse a file, and how they tell what they did with one."""

import contextlib
import warnings
from collections.abc import Callable, Iterable, Iterator

from headrace.errors import Fault, InvalidRequestError
from headrace.wording import quoted

UNNAMED = "the data"
Note = Callable[[str], None]


class FileError(Exception):
    """What is wrong with a file. It reads on from the file's name, and has options in backticks."""

    def __init__(self, description: str, reason: str = "MALFORMED") -> None:
        super().__init__(description)
        self.reason = reason


class FileWarning(UserWarning):
    """Something in a file was left out, filled or assumed."""


def warn(text: str) -> None:
    warnings.warn(text, FileWarning, stacklevel=2)


@contextlib.contextmanager
def about(name: str) -> Iterator[None]:
    """Turns a FileError into a refusal that names the file."""
    try:
        yield
    except FileError as error:
        raise InvalidRequestError(faults=[Fault(name, error.reason, str(error))]) from None


def too_large(what: str) -> FileError:
    return FileError(f"has more than {what}. Keep only the part that you need.", "TOO_LARGE")


def listed(names: Iterable[str], most: int = 20) -> str:
    every = list(names)
    return ", ".join(map(quoted, every[:most])) + (f" and {len(every) - most} more" if len(every) > most else "")


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 's'}"
