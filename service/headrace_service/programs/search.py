"""Solves a form with its whole numbers and exclusions: a usable answer early, then better ones and a tighter bound."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from headrace_service.domain.base import Floats, Ints
from headrace_service.programs.budget import Budget
from headrace_service.programs.dive import Incumbent, better, dive
from headrace_service.programs.exclusions import as_switched, broken, with_switch_values, with_switches
from headrace_service.programs.linear import Linear
from headrace_service.programs.program import Ending, Form, Solution
from headrace_service.programs.solvers import Branching, Solver
from headrace_service.programs.windows import improve, windows

# Up to this size, a search with no gap of its own is exact.
_SMALL_COLUMN_COUNT = 2_000
# The same, in whole numbers, where it is one search of many and the first usable answer would do.
_FEW_CHOICES = 80
EXACT_GAP = 1e-7
# How long a search with no gap of its own goes on branching once it has a usable answer.
PATIENCE_SECONDS = 10.0
# The same, in nodes, for a search that must not go by the clock.
_PATIENCE_NODES = 2_000
# Windows gain far more in a second than branching, so they may take this long while the gap is not reached.
_WINDOW_SECONDS = 30.0
# Windows are cheap, so they go on to this share of the gap.
_WINDOW_GAP_SHARE = 0.1
_LEAST_WINDOW_GAIN = 1e-6


@dataclass(frozen=True, eq=False)
class Aim:
    """Stop within `gap`, a share of the revenue. Unless `insist`, go further where that is cheap, and stop if not."""

    revenue: Linear
    gap: float
    insist: bool
    # False: in a large program the first usable answer will do.
    thorough: bool = True
    # The step of each column that is a whole number, and -1 for the others.
    steps: Ints | None = None
    # Some of those columns, with values that served in a program much like this one.
    hint: tuple[Ints, Floats] | None = None
    # Hears of the best solution and the bound, whenever either may have changed.
    on_found: Callable[[Incumbent, float], None] | None = None

    def money(self, values: Floats, gap: float) -> float:
        return gap * max(abs(self.revenue.at(values).sum()), 1.0)


@dataclass(frozen=True, eq=False)
class Outcome:
    best: Incumbent | None
    bound: float = np.inf
    infeasible: bool = False


def is_small(form: Form, *, thorough: bool) -> bool:
    return len(form.gain) <= _SMALL_COLUMN_COUNT and (thorough or int(form.integer.sum()) <= _FEW_CHOICES)


def search(form: Form, solver: Solver, budget: Budget, aim: Aim) -> Outcome:
    relaxed = solver.solve(form, budget)
    if not relaxed:
        return Outcome(None, infeasible=relaxed.ending is Ending.INFEASIBLE)
    return _Search(form, solver, aim, relaxed, clocked=not budget.repeatable).run(budget)


class _Search:
    def __init__(self, form: Form, solver: Solver, aim: Aim, relaxed: Solution, *, clocked: bool) -> None:
        self.form, self.solver, self.aim, self.relaxed, self.clocked = form, solver, aim, relaxed, clocked
        self.small = is_small(form, thorough=aim.thorough and (clocked or aim.insist))
        self.gap = min(aim.gap, EXACT_GAP) if self.small and not aim.insist else aim.gap
        self.bound = relaxed.objective
        self.best: Incumbent | None = None
        self.enforced = [np.zeros(len(exclusion.first), dtype=bool) for exclusion in form.exclusions]

    def run(self, budget: Budget) -> Outcome:
        self.best = dive(self.form, self.relaxed, self.solver, budget, 1 / 6 if self.aim.thorough else 1 / 3)
        if self.aim.hint and not self._close_enough():
            self._try(self.form.fixed(*self.aim.hint), budget)
        self._announce()
        if not self.solver.takes_integers or (self.best and not (self.aim.thorough or self.small)):
            return Outcome(self.best, self.bound)
        patient = budget.capped(budget.elapsed + PATIENCE_SECONDS) if self.clocked else budget
        longest = budget.elapsed + _WINDOW_SECONDS if self.clocked else np.inf
        self._improve_by_windows(patient.share(0.5), budget.share(0.5).capped(longest))
        if self._content and not (self.clocked or self.small):
            return Outcome(self.best, self.bound)
        self._enforce_broken(self.relaxed.values)
        while not self._close_enough():
            found = self._branch(patient if self._content else budget, budget)
            self._announce()
            if found.ending is Ending.INFEASIBLE and self.best is None:
                return Outcome(None, infeasible=True)
            if found.ending is not Ending.OPTIMAL or not self._enforce_broken(found.values):
                break
        return Outcome(self.best, self.bound)

    @property
    def _content(self) -> bool:
        """It has an answer that will do, so only patience keeps it going."""
        return self.best is not None and not self.aim.insist

    def _improve_by_windows(self, once_close: Budget, until_close: Budget) -> None:
        if self.best is None or self.aim.steps is None or self.small:
            return
        least_gain = self.aim.money(self.best.values, _LEAST_WINDOW_GAIN)
        for kept in windows(self.aim.steps):
            budget = once_close if self._close_enough() else until_close
            if budget.spent or self.bound - self.best.objective <= _WINDOW_GAP_SHARE * self._allowance():
                return
            self.best = improve(self.form, self.best, kept, least_gain, self.solver, budget)
            self._announce()

    def _announce(self) -> None:
        if self.best and self.aim.on_found:
            self.aim.on_found(self.best, self.bound)

    def _allowance(self) -> float:
        return max(self.aim.money((self.best or self.relaxed).values, self.gap), 1e-6)

    def _close_enough(self) -> bool:
        return self.best is not None and self.bound - self.best.objective <= self._allowance()

    def _enforce_broken(self, values: Floats) -> bool:
        """Gives a switch to each exclusion that `values` breaks, and says whether any is new."""
        grown = False
        for exclusion, enforced in zip(self.form.exclusions, self.enforced, strict=True):
            if (fresh := broken(exclusion, values) & ~enforced).any() and (exclusion.exact or not self.best):
                enforced |= fresh | self.small
                grown = True
        return grown

    def _branch(self, branching_budget: Budget, budget: Budget) -> Solution:
        start = with_switch_values(self.form, self.enforced, self.best.values) if self.best else None
        switched = with_switches(self.form, self.enforced)
        if not switched.integer.any():
            return Solution.none(Ending.NOTHING)
        branching = Branching(
            0.9 * self._allowance(), start, _PATIENCE_NODES if self._content and not self.clocked else None
        )
        found = self.solver.branch(switched, branching_budget.share(0.9), branching)
        pairs = zip(self.form.exclusions, self.enforced, strict=True)
        if found and all(exclusion.exact or not enforced.any() for exclusion, enforced in pairs):
            self.bound = min(self.bound, found.bound)
        if found and (self.best is None or found.objective > self.best.objective + 1e-7):
            self._try(as_switched(self.form, self.enforced, found.values), budget)
        return found

    def _try(self, chosen: Form, budget: Budget) -> None:
        """Keeps the best that can be made of those choices, if it is better."""
        if solution := self.solver.solve(chosen, budget):
            self.best = better(self.best, dive(chosen, solution, self.solver, budget))
