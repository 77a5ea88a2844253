"""When a failed call is sent again. The service stores nothing, so sending one twice does no harm."""

import math
import random
import time

from headrace.errors import HeadraceError, OverloadedError, UnavailableError

_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 5.0


class Attempts:
    def __init__(self, timeout: float | None, retries: int) -> None:
        self._deadline = math.inf if timeout is None else time.monotonic() + timeout
        self._retries, self._failures = retries, 0

    @property
    def timeout(self) -> float | None:
        """What is left of the caller's."""
        return max(self._deadline - time.monotonic(), 0.0) if math.isfinite(self._deadline) else None

    def pause_after(self, error: HeadraceError) -> float:
        """The seconds until the next attempt. Raises `error` if there is to be none."""
        backoff = min(_FIRST_PAUSE * 2.0 ** min(self._failures, 10), _LONGEST_PAUSE)
        pause = max(backoff, error.retry_after or 0.0) * random.uniform(1.0, 1.5)
        self._failures += 1
        if not self._may_retry(error) or time.monotonic() + pause >= self._deadline:
            raise error from None
        return pause

    def _may_retry(self, error: HeadraceError) -> bool:
        if isinstance(error, OverloadedError) and self._retries and math.isfinite(self._deadline):
            return True  # The service is there, and the caller has said how long it will wait.
        passing = isinstance(error, UnavailableError) or error.retry_after is not None
        return passing and self._failures <= self._retries
