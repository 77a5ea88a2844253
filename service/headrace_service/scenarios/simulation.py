"""Runs a model forward, period by period, through what was observed and on into what was not."""

from dataclasses import dataclass

import numpy as np

from headrace_service.domain.base import Floats
from headrace_service.domain.scenario_model import Autoregression, BalanceModel, ScenarioModel
from headrace_service.scenarios.fitting import flows_of
from headrace_service.scenarios.inflow import inflow_law, yearly_mean
from headrace_service.scenarios.record import Periods, Record
from headrace_service.scenarios.seasonal_price import price_law

MEMORY_DAYS = 728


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

    def advance(self, shocks: Floats, seen: Floats) -> Floats:
        """The next values, by process and path: those `seen`, and elsewhere the process's own."""
        if self.values.shape[2] != shocks.shape[1]:
            self.values = np.repeat(self.values, shocks.shape[1], axis=2)
        depth = self.values.shape[1]
        expected = (self.weights[:, :, (np.arange(depth) - self.newest) % depth] @ self.values)[:, 0]
        self.newest = (self.newest - 1) % depth
        self.values[:, self.newest] = np.where(np.isnan(seen), expected + self.spreads * shocks, seen)
        return self.values[:, self.newest]


@dataclass(frozen=True, eq=False)
class Simulated:
    """`price` is by period and path, and `inflow` by period, site and path."""

    price: Floats | None
    inflow: Floats


def simulate(
    model: ScenarioModel, future: Periods, observed: Record, count: int, rng: np.random.Generator
) -> Simulated:
    """Readings from the future's first day on are not looked at."""
    lead = MEMORY_DAYS // future.length
    past = Periods(future.first_day - lead * future.length, future.length, lead)
    run = _Run(model, Periods(past.first_day, past.length, lead + future.count), observed, past)
    size = len(model.inflows) + model.has_price
    sizes, axes = np.linalg.eigh(np.reshape(model.shock_correlations, (size, size)))
    mixing = (axes * np.sqrt(np.maximum(sizes, 0))) @ axes.T
    inflow, price = np.empty((future.count, len(model.inflows), count)), np.empty((future.count, count))
    for period in range(run.known_until):
        run.advance(period, np.zeros((size + 1, 1)), drawn=False)
    for period in range(run.known_until, lead + future.count):
        shocks = rng.standard_normal((size + 1, count))
        shocks[:size] = mixing @ shocks[:size]
        flows, prices = run.advance(period, shocks, drawn=True)
        if period >= lead:
            inflow[period - lead], price[period - lead] = flows, prices
    return Simulated(price if model.has_price else None, inflow)


class _Run:
    """A model's state. Up to the last period in which every series was read, one path stands for all."""

    def __init__(self, model: ScenarioModel, periods: Periods, observed: Record, past: Periods) -> None:
        def padded(values: Floats) -> Floats:
            return np.concatenate([values, np.full((periods.count - past.count, *values.shape[1:]), np.nan)])

        self.sites = len(model.inflows)
        self.flow_law = inflow_law(model.inflows, periods)
        self.flows = padded(flows_of(observed, model.sites, past))
        self.flow_anomalies = self.flow_law.anomalies(self.flows)
        self.flow_memory = _Memory([site.anomaly for site in model.inflows])
        self.yearly_flow = sum(yearly_mean(site.mean_m3s) for site in model.inflows) or 1.0
        self.price = model.seasonal_price
        series = list(self.flows.T)
        if self.price:
            self.price_law = price_law(self.price, periods)
            prices = padded(observed.means(observed.price, past))
            self.price_anomalies = self.price_law.anomalies(prices - self.price.floor_per_mwh)
            self.price_memory = _Memory([self.price.anomaly])
            self.balances = padded(observed.means(observed.balance, past))
            self.balance = np.zeros(1)
            series += [prices, self.balances] if self.price.balance and self.price.balance.measured else [prices]
        self.known_until = min(
            (int(np.flatnonzero(np.isfinite(each)).max(initial=-1)) + 1 for each in series), default=0
        )

    def advance(self, period: int, shocks: Floats, *, drawn: bool) -> tuple[Floats, Floats]:
        """The period's inflows and price. `shocks` has a row for each site, then for the price, then one more."""
        law, seen = self.flow_law.at(period), self.flows[period, :, None]
        anomalies = self.flow_memory.advance(shocks[: self.sites], self.flow_anomalies[period, :, None])
        flows = np.where(np.isnan(seen), law.values(anomalies) if drawn else law.mean, seen)
        if not self.price:
            return flows, np.zeros(1)
        level = self.price.balance_effect * self.balance
        rest = self.price_memory.advance(shocks[-2:-1], self.price_anomalies[period] - level[None])[0]
        if self.price.balance:
            self._move_balance(self.price.balance, period, (flows - law.mean).sum(axis=0), shocks[-1])
        return flows, self.price.floor_per_mwh + self.price_law.at(period).values(level + rest)

    def _move_balance(self, model: BalanceModel, period: int, surplus: Floats, shocks: Floats) -> None:
        if model.measured and np.isfinite(self.balances[period]):
            self.balance = self.balances[period : period + 1]
        else:
            gained = model.inflow_gain * surplus / self.yearly_flow
            self.balance = model.persistence * self.balance + gained + model.shock_spread * shocks
