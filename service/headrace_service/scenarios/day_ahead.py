"""Scenarios for the next days: a forecast plus the errors of past days, crossed with an inflow ensemble."""

import numpy as np
import pandas as pd

from headrace_service.domain.base import SECONDS_PER_DAY, Floats
from headrace_service.domain.horizon import Steps
from headrace_service.scenarios.paths import Paths


def past_errors(edges: Floats, errors: Floats, steps: Steps) -> Floats:
    """The errors as they would fall on the steps, by run of past days and step, the oldest run first.

    errors[i] is price less forecast from edges[i] to edges[i + 1], in seconds since 1970, or NaN. A run is the horizon
    moved back by whole days on the local clock. One that has a gap, or ends after the horizon starts, is left out.
    """
    lengths = np.diff(edges)
    known = np.append(0, np.cumsum(np.isfinite(errors) * lengths))
    summed = np.append(0, np.cumsum(np.nan_to_num(errors) * lengths))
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
            runs.append((np.interp(ends, edges, summed) - np.interp(starts, edges, summed)) / covered)
    return np.array(runs).reshape(-1, steps.count)


def day_ahead_prices(
    forecast: Floats, errors: Floats, count: int | None = None, seed: int = 0, *, centred: bool = True
) -> Floats:
    """By scenario and step: the forecast plus `count` rows of `errors`, none twice. Without a count, all of them.

    `centred` takes the mean of those rows out, so that the scenarios' mean is the forecast.
    """
    if count is not None and count < len(errors):
        errors = errors[np.sort(np.random.default_rng(seed).choice(len(errors), count, replace=False))]
    return forecast + errors - (errors.mean(axis=0) if centred else 0)


def cross(prices: Floats, inflows: Floats, sites: tuple[str, ...]) -> Paths:
    """Each price scenario with each member of an ensemble, which is by member, site and step."""
    count = len(prices) * len(inflows)
    price, inflow = np.repeat(prices, len(inflows), axis=0), np.tile(inflows, (len(prices), 1, 1))
    return Paths(price, inflow, sites, np.full(count, 1 / count))
