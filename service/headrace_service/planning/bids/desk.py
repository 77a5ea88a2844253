"""A request for bids that has passed every check."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from headrace_service.domain.base import Bools, Floats, Ints
from headrace_service.domain.case import Case
from headrace_service.domain.clearing import Penalties
from headrace_service.domain.orders import MarketRules
from headrace_service.domain.outlook import Outlook
from headrace_service.planning.delivery import deliver
from headrace_service.programs.linear import Linear
from headrace_service.river.model import RiverModel


@dataclass(frozen=True, eq=False)
class Desk:
    """`day` holds the horizon's steps that are bid for, and `block_periods` count from the first of them.

    `load` is what is already sold in each of the horizon's steps, and NaN where nothing is.
    """

    case: Case
    day: Ints
    load: Floats
    rules: MarketRules
    penalties: Penalties
    block_periods: Sequence[tuple[int, int]]
    max_block_share: float | None
    may_overcommit: bool
    # By reservoir and step, the inflow on which a spike must be deliverable.
    sure_inflow: Floats

    @property
    def hours(self) -> Floats:
        """Of the day's steps."""
        return self.case.steps.hours[self.day]

    @cached_property
    def inflows(self) -> Floats:
        """By scenario, reservoir and step of the horizon."""
        return self.case.outlook.inflow[:, self.case.outlook.paths].transpose(1, 0, 2)

    @cached_property
    def possible(self) -> Bools:
        """Which scenarios have a chance."""
        return self.case.outlook.node_probability[self.case.outlook.leaves] > 0

    @cached_property
    def price_range(self) -> tuple[Floats, Floats]:
        """By step of the day, the lowest and the highest price in those."""
        prices = self.prices(self.case.outlook)[self.possible]
        return prices.min(axis=0), prices.max(axis=0)

    def capacity(self, sign: int) -> float:
        """Of the units for +1, and of the pumps for -1."""
        return sum(machine.max_power_mw for machine in self.case.network.machines.values() if machine.sign == sign)

    def on_tick(self, prices: Floats) -> Floats:
        rules = self.rules
        ticks = np.round(np.clip(prices, rules.min_price_per_mwh, rules.max_price_per_mwh) / rules.price_tick_per_mwh)
        return np.round(ticks * rules.price_tick_per_mwh, 9) + 0.0

    def prices(self, outlook: Outlook) -> Floats:
        """By scenario and step of the day."""
        return outlook.price[outlook.paths[:, self.day]]

    def mean_prices(self, outlook: Outlook, first: int, end: int) -> Floats:
        """By scenario."""
        return np.asarray(np.average(self.prices(outlook)[:, first:end], 1, self.hours[first:end]))

    def deliver_load(self, model: RiverModel) -> None:
        load = self.load[model.case.outlook.step]
        if (cells := np.flatnonzero(~np.isnan(load))).size:
            deliver(model, self.penalties, Linear.of(load[cells]), cells)

    def committed(self, sold: Floats) -> Floats:
        """By step of the horizon, once the day has sold that."""
        committed = self.load.copy()
        committed[self.day] = sold
        return committed
