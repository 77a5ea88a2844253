"""Strategies side by side, with paired tests on batches of periods."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from headrace_service.domain.backtest import BacktestFigures, StrategyProgress
from headrace_service.domain.base import Floats
from headrace_service.domain.watercourse import State
from headrace_service.planning.backtest.figures import summed

_LEAST_BATCHES = 5
_LEAST_MWH = 1e-6


@dataclass(frozen=True, eq=False)
class StrategyResult:
    id: str
    total_value: float
    achieved_price_per_mwh: float | None
    total: BacktestFigures
    periods: Sequence[BacktestFigures]
    end_state: State | None

    def column(self, name: str) -> Floats:
        return np.array([getattr(period, name) for period in self.periods], dtype=float)

    @property
    def values(self) -> Floats:
        """Each period's part of the total value."""
        return self.column("income") + np.diff(self.column("water_value_change"), prepend=0.0)

    def price_parts(self, price: float) -> Floats:
        """Each period's part of the achieved price, to first order: a ratio has no parts of its own."""
        surprise = self.column("market_revenue") - price * self.column("energy_mwh")
        return price / len(self.periods) + surprise / self.total.energy_mwh


@dataclass(frozen=True)
class Difference:
    estimate: float
    low: float | None = None
    high: float | None = None
    p_value: float | None = None


@dataclass(frozen=True)
class Comparison:
    id: str
    baseline: str
    total_value: Difference
    achieved_price_per_mwh: Difference | None
    spill_mwh: Difference
    short_run_count: Difference | None
    batch_count: int


def result_of(strategy: StrategyProgress, done: int) -> StrategyResult:
    """A strategy that is a period ahead of the others has no state for the time that the results end."""
    periods = strategy.periods[:done]
    total, state = summed(periods), strategy.state if len(strategy.periods) == done else None
    price = total.market_revenue / total.energy_mwh if total.energy_mwh > _LEAST_MWH else None
    return StrategyResult(strategy.id, total.income + total.water_value_change, price, total, periods, state)


def compare(result: StrategyResult, baseline: StrategyResult, batch_seconds: float, *, on_off: bool) -> Comparison:
    start, end = result.total.start_time, result.total.end_time
    assert start and end
    batches = min(max(round((end - start).total_seconds() / batch_seconds), _LEAST_BATCHES), len(result.periods))
    own, other, price = result.achieved_price_per_mwh, baseline.achieved_price_per_mwh, None
    if own is not None and other is not None:
        price = paired(result.price_parts(own) - baseline.price_parts(other), batches)
    spill, runs = (paired(result.column(it) - baseline.column(it), batches) for it in ("spill_mwh", "short_run_count"))
    value = paired(result.values - baseline.values, batches)
    return Comparison(result.id, baseline.id, value, price, spill, runs if on_off else None, batches)


def paired(differences: Floats, batch_count: int) -> Difference:
    """The sum of the periods' differences, with Student's test on batches of nearly equal length."""
    total = float(differences.sum())
    if batch_count < 2:
        return Difference(total)
    sums = np.array([batch.sum() for batch in np.array_split(differences - differences.mean(), batch_count)])
    error = float(np.sqrt(batch_count * sums.var(ddof=1)))
    if not error:
        return Difference(total, total, total, float(total == 0))
    margin = float(special.stdtrit(batch_count - 1, 0.975)) * error
    return Difference(
        total, total - margin, total + margin, float(2 * special.stdtr(batch_count - 1, -abs(total) / error))
    )
