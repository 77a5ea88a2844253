"""The ways in which a call can fail. A request that no plan can meet is not one: it gets a normal reply."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import grpc
from google.protobuf.message import DecodeError
from google.rpc import error_details_pb2, status_pb2

DETAILS_KEY = "grpc-status-details-bin"
# In this metadata a client says how many bytes of error it can take, as gRPC's default holds few faults.
ERROR_BYTES_KEY = "headrace-error-bytes"
OMITTED_KEY = "omitted_fault_count"
REQUEST_ID_KEY = "x-request-id"


@dataclass(frozen=True)
class Fault:
    """One thing wrong with a request. The description reads on from the field's path: the value, then the mend."""

    field: str
    reason: str
    description: str

    def __str__(self) -> str:
        return f"{self.field} {self.description}"


class HeadraceError(Exception):
    """A failed call. `omitted` counts the faults that there was no room to list.

    `retry_after` is set, in seconds, where the service says that the same call may succeed then.
    """

    code = grpc.StatusCode.UNKNOWN

    def __init__(
        self, message: str = "", faults: Iterable[Fault] = (), omitted: int = 0, retry_after: float | None = None
    ) -> None:
        self.message = message
        self.faults = tuple(faults)
        self.omitted = omitted
        self.retry_after = retry_after
        super().__init__(message, self.faults, omitted)

    def __str__(self) -> str:
        more = [f"... and {self.omitted} more."] if self.omitted else []
        return "\n".join([*map(str, self.faults), *more]) if self.faults else self.message


class InvalidRequestError(HeadraceError):
    """The request is at fault. `faults` says where, and how to mend it."""

    code = grpc.StatusCode.INVALID_ARGUMENT


class UnimplementedError(HeadraceError):
    """The service does not implement the call, or the fields that `faults` names."""

    code = grpc.StatusCode.UNIMPLEMENTED


class ResourceExhaustedError(HeadraceError):
    """The request is more than the service takes."""

    code = grpc.StatusCode.RESOURCE_EXHAUSTED


class OverloadedError(ResourceExhaustedError):
    """The service is too busy. The call is safe to send again after `retry_after` seconds."""


class UnauthenticatedError(HeadraceError):
    """The service needs a token that it knows."""

    code = grpc.StatusCode.UNAUTHENTICATED


class DeadlineExceededError(HeadraceError):
    """No reply came within the timeout."""

    code = grpc.StatusCode.DEADLINE_EXCEEDED


class UnavailableError(HeadraceError):
    """The service cannot be reached, or is stopping. The call is safe to send again."""

    code = grpc.StatusCode.UNAVAILABLE


class InternalError(HeadraceError):
    """The service is at fault. Its log has the cause."""

    code = grpc.StatusCode.INTERNAL


class ServiceNotInstalledError(ImportError):
    """Something needs the service's package, and only the SDK is installed."""


def from_rpc_error(error: grpc.RpcError) -> HeadraceError:
    """The typed error for a failed gRPC call."""
    # A server that stops cancels the calls that it had not yet begun.
    code = grpc.StatusCode.UNAVAILABLE if error.code() == grpc.StatusCode.CANCELLED else error.code()
    kind = next((kind for kind in HeadraceError.__subclasses__() if kind.code == code), HeadraceError)
    trailers: Iterable[Any] = error.trailing_metadata() or ()
    faults, omitted, retry_after = _details(next((value for key, value in trailers if key == DETAILS_KEY), b""))
    if kind is ResourceExhaustedError and retry_after is not None:
        kind = OverloadedError
    typed = kind(error.details() or code.name, faults, omitted, retry_after)
    typed.code = code
    return typed


def _details(details: bytes) -> tuple[list[Fault], int, float | None]:
    bad, info, retry = error_details_pb2.BadRequest(), error_details_pb2.ErrorInfo(), error_details_pb2.RetryInfo()
    try:
        for detail in status_pb2.Status.FromString(details).details:
            for message in (bad, info, retry):
                detail.Unpack(message)
    except DecodeError:  # Such as from a proxy. The code and message still stand.
        return [], 0, None
    faults = [Fault(each.field, each.reason, each.description) for each in bad.field_violations]
    retry_after = retry.retry_delay.ToNanoseconds() / 1e9 if retry.HasField("retry_delay") else None
    return faults, int(info.metadata.get(OMITTED_KEY, "0")), retry_after
