"""An error as google.rpc.Status: in gRPC's trailers, and as a JSON body."""

import bisect
from collections.abc import Sequence
from datetime import timedelta
from typing import Any
from urllib.parse import quote

from google.protobuf.message import Message
from google.rpc import error_details_pb2, status_pb2
from grpc import StatusCode

from headrace import printing
from headrace.errors import OMITTED_KEY, HeadraceError, OverloadedError

_HTTP_STATUS = {
    StatusCode.INVALID_ARGUMENT: 400,
    StatusCode.UNAUTHENTICATED: 401,
    StatusCode.RESOURCE_EXHAUSTED: 413,
    StatusCode.INTERNAL: 500,
    StatusCode.UNIMPLEMENTED: 501,
    StatusCode.UNAVAILABLE: 503,
    StatusCode.DEADLINE_EXCEEDED: 504,
}
TYPE_PREFIX = "type.googleapis.com/"

_MESSAGE_BYTES = 1200
_UNESCAPED = "".join(chr(code) for code in range(32, 127) if chr(code) != "%")


def http_status(error: HeadraceError) -> int:
    return 429 if isinstance(error, OverloadedError) else _HTTP_STATUS[error.code]


def json_body(error: HeadraceError) -> dict[str, Any]:
    details = [
        {"@type": TYPE_PREFIX + detail.DESCRIPTOR.full_name, **printing.to_dict(detail)}
        for detail in _details(error, len(error.faults))
    ]
    return error_body(http_status(error), error.code.name, _summary(error), details)


def error_body(code: int, status: str, message: str, details: Sequence[object] = ()) -> dict[str, Any]:
    return {"error": {"code": code, "status": status, "message": message, "details": list(details)}}


def rpc_status(error: HeadraceError, max_bytes: int) -> Any:
    """The status with as many faults as fit in `max_bytes` of trailers. A client drops longer ones, code and all."""
    message = _summary(error)

    def listing(count: int) -> Any:
        status = status_pb2.Status(code=error.code.value[0], message=message)
        for detail in _details(error, count):
            status.details.add().Pack(detail)
        return status

    room = (max_bytes - _wire_length(message)) * 3 // 4  # Binary trailers travel in base64.
    return listing(bisect.bisect(range(1, len(error.faults) + 1), room, key=lambda count: listing(count).ByteSize()))


def _summary(error: HeadraceError) -> str:
    """The first faults as text, for clients that do not read details."""
    if not error.faults:
        return error.message
    lines: list[str] = []
    for fault in error.faults:
        if _wire_length("\n".join([*lines, str(fault)])) > _MESSAGE_BYTES:
            break
        lines.append(str(fault))
    lines = lines or [str(error.faults[0])[: _MESSAGE_BYTES // 12] + "..."]  # A character takes 12 bytes at most.
    more = error.omitted + len(error.faults) - len(lines)
    return "\n".join([*lines, f"... and {more} more. See the error's details."] if more else lines)


def _details(error: HeadraceError, count: int) -> list[Message]:
    """With the first `count` faults."""
    faults, omitted = error.faults[:count], error.omitted + len(error.faults) - count
    details: list[Message] = []
    if faults:
        violations = [{"field": each.field, "reason": each.reason, "description": each.description} for each in faults]
        details.append(error_details_pb2.BadRequest(field_violations=violations))
    if omitted:
        metadata = {OMITTED_KEY: str(omitted)}
        details.append(error_details_pb2.ErrorInfo(reason="FAULTS_OMITTED", domain="headrace", metadata=metadata))
    if error.retry_after is not None:
        details.append(error_details_pb2.RetryInfo(retry_delay=timedelta(seconds=error.retry_after)))
    return details


def _wire_length(message: str) -> int:
    return len(quote(message, safe=_UNESCAPED))
