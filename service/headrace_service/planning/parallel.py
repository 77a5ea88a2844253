"""Independent solves on all cores, or on a cluster. Solvers release the interpreter's lock, so threads will do."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from headrace_service.programs.budget import Budget
from headrace_service.programs.teams import Make, Tasks, Team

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
    numbered = {number: (task,) for number, task in enumerate(tasks)}
    return open_team(_as_it_is, shared, budget, worth_sending=len(numbered) > 1).ask(work, numbered, budget)


def open_team(make: Make, shared: object, budget: Budget, *, worth_sending: bool) -> Team:
    return budget.cluster.team(make, shared) if budget.cluster and worth_sending else LocalTeam(make, shared)


class LocalTeam:
    def __init__(self, make: Make, shared: object) -> None:
        self._make, self._shared = make, shared
        self._members: dict[int, Any] = {}

    def member(self, number: int, budget: Budget) -> Any:
        if number not in self._members:
            self._members[number] = self._make(self._shared, number, budget)
        return self._members[number]

    def ask(self, work: Callable[..., Answer], tasks: Tasks, budget: Budget) -> list[Answer]:
        members = {number: self.member(number, budget) for number in tasks}  # Building holds the interpreter's lock.
        return in_parallel(lambda number: work(members[number], *tasks[number], budget), tasks, budget)


def _as_it_is(shared: Shared, number: int, budget: Budget) -> Shared:
    return shared
