"""What is known of a call for the log, metrics and traces. Nothing in it comes from the request's body."""

import time
from dataclasses import dataclass, field


@dataclass(eq=False)
class Record:
    """Times are of `time.monotonic`. `started` is when a worker took the call, and `solved` when it was freed."""

    call: str
    transport: str
    request_id: str
    arrived: float = field(default_factory=time.monotonic)
    started: float | None = None
    solved: float | None = None
    ended: float = 0.0
    code: str = "CANCELLED"
    # Set where a code has several causes.
    reason: str | None = None
    status: str | None = None
    gap: float | None = None
    cause: str | None = None

    @property
    def seconds(self) -> float:
        return self.ended - self.arrived

    @property
    def wait_seconds(self) -> float | None:
        return None if self.started is None else self.started - self.arrived

    @property
    def solve_seconds(self) -> float | None:
        return None if self.started is None else (self.solved or self.ended) - self.started

    def summary(self) -> dict[str, str | float]:
        names = ("request_id", "call", "transport", "code", "reason", "status", "gap")
        values = {name: getattr(self, name) for name in (*names, "seconds", "wait_seconds", "solve_seconds")}
        return {name: round(it, 6) if isinstance(it, float) else it for name, it in values.items() if it is not None}
