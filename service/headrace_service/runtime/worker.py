"""One worker process, which runs one function at a time and can be killed at any moment."""

import asyncio
import contextlib
import importlib
import io
import multiprocessing
import os
import pickle
import socket
import time
from collections.abc import Callable, Sequence
from multiprocessing.process import BaseProcess
from typing import Any, Literal, Self, TypeVar, cast

import psutil

from headrace_service.runtime.working import LENGTH, Kind, work

T = TypeVar("T")

_PIECE_BYTES = 2**20
_PING_SECONDS = 5.0
# Finding a process's children means reading the list of all processes.
_AIDE_SEARCH_SECONDS = 1.0


class WorkerDiedError(Exception):
    """The process ended before it answered."""


class OutOfMemoryError(Exception):
    """The function needed more memory than there is for it."""


class TaskFailedError(Exception):
    """The function raised an exception. The message has its type and place."""


class Worker:
    """`ending` says why it can take no more work, where that is its own doing."""

    def __init__(self, process: BaseProcess, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._process, self._reader, self._writer = process, reader, writer
        self._handle: psutil.Process | None = None
        self._aides: list[psutil.Process] = []
        self._idle, self._next_aide_search = False, 0.0
        self.ending: Literal["died", "memory"] | None = None
        self.first_bytes = 0

    @classmethod
    async def start(cls, preload: Sequence[str]) -> Self:
        """A worker that has imported the modules in `preload`."""
        ours, theirs = socket.socketpair()
        streams = await asyncio.open_connection(sock=ours, limit=2**22)
        worker = cls(_process(theirs, preload), *streams)
        try:
            with theirs:
                await asyncio.to_thread(worker._process.start)
            worker._handle = psutil.Process(worker._process.pid)
            if problem := await worker.run(_import, preload):
                raise TaskFailedError(problem)
            worker.first_bytes = worker._handle.memory_info().rss
        except BaseException:
            worker.kill()
            raise
        return worker

    @property
    def idle(self) -> bool:
        """Whether it has answered all that it was asked, and can take more."""
        return self._idle and self.ending is None

    @property
    def grown_bytes(self) -> int:
        """Its own memory and that of its aides. What it started with, it shares with the other workers."""
        with contextlib.suppress(psutil.Error):
            if self._handle and self.ending is None:
                return max(self._handle.memory_info().rss - self.first_bytes, 0) + self._aides_bytes(self._handle)
        return 0

    def _aides_bytes(self, handle: psutil.Process) -> int:
        if self._idle:
            return 0
        if time.monotonic() >= self._next_aide_search:
            self._aides, self._next_aide_search = handle.children(), time.monotonic() + _AIDE_SEARCH_SECONDS
        total = 0
        for aide in self._aides:
            with contextlib.suppress(psutil.Error):
                total += aide.memory_info().rss
        return total

    async def responds(self) -> bool:
        with contextlib.suppress(WorkerDiedError, OutOfMemoryError, TimeoutError):
            async with asyncio.timeout(_PING_SECONDS):
                await self.run(os.getpid)
        return self.idle

    async def run(
        self, function: Callable[..., T], *arguments: object, on_note: Callable[[Any], None] = lambda note: None
    ) -> T:
        """The function's result. It travels by name, and its arguments, notes and result by pickle."""
        self._idle = False
        try:
            await self._send((function, arguments))
            while (message := await self._receive())[0] == "note":
                on_note(message[1])
        except (asyncio.IncompleteReadError, ConnectionError):
            if self.ending == "memory":
                raise OutOfMemoryError from None
            self.ending = "died"
            await asyncio.to_thread(self._process.join, 1.0)
            raise WorkerDiedError(f"Worker {self._process.pid} ended with code {self._process.exitcode}.") from None
        self._idle, (kind, content) = True, message
        if kind == "memory":
            self.ending = "memory"
            raise OutOfMemoryError
        if kind == "failure":
            raise TaskFailedError(content)
        return cast(T, content)

    def kill(self) -> None:
        self._idle = False
        with contextlib.suppress(psutil.Error):
            if self._handle:
                self._handle.kill()
        self._writer.transport.abort()

    async def _send(self, task: object) -> None:
        """In pieces, as are the messages received, so that a large one does not hold up the event loop."""
        pieces = _Pieces()
        pickle.dump(task, pieces, pickle.HIGHEST_PROTOCOL)
        pieces[0] = memoryview(LENGTH.pack(sum(map(len, pieces))) + pieces[0])
        for piece in pieces:
            self._writer.write(piece)
            await self._writer.drain()

    async def _receive(self) -> tuple[Kind, Any]:
        (length,), buffer = LENGTH.unpack(await self._reader.readexactly(LENGTH.size)), io.BytesIO()
        while left := length - buffer.tell():
            buffer.write(await self._reader.readexactly(min(left, _PIECE_BYTES)))
        buffer.seek(0)
        message = pickle.load(buffer) if length < _PIECE_BYTES else await asyncio.to_thread(pickle.load, buffer)
        return cast(tuple[Kind, Any], message)


class _Pieces(list[memoryview]):
    """A file for pickle that copies nothing."""

    def write(self, data: bytes) -> None:
        self.extend(memoryview(data)[start : start + _PIECE_BYTES] for start in range(0, len(data), _PIECE_BYTES))


def _process(channel: socket.socket, preload: Sequence[str]) -> BaseProcess:
    """A plain fork can hang under gRPC. A fork server imports once, so its workers start at once and share memory."""
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return multiprocessing.get_context("spawn").Process(target=work, args=(channel,), daemon=True)
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__, *preload])
    return context.Process(target=work, args=(channel,), daemon=True)


def _import(modules: Sequence[str]) -> str | None:
    """What went wrong, in words, since no request is involved."""
    try:
        for module in modules:
            importlib.import_module(module)
    except ImportError as error:
        return str(error)
    return None
