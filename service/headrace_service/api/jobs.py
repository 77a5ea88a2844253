"""A call as a worker sees it: bytes in, bytes out, so the event loop neither decodes nor encodes."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

from google.protobuf.message import DecodeError, Message

from headrace import json_text, printing, reading, schema, v1
from headrace.errors import Fault, HeadraceError, InvalidRequestError
from headrace.wording import ROOT
from headrace_service.api import encoding, limits
from headrace_service.api.answering import answer, refusal
from headrace_service.api.calls import Call
from headrace_service.api.watching import Relay, Reply, Setback, duration, report_in
from headrace_service.domain.faults import Reason
from headrace_service.programs.budget import Budget
from headrace_service.programs.teams import Cluster
from headrace_service.runtime.deadlines import Timing, budget_until
from headrace_service.runtime.working import send_note

Transport = Literal["grpc", "rest"]
# Work on a body that is no call of the API, but queues and is limited like one.
Chore = Callable[[bytes], Reply | HeadraceError]

STOPPED = "The solve was stopped by force, so this is the last usable answer that it had. Some parts may be left out."
STOPPED_EMPTY = "Time ran out before any plan was found, and the solve was stopped by force. Raise options.time_limit."
_LEAST_SECONDS = 1e-3


@dataclass(frozen=True)
class Job:
    call: Call
    transport: Transport
    body: bytes
    timing: Timing
    chore: Chore | None = None
    dask_scheduler: str | None = None


@dataclass(frozen=True)
class Ends:
    """A note of when the call's time limit is up."""

    at: float


def perform(job: Job, cores: int) -> Reply | HeadraceError:
    """The reply, or the refusal. Any exception is the service's own fault."""
    if job.chore:
        return job.chore(job.body)
    try:
        message, faults = _read(job)
    except InvalidRequestError as error:
        return refusal(error.faults)
    budget, end = _budget(job, message, cores)
    send_note(Ends(end))
    relay = Relay(send_note, partial(_cut_short, job))
    try:
        with relay.running(min(end, budget.started + budget.seconds)), _cluster(job, relay) as cluster:
            budget = replace(budget, watcher=relay, cluster=cluster)
            return _sent(job, answer(job.call, message, faults, budget))
    except HeadraceError as error:
        return error


def without_answer(job: Job, seconds: float) -> Reply | None:
    """The reply to a call that was killed before it had an answer, if the reply has a report to say so."""
    if job.chore:
        return None
    reply = schema.response_type(job.call.name)()
    if (report := report_in(reply)) is None:
        return None
    report.MergeFrom(
        v1.Report(status=v1.Report.STATUS_NO_SOLUTION, warnings=[STOPPED_EMPTY], solve_time=duration(seconds))
    )
    return _sent(job, reply)


def _read(job: Job) -> tuple[Message, list[Fault]]:
    kind = schema.request_type(job.call.name)
    if job.transport == "rest":
        limits.check_json(job.body)
        return reading.salvage(kind, json_text.parse(job.body))
    try:
        return kind.FromString(job.body), []
    except DecodeError:
        description = f"is {len(job.body)} bytes that are no {kind.__name__}. Send one in protobuf's binary form."
        raise InvalidRequestError(faults=[Fault(ROOT, Reason.MALFORMED.value, description)]) from None


def _budget(job: Job, request: Message, cores: int) -> tuple[Budget, float]:
    """Also when the time limit is up. One that the request gives counts from its arrival."""
    budget = budget_until(job.timing.deadline, cores)
    if (limit := limits.time_limit(job.call, request)) is None:
        return budget, budget.started + limits.default_seconds(job.call)
    end = job.timing.arrived + limit
    return budget.capped(max(end - budget.started, _LEAST_SECONDS)), end


def _cluster(job: Job, relay: Relay) -> AbstractContextManager[Cluster | None]:
    if job.dask_scheduler is None:
        return nullcontext()
    from headrace_service.runtime.cluster import DaskCluster, connection_to

    return DaskCluster(connection_to(job.dask_scheduler), partial(relay.pass_on, Setback("dask_lost")))


def _cut_short(job: Job, result: object) -> Reply:
    reply = encoding.encode(result, schema.response_type(job.call.name))
    if (report := report_in(reply)) is not None:
        report.warnings.append(STOPPED)
        if report.status == report.STATUS_OPTIMAL:
            report.status = report.STATUS_FEASIBLE
    return _sent(job, reply)


def _sent(job: Job, reply: Message) -> Reply:
    body = reply.SerializeToString() if job.transport == "grpc" else printing.to_json(reply)
    if (report := report_in(reply)) is None:
        return Reply(body)
    status = v1.Report.Status.Name(report.status).removeprefix("STATUS_").lower()
    return Reply(body, status, report.relative_gap if report.HasField("relative_gap") else None)
