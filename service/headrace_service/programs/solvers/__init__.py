"""Solvers by name."""

from headrace_service.programs.budget import Budget
from headrace_service.programs.program import Form, Solution
from headrace_service.programs.solvers import or_tools, through_cvxpy
from headrace_service.programs.solvers.base import Branching, Solver
from headrace_service.programs.solvers.highs import WarmHighs

__all__ = ["Branching", "Solver", "open_solver", "solver_names"]


class HighsThroughCvxpy(WarmHighs):
    """The first solve goes through CVXPY. Any that follow start warm from its solution."""

    def __init__(self, seed: int = 0) -> None:
        super().__init__(seed)
        self._fresh = True
        self._first: tuple[Form, Solution] | None = None

    def solve(self, form: Form, budget: Budget) -> Solution:
        if self._fresh:
            self._fresh = False
            self._first = form, through_cvxpy.ThroughCvxpy(self.name, self.seed).solve(form, budget)
            return self._first[1]
        if self._first and self._first[1] and self._first[0].matrix is form.matrix:
            self.start_at(*self._first)
        self._first = None
        return super().solve(form, budget)


def solver_names() -> list[str]:
    return sorted({"highs", *or_tools.SOLVERS, *through_cvxpy.installed()})


def open_solver(name: str, seed: int = 0, *, looping: bool = False) -> Solver:
    """`looping` says that many solves of one program will follow, which CVXPY cannot start warm."""
    name = name.lower() or "highs"
    if name == "highs":
        return WarmHighs(seed) if looping else HighsThroughCvxpy(seed)
    return or_tools.OrTools(name, seed) if name in or_tools.SOLVERS else through_cvxpy.ThroughCvxpy(name, seed)
