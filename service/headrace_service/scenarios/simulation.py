"""Runs a model forward, period by period, through what was observed and on into what was not."""

from dataclasses import dataclass, replace

import numpy as np

from headrace_service.domain.base import Floats
from headrace_service.domain.scenario_model import (
    Autoregression,
    BalanceModel,
    ScenarioModel,
    SeasonalPriceModel,
    TwoFactorPriceModel,
)
from headrace_service.scenarios.inflow import inflow_law, yearly_mean
from headrace_service.scenarios.record import Periods, Record
from headrace_service.scenarios.seasonal_price import price_law
from headrace_service.scenarios.two_factor import Evidence, usual_price

MEMORY_DAYS = 728
_RUN_UP_PERIODS = 90


@dataclass(frozen=True, eq=False)
class Simulated:
    """`price` is by period and path, and `inflow` by period, site and path."""

    price: Floats | None
    inflow: Floats


def past_of(future: Periods) -> Periods:
    """The periods whose observations are read."""
    return Periods(future.first_day - MEMORY_DAYS, future.length, MEMORY_DAYS // future.length)


def simulate(
    model: ScenarioModel, future: Periods, observed: Record, count: int, rng: np.random.Generator
) -> Simulated:
    """Up to the last period in which every series was read, one path without shocks stands for all."""
    past = past_of(future)
    seen = _Seen(observed, past, replace(past, count=past.count + future.count))
    rivers = _Rivers(model, seen)
    market = _SeasonalMarket(model.seasonal_price, seen) if model.seasonal_price else None
    known = min(map(_read_until, [*rivers.flows.T, *(market.series if market else [])]), default=past.count)
    first = max(known - _RUN_UP_PERIODS, 0)
    if market:
        market.catch_up(rivers.past_wetness[:first])
    size = len(model.inflows) + model.has_price
    mixing = _root(np.reshape(model.shock_correlations, (size, size)))
    inflow, price = np.empty((future.count, len(model.inflows), count)), np.empty((future.count, count))
    for period in range(first, seen.periods.count):
        drawn = period >= known
        shocks = mixing @ rng.standard_normal((size, count)) if drawn else np.zeros((size, 1))
        flows, wetness = rivers.advance(period, shocks[: len(model.inflows)], drawn=drawn)
        # Two factors are run afterwards, from their shocks.
        prices = market.advance(period, wetness, shocks[-1:], rng if drawn else None) if market else shocks[-1]
        if period >= past.count:
            inflow[period - past.count], price[period - past.count] = flows, prices
    if model.two_factor_price:
        _run_factors(model.two_factor_price, price, future, seen, rng)
    return Simulated(price if model.has_price else None, inflow)


def _root(covariance: Floats) -> Floats:
    sizes, axes = np.linalg.eigh(covariance)
    return np.asarray((axes * np.sqrt(np.maximum(sizes, 0))) @ axes.T)


def _read_until(values: Floats) -> int:
    return int(np.flatnonzero(np.isfinite(values)).max(initial=-1)) + 1


@dataclass(frozen=True, eq=False)
class _Seen:
    """What was observed in the past, over periods that run on into the future."""

    record: Record
    past: Periods
    periods: Periods

    def means(self, daily: Floats | None) -> Floats:
        means = self.record.means(daily, self.past, fewest_days=1)
        return np.append(means, np.full(self.periods.count - self.past.count, np.nan))


class _Memory:
    """The latest values of some autoregressions, by process, lag and path, in a ring."""

    def __init__(self, processes: list[Autoregression]) -> None:
        depth = max((len(each.coefficients) for each in processes), default=0) or 1
        self.weights = np.zeros((len(processes), 1, depth))
        for row, each in zip(self.weights, processes, strict=True):
            row[0, : len(each.coefficients)] = each.coefficients
        self.spreads = np.array([each.shock_spread for each in processes])[:, None]
        self.values = np.zeros((len(processes), depth, 1))
        self.newest = 0
        self.unread = np.ones((len(processes), 1), dtype=bool)

    def advance(self, shocks: Floats, seen: Floats) -> Floats:
        """The next values, by process and path: those `seen`, and elsewhere the process's own."""
        if self.values.shape[2] != shocks.shape[1]:
            self.values = np.repeat(self.values, shocks.shape[1], axis=2)
        depth = self.values.shape[1]
        expected = (self.weights[:, :, (np.arange(depth) - self.newest) % depth] @ self.values)[:, 0]
        self.newest = (self.newest - 1) % depth
        latest = np.where(np.isnan(seen), expected + self.spreads * shocks, seen)
        self.values[:, self.newest] = latest
        # Before its first reading a process is taken to have stood there, or that reading would look like a leap.
        for process in np.flatnonzero(self.unread & np.isfinite(seen[:, :1])):
            self.values[process], self.unread[process] = latest[process], False
        return latest


class _Rivers:
    def __init__(self, model: ScenarioModel, seen: _Seen) -> None:
        flows = [seen.means(seen.record.inflows.get(site)) for site in model.sites]
        self.flows = np.reshape(flows, (len(flows), seen.periods.count)).T
        self.law = inflow_law(model.inflows, seen.periods)
        self.anomalies = self.law.anomalies(self.flows)
        self.memory = _Memory([site.anomaly for site in model.inflows])
        self.yearly_flow = sum(yearly_mean(site.mean_m3s) for site in model.inflows) or 1.0
        self.past_wetness = np.nansum(self.flows - self.law.mean, axis=1) / self.yearly_flow

    def advance(self, period: int, shocks: Floats, *, drawn: bool) -> tuple[Floats, Floats]:
        """The period's inflows, by site and path, and its wetness."""
        law, seen = self.law.at(period), self.flows[period, :, None]
        anomalies = self.memory.advance(shocks, self.anomalies[period, :, None])
        flows = np.where(np.isnan(seen), law.values(anomalies) if drawn else law.mean, seen)
        return flows, (flows - law.mean).sum(axis=0) / self.yearly_flow


class _SeasonalMarket:
    def __init__(self, model: SeasonalPriceModel, seen: _Seen) -> None:
        self.model, self.water = model, model.balance or BalanceModel()
        self.law = price_law(model, seen.periods)
        self.anomalies = self.law.anomalies(seen.means(seen.record.price) - model.floor_per_mwh)
        self.balances = seen.means(seen.record.balance if self.water.measured else None)
        self.series = [self.anomalies, self.balances] if self.water.measured else [self.anomalies]
        self.memory = _Memory([model.anomaly])
        self.balance = np.zeros(1)

    def catch_up(self, wetness: Floats) -> None:
        """Takes the balance through the periods before the run, which it alone remembers."""
        ages = np.arange(len(wetness))[::-1]
        self.balance += self.water.inflow_gain * (self.water.persistence**ages @ wetness)

    def advance(self, period: int, wetness: Floats, shocks: Floats, rng: np.random.Generator | None) -> Floats:
        self.balance = self.water.persistence * self.balance + self.water.inflow_gain * wetness
        if np.isfinite(self.balances[period]):
            self.balance[:] = self.balances[period]
        elif rng and self.water.shock_spread:
            self.balance += self.water.shock_spread * rng.standard_normal(len(self.balance))
        level = self.model.balance_effect * self.balance
        rest = self.memory.advance(shocks, self.anomalies[period] - level[None])[0]
        return self.model.floor_per_mwh + self.law.at(period).values(level + rest)


def _run_factors(
    model: TwoFactorPriceModel, shocks: Floats, future: Periods, seen: _Seen, rng: np.random.Generator
) -> None:
    """Turns the short factor's shocks, by period and path, into prices."""
    evidence = Evidence(model, seen.means(seen.record.price)[: seen.past.count], seen.record.quotes, seen.past)
    mean = np.array([0, model.level_per_mwh])
    covariance = np.diag([model.short_shock_per_mwh**2 / (1 - model.short_persistence**2), 0])
    if evidence.rest.size:
        filtered = evidence.filter(model)
        mean, covariance = filtered.mean, filtered.covariance
    short, long = mean[:, None] + _root(covariance) @ rng.standard_normal((2, shocks.shape[1]))
    for shock, usual in zip(shocks, usual_price(model, future), strict=True):
        own = np.sqrt(1 - model.factor_correlation**2) * rng.standard_normal(len(shock))
        short = model.short_persistence * short + model.short_shock_per_mwh * shock
        long = long + model.long_shock_per_mwh * (model.factor_correlation * shock + own)
        shock[:] = usual + short + long
