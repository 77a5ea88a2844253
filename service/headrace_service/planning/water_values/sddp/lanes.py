"""Work on a stage's nodes on all cores, for steps too short to start threads for."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import TypeVar

from headrace_service.programs.budget import Budget

Task = TypeVar("Task")
Answer = TypeVar("Answer")

# Between solves a thread needs the interpreter's lock, so more of them would only wait for it.
_MAX_LANES = 3


@cache
def _lane(number: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(1, f"lane-{number}")


def in_lanes(work: Callable[[Task], Answer], tasks: Sequence[Task], budget: Budget) -> list[Answer]:
    """As `in_parallel`, but on threads that stay. The caller's own thread is the first lane."""
    count = max(min(budget.cores, len(tasks), _MAX_LANES), 1)

    def run(lane: int) -> list[Answer]:
        return [work(task) for task in tasks[lane::count]]

    others = [_lane(lane).submit(run, lane) for lane in range(1, count)]
    try:
        own = run(0)
    finally:
        wait(others)
    answers = [own, *(each.result() for each in others)]
    return [answers[at % count][at // count] for at in range(len(tasks))]
