"""The bids that are best for the scenarios given: by decomposition, or by the extensive form."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from headrace_service.domain.base import Floats
from headrace_service.planning.bids.auction import Auction
from headrace_service.planning.bids.branch import Branch
from headrace_service.planning.bids.decomposition import Decomposition
from headrace_service.planning.bids.extensive import extensive_form, is_small
from headrace_service.planning.bids.finishing import Orders, finish_optimum
from headrace_service.planning.bids.merit import MeritOrder
from headrace_service.planning.bids.sellers import forget_choices, open_sellers
from headrace_service.planning.bids.valuation import EFFORT, FIRST_USABLE, Candidate, Valuer, valued
from headrace_service.planning.optimise import NoPlanError
from headrace_service.planning.reports import Failure
from headrace_service.programs.budget import Budget
from headrace_service.programs.teams import Team
from headrace_service.river.replay import UnrunnableError

RELAXED_ROUNDS = 9
_MAX_CHOOSING_ROUNDS = 30
_CLOSING_ROUNDS = 2
_FEW_LOOSE = 2
_MAX_FURTHER_PASSES = 4
# In a large tree with no gap of its own, a further pass that closes less than this share of the gap is the last.
_LEAST_PROGRESS = 0.1
# A tree with fewer columns than this gets more rounds, which then cost next to nothing.
_FEW_COLUMNS, _MORE_ROUNDS = 10_000, 5
BY_MERIT = "Time ran out before the bids were optimised, so they follow the merit order. Raise options.time_limit."

# Hears of the best bids so far, whenever they or their bound have changed.
OnBest = Callable[[Candidate], None]


class BidSearch:
    """A pass that fails changes nothing. `failure` is the last such, for when no pass gave valued bids."""

    def __init__(self, auction: Auction, merit: MeritOrder, on_best: OnBest, budget: Budget) -> None:
        self.auction, self.merit, self.on_best, self.budget = auction, merit, on_best, budget
        self.case, self.failure = auction.desk.case, Exception()
        self.guess = self._finish(merit.guess(auction.prices, len(auction.blocks)))
        self._take(Candidate(self.guess).warned(BY_MERIT))

    @cached_property
    def sellers(self) -> Team:
        return open_sellers(self.auction, self.budget)

    def run(self, *, whole: bool) -> Candidate:
        """With `whole` by the extensive form. A gap that the request names is pursued by every means, in turn."""
        insists = self.case.options.relative_gap is not None
        if not (whole and is_small(self.case)):
            self._attempt(self.decompose)
        if insists and self.best.runs and not self.close_enough:
            self._attempt(self._schedule_thoroughly)
        if whole or (insists and not self.close_enough):
            self._attempt(self.solve_whole)
        if not self.best.runs:
            self._attempt(lambda: self._value(self.best.orders))
        if not self.best.runs and (isinstance(self.failure, UnrunnableError) or _is_infeasible(self.failure)):
            raise self.failure
        return self.best

    def _attempt(self, work: Callable[[], None]) -> None:
        try:
            work()
        except Failure as error:
            self.failure = error if not _is_infeasible(self.failure) else self.failure

    def _finish(self, volumes: Floats) -> Orders:
        return finish_optimum(self.auction, volumes, self.merit, self.budget)

    def offer(self, volumes: Floats) -> None:
        """Finishes and values the volumes, and keeps them if they are the best so far."""
        self._attempt(lambda: self._value(self._finish(volumes)))

    def _value(self, orders: Orders) -> None:
        self.budget.tell("valuing the bids", gap=self.best.gap)
        if not self.best.runs and orders is not self.guess:
            self._take(Candidate(orders, bound=self.best.bound))
        tasks = dict.fromkeys(range(len(self.case.outlook.tops)), (orders.volumes, FIRST_USABLE))
        self._keep_if_best(valued(orders, self.sellers.ask(Branch.run, tasks, self.budget)))

    def _schedule_thoroughly(self) -> None:
        self._keep_if_best(Valuer(self.merit.program, EFFORT).on_tree(self.best.orders, self.budget.share(0.3)))

    def _keep_if_best(self, candidate: Candidate) -> None:
        if candidate.value > self.best.value:
            self._take(replace(candidate, bound=min(candidate.bound, self.best.bound)))

    def _tighten(self, bound: float) -> None:
        self._take(replace(self.best, bound=min(bound, self.best.bound)))

    def _take(self, candidate: Candidate) -> None:
        self.best = candidate
        self.on_best(candidate)

    def solve_whole(self) -> None:
        self.budget.tell("optimising the bids", gap=self.best.gap)
        volumes, bound = extensive_form(self.auction, EFFORT, self.budget.share(0.7))
        self._tighten(bound)
        self.offer(volumes)
        if self.case.options.relative_gap is not None and self.best.runs and not self.close_enough:
            self._schedule_thoroughly()

    def decompose(self) -> None:
        budget, rounds = self.budget, Decomposition(self.auction, self.sellers, self.budget)
        budget.tell("planning each scenario")
        rounds.begin(self.guess.volumes, budget.share(0.8))
        few = sum(it.shape[1] for it in rounds.branches) < _FEW_COLUMNS
        times = _MORE_ROUNDS if few else 1
        least_progress = 0.0 if few or self.case.options.relative_gap is not None else _LEAST_PROGRESS
        for _ in range(1 + _MAX_FURTHER_PASSES):
            budget.tell("optimising the bids", gap=self.best.gap)
            _relax(rounds, RELAXED_ROUNDS * times, budget.share(0.3))
            multiplier, volumes = rounds.multiplier, rounds.volumes
            budget.tell("choosing units", gap=self.best.gap)
            _choose_units(rounds, _CLOSING_ROUNDS * times, budget.share(0.4))
            self._tighten(rounds.bound)
            before = self.best.value
            self.offer(rounds.volumes)
            rounds.multiplier, rounds.volumes = multiplier, volumes
            self.sellers.ask(forget_choices, dict.fromkeys(range(len(rounds.branches)), ()), budget)
            if self.close_enough or not self._gained_on(before, least_progress) or budget.left < budget.elapsed:
                break
        if not self.close_enough and budget.left > budget.elapsed:
            self._value(self.guess)  # where units are few and large, the rounds can end in a poor choice of them

    def _gained_on(self, before: float, share: float) -> bool:
        """Whether the best has closed more than that share of the way from `before` to the bound."""
        way = self.best.bound - before
        return self.best.value > before + (max(share * way, 0.0) if np.isfinite(way) else 0.0)

    @property
    def close_enough(self) -> bool:
        return self.best.gap <= EFFORT.gap_for(self.case)


def _is_infeasible(error: Exception) -> bool:
    return isinstance(error, NoPlanError) and error.infeasible


def best_volumes(auction: Auction, guess: Floats, budget: Budget) -> Floats:
    """One pass, which is neither finished nor valued."""
    if is_small(auction.desk.case):
        return extensive_form(auction, EFFORT, budget)[0]
    rounds = Decomposition(auction, open_sellers(auction, budget), budget)
    rounds.begin(guess, budget.share(0.8))
    _relax(rounds, RELAXED_ROUNDS, budget.share(0.5))
    _choose_units(rounds, _CLOSING_ROUNDS, budget)
    return rounds.volumes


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
