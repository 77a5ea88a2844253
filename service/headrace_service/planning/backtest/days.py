"""Scenarios for one day, from what was known when its auction closed."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd

from headrace_service.domain.base import SECONDS_PER_DAY, Bools, Floats, Ints
from headrace_service.domain.happenings import Course, Happenings
from headrace_service.domain.horizon import Steps
from headrace_service.domain.scenario_requests import Scaling
from headrace_service.planning.backtest.setting import calendar_steps
from headrace_service.scenarios.day_ahead import day_ahead_prices

WEEK = 7
_FITTED_DAYS = 56
_RIDGE = 0.1
_FADING_HOURS = 4.0
_MOST_INFLOW_CHANGE = 3.0
# How far past the highest and the lowest price so far a scenario may go, as an area sine.
_BEYOND = 0.3


@dataclass(frozen=True, eq=False)
class DayScenarios:
    """`prices` are by scenario and step, and `inflows` by scenario and reservoir."""

    prices: Floats
    inflows: Floats


def gate_closure(day: Steps) -> float:
    return (day.local(0) - timedelta(hours=12)).timestamp()


def day_scenarios(
    known: Happenings, forecast: Course | None, day: Steps, count: int, scaling: Scaling = "additive"
) -> DayScenarios:
    """The forecast plus the error of each of the last `count` days, or of as many as there are."""
    prices = _by_clock(known.price, day, max(count, _FITTED_DAYS) + WEEK)
    if forecast is None:
        own = _by_regression(prices, day.local(0).weekday(), count)[:, _slots(day)]
    else:
        past = _by_clock(forecast, day, min(count, len(prices)))[:, _slots(day)]
        own = day_ahead_prices(forecast.over(day), prices[-len(past) :, _slots(day)], past, scaling)
    return DayScenarios(own, _inflows(known, day, len(own)))


def _wall_clock(steps: Steps) -> Ints:
    """The start of each step, in seconds on the local clock."""
    times = pd.to_datetime(steps.edges[:-1], unit="s", utc=True).tz_convert(steps.zone).tz_localize(None)
    return np.asarray(times.as_unit("s"), dtype="datetime64[s]").astype(np.int64)


def _slots(steps: Steps) -> Ints:
    return np.asarray(_wall_clock(steps) % SECONDS_PER_DAY // (steps.edges[1] - steps.edges[0]))


def _by_clock(course: Course, day: Steps, most: int) -> Floats:
    """The whole days before `day`, oldest first, by the time on the clock. An hour that comes twice gets its mean."""
    midnights, step = calendar_steps(day.local(0), np.arange(-most, 1)).edges, day.edges[1] - day.edges[0]
    midnights = midnights[midnights >= course.breaks[0]]
    steps = Steps(np.arange(midnights[-1], midnights[0] - 1, -step)[::-1], day.zone)
    clock = _wall_clock(steps)
    slots = (clock - clock[0] // SECONDS_PER_DAY * SECONDS_PER_DAY) // step
    taken, counts = np.unique(slots, return_counts=True)
    every = np.arange((len(midnights) - 1) * SECONDS_PER_DAY // step)
    means: Floats = np.interp(every, taken, np.bincount(slots, course.over(steps))[taken] / counts)
    return means.reshape(len(midnights) - 1, -1)


def _by_regression(prices: Floats, weekday: int, count: int) -> Floats:
    """Works on the area sine of the price, so that spikes sway neither the fit nor the errors of calm days."""
    centre = np.median(prices)
    scale = max(1.4826 * float(np.median(np.abs(prices - centre))), 0.1 * abs(centre), 1.0)
    levels = np.arcsinh((prices - centre) / scale)
    features = _features(levels, (weekday + np.arange(-len(prices), 1)) % WEEK >= 5)
    inputs, changes = features[:-1].reshape(-1, features.shape[-1]), np.diff(levels, axis=0)[WEEK - 1 :].ravel()
    ridge = _RIDGE * prices.shape[1] * np.eye(inputs.shape[1])
    fitted = levels[WEEK - 1 :] + features @ np.linalg.solve(inputs.T @ inputs + ridge, inputs.T @ changes)
    spread = day_ahead_prices(fitted[-1], levels[WEEK:][-count:], fitted[:-1][-count:], "additive")
    spread = np.clip(spread, levels.min() - _BEYOND, levels.max() + _BEYOND)
    return np.asarray(centre + scale * np.sinh(spread))


def _features(levels: Floats, weekend: Bools) -> Floats:
    """By day, from the eighth to the one after the last, then by time of day."""
    weeks = np.lib.stride_tricks.sliding_window_view(levels, WEEK, axis=0)
    before, usual = weeks[..., -1], weeks.mean(axis=-1)
    last, shape = before[:, -1:], usual - usual.mean(axis=1, keepdims=True)
    fading = np.exp(-np.linspace(0, 24, levels.shape[1], endpoint=False) / _FADING_HOURS)
    rests = [weekend[WEEK:, None], weekend[WEEK - 1 : -1, None]]
    columns = [before, weeks[..., 0], usual, before.mean(axis=1, keepdims=True), last, np.ones(1)]
    columns += [fading * (last - before), fading * (last - usual), *rests, *(shape * it for it in rests)]
    return np.stack(np.broadcast_arrays(*columns), axis=-1)


def _inflows(known: Happenings, day: Steps, count: int) -> Floats:
    """The last whole day's inflow, two days on: the river's total fades towards its usual level, and errs as it has."""
    daily = known.inflow_over(calendar_steps(day.local(0), np.arange(-max(count, _FITTED_DAYS) - 3, 0)))
    total = daily.sum(axis=0)
    total, changes = total[np.isfinite(total)], np.zeros(count)
    if len(total) >= 2 * WEEK and total.max() > 0:
        logs = np.log(np.maximum(total, 0.01 * total.max()))
        logs -= logs.mean()
        kept = np.clip(logs[:-2] @ logs[2:] / max(logs[:-2] @ logs[:-2], 1e-12), 0, 1)
        errors = (logs[2:] - kept * logs[:-2])[-count:]
        changes[-len(errors) :] = errors - errors.mean()
        changes += (kept - 1) * logs[-1]
    return np.outer(np.clip(np.exp(changes), 1 / _MOST_INFLOW_CHANGE, _MOST_INFLOW_CHANGE), daily[:, -1])
