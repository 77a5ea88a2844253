"""The band of prices and inflows that decision rules must cope with, and how outcomes spread within it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from headrace_service.domain.base import MM3_PER_M3S_HOUR, Floats, Ints
from headrace_service.domain.outlook import Outlook

UNIFORM_VARIANCE = 1 / 3


@dataclass(frozen=True, eq=False)
class Band:
    """Outcomes as factors from -1 to 1: one for the price of each step, then one for the inflow of each step.

    `shares` and `forecast` are by factor. At 1 a factor adds that share to its forecast, which for inflow is the total
    over all reservoirs. `covariance` is of the factors, and None where they are independent and uniform.
    """

    shares: Floats
    forecast: Floats
    hours: Floats
    covariance: Floats | None = None
    budget_mm3: Floats | None = None

    @property
    def step_count(self) -> int:
        return len(self.hours)

    @cached_property
    def widths(self) -> Floats:
        """What each factor adds at 1, for each MWh or in m3/s."""
        return self.shares * self.forecast

    @cached_property
    def steps(self) -> Ints:
        """The step at whose start each factor becomes known."""
        return np.tile(np.arange(self.step_count), 2)

    @cached_property
    def live(self) -> Ints:
        """The factors that can move."""
        return np.flatnonzero(self.widths)

    @cached_property
    def water_mm3(self) -> Floats:
        """The water that each step's inflow factor adds at 1."""
        return self.widths[self.step_count :] * self.hours * MM3_PER_M3S_HOUR

    @cached_property
    def reach_mm3(self) -> Floats:
        """How far the inflow summed from the start can be from the forecast's, at the end of each step."""
        total = np.cumsum(np.abs(self.water_mm3))
        if self.budget_mm3 is None:
            return total
        from_earlier = total + np.minimum.accumulate(np.minimum(self.budget_mm3 - total, 0))
        return np.asarray(np.minimum.accumulate((from_earlier + total)[::-1])[::-1] - total)

    def covariances(self, first: Ints, second: Ints) -> Floats:
        """Of each pair of factors."""
        return (first == second) * UNIFORM_VARIANCE if self.covariance is None else self.covariance[first, second]

    def without(self, *, price: bool = False, inflow: bool = False) -> "Band":
        return replace(self, shares=self.shares * np.repeat([not price, not inflow], self.step_count))

    def outcome(self, outlook: Outlook, factors: Floats, name: str = "outcome") -> Outlook:
        """What becomes of the forecast."""
        price, inflow = np.split(1 + self.shares * factors, 2)
        return Outlook.certain(name, outlook.price * price, outlook.inflow * inflow)

    def factors_of(self, outcomes: Floats) -> Floats:
        """From rows of prices followed by total inflows, however far from the band."""
        return np.asarray((outcomes - self.forecast) / np.where(self.widths, self.widths, np.inf))

    def nearest(self, factors: Floats) -> Floats:
        """Each row brought into the band, step by step, so that no step depends on a later one."""
        factors, total = np.clip(factors, -1, 1), np.zeros(len(factors))
        for step in np.flatnonzero(self.water_mm3) if self.budget_mm3 is not None else ():
            water, reach = self.water_mm3[step], self.reach_mm3[step]
            added = np.clip(total + factors[:, self.step_count + step] * water, -reach, reach) - total
            factors[:, self.step_count + step], total = added / water, total + added
        return factors

    def extreme(self, wetness: float) -> Floats:
        """At 1 the wettest outcome and at -1 the driest, both at the forecast's prices."""
        return np.asarray(self.nearest(np.repeat([[0.0, wetness]], self.step_count, axis=1))[0])

    def swing(self, reactions: Floats) -> Floats:
        """The most by which each row of reactions moves its sum, for one row a step."""
        on_price, on_inflow = np.split(np.abs(reactions), 2, axis=1)
        if self.budget_mm3 is None:
            return np.asarray(on_price.sum(axis=1) + on_inflow.sum(axis=1))
        # By duality the least of reach * |rate| + sum of |reaction - rate * water|, which a weighted median gives.
        water = np.tril(np.tile(self.water_mm3, (self.step_count, 1)))
        rates = np.column_stack([reactions[:, self.step_count :] / np.where(water, water, np.inf), 0 * self.hours])
        weights, order = np.column_stack([np.abs(water), self.reach_mm3]), np.argsort(rates, axis=1)
        below, rows = np.cumsum(np.take_along_axis(weights, order, axis=1), axis=1), np.arange(self.step_count)
        median = rates[rows, order[rows, (below >= below[:, -1:] / 2).argmax(axis=1)]]
        return np.asarray(on_price.sum(axis=1) + (weights * np.abs(rates - median[:, None])).sum(axis=1))

    def draw(self, count: int, seed: int) -> Floats:
        """Outcomes in the band, one a row. With covariances they are normal, and cut off at the band's edge."""
        random, shape = np.random.default_rng(seed), (count, len(self.shares))
        if self.covariance is None:
            return self.nearest(random.uniform(-1, 1, shape))
        variances, directions = np.linalg.eigh(self.covariance)
        return self.nearest(random.normal(size=shape) * np.sqrt(np.maximum(variances, 0)) @ directions.T)
