"""Finds the best rules, choosing the memory and when spillways flow, or else the widest band that has any."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from headrace_service.domain.base import Bools, Floats
from headrace_service.planning.decision_rules.checks import Question
from headrace_service.planning.decision_rules.lifting import Lifted, size_of
from headrace_service.planning.decision_rules.spillways import Spillways
from headrace_service.planning.decision_rules.staged import Staged
from headrace_service.planning.optimise import Effort, NoPlanError, Optimum, search_model, solver_for
from headrace_service.programs.budget import Budget
from headrace_service.programs.linear import Linear, Matrix
from headrace_service.river.head import Around

# Unless the request names a memory, it is the longest that gives this many unknowns: a solve of some seconds.
USUAL_UNKNOWNS = 24_000
# If that falls short, it may grow until there are this many.
MOST_UNKNOWNS = 150_000
# A lifted program is so degenerate that interior point wins early.
_INTERIOR_POINT_ROWS = 4_000
# A longer memory is tried only while the last one widened the band by this factor.
_WORTHWHILE = 1.01
_EFFORT = Effort(gap=1e-3, thorough=False)


@dataclass(frozen=True, eq=False)
class Found:
    lifted: Lifted
    optimum: Optimum[None]

    @property
    def staged(self) -> Staged:
        return self.lifted.staged

    @cached_property
    def expected(self) -> Floats:
        """The river's own columns, when the forecast comes true."""
        return self.optimum.best.values[: self.staged.column_count]

    @cached_property
    def reactions(self) -> Matrix:
        return self.lifted.reactions.by_factor(self.lifted.unknowns.at(self.optimum.best.values))

    def affine(self, quantity: Linear) -> tuple[Floats, Floats]:
        """Each entry's expected value, and its reaction to each factor."""
        return quantity.at(self.expected), (self.staged.matrix_of(quantity) @ self.reactions).toarray()

    def value_in(self, factors: Floats) -> float:
        """What the program counts in one outcome, on the scale of `Staged.when`."""
        return self.staged.when(factors).value(self.expected + self.reactions @ factors)


@dataclass(frozen=True)
class Widest:
    """The largest share of the inflow band and its budget, rounded down, that has rules with this memory."""

    share: float
    memory: int


class Finder:
    def __init__(self, question: Question, around: Around | None, budget: Budget) -> None:
        self.question, self.around = question, around
        self.widest: Widest | None = None
        self.spillways = Spillways(question.case, question.band)
        # Steps held full are a guess that saves a search. If no rules can keep to it, the search decides.
        full = self.spillways.full_steps(budget.share(0.2))
        self._layouts: list[dict[str, Bools]] = [full, {}] if full else [{}]
        self._first = Staged(self.spillways.case, question.band, around, full)
        self.memories = list(self._memories()) if question.memory is None else [question.memory]

    def first(self, budget: Budget) -> Found:
        """If time runs out, rules with no memory stand in. If the band has none, `widest` says how much of it has."""
        usual = self.memories[0]
        try:
            return self._solve(self._layouts[0], usual, budget.share(0.8 if usual else 1))
        except NoPlanError as error:
            if error.infeasible:
                return self._stretch(budget)
            with suppress(NoPlanError):
                return self.with_memory(0, budget)
            raise

    def with_memory(self, memory: int, budget: Budget) -> Found:
        for full in self._layouts[:-1]:
            with suppress(NoPlanError):
                return self._solve(full, memory, budget)
        return self._solve({}, memory, budget)

    def _solve(self, full: dict[str, Bools], memory: int, budget: Budget) -> Found:
        return _solve(Lifted(Staged(self.spillways.case, self.question.band, self.around, full), memory), budget)

    def _stretch(self, budget: Budget) -> Found:
        """Lengthens the memory for as long as that widens the band. Prices move no water, so they are left out."""
        staged = Staged(self.spillways.case, self.question.band.without(price=True), self.around)
        for memory in self.memories:
            before = self.widest.share if self.widest else 0.0
            try:
                found = _solve(Lifted(staged, memory, stretching=True), budget.share(0.5 if self.widest else 0.8))
            except NoPlanError:
                if self.widest is None:
                    raise
                break
            share = float(found.lifted.share.at(found.optimum.best.values)[0])
            self.widest = Widest(max(math.floor(share * 1e4 - 1e-2), 0) / 1e4, memory)
            if share > 1 - 1e-7:
                return self.with_memory(memory, budget)
            if self.widest.share < _WORTHWHILE * before or (self.widest.share and self._hopeless(budget)):
                break
        raise NoPlanError(infeasible=True)

    def _hopeless(self, budget: Budget) -> bool:
        """Whether even foresight has no plan for the driest or the wettest outcome."""
        case, band = self.question.case, self.question.band
        plain, solver = Staged(case, band, self.around), solver_for(case, looping=True)
        return not all(solver.solve(plain.when(band.extreme(wetness)), budget) for wetness in (-1, 1))

    def _memories(self) -> Iterator[int]:
        """The usual one, then ever longer ones."""
        longest = self.question.band.step_count - 1
        sizes = np.array([size_of(self._first, memory) for memory in range(longest + 1)])
        memory, most = (int(np.searchsorted(sizes, it, side="right")) - 1 for it in (USUAL_UNKNOWNS, MOST_UNKNOWNS))
        yield (memory := min(max(memory, 1), longest))
        while memory < most:
            yield (memory := min(3 * memory, most))


def _solve(lifted: Lifted, budget: Budget) -> Found:
    model = lifted.staged.model
    solver = solver_for(model.case, looping=True)
    solver.interior_point_rows = _INTERIOR_POINT_ROWS
    return Found(lifted, search_model(model, None, lifted.form, solver, _EFFORT, budget))
