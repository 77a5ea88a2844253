"""The queue: which calls run, which wait and which are turned away."""

import asyncio
import bisect
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import IntEnum

_RETRY_SECONDS = (0.25, 30.0)


class Priority(IntEnum):
    """The lowest goes first."""

    MARKET = 0
    PLANNING = 1
    STUDY = 2


@dataclass(eq=False)
class Turn:
    """`granted` ends true when the call may run, or false when a more urgent one has taken its place."""

    priority: Priority
    granted: asyncio.Future[bool]
    started: float | None = None


class QueueFullError(Exception):
    """No more calls of this priority may wait."""


class Turns:
    """Runs `size` calls at a time. Studies never take them all, and one market call may always run on top."""

    def __init__(self, size: int, max_waiting: int) -> None:
        self.size, self.max_waiting = size, max_waiting
        self.running: Counter[Priority] = Counter()
        self.waiting: list[Turn] = []
        self._mean_seconds = 1.0

    @property
    def retry_seconds(self) -> float:
        """About the time until a place comes free."""
        return min(max(self._mean_seconds / self.size, _RETRY_SECONDS[0]), _RETRY_SECONDS[1])

    def has_room(self, priority: Priority) -> bool:
        outranks = bool(self.waiting) and priority < self.waiting[-1].priority
        return self._may_start(priority) or len(self.waiting) < self.max_waiting or outranks

    @contextmanager
    def join(self, priority: Priority) -> Iterator[Turn]:
        if not self.has_room(priority):
            raise QueueFullError
        turn = Turn(priority, asyncio.get_running_loop().create_future())
        bisect.insort(self.waiting, turn, key=lambda it: it.priority)
        self._advance()
        try:
            yield turn
        finally:
            self._leave(turn)

    def share_of(self, cores: int, priority: Priority) -> int:
        """The cores for a call that has just started. It leaves none to less urgent calls."""
        return max(cores // sum(count for other, count in self.running.items() if other <= priority), 1)

    def _may_start(self, priority: Priority) -> bool:
        if priority is Priority.MARKET and not self.running[priority]:
            return True
        if priority is Priority.STUDY and self.running[priority] >= max(self.size - 1, 1):
            return False
        return self.running.total() < self.size

    def _advance(self) -> None:
        self.waiting = [turn for turn in self.waiting if not turn.granted.cancelled()]
        while self.waiting and self._may_start(self.waiting[0].priority):
            turn = self.waiting.pop(0)
            self.running[turn.priority] += 1
            turn.started = time.monotonic()
            turn.granted.set_result(True)
        while len(self.waiting) > self.max_waiting:
            self.waiting.pop().granted.set_result(False)

    def _leave(self, turn: Turn) -> None:
        turn.granted.cancel()
        if turn.started is not None:
            self.running[turn.priority] -= 1
            self._mean_seconds += (time.monotonic() - turn.started - self._mean_seconds) / 10
        self._advance()
