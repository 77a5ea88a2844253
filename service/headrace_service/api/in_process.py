"""The calls with no server and no worker, for the SDK's LocalClient."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace

from google.protobuf.message import Message

from headrace import reading, schema
from headrace.errors import HeadraceError, InternalError
from headrace.streaming import OnProgress
from headrace_service.api import limits
from headrace_service.api.answering import answer, require_implemented
from headrace_service.api.calls import CALLS, Call
from headrace_service.api.watching import Note, Relay, Stage
from headrace_service.runtime.container import available_cores
from headrace_service.runtime.deadlines import budget_until, deadline_after


def call(
    name: str,
    request: object,
    timeout: float | None,
    calls: Mapping[str, Call] = CALLS,
    on_progress: OnProgress | None = None,
) -> Message:
    require_implemented(calls[name])
    deadline = deadline_after(timeout)
    message, faults = reading.salvage(schema.request_type(name), request)
    budget = budget_until(deadline, available_cores())
    limit = min(budget.seconds, limits.time_limit(calls[name], message) or limits.default_seconds(calls[name]))

    def tell(note: Note) -> None:
        if on_progress and isinstance(note, Stage):
            on_progress(note.progress(budget.elapsed, limit))

    tell(Stage("reading"))
    relay = Relay(tell) if on_progress else None
    try:
        with relay.running(deadline) if relay else nullcontext():
            return answer(calls[name], message, faults, replace(budget, watcher=relay))
    except HeadraceError:
        raise
    except Exception as error:
        raise InternalError(f"{name} failed through no fault of the request: {error!r}") from error
