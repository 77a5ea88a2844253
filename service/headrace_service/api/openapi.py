"""The OpenAPI description, derived from the contract's descriptors and comments."""

import json
from collections.abc import Mapping
from importlib import resources
from typing import Any

from google.protobuf.descriptor import Descriptor, EnumDescriptor, FieldDescriptor
from google.rpc import error_details_pb2

from headrace import __version__, schema, v1
from headrace_service.api.calls import Call
from headrace_service.api.examples import EXAMPLES
from headrace_service.api.statuses import TYPE_PREFIX

Json = dict[str, Any]

_COMMENTS: dict[str, str] = json.loads(resources.files("headrace.v1").joinpath("comments.json").read_bytes())
_TIMES = {
    schema.TIMESTAMP: {"type": "string", "format": "date-time", "examples": ["2026-01-04T23:00:00Z"]},
    schema.DURATION: {"type": "string", "pattern": r"^-?[0-9]+(\.[0-9]{1,9})?s$", "examples": ["900s"]},
}
_SCALARS: dict[int, Json] = {
    FieldDescriptor.CPPTYPE_DOUBLE: {"type": "number", "format": "double"},
    FieldDescriptor.CPPTYPE_FLOAT: {"type": "number", "format": "float"},
    FieldDescriptor.CPPTYPE_INT32: {"type": "integer", "format": "int32"},
    FieldDescriptor.CPPTYPE_UINT32: {"type": "integer", "format": "uint32"},
    FieldDescriptor.CPPTYPE_INT64: {"type": ["string", "integer"], "format": "int64"},
    FieldDescriptor.CPPTYPE_UINT64: {"type": ["string", "integer"], "format": "uint64"},
    FieldDescriptor.CPPTYPE_BOOL: {"type": "boolean"},
    FieldDescriptor.CPPTYPE_STRING: {"type": "string"},
}
_ERRORS = {
    "400": "The request has faults. Each names its field, the value received and the mend.",
    "401": "The service needs a bearer token that it knows.",
    "413": "The request is larger than the service takes, or has memory for.",
    "429": "The service is too busy. Retry-After says when to try again.",
    "500": "The service is at fault.",
    "501": "The call, or a field of the request, is not implemented yet.",
    "503": "The service is stopping.",
    "504": "The request did not arrive, or the call did not end, in its time.",
}
_EVENTS = (
    "With `Accept: text/event-stream`: a `progress` event with a Progress at least every second, "
    "then `reply` with the reply or `error` with an Error."
)
_TIMEOUT = {
    "name": "Headrace-Timeout",
    "in": "header",
    "description": "The caller's deadline, in seconds from the call's arrival.",
    "schema": {"type": "number", "exclusiveMinimum": 0},
}
_SPELLING = "Requests may also spell fields in camelCase. Replies are in snake_case, with zeros written out."


def document(calls: Mapping[str, Call], *, tokens: bool = False) -> Json:
    schemas = _Schemas()
    schemas.message(schema.descriptor(v1.Progress))
    paths = {f"/v1/{name}": {"post": _operation(call, schemas)} for name, call in calls.items()}
    schemas.named["Error"] = _error(schemas)
    about = f"{_COMMENTS[schema.SERVICE.full_name]}\n\n{_SPELLING}".replace("<", "&lt;")
    return {
        "openapi": "3.1.0",
        "info": {"title": "Headrace", "version": __version__, "description": about},
        "paths": paths,
        "security": [{"token": []}] if tokens else [],
        "components": {
            "schemas": dict(sorted(schemas.named.items())),
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}} if tokens else {},
        },
    }


class _Schemas:
    """Gathers the schema of every message and enum that is referred to."""

    def __init__(self) -> None:
        self.named: dict[str, Json] = {}

    def message(self, message: Descriptor) -> Json:
        if message.full_name in _TIMES:
            return _TIMES[message.full_name]
        name = _name(message)
        if name not in self.named:
            self.named[name] = {"type": "object", **_described(message.full_name), "additionalProperties": False}
            self.named[name]["properties"] = {field.name: self.field(field) for field in message.fields}
        return _reference(name)

    def enum(self, enum: EnumDescriptor) -> Json:
        names = [value.name for value in enum.values]
        meanings = [f"- `{name}` {_COMMENTS.get(f'{enum.full_name}.{name}', '')}".strip() for name in names]
        description = "\n".join([_COMMENTS.get(enum.full_name, ""), "", *meanings])
        self.named[_name(enum)] = {"type": "string", "enum": names, "description": description}
        return _reference(_name(enum))

    def field(self, field: FieldDescriptor) -> Json:
        if entry := schema.map_value(field):
            shape = {"type": "object", "additionalProperties": self.value(entry)}
        else:
            shape = {"type": "array", "items": self.value(field)} if field.is_repeated else self.value(field)
        rivals = [each.name for each in field.containing_oneof.fields] if field.containing_oneof else []
        note = f"Give only one of {', '.join(rivals)}." if len(rivals) > 1 else ""
        return {**shape, **_described(field.full_name, note)}

    def value(self, field: FieldDescriptor) -> Json:
        if field.message_type:
            return self.message(field.message_type)
        return self.enum(field.enum_type) if field.enum_type else _SCALARS[field.cpp_type]


def _operation(call: Call, schemas: _Schemas) -> Json:
    method = schema.method(call.name)
    example = {"example": EXAMPLES[call.name]} if call.name in EXAMPLES else {}
    errors = {code: {"description": text, **_content(_reference("Error"))} for code, text in _ERRORS.items()}
    reply = _content(schemas.message(method.output_type))
    reply["content"]["text/event-stream"] = {"schema": {"type": "string", "description": _EVENTS}}
    return {
        "operationId": call.name,
        "summary": _COMMENTS[method.full_name],
        "tags": ["Calls" if call.planner_module else "Not implemented yet"],
        "parameters": [_TIMEOUT],
        "requestBody": {"required": True, **_content(schemas.message(method.input_type), **example)},
        "responses": {"200": {"description": "The reply.", **reply}, **errors},
    }


def _error(schemas: _Schemas) -> Json:
    kinds = (error_details_pb2.BadRequest, error_details_pb2.ErrorInfo, error_details_pb2.RetryInfo)
    details = [
        _object({"@type": {"const": TYPE_PREFIX + each.full_name}} | {f.name: schemas.field(f) for f in each.fields})
        for each in (kind.DESCRIPTOR for kind in kinds)
    ]
    status = {
        "code": {"type": "integer", "description": "The HTTP status."},
        "status": {"type": "string", "description": "The gRPC code's name."},
        "message": {"type": "string"},
        "details": {"type": "array", "items": {"oneOf": details}},
    }
    return _object({"error": _object(status)})


def _object(properties: Json) -> Json:
    return {"type": "object", "properties": properties, "required": list(properties)}


def _content(shape: Json, **more: object) -> Json:
    return {"content": {"application/json": {"schema": shape, **more}}}


def _described(full_name: str, note: str = "") -> Json:
    text = f"{_COMMENTS.get(full_name, '')} {note}".strip()
    return {"description": text} if text else {}


def _name(element: Descriptor | EnumDescriptor) -> str:
    return element.full_name.removeprefix(f"{element.file.package}.")


def _reference(name: str) -> Json:
    return {"$ref": f"#/components/schemas/{name}"}
