"""Admits the calls of both transports, hands them to workers, and counts and logs how they end."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Iterator, Mapping
from contextlib import asynccontextmanager, contextmanager, suppress

from headrace import errors
from headrace.errors import Fault, HeadraceError
from headrace.wording import ROOT
from headrace_service.api import jobs, limits
from headrace_service.api.answering import require_implemented
from headrace_service.api.calls import Call
from headrace_service.api.visits import SendProgress, Visit
from headrace_service.api.watching import Reply, Stage
from headrace_service.domain.faults import Reason
from headrace_service.runtime import logs
from headrace_service.runtime.metrics import Metrics
from headrace_service.runtime.pool import WorkerPool
from headrace_service.runtime.settings import Settings
from headrace_service.runtime.tokens import Tokens
from headrace_service.runtime.turns import QueueFullError, Turn, Turns
from headrace_service.runtime.worker import OutOfMemoryError, TaskFailedError, WorkerDiedError

log = logging.getLogger(__name__)

# Large requests that are being read, wait or run may take this share of the memory together.
_REQUESTS_SHARE = 1 / 8
_STOPPED = "The service stopped before the call ended. Send it again."


class Dispatcher:
    def __init__(self, calls: Mapping[str, Call], settings: Settings) -> None:
        self.calls, self.settings, self.ready = calls, settings, False
        modules = [(call.models_module, call.planner_module) for call in calls.values() if call.planner_module]
        preload = [jobs.__name__, *(name for pair in modules for name in pair)]
        preload += ["headrace_service.runtime.cluster"] if settings.dask_scheduler else []
        self.pool = WorkerPool(settings.worker_count + 1, preload, settings.memory_bytes)
        self.turns = Turns(settings.worker_count, settings.max_waiting)
        self.metrics = Metrics(self.pool, self.turns, calls)
        self.visits: set[Visit] = set()
        # A small body may swell to the largest size, so one is decompressed at a time.
        self.inflating = asyncio.Lock()
        self._tokens = Tokens(settings.token_file) if settings.token_file else None
        self._traces = None
        if settings.traces_url:
            from headrace_service.runtime.traces import Traces

            self._traces = Traces(settings.traces_url)

    def authenticate(self, headers: Mapping[str, str]) -> None:
        if self._tokens and not self._tokens.accept(headers.get("authorization", "")):
            problem = "The token is not known." if "authorization" in headers else "A token is needed."
            raise errors.UnauthenticatedError(f"{problem} Send one of the service's as `Authorization: Bearer TOKEN`.")

    @contextmanager
    def receiving(self, visit: Visit) -> Iterator[None]:
        """Spans a whole call. Before its body is read, it refuses one that could not be taken anyway."""
        record = visit.record
        self.visits.add(visit)
        try:
            self.authenticate(visit.headers)
            if not self.ready:
                raise errors.UnavailableError("The service is starting or stopping. Send the call again.")
            if record.call in self.calls and not self.turns.has_room(self.calls[record.call].priority):
                raise self._overloaded(visit)
            yield
            record.code = "OK"
        except HeadraceError as error:
            record.code = error.code.name
            raise
        finally:
            self.visits.discard(visit)
            self._close(visit)

    @asynccontextmanager
    async def uploading(self, visit: Visit) -> AsyncIterator[None]:
        seconds = self.settings.upload_seconds
        try:
            async with visit.until(min(visit.timing.arrived + seconds, visit.timing.deadline)):
                yield
        except TimeoutError:
            if visit.aborted:
                raise errors.UnavailableError(_STOPPED) from None
            mend = "Send it faster, or raise the call's timeout or HEADRACE_UPLOAD_SECONDS."
            raise errors.DeadlineExceededError(f"The request did not arrive in time. {mend}") from None

    def hold(self, visit: Visit, size: int) -> None:
        """Makes room for a request that has `size` bytes so far."""
        visit.held_bytes, settings = size, self.settings
        if size > settings.max_request_bytes:
            raise limits.too_large(settings.max_request_bytes)
        room = max(settings.memory_bytes * _REQUESTS_SHARE, settings.max_request_bytes)
        if size > limits.SMALL_BYTES and sum(each.held_bytes for each in self.visits) > room:
            raise self._overloaded(visit, "The service holds as many large requests as it has memory for.")

    async def dispatch(
        self, visit: Visit, body: bytes, send: SendProgress | None = None, chore: jobs.Chore | None = None
    ) -> bytes:
        """The encoded reply. Raises HeadraceError. Cancelling it stops the solve."""
        call = Call(visit.record.call) if chore else self.calls[visit.record.call]
        job = jobs.Job(call, visit.transport, body, visit.timing, chore, self.settings.dask_scheduler)
        if not chore:
            require_implemented(call)
        async with visit.telling(send):
            try:
                with self.turns.join(job.call.priority) as turn:
                    await self._wait(turn, visit, job)
                    reply = await self._perform(visit, job, self.turns.share_of(self.settings.cores, turn.priority))
            except QueueFullError:
                raise self._overloaded(visit) from None
        visit.record.status, visit.record.gap = reply.status, reply.gap
        return reply.body

    async def drain(self) -> None:
        """Waits for the calls that it has. Those that outlast the time to stop end with their last usable answer."""
        for seconds in (self.settings.shutdown_seconds, 1.0):
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    while self.visits:
                        await asyncio.sleep(0.01)
            for visit in self.visits:
                visit.abort()

    async def _wait(self, turn: Turn, visit: Visit, job: jobs.Job) -> None:
        if turn.started is not None:
            return
        limit = limits.peek_time_limit(job.call, job.body, binary=job.transport == "grpc")
        try:
            async with visit.until(visit.timing.last_start(limit)):
                granted = await turn.granted
        except TimeoutError:
            if visit.aborted:
                raise errors.UnavailableError(_STOPPED) from None
            raise self._overloaded(visit, "No worker came free within the call's time.") from None
        if not granted:
            raise self._overloaded(visit, "A more urgent call took this one's place in the queue.")

    async def _perform(self, visit: Visit, job: jobs.Job, cores: int) -> Reply:
        record, name = visit.record, job.call.name
        record.started = time.monotonic()
        visit.note(Stage("reading"))
        latest = visit.timing.kill_time(record.started + limits.DEFAULT_SECONDS)  # Until the worker has read the limit.
        try:
            async with visit.until(latest), self.pool.worker() as worker:
                outcome = await worker.run(jobs.perform, job, cores, on_note=visit.note)
        except TimeoutError:
            outcome = _last_answer(visit, job)
        except OutOfMemoryError:
            record.reason, outcome = "out_of_memory", self._out_of_memory()
        except WorkerDiedError as error:
            record.reason, outcome = "worker_died", _incident(visit, f"The worker that ran {name} died.", error)
            outcome.retry_after = 0.0
        except TaskFailedError as error:
            outcome = _incident(visit, f"{name} failed through no fault of the request.", error)
        record.solved = time.monotonic()
        if isinstance(outcome, HeadraceError):
            raise outcome
        return outcome

    def _overloaded(self, visit: Visit, why: str = "Every worker is busy and the queue is full.") -> HeadraceError:
        visit.record.reason, seconds = "overloaded", round(self.turns.retry_seconds, 2)
        return errors.OverloadedError(f"{why} Try again in {seconds:g} s.", retry_after=seconds)

    def _out_of_memory(self) -> HeadraceError:
        needs = f"needs more memory than was free of the service's {self.settings.memory_bytes / 2**20:,.0f} MiB"
        mend = "Use fewer steps or scenarios, or give the service more memory."
        return errors.ResourceExhaustedError(faults=[Fault(ROOT, Reason.TOO_LARGE.value, f"{needs}. {mend}")])

    def _close(self, visit: Visit) -> None:
        record = visit.record
        record.ended = time.monotonic()
        if record.code == "CANCELLED" and record.ended >= visit.timing.deadline:
            record.code = "DEADLINE_EXCEEDED"
        self.metrics.record(record)
        trace_id = self._traces.record(record, visit.headers) if self._traces else None
        level = logging.ERROR if record.code == "INTERNAL" else logging.INFO
        log.log(level, "A call ended.", extra=logs.fields(**record.summary(), cause=record.cause, trace_id=trace_id))


def _last_answer(visit: Visit, job: jobs.Job) -> Reply | HeadraceError:
    if visit.aborted:
        return visit.kept or errors.UnavailableError(_STOPPED)
    visit.record.reason = "overran"
    late = errors.DeadlineExceededError(f"{job.call.name} did not end in its time, and was stopped.")
    return visit.kept or jobs.without_answer(job, time.monotonic() - visit.timing.arrived) or late


def _incident(visit: Visit, summary: str, cause: Exception) -> HeadraceError:
    visit.record.cause = str(cause)
    return errors.InternalError(f"{summary} The service's log has the cause, under request {visit.record.request_id}.")
