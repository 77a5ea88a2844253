"""A seasonal price whose anomaly is an autoregression about a level that the hydrological balance sets."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from headrace_service.domain.base import Floats
from headrace_service.domain.scenario_model import Autoregression, BalanceModel, SeasonalPriceModel
from headrace_service.scenarios import seasons
from headrace_service.scenarios.autoregression import fit_autoregression, shocks
from headrace_service.scenarios.inflow import most_lags
from headrace_service.scenarios.lognormal import Lognormal, spread_of
from headrace_service.scenarios.record import Periods

_HALF_LIVES_DAYS = (14, 28, 56, 91, 182)


@dataclass(frozen=True, eq=False)
class PriceFit:
    """`shocks` is by period. `effect_error` is the standard error of the balance's effect, if there is one."""

    model: SeasonalPriceModel
    shocks: Floats
    effect_error: float | None = None


@dataclass(frozen=True, eq=False)
class _Link:
    balance: BalanceModel
    levels: Floats
    effect: float
    error: float
    miss: float


def price_law(model: SeasonalPriceModel, periods: Periods) -> Lognormal:
    """Of the price above its floor, by period."""
    above = np.maximum(seasons.on_days(model.mean_per_mwh, periods.year_days) - model.floor_per_mwh, 1e-9)
    factors = np.array(model.weekday_factors)[periods.weekdays] if model.weekday_factors else 1
    return Lognormal(above * factors, np.full(periods.count, model.spread))


def fit_seasonal_price(
    prices: Floats, wetness: Floats, measured: Floats | None, periods: Periods, order: int | None, floor: float | None
) -> PriceFit:
    model = _fit_shape(prices, periods, _choose_floor(prices) if floor is None else floor)
    anomalies = price_law(model, periods).anomalies(prices - model.floor_per_mwh)
    process = fit_autoregression(anomalies, order, most_lags(periods))
    balances = _local_balances(wetness, periods) if measured is None else [_fit_balance(measured, wetness)]
    links = [_fit_link(anomalies, *each, len(process.coefficients), periods) for each in balances]
    link = min((each for each in links if each), key=lambda each: each.miss, default=None)
    if link is None:
        return PriceFit(model.model_copy(update={"anomaly": process}), shocks(process, anomalies))
    rest = anomalies - link.effect * link.levels
    both = np.isfinite(rest)
    explained = np.var(anomalies[both]) - np.var(rest[both])
    rest = anomalies - link.effect * np.nan_to_num(link.levels)
    process = fit_autoregression(rest, order, most_lags(periods), np.sqrt(np.clip(1 - explained, 0.05, 1)))
    linked = model.model_copy(update={"anomaly": process, "balance": link.balance, "balance_effect": link.effect})
    return PriceFit(linked, shocks(process, rest), link.error)


def _choose_floor(prices: Floats) -> float:
    """A little below zero and all but the rarest prices."""
    return float(min(np.nanquantile(prices, 0.002), 0) - max(0.1 * np.nanmean(np.abs(prices)), 1e-6))


def harmonic_count(prices: Floats, periods: Periods) -> int:
    """A short history cannot tell a season from a swing of the market."""
    known = np.isfinite(prices)
    years = known.sum() / periods.per_year
    months = np.unique(seasons.weeks_of(periods)[known] // 4).size
    return 0 if years < 1.5 or months < 12 else 1 if years < 5 else 2


def _fit_shape(prices: Floats, periods: Periods, floor: float) -> SeasonalPriceModel:
    """The season comes from changes over four weeks, so that a lasting shift of the market does not bend it."""
    above = np.maximum(prices - floor, 0.02 * np.nanmean(prices - floor))
    logs, count = np.log(above), harmonic_count(prices, periods)
    columns, lag = seasons.waves(periods.year_days, count), 28 // periods.length
    changes = logs[lag:] - logs[:-lag]
    known = np.isfinite(changes)
    weights = np.linalg.lstsq((columns[lag:] - columns[:-lag])[known], changes[known])[0]
    factors = np.exp(weekday_offsets(logs, periods))
    factors /= factors.mean() if factors.size else 1
    shape = np.exp(columns @ weights) * (factors[periods.weekdays] if factors.size else 1)
    level = np.nanmean(prices - floor) / shape[np.isfinite(prices)].mean()
    return SeasonalPriceModel(
        mean_per_mwh=seasons.tabled(floor + level * np.exp(seasons.waves(seasons.MIDWEEKS, count) @ weights)),
        floor_per_mwh=floor,
        weekday_factors=tuple(factors.tolist()),
        spread=float(spread_of(np.nanvar(above / (level * shape)))),
    )


def weekday_offsets(values: Floats, periods: Periods) -> Floats:
    """Each weekday's mean distance from the week around it, Monday first. Empty unless periods are days."""
    if periods.length > 1:
        return np.zeros(0)
    distances = values - np.convolve(values, np.full(7, 1 / 7), "same")
    known = np.flatnonzero(np.isfinite(distances[3:-3])) + 3
    weekdays = periods.weekdays[known]
    offsets = np.bincount(weekdays, distances[known], 7) / np.maximum(np.bincount(weekdays, minlength=7), 1)
    return np.asarray(offsets - offsets.mean())


def _local_balances(wetness: Floats, periods: Periods) -> list[tuple[BalanceModel, Floats]]:
    """Fading means of the sites' wetness, with memories from two weeks to half a year."""
    balances = []
    for days in _HALF_LIVES_DAYS:
        kept = 0.5 ** (periods.length / days)
        levels = lfilter([1 - kept], [1, -kept], np.nan_to_num(wetness)) + 0 * wetness
        balances.append((BalanceModel(persistence=kept, inflow_gain=1 - kept), levels))
    return balances


def _fit_balance(measured: Floats, wetness: Floats) -> tuple[BalanceModel, Floats]:
    columns = np.column_stack([measured[:-1], np.nan_to_num(wetness[1:])])
    known = np.isfinite(measured[1:] + measured[:-1])
    kept, gain = np.linalg.lstsq(columns[known], measured[1:][known])[0]
    kept = np.clip(kept, 0, 0.999)
    spread = np.sqrt(np.mean((measured[1:] - columns @ [kept, gain])[known] ** 2))
    return BalanceModel(persistence=kept, inflow_gain=gain, shock_spread=spread, measured=True), measured


def _fit_link(anomalies: Floats, balance: BalanceModel, levels: Floats, order: int, periods: Periods) -> _Link | None:
    """Regression on the balance of the period before, with autoregressive errors, after Cochrane and Orcutt."""
    before = np.append(np.nan, levels[:-1])
    both = np.isfinite(anomalies + before)
    if (both[1:] & both[:-1]).sum() < periods.per_year / 2 or before[both].std() < 1e-9:
        return None
    target, cause = (np.where(both, each - each[both].mean(), np.nan) for each in (anomalies, before))
    effect = 0.0
    for _ in range(8):
        process: Autoregression = fit_autoregression(target - effect * cause, order, order)
        left, right = shocks(process, target), shocks(process, cause)
        effect = float(np.nansum(left * right) / np.nansum(right**2))
    miss = float(np.nanmean((left - effect * right) ** 2))
    return _Link(balance, before, effect, float(np.sqrt(miss / np.nansum(right**2))), miss)
