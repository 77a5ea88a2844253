"""When a call's solve should end, and when it is killed. Times are of `time.monotonic`, which processes share."""

import math
import time
from dataclasses import dataclass

from headrace_service.programs.budget import Budget

# How long past its time limit a solve may run.
GRACE_SECONDS = 0.75
# The share of the margin before a deadline that is left once a solve is killed, to send its last answer in.
_SENDING_SHARE = 0.4
_WAITING_SHARE = 0.9


def deadline_after(seconds: float | None) -> float:
    return math.inf if seconds is None else time.monotonic() + seconds


def budget_until(deadline: float, cores: int) -> Budget:
    """The time left, less a margin in which to replay, encode and send the answer."""
    left = max(deadline - time.monotonic(), 0.0)
    return Budget(seconds=left - _margin(left), cores=cores)


def _margin(left: float) -> float:
    return min(0.25 + 0.05 * left, 2.0, left / 2)


@dataclass(frozen=True)
class Timing:
    """`deadline` is the caller's own."""

    arrived: float
    deadline: float = math.inf

    def kill_time(self, end: float) -> float:
        """For a solve whose time limit is up at `end`."""
        return min(end + GRACE_SECONDS, self.deadline - _SENDING_SHARE * _margin(self.deadline - self.arrived))

    def last_start(self, time_limit: float | None) -> float:
        """After this, a call that still waits has no time left to solve in."""
        return self.arrived + _WAITING_SHARE * min(time_limit or math.inf, self.deadline - self.arrived)
