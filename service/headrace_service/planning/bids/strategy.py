"""Finds bids, values them by runnable schedules, and keeps the best that time allows."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from headrace_service.domain.base import Floats
from headrace_service.domain.outlook import Outlook
from headrace_service.planning.bids.auction import Auction
from headrace_service.planning.bids.branch import Branch, Delivery
from headrace_service.planning.bids.decomposition import Decomposition
from headrace_service.planning.bids.extensive import extensive_form
from headrace_service.planning.bids.finishing import Finisher
from headrace_service.planning.bids.sellers import forget_choices, open_sellers
from headrace_service.planning.optimise import Effort, NoPlanError
from headrace_service.planning.reports import gap_of
from headrace_service.planning.review import Reviewed
from headrace_service.programs.budget import Budget
from headrace_service.programs.teams import Answer, Team
from headrace_service.river.accounts import Sold
from headrace_service.river.objective import risk_weights

EFFORT = Effort(gap=1e-2)
RELAXED_ROUNDS = 9
_MAX_CHOOSING_ROUNDS = 30
_CLOSING_ROUNDS = 2
_FEW_LOOSE = 2
_MAX_FURTHER_PASSES = 4
# In a large tree with no gap of its own, a further pass that closes less than this share of the gap is the last.
_LEAST_PROGRESS = 0.1
# A tree with fewer columns than this gets more rounds, which then cost next to nothing.
_FEW_COLUMNS, _MORE_ROUNDS = 10_000, 5
_BY_MERIT = "Time ran out before the bids were optimised, so they follow the merit order. Raise options.time_limit."


@dataclass(frozen=True, eq=False)
class Candidate:
    """Finished volumes. `runs` are in the order of the tree's scenarios, or empty if time ran out before them."""

    volumes: Floats
    warnings: list[str]
    runs: Sequence[Reviewed] = ()
    sold: Sequence[Sold] = ()
    value: float = -np.inf


# Makes the call's result of the best candidate and the bound.
AsResult = Callable[[Auction, Candidate, float], object]


class BidSearch:
    """`bound` and each candidate's `value` are in the terms of the branches' programs."""

    def __init__(self, finisher: Finisher, as_result: AsResult) -> None:
        self.finisher, self.budget = finisher, finisher.budget
        self.auction, self.case = finisher.auction, finisher.desk.case
        self.best: Candidate | None = None
        self.bound, self._as_result = np.inf, as_result

    @cached_property
    def sellers(self) -> Team:
        return open_sellers(self.auction, self.budget)

    def _ask_branches(self, work: Callable[..., Answer], *arguments: object) -> list[Answer]:
        return self.sellers.ask(work, dict.fromkeys(range(len(self.case.outlook.tops)), arguments), self.budget)

    @property
    def valued(self) -> bool:
        return self.best is not None and bool(self.best.runs)

    def fall_back_on_merit(self) -> Floats:
        """Makes safe bids of the merit order, so that there is an answer whenever time runs out."""
        curves = [self.finisher.merit.volume(step, prices) for step, prices in enumerate(self.auction.prices)]
        volumes = self.finisher.finish(np.concatenate([*curves, np.zeros(len(self.auction.blocks))]))
        self._take(Candidate(volumes, [*self.finisher.warnings, _BY_MERIT]))
        return volumes

    def offer(self, volumes: Floats) -> None:
        """Finishes and values the volumes, and keeps them if they are the best so far."""
        finished = self.finisher.finish(volumes)
        self._keep_if_best(Candidate(finished, self.finisher.warnings))

    def value_best(self) -> None:
        if self.best:
            self._keep_if_best(self.best)

    def _keep_if_best(self, candidate: Candidate) -> None:
        effort, outlook, budget = replace(EFFORT, thorough=False), self.case.outlook, self.budget
        budget.tell("valuing the bids", gap=self.gap)
        try:
            deliveries = self._ask_branches(Branch.run, candidate.volumes, effort)
            values = np.array([each.value for each in deliveries])
            weights = risk_weights(values, outlook.node_probability[outlook.tops], self.case.risk)
            runs, sold = zip(*_by_scenario(outlook, deliveries), strict=True)
            candidate = replace(candidate, runs=runs, sold=sold, value=float(weights @ values))
        except NoPlanError as error:
            if error.infeasible:
                raise
        if self.best is None or not self.valued or candidate.value > self.best.value:
            self._take(candidate)

    def _take(self, candidate: Candidate) -> None:
        self.best = candidate
        self.budget.keep(partial(self._as_result, self.auction, candidate, self.bound))

    def solve_whole(self, budget: Budget) -> None:
        budget.tell("optimising the bids", gap=self.gap)
        volumes, bound = extensive_form(self.auction, EFFORT, budget)
        self.bound = min(self.bound, bound)
        self.offer(volumes)

    def decompose(self, guess: Floats) -> None:
        budget, rounds = self.budget, Decomposition(self.auction, self.sellers, self.budget)
        budget.tell("planning each scenario")
        rounds.begin(guess, budget.share(0.8))
        few = sum(it.shape[1] for it in rounds.branches) < _FEW_COLUMNS
        times = _MORE_ROUNDS if few else 1
        least_progress = 0.0 if few or self.case.options.relative_gap is not None else _LEAST_PROGRESS
        for _ in range(1 + _MAX_FURTHER_PASSES):
            budget.tell("optimising the bids", gap=self.gap)
            _relax(rounds, RELAXED_ROUNDS * times, budget.share(0.3))
            multiplier, volumes = rounds.multiplier, rounds.volumes
            budget.tell("choosing units", gap=self.gap)
            _choose_units(rounds, _CLOSING_ROUNDS * times, budget.share(0.4))
            self.bound, before = min(self.bound, rounds.bound), self.best
            self.offer(rounds.volumes)
            rounds.multiplier, rounds.volumes = multiplier, volumes
            self._ask_branches(forget_choices)
            if self.close_enough or not self._gained_on(before, least_progress) or budget.left < budget.elapsed:
                break
        if not self.close_enough and budget.left > budget.elapsed:
            self.offer(guess)  # where units are few and large, the rounds can end in a poor choice of them

    def _gained_on(self, before: Candidate | None, share: float) -> bool:
        """Whether the best has closed more than that share of the way from `before` to the bound."""
        if self.best is None or before is None or not before.runs:
            return self.best is not before
        needed = share * (self.bound - before.value) if np.isfinite(self.bound) else 0.0
        return self.best.value - before.value > max(needed, 0.0)

    @property
    def close_enough(self) -> bool:
        return self.gap <= EFFORT.gap_for(self.case)

    @property
    def gap(self) -> float:
        best = self.best
        return gap_of(best.runs, max(self.bound - best.value, 0.0)) if best and best.runs else np.inf


def _by_scenario(outlook: Outlook, deliveries: Sequence[Delivery]) -> Iterator[tuple[Reviewed, Sold]]:
    """A branch knows only the chances within it, so each run gets its chance in the whole tree."""
    runs = {it[0].schedule.scenario: it for each in deliveries for it in zip(each.reviewed, each.sold, strict=True)}
    for name, chance in zip(outlook.scenarios, outlook.node_probability[outlook.leaves], strict=True):
        run, sold = runs[name]
        yield replace(run, schedule=replace(run.schedule, probability=float(chance))), sold


def _relax(rounds: Decomposition, count: int, budget: Budget) -> None:
    with suppress(NoPlanError):
        stepping = budget.share(0.8)
        for _ in range(count):
            rounds.step(stepping)
            if rounds.straying < 1e-4:
                break
    with suppress(NoPlanError):
        rounds.tighten_bound(budget)


def _choose_units(rounds: Decomposition, closing: int, budget: Budget) -> None:
    with suppress(NoPlanError):
        for _ in range(_MAX_CHOOSING_ROUNDS):
            if rounds.loose < _FEW_LOOSE:
                break
            rounds.step(budget, choosing=True)
        for _ in range(closing):
            rounds.step(budget, choosing=True)
