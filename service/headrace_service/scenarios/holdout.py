"""Out-of-sample errors: the end of each series is forecast by a model of the rest."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from headrace_service.domain.base import Floats
from headrace_service.domain.scenario_model import ScenarioModel
from headrace_service.scenarios.inflow import inflow_law
from headrace_service.scenarios.record import Periods, Record
from headrace_service.scenarios.seasonal_price import price_law
from headrace_service.scenarios.simulation import simulate
from headrace_service.scenarios.two_factor import usual_price

_LONGER_LEADS_DAYS = (28, 91)
_MOST_FORECASTS = 100
_PATHS = 400


@dataclass(frozen=True)
class HoldoutErrors:
    site: str
    lead_day_count: int
    forecast_count: int
    mean_error: float
    mean_absolute_error: float
    root_mean_square_error: float
    season_root_mean_square_error: float
    last_reading_root_mean_square_error: float
    share_in_band: float


def hold_out(record: Record, share: float) -> Record:
    """Without that last share of each series' readings. Quotes and the balance end with the price."""

    def shortened(daily: Floats) -> Floats:
        known = np.flatnonzero(np.isfinite(daily))
        return daily[: known[int((1 - share) * (len(known) - 1))] + 1]

    inflows = {site: shortened(daily) for site, daily in record.inflows.items()}
    if record.price is None:
        return replace(record, inflows=inflows)
    price = shortened(record.price)
    quotes = tuple(quote for quote in record.quotes if (quote.day - record.first_day).days < len(price))
    return Record(
        record.first_day, price, inflows, None if record.balance is None else record.balance[: len(price)], quotes
    )


def inflow_errors(model: ScenarioModel, record: Record, fitted: Record) -> list[HoldoutErrors]:
    """`model` is of `fitted`, which is the start of `record`."""
    periods, errors = record.periods(model.period_day_count), list[HoldoutErrors]()
    for site in model.inflows:
        alone = ScenarioModel(period_day_count=periods.length, inflows=(site,), shock_correlations=(1,))
        season = inflow_law([site], periods).mean[:, 0]
        errors += _errors(site.site, alone, record, record.inflows[site.site], len(fitted.inflows[site.site]), season)
    return errors


def price_errors(model: ScenarioModel, record: Record, fitted: Record) -> list[HoldoutErrors]:
    if record.price is None or fitted.price is None:
        return []
    periods = record.periods(model.period_day_count)
    if model.two_factor_price:
        season = usual_price(model.two_factor_price, periods) + np.nanmean(fitted.price)
    else:
        assert model.seasonal_price
        season = model.seasonal_price.floor_per_mwh + price_law(model.seasonal_price, periods).mean
    return list(_errors("", model, record, record.price, len(fitted.price), season))


def _errors(
    site: str, model: ScenarioModel, record: Record, daily: Floats, fitted_days: int, season: Floats
) -> Iterator[HoldoutErrors]:
    periods, rng = record.periods(model.period_day_count), np.random.default_rng(0)
    leads = np.array([1, *(days // periods.length for days in _LONGER_LEADS_DAYS)])
    values = np.append(record.means(daily, periods), np.full(leads[-1], np.nan))
    unseen = periods.starts[1:] >= record.first_day.toordinal() + fitted_days
    origins = np.flatnonzero(unseen & np.isfinite(values[:-1] + values[1:])[: periods.count - 1])
    origins = np.sort(rng.permutation(origins)[:_MOST_FORECASTS])
    forecasts = np.zeros((len(origins), 3, len(leads)))
    for forecast, origin in zip(forecasts, origins, strict=True):
        run = simulate(model, Periods(int(periods.starts[origin + 1]), periods.length, leads[-1]), record, _PATHS, rng)
        paths = (run.inflow[:, 0] if run.price is None else run.price)[leads - 1]
        forecast[:] = [paths.mean(axis=1), *np.percentile(paths, [5, 95], axis=1)]
    for at, lead in enumerate(leads):
        if (known := np.isfinite(values[origins + lead])).any():
            starts, (mean, low, high) = origins[known], forecasts[known, :, at].T
            outcomes = values[starts + lead]
            misses = np.array([mean, season[starts + lead], values[starts]]) - outcomes
            sizes = (misses[0].mean(), np.abs(misses[0]).mean(), *np.sqrt((misses**2).mean(axis=1)))
            inside = np.mean((low <= outcomes) & (outcomes <= high))
            yield HoldoutErrors(site, int(lead) * periods.length, len(starts), *map(float, (*sizes, inside)))
