"""The months ahead, from a model fitted to what was known."""

import numpy as np

from headrace_service.domain.base import SECONDS_PER_DAY, Floats
from headrace_service.domain.coupling import EndValue
from headrace_service.domain.happenings import Happenings
from headrace_service.domain.horizon import Steps
from headrace_service.planning.backtest.setting import calendar_steps
from headrace_service.scenarios.fitting import Choices, fit_model
from headrace_service.scenarios.paths import Paths
from headrace_service.scenarios.record import Record
from headrace_service.scenarios.sampling import sample_paths

# The history that a seasonal model needs. A series with less stays at its recent mean.
PRICE_DAYS, INFLOW_DAYS = 183, 365
_RECENT_DAYS = 28
_MOST_DAYS = 36_525
_PATH_COUNT = 2000


def paths_ahead(known: Happenings, steps: Steps, period_days: int, seed: int) -> Paths:
    """Equally likely courses of the price and of each reservoir's inflow. What has never varied stays as it is."""
    first = min(course.breaks[0] for course in (known.price, *known.inflows.values()) if np.isfinite(course.breaks[0]))
    count = min(int(steps.edges[0] - first) // SECONDS_PER_DAY + 1, _MOST_DAYS)
    days = calendar_steps(steps.local(0), np.arange(-count, 1))
    price, inflows = known.price.over(days), dict(zip(known.inflows, known.inflow_over(days), strict=True))
    record = Record(
        days.local(0).date(),
        price if _can_fit(price, PRICE_DAYS) else None,
        {name: daily for name, daily in inflows.items() if _can_fit(daily, INFLOW_DAYS)},
    )
    recent = np.array([np.nanmean(daily[-_RECENT_DAYS:]) for daily in (price, *inflows.values())])
    values = np.tile(recent[:, None], (_PATH_COUNT, 1, steps.count))
    if record.price is not None or record.inflows:
        drawn = sample_paths(fit_model(record, Choices(period_days)).model, steps, _PATH_COUNT, seed, record)
        values[:, [1 + list(inflows).index(site) for site in drawn.sites]] = drawn.inflow
        if drawn.price is not None:
            values[:, 0] = drawn.price
    return Paths(values[:, 0], values[:, 1:], tuple(inflows), np.full(_PATH_COUNT, 1 / _PATH_COUNT))


def _can_fit(daily: Floats, least_days: int) -> bool:
    given = daily[np.isfinite(daily)]
    return len(given) >= least_days and bool(np.ptp(given) > 1e-9 * np.abs(given).max())


def expected(paths: Paths) -> tuple[Floats, Floats]:
    """The mean price by step, and the mean inflow by reservoir and step."""
    assert paths.price is not None
    return paths.price.mean(axis=0), paths.inflow.mean(axis=0)


def left_at_mean_price(price: Floats, steps: Steps) -> EndValue:
    return EndValue(energy_price_per_mwh=max(float(np.average(price, weights=steps.hours)), 0.0))
