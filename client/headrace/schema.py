"""What the contract says about its own calls and fields, for code that works on any message."""

from google.protobuf import message_factory
from google.protobuf.descriptor import Descriptor, FieldDescriptor, MethodDescriptor, ServiceDescriptor
from google.protobuf.message import Message

from headrace.v1 import service_pb2

SERVICE: ServiceDescriptor = service_pb2.DESCRIPTOR.services_by_name["HeadraceService"]
TIMESTAMP = "google.protobuf.Timestamp"
DURATION = "google.protobuf.Duration"

_KINDS = {
    FieldDescriptor.CPPTYPE_DOUBLE: "number",
    FieldDescriptor.CPPTYPE_FLOAT: "number",
    FieldDescriptor.CPPTYPE_INT32: "integer",
    FieldDescriptor.CPPTYPE_INT64: "integer",
    FieldDescriptor.CPPTYPE_UINT32: "integer",
    FieldDescriptor.CPPTYPE_UINT64: "integer",
    FieldDescriptor.CPPTYPE_BOOL: "boolean",
    FieldDescriptor.CPPTYPE_STRING: "string",
    FieldDescriptor.CPPTYPE_ENUM: "enum",
    FieldDescriptor.CPPTYPE_MESSAGE: "message",
}


def kind(field: FieldDescriptor) -> str:
    """What one of the field's values is: a number, integer, boolean, string, enum or message."""
    return _KINDS[field.cpp_type]


def map_value(field: FieldDescriptor) -> FieldDescriptor | None:
    """The field that describes a map's values. None if `field` is no map."""
    entry = field.message_type
    return entry.fields_by_name["value"] if entry is not None and entry.GetOptions().map_entry else None


def fields(message: Message) -> list[FieldDescriptor]:
    return list(descriptor(message).fields)


def descriptor(message: Message | type[Message]) -> Descriptor:
    found: Descriptor = message.DESCRIPTOR  # type: ignore[assignment]  # The stubs split it by protobuf's backend.
    return found


def call_name(text: str) -> str:
    """SolveMidTerm, also for solve_mid_term and solve-mid-term."""
    names = {name.lower(): name for name in SERVICE.methods_by_name}
    return names.get(text.lower().replace("_", "").replace("-", ""), text)


def method(call: str) -> MethodDescriptor:
    if call not in SERVICE.methods_by_name:
        raise ValueError(f"There is no call {call!r}. Use one of {', '.join(SERVICE.methods_by_name)}.")
    return SERVICE.methods_by_name[call]


def request_type(call: str) -> type[Message]:
    return message_factory.GetMessageClass(method(call).input_type)


def response_type(call: str) -> type[Message]:
    return message_factory.GetMessageClass(method(call).output_type)
