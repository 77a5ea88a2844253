"""Processes that work for one call, on solves so short that threads would mostly wait for the interpreter's lock.

A worker is a daemon, which `multiprocessing` allows no children, and `multiprocessing` would also run a caller's own
script again. An aide ends as soon as its pipe closes, so it does not outlive a worker that is killed.
"""

import importlib
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class AideLostError(Exception):
    """Its process has ended."""


class Aide:
    """Keeps one member, and does one task at a time on it. All that goes either way is pickled."""

    def __init__(self, process: "subprocess.Popen[bytes]") -> None:
        assert process.stdin and process.stdout
        self.pid, self._tasks, self._answers = process.pid, process.stdin, process.stdout

    def keep(self, member: object) -> None:
        self._send(member)

    def begin(self, work: Callable[..., object], *arguments: object) -> None:
        """Starts `work(member, *arguments)`, a module's or a class's function. `answer` comes before the next."""
        self._send((work, arguments))

    def answer(self) -> Any:
        """Waits for it, and raises what the work raised."""
        try:
            answer, error = pickle.load(self._answers)
        except (EOFError, OSError, pickle.UnpicklingError):
            raise AideLostError from None
        if error:
            raise error
        return answer

    def _send(self, message: object) -> None:
        with suppress(OSError):  # the missing answer tells of it
            self._tasks.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
            self._tasks.flush()


@contextmanager
def hired(count: int, module: str) -> Iterator[list[Aide]]:
    """As many of them as the system allows. They import `module` while the caller goes on."""
    command = [sys.executable, "-P", "-m", __name__, module]
    settings = {**os.environ, **_ONE_THREAD, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    with ExitStack() as stack:
        aides = []
        with suppress(OSError):
            for _ in range(count):
                process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=settings)
                stack.callback(_dismiss, process)
                aides.append(Aide(process))
        yield aides


def _dismiss(process: "subprocess.Popen[bytes]") -> None:
    with suppress(OSError), process:
        process.kill()


def _serve(module: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    tasks, answers = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    with open(os.devnull, "wb") as nowhere:  # Solvers may print.
        os.dup2(nowhere.fileno(), 1)
    importlib.import_module(module)
    with suppress(EOFError, OSError, pickle.UnpicklingError), answers:
        member = pickle.load(tasks)
        while True:
            work, arguments = pickle.load(tasks)
            answers.write(pickle.dumps(_outcome(work, member, *arguments), pickle.HIGHEST_PROTOCOL))
            answers.flush()


def _outcome(work: Callable[..., object], *arguments: object) -> tuple[object, Exception | None]:
    try:
        return work(*arguments), None
    except Exception as error:
        return None, error


if __name__ == "__main__":
    _serve(sys.argv[1])
