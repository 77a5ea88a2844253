"""A fixed number of workers, lent to one call at a time in the order that calls arrive."""

import asyncio
import logging
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import Self

from headrace_service.runtime.worker import Worker

log = logging.getLogger(__name__)

_RETRY_SECONDS = 1.0


class WorkerPool:
    """A worker that dies, or whose call is cancelled, is killed and replaced. No other call notices."""

    def __init__(self, size: int, preload: Sequence[str] = ()) -> None:
        self.size = size
        self.busy = 0
        self.waiting = 0
        self.restarts = 0
        self._preload = tuple(preload)
        self._workers: set[Worker] = set()
        self._idle: asyncio.Queue[Worker] = asyncio.Queue()
        self._replacing: set[asyncio.Task[None]] = set()
        self._closed = False

    async def __aenter__(self) -> Self:
        try:
            for _ in range(self.size):
                await self._add()
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *exception: object) -> None:
        self._closed = True
        await asyncio.gather(*self._replacing)
        for worker in self._workers:
            worker.kill()

    @asynccontextmanager
    async def worker(self) -> AsyncIterator[Worker]:
        """A worker that has just shown life, so one that died while idle fails no call."""
        while True:
            async with self._lend() as worker:
                if await worker.responds():
                    yield worker
                    return

    @asynccontextmanager
    async def _lend(self) -> AsyncIterator[Worker]:
        self.waiting += 1
        try:
            worker = await self._idle.get()
        finally:
            self.waiting -= 1
        self.busy += 1
        try:
            yield worker
        finally:
            self.busy -= 1
            if worker.idle:
                self._idle.put_nowait(worker)
            else:
                self._retire(worker)

    async def _add(self) -> None:
        worker = await Worker.start(self._preload)
        self._workers.add(worker)
        self._idle.put_nowait(worker)

    def _retire(self, worker: Worker) -> None:
        worker.kill()
        self._workers.discard(worker)
        self.restarts += 1
        task = asyncio.create_task(self._replace())
        self._replacing.add(task)
        task.add_done_callback(self._replacing.discard)

    async def _replace(self) -> None:
        while not self._closed:
            try:
                await self._add()
                return
            except Exception:
                log.exception("A worker could not be started. Trying again.")
                await asyncio.sleep(_RETRY_SECONDS)
