"""One call as the server sees it, from its arrival to its answer."""

import asyncio
import math
import re
import time
import uuid
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import asynccontextmanager, suppress

from headrace import v1
from headrace.errors import REQUEST_ID_KEY
from headrace_service.api.jobs import Ends, Transport
from headrace_service.api.watching import HEARTBEAT_SECONDS, Note, Reply, Setback, Stage
from headrace_service.runtime.deadlines import Timing
from headrace_service.runtime.records import Record

SendProgress = Callable[[v1.Progress], Awaitable[None]]

_REQUEST_ID = re.compile(r"[A-Za-z0-9._-]{1,64}")


class Visit:
    """`kept` is the worker's last usable answer, and `held_bytes` how much of the request is in memory."""

    def __init__(self, call: str, transport: Transport, headers: Mapping[str, str]) -> None:
        given = headers.get(REQUEST_ID_KEY, "")
        self.record = Record(call, transport, given if _REQUEST_ID.fullmatch(given) else uuid.uuid4().hex)
        self.transport, self.headers, self.timing = transport, headers, Timing(self.record.arrived)
        self.kept: Reply | None = None
        self.held_bytes = 0
        self._stage = Stage("waiting")
        self._end: float | None = None
        self._changed = asyncio.Event()
        self._timer: asyncio.Timeout | None = None
        self.aborted = False

    def allow(self, seconds: float | None) -> None:
        """Sets the caller's deadline."""
        self.timing = Timing(self.record.arrived, math.inf if seconds is None else self.record.arrived + seconds)

    @asynccontextmanager
    async def until(self, moment: float) -> AsyncIterator[None]:
        """Raises TimeoutError at that moment, or at the one that a note or `abort` sets."""
        try:
            async with asyncio.timeout(None) as self._timer:
                self._expire_at(moment)
                yield
        finally:
            self._timer = None

    def abort(self) -> None:
        self.aborted = True
        self._expire_at(0.0)

    def note(self, note: Ends | Note) -> None:
        if isinstance(note, Ends):
            self._end = note.at
            self._expire_at(self.timing.kill_time(note.at))
        elif isinstance(note, Reply):
            self.kept = note
            self._changed.set()
        elif isinstance(note, Setback):
            self.record.reason = note.reason
        elif note != self._stage:
            self._stage = note
            self._changed.set()

    @asynccontextmanager
    async def telling(self, send: SendProgress | None) -> AsyncIterator[None]:
        """Sends progress now, when it changes and as a heartbeat. A caller that reads slowly misses some."""
        if send is None:
            yield
            return
        await send(self._progress())
        over = asyncio.Event()
        task = asyncio.create_task(self._tell(send, over))
        try:
            yield
        except asyncio.CancelledError:
            task.cancel()
            raise
        finally:
            over.set()
            self._changed.set()
            await asyncio.gather(task, return_exceptions=True)  # A write may not be cut in two.

    async def _tell(self, send: SendProgress, over: asyncio.Event) -> None:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(0.9 * HEARTBEAT_SECONDS):
                    await self._changed.wait()
            if over.is_set():
                return
            self._changed.clear()
            await send(self._progress())

    def _progress(self) -> v1.Progress:
        arrived = self.record.arrived
        limit = math.inf if self._end is None else min(self._end, self.timing.deadline) - arrived
        return self._stage.progress(time.monotonic() - arrived, limit, has_answer=self.kept is not None)

    def _expire_at(self, moment: float) -> None:
        if self._timer and not self._timer.expired():
            left = 0.0 if self.aborted else moment - time.monotonic()
            self._timer.reschedule(asyncio.get_running_loop().time() + left if math.isfinite(left) else None)
