"""From a relaxed solution to one that can be run, by rounding a little at a time and solving again."""

from dataclasses import dataclass, replace

import numpy as np

from headrace_service.domain.base import Floats, Ints
from headrace_service.programs.budget import Budget
from headrace_service.programs.exclusions import Pressure, all_hold, close_like
from headrace_service.programs.program import Form, Solution
from headrace_service.programs.solvers import Solver

WHOLE = 1e-6
_MAX_REOPENINGS = 30


@dataclass(frozen=True, eq=False)
class Incumbent:
    """A solution with whole numbers that breaks no exclusion. It is optimal for `form`, which fixes its choices."""

    form: Form
    solution: Solution

    @property
    def objective(self) -> float:
        return self.solution.objective

    @property
    def values(self) -> Floats:
        return self.solution.values


def better(one: Incumbent | None, other: Incumbent | None) -> Incumbent | None:
    return other if one is None or (other is not None and other.objective > one.objective) else one


def fractional(form: Form, values: Floats) -> Ints:
    return np.flatnonzero(form.integer & (np.abs(values - np.round(values)) > WHOLE))


def dive(
    form: Form, relaxed: Solution, solver: Solver, budget: Budget, share: float = 1 / 6, least: int = 1
) -> Incumbent | None:
    """`relaxed` is the optimum of `form` as a linear program.

    Each move rounds `share` of what is fractional, and at `least` so many.
    """
    pressure, current, solution = Pressure(form, relaxed), form, relaxed
    while solution:
        loose = fractional(form, solution.values)
        if pressure.press(solution.values, early=True) or (
            not loose.size and pressure.press(solution.values, early=False)
        ):
            if pressure.exhausted:
                return None
            current = replace(current, gain=pressure.gain())
            solution = solver.solve(current, budget)
        elif loose.size:
            current, solution = round_some(
                current, solution.values, max(int(len(loose) * share), least), solver, budget
            )
        else:
            whole = np.flatnonzero(form.integer)
            settled = form.fixed(whole, np.round(solution.values[whole]))
            if current.gain is form.gain:
                return Incumbent(settled, solution)
            return _release(settled, solution.values, solver, budget)
    return None


def round_some(form: Form, values: Floats, count: int, solver: Solver, budget: Budget) -> tuple[Form, Solution]:
    """Rounds the `count` nearest to whole. If that cannot be run: fewer, and last of all one the other way."""
    loose = fractional(form, values)
    loose = loose[np.argsort(np.abs(values[loose] - np.round(values[loose])), kind="stable")]
    count, contrary = max(min(count, len(loose)), 1), False
    while True:
        chosen = loose[:count]
        up = (np.round(values[chosen]) > values[chosen]) != contrary
        lower = np.where(up, np.ceil(values[chosen]), form.lower[chosen])
        rounded = form.bounded(chosen, lower, np.where(up, form.upper[chosen], np.floor(values[chosen])))
        solution = solver.solve(rounded, budget)
        if solution or contrary or budget.spent:
            return rounded, solution
        count, contrary = max(count // 4, 1), count == 1


def _release(form: Form, anchor: Floats, solver: Solver, budget: Budget) -> Incumbent | None:
    """Takes the pressure off. Each better solution may open sides that the one before kept closed."""
    best: Incumbent | None = None
    for _ in range(_MAX_REOPENINGS):
        found = solve_like(form, anchor, solver, budget)
        if found is None or (best is not None and found.objective <= best.objective + 1e-6):
            return best
        best, anchor = found, found.values
        if found.form is form:
            break
    return best


def solve_like(form: Form, anchor: Floats, solver: Solver, budget: Budget) -> Incumbent | None:
    """The best solution that settles each exclusion in dispute as `anchor` does. Whole numbers must be fixed."""
    while solution := solver.solve(form, budget):
        if all_hold(form, solution.values):
            return Incumbent(form, solution)
        closed = close_like(form, anchor, solution.values)
        if np.array_equal(closed.upper, form.upper):
            return None
        form = closed
    return None
