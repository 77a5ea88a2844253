"""Hands the calls of both transports to workers, and counts and logs how they end."""

import logging
import time
import uuid
from collections.abc import Mapping

from headrace.errors import HeadraceError, InternalError
from headrace_service.api import jobs
from headrace_service.api.answering import require_implemented
from headrace_service.api.calls import Call
from headrace_service.runtime.metrics import Metrics
from headrace_service.runtime.pool import WorkerPool
from headrace_service.runtime.settings import Settings
from headrace_service.runtime.worker import TaskFailedError, WorkerDiedError

log = logging.getLogger(__name__)


class Dispatcher:
    def __init__(self, calls: Mapping[str, Call], settings: Settings) -> None:
        self.calls = calls
        self.settings = settings
        modules = [(call.models_module, call.planner_module) for call in calls.values() if call.planner_module]
        self.pool = WorkerPool(settings.worker_count, [jobs.__name__, *(name for pair in modules for name in pair)])
        self.metrics = Metrics(self.pool)
        self.ready = False

    async def dispatch(self, job: jobs.Job) -> bytes:
        """The encoded reply. Raises HeadraceError. Cancelling it stops the solve."""
        started, code = time.monotonic(), "CANCELLED"
        try:
            reply = await self._perform(job)
            code = "OK"
            return reply
        except HeadraceError as error:
            code = error.code.name
            raise
        finally:
            seconds = time.monotonic() - started
            self.metrics.record(job.call.name, job.transport, code, seconds)
            log.info("%s over %s: %s in %.3f s", job.call.name, job.transport, code, seconds)

    async def _perform(self, job: jobs.Job) -> bytes:
        require_implemented(job.call)
        try:
            async with self.pool.worker() as worker:
                outcome = await worker.run(jobs.perform, job, max(self.settings.cores // self.pool.busy, 1))
        except WorkerDiedError as error:
            raise _incident(f"The worker that ran {job.call.name} died, perhaps for lack of memory.", error) from None
        except TaskFailedError as error:
            raise _incident(f"{job.call.name} failed through no fault of the request.", error) from None
        if isinstance(outcome, HeadraceError):
            raise outcome
        return outcome


def _incident(summary: str, cause: Exception) -> InternalError:
    """The cause goes to the log only, and on one line, since it may quote a caller's text."""
    incident = uuid.uuid4().hex[:12]
    log.error("Incident %s: %s %r", incident, summary, str(cause))
    return InternalError(f"{summary} The service's log has the cause, as incident {incident}.")
