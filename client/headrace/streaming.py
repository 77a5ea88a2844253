"""The streaming form of a call: its request in a StreamRequest, and the progress that comes before its reply."""

from collections.abc import Callable
from typing import Any

from google.protobuf.descriptor import ServiceDescriptor
from google.protobuf.message import Message

from headrace import schema, v1
from headrace.errors import UnavailableError
from headrace.v1 import stream_pb2

OnProgress = Callable[[v1.Progress], object]

STREAM_SERVICE: ServiceDescriptor = stream_pb2.DESCRIPTOR.services_by_name["StreamService"]
# The field of each call, in both StreamRequest and StreamResponse.
FIELDS = {
    method.name: field.name
    for method in schema.SERVICE.methods
    for field in schema.descriptor(v1.StreamRequest).fields
    if field.message_type is method.input_type
}


def wrap(call: str, request: Message) -> v1.StreamRequest:
    fields: dict[str, Any] = {FIELDS[call]: request}
    return v1.StreamRequest(**fields)


def reply_in(call: str, last: v1.StreamResponse) -> Message:
    if last.WhichOneof("update") != FIELDS[call]:
        raise UnavailableError("The stream ended before the reply.")
    reply: Message = getattr(last, FIELDS[call])
    return reply
