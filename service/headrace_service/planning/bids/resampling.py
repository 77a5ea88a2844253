"""Many price paths from few scenarios, so that no curve can follow the accidents of a single one."""

from dataclasses import dataclass

import numpy as np

from headrace_service.domain.base import SECONDS_PER_HOUR, Floats, Ints
from headrace_service.planning.bids.desk import Desk

# A path is the mean plus two scenarios' deviations from it. The squares of their shares sum to one, to keep the spread.
_FIRST_SHARE, _SECOND_SHARE = 0.8, 0.6
_MAX_SHIFT_HOURS = 4
# Whole days at these multiples of the mean price show what water is worth far from the scenarios.
_FAR_FACTORS = np.array([-0.03, 0.03, 0.15, 0.3, 0.5, 0.7, 1.5, 2.5])


@dataclass(frozen=True, eq=False)
class Paths:
    """`prices` are by path and step of the horizon. Each has the inflow of one of the tree's `scenarios`."""

    prices: Floats
    scenarios: Ints


class Resampler:
    """A smoothed bootstrap of the scenarios, at those chances."""

    def __init__(self, desk: Desk, chances: Floats, random: np.random.Generator) -> None:
        self.desk, self.chances, self.random = desk, chances / chances.sum(), random
        prices = desk.case.outlook.price[desk.case.outlook.paths]
        self.mean = self.chances @ prices
        self.deviations = prices - self.mean

    @property
    def spread(self) -> float:
        """The standard deviation of a step's price, or a small share of the price where the scenarios agree."""
        spread = np.sqrt(self.chances @ self.deviations[:, self.desk.day] ** 2).mean()
        return float(max(spread, 0.01 * np.abs(self.mean[self.desk.day]).mean(), self.desk.rules.price_tick_per_mwh))

    def draw(self, count: int, chances: Floats | None = None) -> Paths:
        """In rising order of price. `chances` are those of the first of each path's two scenarios."""
        firsts = self._pick(count, self.chances if chances is None else chances / chances.sum())
        seconds, signs = self.random.permutation(self._pick(count, self.chances)), self.random.choice([-1, 1], count)
        mixed = _FIRST_SHARE * self._shifted(firsts) + _SECOND_SHARE * signs[:, None] * self._shifted(seconds)
        order = np.argsort(mixed[:, self.desk.day].mean(axis=1), kind="stable")
        return self._paths((self.mean + mixed)[order], firsts[order])

    def far_days(self) -> Paths:
        prices, day = np.tile(self.mean, (len(_FAR_FACTORS), 1)), self.desk.day
        prices[:, day] = np.outer(_FAR_FACTORS, np.maximum(self.mean[day], self.spread))
        return self._paths(prices, self.random.permutation(self._pick(len(prices), self.chances)))

    def _paths(self, prices: Floats, scenarios: Ints) -> Paths:
        rules, day = self.desk.rules, self.desk.day
        prices[:, day] = np.clip(prices[:, day], rules.min_price_per_mwh, rules.max_price_per_mwh)
        return Paths(prices, scenarios)

    def _pick(self, count: int, chances: Floats) -> Ints:
        """By systematic sampling: each scenario comes as often as its chance says, to within one."""
        marks = (np.arange(count) + self.random.uniform(1e-9, 1)) / count
        return np.searchsorted(np.cumsum(chances) / np.cumsum(chances)[-1], marks)

    def _shifted(self, scenarios: Ints) -> Floats:
        """Their deviations, each moved within the day by whole hours, which keeps the pattern within an hour."""
        day, deviations = self.desk.day, self.deviations[scenarios]
        most = min(_MAX_SHIFT_HOURS, int(self.desk.hours.sum()) // 6)
        starts, hours = self.desk.case.steps.edges[day], self.random.integers(-most, most + 1, (len(scenarios), 1))
        sources = np.maximum(np.searchsorted(starts, starts + SECONDS_PER_HOUR * hours, side="right") - 1, 0)
        deviations[:, day] = np.take_along_axis(deviations[:, day], sources, axis=1)
        return np.asarray(deviations)
