"""Writes a message in protobuf's JSON form, in snake_case and with zeros written out.

Protobuf's own printer gives the same, but is slow on the million numbers that a reply can hold.
"""

import math
from typing import Any

import orjson
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message

from headrace import schema

_NOT_FINITE = {math.inf: "Infinity", -math.inf: "-Infinity"}
_WIDE = (FieldDescriptor.CPPTYPE_INT64, FieldDescriptor.CPPTYPE_UINT64)


def to_json(message: Message, *, indent: bool = False) -> bytes:
    return orjson.dumps(to_dict(message), option=orjson.OPT_INDENT_2 if indent else None)


def to_dict(message: Message) -> dict[str, Any]:
    """An unset message or optional field is left out, as it is not the same as zero."""
    return {
        field.name: _field(field, getattr(message, field.name))
        for field in schema.fields(message)
        if not field.has_presence or message.HasField(field.name)
    }


def _field(field: FieldDescriptor, value: Any) -> object:
    if entry := schema.map_value(field):
        return {key: _value(entry, value[key]) for key in sorted(value)}
    if not field.is_repeated:
        return _value(field, value)
    items, kind = value[:], schema.kind(field)
    if kind == "boolean" or (kind == "number" and math.isfinite(sum(items))):
        return items
    return [_value(field, item) for item in items]


def _value(field: FieldDescriptor, value: Any) -> object:
    if field.message_type:
        is_time = field.message_type.full_name in (schema.TIMESTAMP, schema.DURATION)
        return value.ToJsonString() if is_time else to_dict(value)
    if field.enum_type:
        known = field.enum_type.values_by_number.get(value)
        return known.name if known else value
    if isinstance(value, float) and not math.isfinite(value):
        return _NOT_FINITE.get(value, "NaN")
    return str(value) if field.cpp_type in _WIDE else value
