"""The inside of a worker process."""

import contextlib
import gc
import multiprocessing
import os
import pickle
import signal
import socket
import struct
import threading
from pathlib import Path
from typing import Literal

from headrace_service.runtime import logs

Kind = Literal["note", "result", "failure", "memory"]
LENGTH = struct.Struct("!Q")

_channel: socket.socket


def work(channel: socket.socket) -> None:
    """The worker's life: it answers tasks until the parent closes the channel."""
    global _channel
    _channel = channel
    _settle_in()
    channel.setblocking(True)
    with contextlib.suppress(ConnectionError), channel, channel.makefile("rb") as tasks:
        while header := tasks.read(LENGTH.size):
            _send(*_outcome(tasks.read(*LENGTH.unpack(header))))


def send_note(note: object) -> None:
    """For the parent's `on_note`. A task sends them one at a time, and none once it has returned."""
    _send("note", note)


def _settle_in() -> None:
    for number in (signal.SIGINT, signal.SIGTERM):  # They may reach the whole group, and the parent decides.
        signal.signal(number, signal.SIG_IGN)
    with open(os.devnull, "wb") as nowhere:  # Solvers may print their programs' numbers.
        os.dup2(nowhere.fileno(), 1)
    with contextlib.suppress(OSError):  # If Linux runs out of memory, it should take a worker and not the server.
        Path("/proc/self/oom_score_adj").write_text("1000")
    logs.configure("warning")
    gc.freeze()  # Collecting would copy the pages that it shares with the other workers.
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """A server that is killed leaves no solve running."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _outcome(task: bytes) -> tuple[Kind, object]:
    try:
        function, arguments = pickle.loads(task)
        del task
        return "result", function(*arguments)
    except MemoryError:
        return "memory", None
    except Exception as error:
        return "failure", logs.whereabouts(error)


def _send(kind: Kind, content: object) -> None:
    message = pickle.dumps((kind, content), pickle.HIGHEST_PROTOCOL)
    _channel.sendall(LENGTH.pack(len(message)) + message)
