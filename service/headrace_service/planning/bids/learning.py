"""Fits staircases to resampled price paths, by stochastic approximation.

The first paths sell freely. With ponds or uncertain inflow, later ones must deliver what the staircases so far would
sell, so their water values show what those bids do to the river. All their costs go into one regression.
"""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from headrace_service.domain.base import Floats
from headrace_service.planning.bids.guard import Guard
from headrace_service.planning.bids.hourly import Dispatch
from headrace_service.planning.bids.marginal import MarginalCosts
from headrace_service.planning.bids.merit import MeritOrder
from headrace_service.planning.bids.regression import Regression
from headrace_service.planning.bids.resampling import Paths, Resampler
from headrace_service.planning.bids.staircase import Staircase
from headrace_service.planning.optimise import NoPlanError, solver_for
from headrace_service.planning.parallel import in_parallel
from headrace_service.programs.budget import Budget

FREE_PATHS, DELIVERING_PATHS, BATCH_PATHS = 128, 96, 12
# Beside a path that sells freely.
FAR_WEIGHT = 0.4
# Duals hold only near their plan, so leaving it costs more than they say: so many times the paths' mean deviation in
# cost. On a large lake that is nothing, so a unit with no start cost is offered from exactly its cost of water.
PLAN_MARGIN = 2.0
# Paths that deliver tell more, the more the water's cost depends on the day's course. Where its mean deviation is this
# share of the price's spread, they weigh as much as those that sell freely. Below it, only uncertain inflow needs them.
EVEN_DEVIATION, WEIGHTS = 0.11, (0.5, 6.0)

# Each part of a batch keeps its own solver. Their number is fixed, so that the cores do not bear on the answer.
_SOLVERS = 2

# From prices by path and step of the day, to the MW sold at them.
Sales = Callable[[Floats], Floats]


class Learner:
    def __init__(self, merit: MeritOrder, resampler: Resampler, blocks: Sales, guard: Guard) -> None:
        self.merit, self.blocks, self.desk, self.spread = merit, blocks, resampler.desk, resampler.spread
        self.solvers = [solver_for(self.desk.case, looping=True) for _ in range(_SOLVERS)]
        usual, far = (it.prices[:, self.desk.day] for it in (resampler.draw(FREE_PATHS), resampler.far_days()))
        self.regression = Regression(merit, guard.day_long, usual, far, self.spread)
        self.ceiling, self.deviation = guard.ceiling, 0.0

    def staircase(self) -> Staircase:
        """The merit order, if time ran out before any path was solved."""
        return self.regression.staircase() if self.regression.weight.any() else Staircase.of(self.merit)

    def learn(self, resampler: Resampler, chances: Floats, share: float, budget: Budget) -> None:
        """From that share of all the paths, drawn around the scenarios with those chances."""
        self._sell_freely(resampler.far_days(), FAR_WEIGHT * share, budget)
        self._sell_freely(resampler.draw(math.ceil(FREE_PATHS * share), chances), 1.0, budget)
        weight, count = (self.deviation / self.spread / EVEN_DEVIATION) ** 2, math.ceil(DELIVERING_PATHS * share)
        if weight < 1 and not np.ptp(self.desk.inflows, axis=0).any():
            self._sell_freely(resampler.draw(count, chances), 1.0, budget)
            return
        for batch in np.array_split(np.arange(count), math.ceil(count / BATCH_PATHS)):
            self._deliver(resampler.draw(len(batch), chances), float(np.clip(weight, *WEIGHTS)), budget)

    def _sell_freely(self, paths: Paths, weight: float, budget: Budget) -> None:
        if solved := self._solve(paths, None, budget):
            prices, costs = solved
            marginal = costs.at_optimum(prices)
            deviation = np.minimum(np.abs(marginal - np.median(costs.water, axis=0)), self.spread).mean(axis=0)
            self.deviation = float(deviation.mean())
            marginal += PLAN_MARGIN * np.where(costs.above_plan, deviation, -deviation)
            self.regression.add(prices, marginal + costs.of_starts(marginal < prices[..., None]), weight)

    def _deliver(self, paths: Paths, weight: float, budget: Budget) -> None:
        curves = self.staircase()

        def sales(prices: Floats) -> Floats:
            return np.minimum(curves.sold(prices) + self.blocks(prices), self.ceiling)

        if solved := self._solve(paths, sales, budget):
            prices, costs = solved
            sold = self.regression.levels < (sales(prices) - self.blocks(prices))[..., None]
            self.regression.add(prices, costs.water + costs.of_starts(sold), weight)

    def _solve(self, paths: Paths, sales: Sales | None, budget: Budget) -> tuple[Floats, MarginalCosts] | None:
        """The day's prices and costs, for the paths that get a plan."""
        prices, inflows = paths.prices[:, self.desk.day], self.desk.inflows
        sold, plans = sales(prices) if sales else None, dict[int, Dispatch]()

        def solve_part(part: int) -> None:
            for at in np.array_split(np.arange(len(prices)), _SOLVERS)[part].tolist():
                with suppress(NoPlanError):
                    outcome = (paths.prices[at], inflows[paths.scenarios[at]], None if sold is None else sold[at])
                    plans[at] = self.merit.program.dispatch(*outcome, self.solvers[part], budget)

        in_parallel(solve_part, range(_SOLVERS), budget)
        if not (kept := sorted(plans)) or not self.merit.slices_mw.any():
            return None
        found = [plans[at] for at in kept]
        return prices[kept], MarginalCosts(self.merit, self.regression.levels, found, self.blocks(prices[kept]))
