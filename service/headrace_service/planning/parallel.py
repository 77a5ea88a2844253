"""Independent solves on all cores. Solvers release the interpreter's lock, so threads will do."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from headrace_service.programs.budget import Budget

Task = TypeVar("Task")
Shared = TypeVar("Shared")
Answer = TypeVar("Answer")


def in_parallel(work: Callable[[Task], Answer], tasks: Iterable[Task], budget: Budget) -> list[Answer]:
    """The answers in the tasks' order. The first error is raised, and tasks that have not begun are dropped."""
    listed = list(tasks)
    if budget.cores <= 1 or len(listed) <= 1:
        return [work(task) for task in listed]
    with ThreadPoolExecutor(budget.cores) as pool:
        return list(pool.map(work, listed))


def spread(
    work: Callable[[Shared, Task, Budget], Answer], shared: Shared, tasks: Iterable[Task], budget: Budget
) -> list[Answer]:
    """As `in_parallel`, for work that may go to other machines: a module's function, on values that can be pickled."""
    return in_parallel(lambda task: work(shared, task, budget), tasks, budget)
