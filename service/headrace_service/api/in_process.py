"""The calls with no server and no worker, for the SDK's LocalClient."""

from collections.abc import Mapping

from google.protobuf.message import Message

from headrace import reading, schema
from headrace.errors import HeadraceError, InternalError
from headrace_service.api.answering import answer, require_implemented
from headrace_service.api.calls import CALLS, Call
from headrace_service.runtime.deadlines import deadline_after
from headrace_service.runtime.settings import available_cores


def call(name: str, request: object, timeout: float | None, calls: Mapping[str, Call] = CALLS) -> Message:
    require_implemented(calls[name])
    deadline = deadline_after(timeout)
    message, faults = reading.salvage(schema.request_type(name), request)
    try:
        return answer(calls[name], message, faults, deadline, available_cores())
    except HeadraceError:
        raise
    except Exception as error:
        raise InternalError(f"{name} failed through no fault of the request: {error!r}") from error
