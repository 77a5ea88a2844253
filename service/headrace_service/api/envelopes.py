"""Takes a call's bytes out of a StreamRequest, and puts its reply's into a StreamResponse, without decoding either."""

import contextlib
from typing import Any

from google.protobuf.empty_pb2 import Empty
from google.protobuf.message import DecodeError
from google.protobuf.unknown_fields import UnknownFieldSet

from headrace import schema, streaming, v1
from headrace.errors import Fault, InvalidRequestError
from headrace.wording import ROOT
from headrace_service.domain.faults import Reason

_LENGTH_DELIMITED = 2
_REQUESTS, _REPLIES = (schema.descriptor(kind).fields_by_name for kind in (v1.StreamRequest, v1.StreamResponse))
_CALLS = {_REQUESTS[field].number: call for call, field in streaming.FIELDS.items()}


def unwrap(envelope: bytes) -> tuple[str, bytes]:
    """The call's name and its request."""
    with contextlib.suppress(DecodeError):
        # Empty has no fields, so each is left as it came.
        fields: Any = UnknownFieldSet(Empty.FromString(envelope))
        if len(fields) == 1 and fields[0].wire_type == _LENGTH_DELIMITED and fields[0].field_number in _CALLS:
            return _CALLS[fields[0].field_number], fields[0].data
    description = f"is no StreamRequest with one call in it. Set one of {', '.join(streaming.FIELDS.values())}."
    raise InvalidRequestError(faults=[Fault(ROOT, Reason.MALFORMED.value, description)])


def wrap(call: str, reply: bytes) -> bytes:
    return _varint(_REPLIES[streaming.FIELDS[call]].number << 3 | _LENGTH_DELIMITED) + _varint(len(reply)) + reply


def _varint(number: int) -> bytes:
    return bytes([number]) if number < 0x80 else bytes([number & 0x7F | 0x80]) + _varint(number >> 7)
