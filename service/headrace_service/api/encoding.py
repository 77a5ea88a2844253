"""From a planner's result to its reply message. A result's fields have the message's names."""

import dataclasses
import functools
from typing import Any, TypeVar

import numpy as np
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message
from pydantic import BaseModel

from headrace import schema
from headrace_service.api import enums

M = TypeVar("M", bound=Message)


def encode(result: object, kind: type[M]) -> M:
    """A field that the message lacks is an error, so nothing that was computed is lost unseen."""
    message = kind()
    _fill(message, result)
    return message


def _fill(message: Any, source: Any) -> None:
    descriptor = schema.descriptor(message)
    message.SetInParent()
    if descriptor.full_name == schema.TIMESTAMP:
        message.FromDatetime(source)
    elif descriptor.full_name == schema.DURATION:
        message.FromTimedelta(source)
    else:
        kind: type = type(source)
        for name in _field_names(kind):
            if (value := getattr(source, name)) is not None:
                _set(message, descriptor.fields_by_name[name], value)


@functools.cache
def _field_names(kind: type) -> tuple[str, ...]:
    if dataclasses.is_dataclass(kind):
        return tuple(field.name for field in dataclasses.fields(kind))
    if issubclass(kind, BaseModel):
        return tuple(kind.model_fields)
    raise TypeError(f"A message is made from a dataclass or a pydantic model, not from {kind.__name__}.")


def _set(message: Message, field: FieldDescriptor, value: Any) -> None:
    if entry := schema.map_value(field):
        _set_entries(getattr(message, field.name), entry, value)
    elif field.is_repeated:
        _set_items(getattr(message, field.name), field, value)
    elif field.message_type:
        _fill(getattr(message, field.name), value)
    else:
        setattr(message, field.name, _scalar(field, value))


def _set_entries(target: Any, entry: FieldDescriptor, entries: Any) -> None:
    for key, value in entries.items():
        if entry.message_type:
            _fill(target[key], value)
        else:
            target[key] = _scalar(entry, value)


def _set_items(target: Any, field: FieldDescriptor, items: Any) -> None:
    if field.message_type:
        for item in items:
            _fill(target.add(), item)
    elif schema.kind(field) == "number":
        target.extend((np.asarray(items, dtype=float) + 0.0).tolist())  # Adding zero turns a solver's -0.0 into 0.0.
    elif isinstance(items, np.ndarray):
        target.extend(items.tolist())
    else:
        target.extend(_scalar(field, item) for item in items)


def _scalar(field: FieldDescriptor, value: Any) -> object:
    if field.enum_type:
        return enums.numbers(field.enum_type)[value]
    if schema.kind(field) == "number":
        return float(value) + 0.0
    return value.item() if isinstance(value, np.generic) else value
