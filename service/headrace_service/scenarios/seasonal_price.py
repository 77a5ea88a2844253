"""A seasonal price whose anomaly is an autoregression about a level that the hydrological balance sets."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from headrace_service.domain.base import Floats
from headrace_service.domain.scenario_model import BalanceModel, SeasonalPriceModel
from headrace_service.scenarios import seasons
from headrace_service.scenarios.autoregression import fit_autoregression
from headrace_service.scenarios.inflow import most_lags
from headrace_service.scenarios.lognormal import Lognormal, spread_of
from headrace_service.scenarios.record import Periods

_HALF_LIVES_DAYS = (14, 28, 56, 91, 182)
_QUARTER_DAYS = 91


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
) -> tuple[SeasonalPriceModel, float | None]:
    """The model, and the standard error of the balance's effect if it has one."""
    model = _fit_shape(prices, periods, _choose_floor(prices) if floor is None else floor)
    anomalies = price_law(model, periods).anomalies(prices - model.floor_per_mwh)
    balances = _local_balances(wetness, periods) if measured is None else [_fit_balance(measured, wetness)]
    links = [link for each in balances if (link := _fit_link(anomalies, *each, periods))]
    if not links:
        return model.model_copy(update={"anomaly": fit_autoregression(anomalies, order, most_lags(periods))}), None
    link = min(links, key=lambda each: each.miss)
    left = np.sqrt(max(1 - link.effect**2 * np.nanvar(link.levels), 0.05))
    process = fit_autoregression(anomalies - link.effect * np.nan_to_num(link.levels), order, most_lags(periods), left)
    return model.model_copy(
        update={"anomaly": process, "balance": link.balance, "balance_effect": link.effect}
    ), link.error


def _choose_floor(prices: Floats) -> float:
    """A little below zero and all but the rarest prices."""
    return float(min(np.nanquantile(prices, 0.002), 0) - max(0.1 * np.nanmean(np.abs(prices)), 1e-6))


def _fit_shape(prices: Floats, periods: Periods, floor: float) -> SeasonalPriceModel:
    above = np.maximum(prices - floor, 0.02 * np.nanmean(prices - floor))
    count = seasons.harmonic_count(prices, periods)
    weights = seasons.fit_waves(np.log(above), periods, count)
    factors = np.exp(seasons.weekday_offsets(np.log(above), periods))
    factors /= factors.mean() if factors.size else 1
    shape = np.exp(seasons.waves(periods.year_days, count) @ weights) * (
        factors[periods.weekdays] if factors.size else 1
    )
    level = np.nanmean(prices - floor) / shape[np.isfinite(prices)].mean()
    return SeasonalPriceModel(
        mean_per_mwh=seasons.tabled(floor + level * np.exp(seasons.waves(seasons.MIDWEEKS, count) @ weights)),
        floor_per_mwh=floor,
        weekday_factors=tuple(factors.tolist()),
        spread=float(
            spread_of(np.nansum((above - level * shape) ** 2) / np.sum((level * shape)[np.isfinite(prices)] ** 2))
        ),
    )


def _local_balances(wetness: Floats, periods: Periods) -> list[tuple[BalanceModel, Floats]]:
    """Fading means of the sites' wetness, with memories from two weeks to half a year."""
    balances = []
    for days in _HALF_LIVES_DAYS:
        kept = 0.5 ** (periods.length / days)
        levels = lfilter([1 - kept], [1, -kept], np.nan_to_num(wetness))
        balances.append(
            (BalanceModel(persistence=kept, inflow_gain=1 - kept), np.where(np.isnan(wetness), np.nan, levels))
        )
    return balances


def _fit_balance(measured: Floats, wetness: Floats) -> tuple[BalanceModel, Floats]:
    columns = np.column_stack([measured[:-1], np.nan_to_num(wetness[1:])])
    known = np.isfinite(measured[1:] + measured[:-1])
    kept, gain = np.linalg.lstsq(columns[known], measured[1:][known])[0]
    kept = np.clip(kept, 0, 0.999)
    spread = np.sqrt(np.sum((measured[1:] - columns @ [kept, gain])[known] ** 2) / max(known.sum(), 1))
    return BalanceModel(persistence=kept, inflow_gain=gain, shock_spread=spread, measured=True), measured


def _fit_link(anomalies: Floats, balance: BalanceModel, levels: Floats, periods: Periods) -> _Link | None:
    """Least squares on changes over a quarter of a year, with Newey and West's standard error.

    Levels would blame the water for a shift of the market. Changes from one period to the next would miss the link,
    since prices move with the weather forecast before the water comes.
    """
    lag = _QUARTER_DAYS // periods.length
    moved, cause = anomalies[lag:] - anomalies[:-lag], levels[lag:] - levels[:-lag]
    both = np.isfinite(moved + cause)
    if both.sum() < 0.7 * periods.per_year or cause[both].std() < 1e-9:
        return None
    moved, cause = np.where(both, moved, 0), np.where(both, cause, 0)
    effect = float(moved @ cause / (cause @ cause))
    rest = moved - effect * cause
    variance = np.sum(np.convolve(rest * cause, np.ones(2 * lag)) ** 2) / (2 * lag)
    return _Link(balance, levels, effect, float(np.sqrt(variance) / (cause @ cause)), float(rest @ rest))
