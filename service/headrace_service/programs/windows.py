"""Improves a usable solution by choosing its whole numbers again, one stretch of time after another."""

from collections.abc import Iterator

import numpy as np

from headrace_service.domain.base import Floats, Ints
from headrace_service.programs.budget import Budget
from headrace_service.programs.dive import WHOLE, Incumbent, better, dive, fractional
from headrace_service.programs.program import Form, Solution
from headrace_service.programs.solvers import Solver

# In steps. Each window overlaps half of the one before.
_WIDTHS = (24, 12)
# The other way is not tried when a rounding uses less than this share of what can still be won.
_CHEAP = 0.1


def windows(steps: Ints) -> Iterator[Ints]:
    """For each window, the columns to keep as they are. `steps` is by column, and -1 for a column that is not whole."""
    count = int(steps.max()) + 1
    for width in _WIDTHS:
        for first in range(0, max(count - width // 2, 1), width // 2):
            yield np.flatnonzero((steps >= 0) & ((steps < first) | (steps >= first + width)))


def improve(form: Form, best: Incumbent, kept: Ints, least_gain: float, solver: Solver, budget: Budget) -> Incumbent:
    """`best`, or a better solution that agrees with it in the `kept` columns."""
    form, floor = form.fixed(kept, np.round(best.values[kept])), best.objective + least_gain
    solution = solver.solve(form, budget)
    while solution.objective > floor and (loose := fractional(form, solution.values)).size:
        form, solution = _round_run(form, solution, _nearest_run(solution.values, loose), floor, solver, budget)
    return (better(best, dive(form, solution, solver, budget)) if solution.objective > floor else None) or best


def _nearest_run(values: Floats, loose: Ints) -> Ints:
    """The value nearest to whole, with those of the same unit that share it: they stand or fall together."""
    nearest = loose[np.abs(values[loose] - np.round(values[loose])).argmin()]
    alike = (np.abs(values[loose] - values[nearest]) < WHOLE) & (np.abs(loose - nearest) < max(_WIDTHS))
    return np.asarray(loose[alike])


def _round_run(
    form: Form, solution: Solution, run: Ints, floor: float, solver: Solver, budget: Budget
) -> tuple[Form, Solution]:
    values = solution.values[run]
    up, down = form.bounded(run, np.ceil(values), form.upper[run]), form.bounded(run, form.lower[run], np.floor(values))
    near, far = (up, down) if values[0] % 1 >= 0.5 else (down, up)
    first = solver.solve(near, budget)
    if solution.objective - first.objective < _CHEAP * (solution.objective - floor):
        return near, first
    second = solver.solve(far, budget)
    return (near, first) if first.objective >= second.objective else (far, second)
