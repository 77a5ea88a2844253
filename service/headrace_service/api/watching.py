"""Takes a planner's progress and answers as they come, and passes them on from a thread of its own."""

import contextlib
import logging
import math
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from google.protobuf.duration_pb2 import Duration
from google.protobuf.message import Message

from headrace import v1

log = logging.getLogger(__name__)

HEARTBEAT_SECONDS = 1.0
_TICK_SECONDS = 0.1
# Keeping answers takes at most this share of the time, and none of a call that ends within a moment.
_KEEPING_SHARE = 0.05
_FIRST_KEEP_SECONDS = 0.5


@dataclass(frozen=True)
class Stage:
    name: str
    done: float | None = None
    gap: float | None = None

    def progress(self, elapsed: float, time_limit: float = math.inf, *, has_answer: bool = False) -> v1.Progress:
        return v1.Progress(
            stage=self.name,
            elapsed=duration(elapsed),
            time_limit=duration(time_limit) if math.isfinite(time_limit) else None,
            done=self.done,
            relative_gap=self.gap,
            has_answer=has_answer,
        )


@dataclass(frozen=True)
class Reply:
    """A reply as it is sent, with what the log and metrics take from its report."""

    body: bytes
    status: str | None = None
    gap: float | None = None


@dataclass(frozen=True)
class Setback:
    """For the log and metrics: something went wrong that the call got over."""

    reason: str


Note = Stage | Reply | Setback


class Relay:
    """A budget's watcher. `finish` makes a reply of a planner's result. Without it, no answer is kept."""

    def __init__(self, send: Callable[[Note], None], finish: Callable[[object], Reply] | None = None) -> None:
        self._send, self._finish = send, finish
        self._stage = Stage("solving")
        self._answer: Callable[[], object] | None = None
        self._closed, self._sending = threading.Event(), threading.Lock()

    def tell(self, stage: str, done: float | None, gap: float | None) -> None:
        done = None if done is None else min(max(float(done), 0.0), 1.0)
        self._stage = Stage(stage, done, float(gap) if gap is not None and math.isfinite(gap) else None)

    def keep(self, answer: Callable[[], object]) -> None:
        self._answer = answer

    @contextlib.contextmanager
    def running(self, end: float) -> Iterator[None]:
        """From `end`, when the solve should be over, each answer is passed on at once. After the block, nothing is."""
        threading.Thread(target=self._relay, args=(end,), daemon=True).start()
        try:
            yield
        finally:
            with self._sending:
                self._closed.set()

    def _relay(self, end: float) -> None:
        told, kept, beat, due = None, None, 0.0, time.monotonic() + _FIRST_KEEP_SECONDS
        while not self._closed.wait(_TICK_SECONDS):
            now, stage, answer = time.monotonic(), self._stage, self._answer
            if stage != told or now >= beat:
                self.pass_on(stage)
                told, beat = stage, now + HEARTBEAT_SECONDS - _TICK_SECONDS
            if answer and answer is not kept and now >= min(due, end):
                self._pass_on_answer(answer)
                kept, due = answer, now + (time.monotonic() - now) / _KEEPING_SHARE

    def _pass_on_answer(self, answer: Callable[[], object]) -> None:
        try:
            if self._finish:
                self.pass_on(self._finish(answer()))
        except Exception:  # Such as a plan on the way that fails its replay.
            log.debug("An answer could not be kept.", exc_info=True)

    def pass_on(self, note: Note) -> None:
        with self._sending:
            if not self._closed.is_set():
                self._send(note)


def duration(seconds: float) -> Duration:
    return Duration(seconds=int(seconds), nanos=int(seconds % 1 * 1e3) * 10**6)


def report_in(reply: Message) -> v1.Report | None:
    report = getattr(reply, "report", None)
    return report if isinstance(report, v1.Report) else None
