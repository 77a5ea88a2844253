"""Reads single values as protobuf's JSON form spells them, or as Python holds them."""

import numbers
import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta

from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.duration_pb2 import Duration
from google.protobuf.timestamp_pb2 import Timestamp

from headrace import schema
from headrace.wording import suggest

_NUMBER = re.compile(r"-?\d+(\.\d+)?([eE][+-]?\d+)?|NaN|-?Infinity", re.ASCII)
_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d{1,9})?)?(Z|[+-]\d\d:?[0-5]\d)", re.ASCII)
_DURATION = re.compile(r"-?\d{1,12}(\.\d{1,9})?s", re.ASCII)


class UnreadableError(Exception):
    """A value that does not fit its field."""

    def __init__(self, mend: str, reason: str = "MALFORMED") -> None:
        super().__init__(mend)
        self.reason = reason


def read(field: FieldDescriptor, value: object) -> object:
    """One value of a field that holds no message."""
    if type(value).__module__ == "numpy" and hasattr(value, "tolist"):
        value = value.tolist()
    return _READERS[schema.kind(field)](field, value)


def timestamp(value: object) -> Timestamp:
    mend = 'Give a time with its offset, such as "2026-01-05T00:00:00+01:00" or "2026-01-04T23:00:00Z".'
    try:
        if isinstance(value, str) and _TIME.fullmatch(value):
            value = datetime.fromisoformat(value)
        if isinstance(value, datetime) and value.utcoffset() is not None:
            message = Timestamp()
            message.FromDatetime(value.astimezone(UTC))
            return message
    except (ValueError, OverflowError):
        raise UnreadableError(f"There is no such time. {mend}", "OUT_OF_RANGE") from None
    raise UnreadableError(mend)


def duration(value: object) -> Duration:
    message = Duration()
    try:
        if isinstance(value, timedelta):
            message.FromTimedelta(value)
        elif isinstance(value, str) and _DURATION.fullmatch(value):
            message.FromJsonString(value)
        else:
            raise UnreadableError('Give seconds in quotes with an "s" after them, such as "900s" for a quarter-hour.')
    except ValueError:
        raise UnreadableError("Give a shorter duration.", "OUT_OF_RANGE") from None
    return message


def text(value: object) -> str:
    if not isinstance(value, str):
        raise UnreadableError("Give text in quotes.")
    try:
        value.encode()
    except UnicodeEncodeError:
        raise UnreadableError("Give valid Unicode, with no lone surrogate.") from None
    return value


def _number(field: FieldDescriptor, value: object) -> float:
    if isinstance(value, str) and _NUMBER.fullmatch(value):
        return float(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise UnreadableError("Give a number, such as 12.5.")
    try:
        return float(value)
    except OverflowError:
        raise UnreadableError("Give a smaller number.", "OUT_OF_RANGE") from None


def _integer(field: FieldDescriptor, value: object) -> int:
    if isinstance(value, str) and _NUMBER.fullmatch(value):
        value = int(value) if len(value) < 30 and value.lstrip("-").isdigit() else float(value)
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, int):
        raise UnreadableError("Give a whole number.")
    size = 2**32 if field.cpp_type in (field.CPPTYPE_INT32, field.CPPTYPE_UINT32) else 2**64
    lowest = 0 if field.cpp_type in (field.CPPTYPE_UINT32, field.CPPTYPE_UINT64) else -size // 2
    if not lowest <= value < lowest + size:
        raise UnreadableError(f"Give a whole number from {lowest} to {lowest + size - 1}.", "OUT_OF_RANGE")
    return value


def _boolean(field: FieldDescriptor, value: object) -> bool:
    if not isinstance(value, bool):
        raise UnreadableError("Give true or false, without quotes.")
    return value


def _enum(field: FieldDescriptor, value: object) -> int:
    assert field.enum_type is not None
    known: dict[str, int] = {each.name: each.number for each in field.enum_type.values}
    if isinstance(value, str) and value in known:
        return known[value]
    if type(value) is int and value in known.values():
        return value
    names = [name for name, number in known.items() if number]
    raise UnreadableError(suggest(value if isinstance(value, str) else "", names))


_READERS: dict[str, Callable[[FieldDescriptor, object], object]] = {
    "number": _number,
    "integer": _integer,
    "boolean": _boolean,
    "string": lambda field, value: text(value),
    "enum": _enum,
}
