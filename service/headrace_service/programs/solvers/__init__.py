"""Solvers by name."""

from headrace_service.programs.budget import Budget
from headrace_service.programs.program import Form, Solution
from headrace_service.programs.solvers import or_tools, through_cvxpy
from headrace_service.programs.solvers.base import Branching, Solver
from headrace_service.programs.solvers.highs import WarmHighs

__all__ = ["Branching", "Solver", "open_solver", "solver_names"]

# CVXPY keeps no basis, so the solve for the duals starts cold. Beyond this many columns that costs too much.
_CVXPY_COLUMNS = 20_000


class HighsThroughCvxpy(WarmHighs):
    """The first solve goes through CVXPY, unless it is large."""

    def __init__(self, seed: int = 0) -> None:
        super().__init__(seed)
        self._fresh = True

    def solve(self, form: Form, budget: Budget) -> Solution:
        fresh, self._fresh = self._fresh, False
        if fresh and len(form.gain) <= _CVXPY_COLUMNS:
            return through_cvxpy.ThroughCvxpy(self.name, self.seed).solve(form, budget)
        return super().solve(form, budget)


def solver_names() -> list[str]:
    return sorted({"highs", *or_tools.SOLVERS, *through_cvxpy.installed()})


def open_solver(name: str, seed: int = 0, *, looping: bool = False) -> Solver:
    """`looping` says that many solves of one program will follow, which CVXPY cannot start warm."""
    name = name.lower() or "highs"
    if name == "highs":
        return WarmHighs(seed) if looping else HighsThroughCvxpy(seed)
    return or_tools.OrTools(name, seed) if name in or_tools.SOLVERS else through_cvxpy.ThroughCvxpy(name, seed)
