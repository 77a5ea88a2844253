"""The time and cores that one call may use."""

import math
import time
from dataclasses import dataclass, field, replace
from typing import Self


@dataclass(frozen=True)
class Budget:
    """`seconds` count from `started`, a reading of `time.monotonic`."""

    seconds: float = math.inf
    cores: int = 1
    started: float = field(default_factory=time.monotonic)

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
