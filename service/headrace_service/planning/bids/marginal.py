"""The marginal cost of each level of net power on a price path, read from the hourly program's plan for it."""

from collections.abc import Sequence

import numpy as np

from headrace_service.domain.base import Bools, Floats
from headrace_service.planning.bids.hourly import Dispatch
from headrace_service.planning.bids.merit import MeritOrder

# The share of a start's cost that a lone step bears. Other units and imbalance take some of the rest.
START_SHARE = 0.5


class MarginalCosts:
    """Arrays are by path, step of the day and level. `blocks` is what blocks sell, which the levels come on top of."""

    def __init__(self, merit: MeritOrder, levels: Floats, plans: Sequence[Dispatch], blocks: Floats) -> None:
        slices, hours, desk = merit.slices, merit.program.hours, merit.program.hours.desk
        costs = np.array([slices.break_evens(it).T for it in plans])
        order = np.argsort(np.where(slices.mw.T > 0, costs, np.inf), axis=-1, kind="stable")
        tops = slices.base[:, None] + np.cumsum(np.take_along_axis(slices.mw.T[None], order, -1), axis=-1)
        totals, last = levels + hours.day_mean(blocks)[..., None], np.maximum((slices.mw > 0).sum(axis=0) - 1, 0)
        places = np.minimum((tops[:, :, None] < totals[..., None]).sum(axis=-1), last[:, None])
        at, self._hours = np.take_along_axis(order, places, -1), hours
        # The water's cost in the slice that the path's own merit order has at the level.
        self.water: Floats = np.take_along_axis(costs, at, -1)[:, hours.of_step]
        self.above_plan: Bools = (totals > np.array([it.power for it in plans])[..., None])[:, hours.of_step]
        starts = np.take_along_axis(slices.start_cost.T[None], at, -1)[:, hours.of_step] / desk.hours[:, None]
        penalty = (desk.penalties.shortfall + desk.penalties.surplus)[desk.day, None] / 2
        self._start = START_SHARE * np.minimum(starts, penalty)

    def at_optimum(self, prices: Floats) -> Floats:
        """A plan that sells freely is the best at its prices: all that it runs pays, and nothing more would."""
        hourly = self._hours.day_mean(prices)[:, self._hours.of_step, None]
        return np.where(self.above_plan, np.maximum(self.water, hourly), np.minimum(self.water, hourly))

    def of_starts(self, sold: Bools) -> Floats:
        """A level costs a start where neither neighbouring step sells it, and saves one where both do."""
        beside = np.pad(sold, ((0, 0), (1, 1), (0, 0)), mode="edge").astype(float)
        return np.asarray(self._start * (1 - beside[:, :-2] - beside[:, 2:]))
