"""The inflow models: a seasonal mean and spread about an autoregressive anomaly."""

from collections.abc import Sequence

import numpy as np

from headrace_service.domain.base import Floats
from headrace_service.domain.scenario_model import InflowModel, Season
from headrace_service.scenarios import seasons
from headrace_service.scenarios.autoregression import fit_autoregression
from headrace_service.scenarios.lognormal import Lognormal, spread_of
from headrace_service.scenarios.record import Periods

_LEAST_SHARE = 0.01
_SPREAD_WIDTH_WEEKS = 2.0


def most_lags(periods: Periods) -> int:
    return 30 if periods.length == 1 else 8


def fit_inflow(site: str, mean: Season, flows: Floats, periods: Periods, order: int | None) -> InflowModel:
    """Negative readings count in the mean, since they make up for readings that were too high."""
    normal = _normal_flow(mean, periods.year_days)
    squares = seasons.weekly_means((np.maximum(flows, 0) - normal) ** 2, periods, _SPREAD_WIDTH_WEEKS)
    scale = seasons.weekly_means(np.where(np.isfinite(flows), normal**2, np.nan), periods, _SPREAD_WIDTH_WEEKS)
    spread = seasons.tabled(spread_of(squares / scale))
    anomalies = Lognormal(normal, seasons.on_days(spread, periods.year_days)).anomalies(flows)
    anomaly = fit_autoregression(anomalies, order, most_lags(periods))
    return InflowModel(site=site, mean_m3s=mean, spread=spread, anomaly=anomaly)


def yearly_mean(mean: Season) -> float:
    return max(float(np.maximum(seasons.on_days(mean, seasons.MIDWEEKS), 0).mean()), 1e-12)


def _normal_flow(mean: Season, year_days: Floats) -> Floats:
    return np.maximum(seasons.on_days(mean, year_days), _LEAST_SHARE * yearly_mean(mean))


def inflow_law(models: Sequence[InflowModel], periods: Periods) -> Lognormal:
    """By period and site."""
    days, shape = periods.year_days, (len(models), periods.count)
    mean = np.reshape([_normal_flow(model.mean_m3s, days) for model in models], shape)
    spread = np.reshape([seasons.on_days(model.spread, days) for model in models], shape)
    return Lognormal(mean.T, spread.T)


def wetness(models: Sequence[InflowModel], flows: Floats, periods: Periods) -> Floats:
    """By period: the sites' inflow above normal, as a share of their yearly mean. `flows` is by period and site."""
    sizes = np.isfinite(flows) @ np.array([yearly_mean(model.mean_m3s) for model in models])
    surplus = np.nansum(flows - inflow_law(models, periods).mean, axis=1)
    return np.asarray(surplus / np.where(sizes > 0, sizes, np.nan))
