"""Fills a message from JSON or a dict, and finds every fault of shape on the way.

Protobuf's own parser stops at the first fault, and takes `true` for a number.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

from google.protobuf.descriptor import Descriptor, FieldDescriptor
from google.protobuf.message import Message

from headrace import json_text, scalars, schema
from headrace.errors import Fault, InvalidRequestError
from headrace.wording import ROOT, child, keyed, quoted, shown, suggest

M = TypeVar("M", bound=Message)

MAX_FAULTS = 10_000
MAX_FAULTS_IN_LIST = 20
_TIMES: dict[str, Callable[[object], Message]] = {
    schema.TIMESTAMP: scalars.timestamp,
    schema.DURATION: scalars.duration,
}


def from_json(kind: type[M], data: bytes | str) -> M:
    """The message that a JSON text holds. Raises InvalidRequestError with all its faults of shape."""
    return from_dict(kind, json_text.parse(data.encode() if isinstance(data, str) else data))


def from_dict(kind: type[M], source: object) -> M:
    """The same for a dict, which may also hold messages, datetimes, timedeltas and arrays."""
    message, faults = salvage(kind, source)
    if faults:
        raise InvalidRequestError(faults=faults)
    return message


def salvage(kind: type[M], source: object) -> tuple[M, list[Fault]]:
    """The message with its faulty values left out or zeroed, so that the rest can be checked, and the faults."""
    if isinstance(source, kind):
        return source, []
    reader, message = _Reader(), kind()
    reader.message(message, source, "")
    return message, reader.faults


@functools.cache
def spellings(descriptor: Descriptor) -> dict[str, FieldDescriptor]:
    """A message's fields, by their names in snake_case and camelCase."""
    return {name: field for field in descriptor.fields for name in (field.name, field.json_name)}


class _Reader:
    def __init__(self) -> None:
        self.faults: list[Fault] = []

    def fault(self, path: str, reason: str, description: str) -> None:
        self.faults.append(Fault(path or ROOT, reason, description))
        if len(self.faults) >= MAX_FAULTS:
            stop = Fault(ROOT, "TOO_LARGE", f"has {MAX_FAULTS} faults or more, so the rest was not read. Mend these.")
            raise InvalidRequestError(faults=[stop, *self.faults])

    def unreadable(self, path: str, value: object, error: scalars.UnreadableError) -> None:
        self.fault(path, error.reason, f"is {shown(value)}. {error}")

    def message(self, target: Message, source: object, path: str) -> None:
        descriptor = schema.descriptor(target)
        target.SetInParent()
        if isinstance(source, type(target)):
            target.CopyFrom(source)
        elif read_time := _TIMES.get(descriptor.full_name):
            try:
                target.CopyFrom(read_time(source))
            except scalars.UnreadableError as error:
                self.unreadable(path, source, error)
        elif isinstance(source, Mapping):
            for field, value in self.given(descriptor, source, path):
                self.field(target, field, value, child(path, field.name))
        else:
            names = ", ".join(list(descriptor.fields_by_name)[:4])
            self.fault(path, "MALFORMED", f"is {shown(source)}. Give an object, with fields such as {names}.")

    def given(
        self, descriptor: Descriptor, source: Mapping[Any, object], path: str
    ) -> Iterator[tuple[FieldDescriptor, object]]:
        """The known fields that have a value, each once."""
        known, keys = spellings(descriptor), dict[str, str]()
        for key in getattr(source, "repeated", ()):
            self.fault(child(path, known[key].name if key in known else key), "DUPLICATE", _TWICE)
        for key, value in source.items():
            if (field := known.get(key)) is None:
                mend = suggest(str(key), descriptor.fields_by_name)
                self.fault(child(path, str(key)), "UNKNOWN_FIELD", f"is no field of {descriptor.name}. {mend}")
            elif field.name in keys:
                both = f"is given as both {quoted(keys[field.name])} and {quoted(key)}. Give it once."
                self.fault(child(path, field.name), "DUPLICATE", both)
            else:
                keys[field.name] = key
                if value is not None:
                    yield field, value

    def field(self, target: Message, field: FieldDescriptor, value: object, path: str) -> None:
        if (group := field.containing_oneof) and (other := target.WhichOneof(group.name)):
            names = ", ".join(each.name for each in group.fields)
            self.fault(path, "INCONSISTENT", f"is given together with {other}. Give only one of {names}.")
        elif entry := schema.map_value(field):
            self.entries(getattr(target, field.name), entry, value, path)
        elif field.is_repeated:
            self.items(getattr(target, field.name), field, value, path)
        elif field.message_type:
            self.message(getattr(target, field.name), value, path)
        else:
            setattr(target, field.name, self.scalar(field, value, path))

    def scalar(self, field: FieldDescriptor, value: object, path: str) -> object:
        try:
            return scalars.read(field, value)
        except scalars.UnreadableError as error:
            self.unreadable(path, value, error)
            return "" if schema.kind(field) == "string" else 0

    def entries(self, target: Any, entry: FieldDescriptor, source: object, path: str) -> None:
        if not isinstance(source, Mapping):
            self.fault(path, "MALFORMED", f"is {shown(source)}. Give an object that maps ids to values.")
            return
        for key in getattr(source, "repeated", ()):
            self.fault(keyed(path, key), "DUPLICATE", _TWICE)
        for key, value in source.items():
            try:
                where = keyed(path, scalars.text(key))
            except scalars.UnreadableError as error:
                self.fault(path, error.reason, f"has the key {shown(key)}. {error}")
                continue
            if entry.message_type:
                self.message(target[key], value, where)
            else:
                target[key] = self.scalar(entry, value, where)

    def items(self, target: Any, field: FieldDescriptor, source: object, path: str) -> None:
        items = _listed(source)
        if items is None:
            self.fault(path, "MALFORMED", f"is {shown(source)}. Give a list, in square brackets.")
        elif field.message_type:
            for index, item in enumerate(items):
                self.message(target.add(), item, f"{path}[{index}]")
        else:
            target.extend(self.scalars(field, items, path))

    def scalars(self, field: FieldDescriptor, items: list[Any], path: str) -> list[Any]:
        if schema.kind(field) == "number" and set(map(type, items)) <= {float, int}:
            with contextlib.suppress(OverflowError):
                return list(map(float, items))
        values, enough = [], len(self.faults) + MAX_FAULTS_IN_LIST
        for index, item in enumerate(items):
            values.append(self.scalar(field, item, f"{path}[{index}]"))
            if len(self.faults) >= enough and index + 1 < len(items):
                self.fault(path, "MALFORMED", f"was not read past index {index}. Mend the later values likewise.")
                return []
        return values


_TWICE = "is given more than once in the same object. Give it once."


def _listed(source: Any) -> list[Any] | None:
    """The items of a list, tuple, array, pandas column or repeated field. None for anything else."""
    if hasattr(source, "tolist"):
        source = source.tolist()
    if isinstance(source, str | bytes | Mapping) or not (hasattr(source, "__len__") and hasattr(source, "__getitem__")):
        return None
    return source if isinstance(source, list) else list(source)
