"""The time and cores that one call may use, and the way by which it tells its caller how far it has come."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Protocol, Self

from headrace_service.programs.teams import Cluster


class Watcher(Protocol):
    """Both methods return at once, and may be called from any thread."""

    def tell(self, stage: str, done: float | None, gap: float | None) -> None: ...

    def keep(self, answer: Callable[[], object]) -> None: ...


@dataclass(frozen=True)
class Budget:
    """`seconds` count from `started`, a reading of `time.monotonic`."""

    seconds: float = math.inf
    cores: int = 1
    started: float = field(default_factory=time.monotonic)
    watcher: Watcher | None = None
    # Searches end by their own rules and never by patience, so that a busy machine gives the same answer.
    repeatable: bool = False
    cluster: Cluster | None = None

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.started

    @property
    def left(self) -> float:
        return max(self.seconds - self.elapsed, 0.0)

    @property
    def spent(self) -> bool:
        return self.left <= 0

    def capped(self, seconds: float) -> Self:
        """The same budget, ending no later than `seconds` after its start."""
        return replace(self, seconds=min(self.seconds, seconds))

    def share(self, fraction: float) -> Self:
        """A budget that ends once `fraction` of the time left is used."""
        return self.capped(self.elapsed + fraction * self.left)

    def tell(self, stage: str, *, done: float | None = None, gap: float | None = None) -> None:
        """`stage` is a few words with none of the caller's. `done` is a share of the call, `gap` as in its report."""
        if self.watcher:
            self.watcher.tell(stage, done, gap)

    def keep(self, answer: Callable[[], object]) -> None:
        """Offers the result to return if the call has to be killed.

        `answer` runs later or never, on another thread, so it may use no solver and nothing that still changes.
        If it raises, the answer before it stands.
        """
        if self.watcher:
            self.watcher.keep(answer)

    def unwatched(self) -> Self:
        """For a planner that another planner calls, whose answers are not the caller's."""
        return replace(self, watcher=None)
