"""The default bids: staircases that are fitted to earn on prices beyond the scenarios given."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from headrace_service.domain.base import Floats
from headrace_service.domain.clearing import accepts
from headrace_service.planning.bids.auction import Block
from headrace_service.planning.bids.desk import Desk
from headrace_service.planning.bids.finishing import Orders, finish_staircase
from headrace_service.planning.bids.guard import Guard, find_guard
from headrace_service.planning.bids.holdout import as_fan, split_scenarios, value_held_out
from headrace_service.planning.bids.learning import Learner
from headrace_service.planning.bids.merit import MeritOrder
from headrace_service.planning.bids.price_points import open_auction
from headrace_service.planning.bids.resampling import Resampler
from headrace_service.planning.bids.staircase import Staircase, as_curves
from headrace_service.planning.bids.strategy import BY_MERIT, OnBest, best_volumes
from headrace_service.planning.bids.valuation import Candidate, Valuer
from headrace_service.planning.optimise import NoPlanError, solver_for, unless_time_runs_out
from headrace_service.planning.reports import Failure
from headrace_service.programs.budget import Budget
from headrace_service.river.objective import risk_weights

_HURRIED = "Time ran short, so the curves were fitted to fewer price paths than usual. Raise options.time_limit."
_NO_HOLDOUT = (
    "The held-out scenarios got no schedules, so there is no holdout. If time ran out, raise options.time_limit."
)

# Each block with its MW.
Blocks = Sequence[tuple[Block, float]]


class StochasticBids:
    def __init__(self, desk: Desk, given: Floats, merit: MeritOrder, on_best: OnBest, budget: Budget) -> None:
        self.desk, self.given, self.on_best, self.budget = desk, given, on_best, budget
        self.merit, self.split, self.valuer = merit, split_scenarios(desk), Valuer(merit.program)
        plain, (lowest, highest) = Staircase.of(merit), desk.price_range
        self.guard = find_guard(desk, merit, plain.sold(lowest), plain.sold(highest), budget)
        self.within = replace(self.guard, ceiling=self.guard.day_long)
        self.plain = self._orders(plain, (), self.within)
        on_best(Candidate(self.plain).warned(BY_MERIT))

    @property
    def has_choices(self) -> bool:
        """Whether there are several sets of bids, of which only their values can tell the best."""
        return bool(self.desk.block_periods) or self._may_exceed

    @property
    def _may_exceed(self) -> bool:
        return bool((self.guard.ceiling > self.guard.day_long + self.desk.rules.volume_tick_mw).any())

    def curves(self) -> Orders:
        """The bids where there are no choices, not valued."""
        return self._fit((), self.within, self.budget)[1]

    def run(self) -> Candidate:
        """Overcommitment and blocks are used only if they earn more than curves within the guard."""
        guard, budget = self.within, self.budget
        best = self._bid((), guard, budget.share(0.4) if self.has_choices else budget, self.on_best)
        with suppress(*Failure):
            if self._may_exceed and best.runs:
                other = self._bid((), self.guard, budget.share(0.4 if self.desk.block_periods else 1), lambda _: None)
                best, guard = (other, self.guard) if self._earns_as_much(other, best) else (best, guard)
            if self.desk.block_periods and best.runs and (blocks := self._choose_blocks(budget.share(0.5))):
                other = self._bid(blocks, guard, budget, lambda _: None)
                best = best if self._earns_as_much(best, other) else other
        return best

    def _earns_as_much(self, one: Candidate, other: Candidate) -> bool:
        """On the held-out scenarios, unless they are too few to tell, or risk counts and not only their mean."""
        if one.holdout and other.holdout and len(self.split.tested) > 1 and not self.desk.case.risk.weight:
            return one.holdout.value >= other.holdout.value
        return one.value >= other.value

    def _bid(self, blocks: Blocks, guard: Guard, budget: Budget, on_best: OnBest) -> Candidate:
        budget.tell("optimising the bids")
        trial, final = self._fit(blocks, guard, fitting := budget.share(0.4))
        on_best(best := Candidate(final).warned(_HURRIED) if fitting.spent else Candidate(final))
        budget.tell("valuing the bids")
        with unless_time_runs_out():
            on_best(best := self.valuer.on_tree(best.orders, budget))
        if best.runs and self.split.tested:
            budget.tell("valuing the bids", gap=best.gap)
            with suppress(*Failure):
                return replace(best, holdout=value_held_out(self.valuer, self.split, trial, self.plain, budget))
            return best.warned(_NO_HOLDOUT)
        return best

    def _fit(self, blocks: Blocks, guard: Guard, budget: Budget) -> tuple[Orders, Orders]:
        """The orders before the held-out scenarios are let in, and after."""
        random = np.random.default_rng(self.desk.case.options.seed)
        training, held_out = self._weighed(self.split.training, self.split.held_out)
        share, resampler = float(held_out.sum()), Resampler(self.desk, training, random)
        learner = Learner(self.merit, resampler, partial(self._sold, blocks), guard)
        learner.learn(resampler, training, 1 - share, budget)
        trial = self._orders(learner.staircase(), blocks, guard)
        if not share:
            return trial, trial
        learner.learn(Resampler(self.desk, training + held_out, random), held_out, share, budget)
        return trial, self._orders(learner.staircase(), blocks, guard)

    def _weighed(self, training: Floats, held_out: Floats) -> tuple[Floats, Floats]:
        """With risk aversion, the scenarios that would earn the least get its weights."""
        case, chances, program = self.desk.case, training + held_out, self.merit.program
        solver, outcomes = solver_for(case, looping=True), zip(case.outlook.paths, self.desk.inflows, strict=True)
        with suppress(NoPlanError):
            if case.risk.weight:
                plans = [program.dispatch(case.outlook.price[at], it, None, solver, self.budget) for at, it in outcomes]
                worst = risk_weights(np.array([it.value for it in plans]), chances, case.risk)
                chances = 0.99 * worst + 0.01 * chances
        return chances * (training > 0), chances * (held_out > 0)

    def _choose_blocks(self, budget: Budget) -> Blocks:
        """Those of the bids that are best for the training scenarios."""
        desk = replace(self.desk, case=self.desk.case.under(as_fan(self.desk.case.outlook, self.split.training)))
        auction = open_auction(desk, self.given, self.merit)
        if not auction.blocks:
            return ()
        volumes = best_volumes(auction, self.merit.guess(auction.prices, len(auction.blocks)), budget.unwatched())
        chosen = zip(auction.blocks, volumes[auction.starts[-1] :].tolist(), strict=True)
        return [(block, mw) for block, mw in chosen if mw >= desk.rules.volume_tick_mw]

    def _sold(self, blocks: Blocks, prices: Floats) -> Floats:
        sold = np.zeros_like(prices)
        for block, mw in blocks:
            within = slice(block.first, block.end)
            sold[:, within] += (
                mw * accepts(np.average(prices[:, within], 1, self.desk.hours[within]), block.price)[:, None]
            )
        return sold

    def _orders(self, staircase: Staircase, blocks: Blocks, guard: Guard) -> Orders:
        auction, curves = as_curves(self.desk, staircase, self.given, [block for block, _ in blocks])
        orders = finish_staircase(auction, np.append(curves, [mw for _, mw in blocks]), guard)
        return orders if self.given.size else orders.without_flat_points()
