"""Scenarios for the next days: a forecast plus the errors of past days, crossed with an inflow ensemble."""

import numpy as np
import pandas as pd

from headrace_service.domain.base import SECONDS_PER_DAY, Floats
from headrace_service.domain.horizon import Steps
from headrace_service.domain.scenario_requests import Scaling
from headrace_service.scenarios.paths import Paths

# Below this share of the usual price, errors no longer shrink with the forecast.
_LOW_SHARE = 0.5


def past_runs(edges: Floats, values: Floats, steps: Steps) -> Floats:
    """Past series as they would fall on the steps: by series, run of past days and step, the oldest run first.

    values[:, i] hold from edges[i] to edges[i + 1], in seconds since 1970, or are NaN. A run is the horizon moved back
    by whole days on the local clock. One that has a gap in any series, or ends after the horizon starts, is left out.
    """
    lengths = np.diff(edges) * np.isfinite(values).all(axis=0)
    known = np.append(0, np.cumsum(lengths))
    sums = [np.append(0, np.cumsum(np.nan_to_num(series) * lengths)) for series in values]
    seconds = np.diff(steps.edges)
    clock = pd.to_datetime(steps.edges[:-1], unit="s", utc=True).tz_convert(steps.zone).tz_localize(None)
    furthest = int(steps.edges[0] - edges[0]) // SECONDS_PER_DAY + 1
    nearest = max(int(steps.edges[-1] - edges[-1]) // SECONDS_PER_DAY - 1, 1)
    runs = []
    for days in range(furthest, nearest - 1, -1):
        moved = (clock - np.timedelta64(days, "D")).tz_localize(
            steps.zone, ambiguous=np.ones(steps.count, dtype=bool), nonexistent=pd.Timedelta(hours=1)
        )
        starts = moved.tz_convert(None).to_numpy().astype("datetime64[s]").astype(np.int64)
        ends = np.minimum(starts + seconds, steps.edges[0])
        covered = np.interp(ends, edges, known) - np.interp(starts, edges, known)
        if (covered > seconds - np.where(seconds > SECONDS_PER_DAY, 3600.5, 0.5)).all():
            runs.append([(np.interp(ends, edges, it) - np.interp(starts, edges, it)) / covered for it in sums])
    return np.array(runs).reshape(-1, len(values), steps.count).swapaxes(0, 1)


def draw_runs(past: Floats, count: int | None, seed: int) -> Floats:
    """`count` of the runs from `past_runs`, none twice. Without a count, all of them."""
    if count is None:
        return past
    return past[:, np.sort(np.random.default_rng(seed).choice(past.shape[1], count, replace=False))]


def day_ahead_prices(
    forecast: Floats, past_prices: Floats, past_forecasts: Floats, scaling: Scaling, *, centred: bool = True
) -> Floats:
    """The forecast with the errors of each past run, by run and step. If `centred`, their mean is the forecast."""
    low = _LOW_SHARE * float(np.abs([past_prices, past_forecasts]).mean()) or 1.0
    if scaling == "level":
        errors = np.arcsinh(past_prices / low) - np.arcsinh(past_forecasts / low)
        middle = _middle(forecast / low, errors) if centred else np.arcsinh(forecast / low)
        return np.asarray(low * np.sinh(middle + errors))
    errors = past_prices - past_forecasts
    if scaling == "relative":
        errors = errors * np.maximum(np.abs(forecast), low) / np.maximum(np.abs(past_forecasts), low)
    return forecast + errors - (errors.mean(axis=0) if centred else 0)


def _middle(mean: Floats, errors: Floats) -> Floats:
    """The x for which sinh(x + errors) has that mean. The mean is sqrt(up * down) * sinh(x + log(up / down) / 2)."""
    up, down = np.exp(errors).mean(axis=0), np.exp(-errors).mean(axis=0)
    return np.asarray(np.arcsinh(mean / np.sqrt(up * down)) - np.log(up / down) / 2)


def cross(prices: Floats, inflows: Floats, sites: tuple[str, ...]) -> Paths:
    """Each price scenario with each member of an ensemble, which is by member, site and step."""
    count = len(prices) * len(inflows)
    price, inflow = np.repeat(prices, len(inflows), axis=0), np.tile(inflows, (len(prices), 1, 1))
    return Paths(price, inflow, sites, np.full(count, 1 / count))
