"""From a request message to plain Python values, refusing those that no field can use."""

from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message
from google.protobuf.unknown_fields import UnknownFieldSet

from headrace import schema
from headrace.errors import Fault, InvalidRequestError
from headrace.reading import MAX_FAULTS, MAX_FAULTS_IN_LIST
from headrace.wording import ROOT, child, keyed, shown
from headrace_service.api import enums, limits
from headrace_service.domain.faults import Reason

MAX_MAGNITUDE = 1e15
MAX_YEARS = 200
EARLIEST = datetime(1800, 1, 1, tzinfo=UTC)
LATEST = datetime(2200, 1, 1, tzinfo=UTC)

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MAX_SECONDS = MAX_YEARS * 366 * 86_400
_NUMBER_MEND = f"Give a finite number from {-MAX_MAGNITUDE:.0e} to {MAX_MAGNITUDE:.0e}."


def decode(message: Message) -> tuple[dict[str, Any], list[Fault]]:
    """The fields that are set, and their faults. A faulty value is zeroed or left out, so the rest can be checked."""
    decoder = _Decoder()
    return decoder.message(message, ""), decoder.faults


class _Decoder:
    def __init__(self) -> None:
        self.faults: list[Fault] = []
        self.parts = 0

    def fault(self, path: str, reason: Reason, description: str) -> None:
        self.faults.append(Fault(path, reason.value, description))
        if len(self.faults) >= MAX_FAULTS:
            stop = f"has {MAX_FAULTS} faults or more, so the rest was not read. Mend these."
            raise InvalidRequestError(faults=[Fault(ROOT, Reason.TOO_LARGE.value, stop), *self.faults])

    def message(self, message: Message, path: str) -> dict[str, Any]:
        self.unknown_fields(message, path)
        given: list[tuple[Any, Any]] = list(message.ListFields())
        values = {field.name: self.field(field, value, child(path, field.name)) for field, value in given}
        return {name: value for name, value in values.items() if value is not None}

    def unknown_fields(self, message: Message, path: str) -> None:
        descriptor = schema.descriptor(message)
        strays: Any = UnknownFieldSet(message)
        for number in list(dict.fromkeys(each.field_number for each in strays))[:MAX_FAULTS_IN_LIST]:
            mend = "Generate the client from this service's proto files."
            if known := descriptor.fields_by_number.get(number):
                self.fault(child(path, known.name), Reason.MALFORMED, f"is encoded as another type. {mend}")
            else:
                unknown = f"is field number {number}, which {descriptor.name} does not have. {mend}"
                self.fault(f"{path or ROOT}.#{number}", Reason.UNKNOWN_FIELD, unknown)

    def field(self, field: FieldDescriptor, value: Any, path: str) -> object:
        if field.is_repeated and field.message_type and field.message_type.full_name != schema.TIMESTAMP:
            self.parts += len(value)
            if self.parts > limits.MAX_PARTS:
                raise limits.too_many_parts()
        if entry := schema.map_value(field):
            # Sorted, as a map's order differs between processes and the same request must get the same answer.
            return {key: self.value(entry, value[key], keyed(path, key)) for key in sorted(value)}
        if not field.is_repeated:
            return self.value(field, value, path)
        if schema.kind(field) == "number":
            return self.numbers(value[:], path)
        items = [self.value(field, item, f"{path}[{index}]") for index, item in enumerate(value)]
        return [item for item in items if item is not None]

    def value(self, field: FieldDescriptor, value: Any, path: str) -> object:
        if field.message_type:
            read = {schema.TIMESTAMP: self.time, schema.DURATION: self.duration}.get(field.message_type.full_name)
            return (read or self.message)(value, path)
        if field.enum_type:
            return self.enum(field, value, path)
        return self.number(value, path) if isinstance(value, float) else value

    def number(self, value: float, path: str) -> float:
        if abs(value) <= MAX_MAGNITUDE:
            return value
        self.fault(path, Reason.OUT_OF_RANGE, f"is {shown(value)}. {_NUMBER_MEND}")
        return 0.0

    def numbers(self, values: list[float], path: str) -> list[float]:
        if sum(map(abs, values)) <= MAX_MAGNITUDE:
            return values
        sound = np.abs(values) <= MAX_MAGNITUDE
        faulty = np.flatnonzero(~sound)
        for index in faulty[:MAX_FAULTS_IN_LIST]:
            self.number(values[index], f"{path}[{index}]")
        if (more := len(faulty) - MAX_FAULTS_IN_LIST) > 0:
            self.fault(path, Reason.OUT_OF_RANGE, f"has {more} more such values. {_NUMBER_MEND}")
        zeroed: list[float] = np.where(sound, values, 0.0).tolist()
        return zeroed

    def enum(self, field: FieldDescriptor, number: int, path: str) -> str | None:
        assert field.enum_type is not None
        name = enums.short_names(field.enum_type).get(number)
        if name is None:
            known = ", ".join(f"{each.name} ({each.number})" for each in field.enum_type.values if each.number)
            self.fault(path, Reason.MALFORMED, f"is {number}. Use one of {known}.")
        return name

    def time(self, time: Any, path: str) -> datetime:
        self.unknown_fields(time, path)
        if EARLIEST.timestamp() <= time.seconds < LATEST.timestamp() and 0 <= time.nanos < 10**9:
            return _EPOCH + timedelta(seconds=time.seconds, microseconds=time.nanos // 1000)
        mend = f"Give a time in the years {EARLIEST.year} to {LATEST.year - 1}."
        self.fault(path, Reason.OUT_OF_RANGE, f"is {_spelled(time)}. {mend}")
        return _EPOCH

    def duration(self, duration: Any, path: str) -> timedelta:
        self.unknown_fields(duration, path)
        seconds, nanos = duration.seconds, duration.nanos
        if abs(seconds) <= _MAX_SECONDS and abs(nanos) < 10**9 and seconds * nanos >= 0:
            return timedelta(seconds=seconds, microseconds=nanos / 1000)
        self.fault(path, Reason.OUT_OF_RANGE, f"is {_spelled(duration)}. Give a duration of at most {MAX_YEARS} years.")
        return timedelta()


def _spelled(time: Any) -> str:
    try:
        return shown(time.ToJsonString())
    except ValueError:
        return f"{time.seconds} seconds and {time.nanos} nanoseconds"
