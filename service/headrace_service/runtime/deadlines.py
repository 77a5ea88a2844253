"""From a caller's deadline to a solve's budget. A deadline is a reading of `time.monotonic`, which processes share."""

import math
import time

from headrace_service.programs.budget import Budget


def deadline_after(seconds: float | None) -> float:
    return math.inf if seconds is None else time.monotonic() + seconds


def budget_until(deadline: float, cores: int) -> Budget:
    """The time left, less a margin in which to replay, encode and send the answer."""
    left = max(deadline - time.monotonic(), 0.0)
    margin = min(0.25 + 0.05 * left, 2.0, left / 2)
    return Budget(seconds=left - margin, cores=cores)
