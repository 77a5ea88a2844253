"""Independent solves on all cores. Solvers release the interpreter's lock, so threads will do."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from headrace_service.programs.budget import Budget

Task = TypeVar("Task")
Answer = TypeVar("Answer")


def in_parallel(work: Callable[[Task], Answer], tasks: Iterable[Task], budget: Budget) -> list[Answer]:
    """The answers in the tasks' order. The first error is raised, and tasks that have not begun are dropped."""
    listed = list(tasks)
    if budget.cores <= 1 or len(listed) <= 1:
        return [work(task) for task in listed]
    with ThreadPoolExecutor(budget.cores) as pool:
        return list(pool.map(work, listed))
