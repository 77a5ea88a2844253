"""Seeded paths from a model, laid over a horizon's steps."""

from datetime import date, datetime, time

import numpy as np
from scipy import sparse

from headrace_service.domain.base import Floats
from headrace_service.domain.horizon import Steps, moment
from headrace_service.domain.scenario_model import ScenarioModel
from headrace_service.scenarios.paths import Paths
from headrace_service.scenarios.record import Periods, Record
from headrace_service.scenarios.simulation import simulate

FEWEST_FOR_A_MEAN = 1000


def sample_paths(
    model: ScenarioModel,
    steps: Steps,
    count: int,
    seed: int = 0,
    observed: Record | None = None,
    *,
    forward: Floats | None = None,
    independent: bool = False,
) -> Paths:
    """Equally likely paths, given what was `observed` before the day on which the steps begin.

    `forward` is the mean price that each step is to have. `independent` pairs each price path with another's inflow.
    """
    periods, rng = periods_over(steps, model.period_day_count), np.random.default_rng(seed)
    drawn = count if forward is None else max(count, FEWEST_FOR_A_MEAN)
    simulated = simulate(model, periods, observed or Record(steps.local(0).date()), drawn, rng)
    shares = _shares(steps, periods)
    inflow = shares @ simulated.inflow[:, :, :count].reshape(periods.count, -1)
    price = None
    if simulated.price is not None:
        price = shares @ simulated.price[:, :count]
        if forward is not None:
            price = _follow(model, price, (shares @ simulated.price.mean(axis=1))[:, None], forward[:, None])
        price = np.roll(price, 1, axis=1).T if independent else price.T
    return Paths(price, inflow.reshape(steps.count, len(model.sites), count).T, model.sites, np.full(count, 1 / count))


def periods_over(steps: Steps, length: int) -> Periods:
    first = steps.local(0).toordinal()
    last = moment(steps.edges[-1] - 1).astimezone(steps.zone).toordinal()
    return Periods(first, length, (last - first) // length + 1)


def _shares(steps: Steps, periods: Periods) -> sparse.csr_array:
    """The share of each step that lies in each period."""
    starts = [datetime.combine(date.fromordinal(day), time(), steps.zone).timestamp() for day in periods.starts[1:]]
    cuts = np.union1d(steps.edges, starts)
    step = np.searchsorted(steps.edges, cuts[:-1], side="right") - 1
    period = np.searchsorted(starts, cuts[:-1], side="right")
    shares = np.diff(cuts) / np.diff(steps.edges)[step]
    return sparse.csr_array((shares, (step, period)), shape=(steps.count, periods.count))


def _follow(model: ScenarioModel, price: Floats, mean: Floats, forward: Floats) -> Floats:
    """A seasonal price is scaled above its floor, and has no spread where the curve is below that."""
    if model.seasonal_price is None:
        return price - mean + forward
    floor = model.seasonal_price.floor_per_mwh
    return forward + (price - mean) * np.maximum(forward - floor, 0) / np.maximum(mean - floor, 1e-9)
