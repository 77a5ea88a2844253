"""A fixed number of workers, each lent to one call at a time, and kept within the memory that there is."""

import asyncio
import logging
import math
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import Self

import psutil

from headrace_service.runtime.worker import Worker

log = logging.getLogger(__name__)

_RETRY_SECONDS = 1.0
_WATCH_SECONDS = 0.05
# The rest is for what a worker can take between two looks.
_USABLE_SHARE = 0.9
# A worker that keeps more than this after a call is replaced, which hands the memory back.
_MAX_IDLE_BYTES = 256 * 2**20


class WorkerPool:
    """A worker that dies, or whose call is cancelled, is killed and replaced. No other call notices."""

    def __init__(self, size: int, preload: Sequence[str] = (), memory_bytes: float = math.inf) -> None:
        self.size, self.memory_bytes = size, memory_bytes
        self.restarts = dict.fromkeys(("died", "memory", "stopped", "grown"), 0)
        self._preload = tuple(preload)
        self._workers: set[Worker] = set()
        self._idle: asyncio.LifoQueue[Worker] = asyncio.LifoQueue()
        self._replacing: set[asyncio.Task[None]] = set()
        self._closed = False
        self._parent = psutil.Process()

    async def __aenter__(self) -> Self:
        self._watching = asyncio.create_task(self._watch_memory())
        try:
            for _ in range(self.size):
                await self._add()
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *exception: object) -> None:
        self._closed = True
        self._watching.cancel()
        await asyncio.gather(*self._replacing)
        for worker in self._workers:
            worker.kill()

    @property
    def used_bytes(self) -> int:
        shared = max((worker.first_bytes for worker in self._workers), default=0)
        return self._parent.memory_info().rss + shared + sum(worker.grown_bytes for worker in self._workers)

    @asynccontextmanager
    async def worker(self) -> AsyncIterator[Worker]:
        """A worker that has just shown life, so one that died while idle fails no call."""
        while True:
            worker = await self._idle.get()
            try:
                if await worker.responds():
                    yield worker
                    return
            finally:
                self._take_back(worker)

    def _take_back(self, worker: Worker) -> None:
        if worker.idle and worker.grown_bytes <= min(_MAX_IDLE_BYTES, self.memory_bytes / (2 * self.size)):
            self._idle.put_nowait(worker)
            return
        self.restarts[worker.ending or ("grown" if worker.idle else "stopped")] += 1
        worker.kill()
        self._workers.discard(worker)
        task = asyncio.create_task(self._replace())
        self._replacing.add(task)
        task.add_done_callback(self._replacing.discard)

    async def _add(self) -> None:
        worker = await Worker.start(self._preload)
        self._workers.add(worker)
        self._idle.put_nowait(worker)

    async def _replace(self) -> None:
        while not self._closed:
            try:
                await self._add()
                return
            except Exception:
                log.exception("A worker could not be started. Trying again.")
                await asyncio.sleep(_RETRY_SECONDS)

    async def _watch_memory(self) -> None:
        """Kills the largest worker before the kernel would, as Kubernetes has it kill the whole container."""
        while True:
            await asyncio.sleep(_WATCH_SECONDS)
            if self._idle.qsize() < len(self._workers) and self.used_bytes > _USABLE_SHARE * self.memory_bytes:
                largest = max(self._workers, key=lambda worker: worker.grown_bytes)
                largest.ending = "memory"
                largest.kill()
