"""One worker process, which runs one function at a time and can be killed at any moment."""

import asyncio
import contextlib
import importlib
import multiprocessing
import os
import pickle
import signal
import socket
import struct
import threading
import traceback
from collections.abc import Callable, Sequence
from multiprocessing.process import BaseProcess
from typing import Self, TypeVar, cast

T = TypeVar("T")

_LENGTH = struct.Struct("!Q")


class WorkerDiedError(Exception):
    """The process ended before it answered."""


class TaskFailedError(Exception):
    """The function raised an exception. The message is its traceback."""


class Worker:
    def __init__(self, process: BaseProcess, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._process, self._reader, self._writer = process, reader, writer
        self._idle = False

    @classmethod
    async def start(cls, preload: Sequence[str]) -> Self:
        """A worker that has imported the modules in `preload`."""
        ours, theirs = socket.socketpair()
        streams = await asyncio.open_connection(sock=ours, limit=2**22)
        worker = cls(_process(theirs, preload), *streams)
        try:
            with theirs:
                await asyncio.to_thread(worker._process.start)
            await worker.run(_import, preload)
        except BaseException:
            worker.kill()
            raise
        return worker

    @property
    def idle(self) -> bool:
        """Whether it has answered all that it was asked."""
        return self._idle

    async def responds(self) -> bool:
        with contextlib.suppress(WorkerDiedError):
            await self.run(os.getpid)
        return self._idle

    async def run(self, function: Callable[..., T], *arguments: object) -> T:
        """The function's result. It travels by name, and its arguments and result by pickle."""
        task = pickle.dumps((function, arguments), pickle.HIGHEST_PROTOCOL)
        self._idle = False
        try:
            self._writer.write(_LENGTH.pack(len(task)) + task)
            await self._writer.drain()
            (length,) = _LENGTH.unpack(await self._reader.readexactly(_LENGTH.size))
            result, failure = pickle.loads(await self._reader.readexactly(length))
        except (asyncio.IncompleteReadError, ConnectionError):
            await asyncio.to_thread(self._process.join, 1.0)
            raise WorkerDiedError(f"Worker {self._process.pid} ended with code {self._process.exitcode}.") from None
        self._idle = True
        if failure:
            raise TaskFailedError(failure)
        return cast(T, result)

    def kill(self) -> None:
        self._idle = False
        if self._process.is_alive():
            self._process.kill()
        self._writer.transport.abort()


def _process(channel: socket.socket, preload: Sequence[str]) -> BaseProcess:
    """A plain fork can hang under gRPC. A fork server imports once, so its workers start at once and share memory."""
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return multiprocessing.get_context("spawn").Process(target=_work, args=(channel,), daemon=True)
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__, *preload])
    return context.Process(target=_work, args=(channel,), daemon=True)


def _import(modules: Sequence[str]) -> None:
    for module in modules:
        importlib.import_module(module)


def _work(channel: socket.socket) -> None:
    """The worker's life: it answers tasks until the parent closes the channel."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group, and the parent decides.
    os.dup2(2, 1)  # Solvers may print.
    threading.Thread(target=_end_with_parent, daemon=True).start()
    channel.setblocking(True)
    with contextlib.suppress(ConnectionError), channel, channel.makefile("rb") as tasks:
        while header := tasks.read(_LENGTH.size):
            outcome = _outcome(tasks.read(*_LENGTH.unpack(header)))
            channel.sendall(_LENGTH.pack(len(outcome)) + outcome)


def _end_with_parent() -> None:
    """A server that is killed leaves no solve running."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _outcome(task: bytes) -> bytes:
    try:
        function, arguments = pickle.loads(task)
        return pickle.dumps((function(*arguments), None), pickle.HIGHEST_PROTOCOL)
    except Exception:
        return pickle.dumps((None, traceback.format_exc()))
