"""Fits a model of price and inflow, with the link between them, to a record."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from headrace_service.domain.base import Floats
from headrace_service.domain.scenario_model import FORMAT_VERSION, InflowModel, ScenarioModel
from headrace_service.domain.scenario_requests import InflowMethod, PriceMethod
from headrace_service.scenarios import seasons
from headrace_service.scenarios.autoregression import correlation, response, shocks
from headrace_service.scenarios.inflow import fit_inflow, inflow_law, wetness
from headrace_service.scenarios.record import Periods, Record
from headrace_service.scenarios.seasonal_price import fit_seasonal_price
from headrace_service.scenarios.two_factor import fit_two_factor


@dataclass(frozen=True)
class Choices:
    """Which models to fit. An order or floor that is None is chosen from the record."""

    period_days: int = 7
    inflow: InflowMethod = "seasonal_autoregression"
    price: PriceMethod = "seasonal_autoregression"
    inflow_order: int | None = None
    price_order: int | None = None
    price_floor: float | None = None
    start_weeks: tuple[int, ...] = ()


@dataclass(frozen=True)
class Fit:
    model: ScenarioModel
    balance_effect_error: float | None = None


def fit_model(record: Record, choices: Choices) -> Fit:
    """Each inflow needs a year of readings, and the price half a year. They need overlap only for the link."""
    periods = record.periods(choices.period_days)
    flows = flows_of(record, tuple(record.inflows), periods)
    inflows = tuple(_fit_site(site, flows[:, at], periods, choices) for at, site in enumerate(record.inflows))
    anomalies = inflow_law(inflows, periods).anomalies(flows).T
    model = ScenarioModel(format_version=FORMAT_VERSION, period_day_count=periods.length, inflows=inflows)
    matrix, error = np.eye(len(inflows) + (record.price is not None)), None
    matrix[: len(inflows), : len(inflows)] = _site_correlations(inflows, anomalies)
    prices = record.means(record.price, periods)
    if record.price is not None and choices.price == "two_factor":
        factors, surprises = fit_two_factor(prices, record.quotes, periods)
        model = model.model_copy(update={"two_factor_price": factors})
        links = [
            _link(surprises, shocks(it.anomaly, each), periods) for it, each in zip(inflows, anomalies, strict=True)
        ]
        matrix[-1, :-1] = matrix[:-1, -1] = links
    elif record.price is not None:
        measured = None if record.balance is None else record.means(record.balance, periods)
        wet = wetness(inflows, flows, periods)
        seasonal, error = fit_seasonal_price(prices, wet, measured, periods, choices.price_order, choices.price_floor)
        model = model.model_copy(update={"seasonal_price": seasonal})
    return Fit(model.model_copy(update={"shock_correlations": tuple(_possible(matrix).ravel().tolist())}), error)


def flows_of(record: Record, sites: Sequence[str], periods: Periods) -> Floats:
    """By period and site."""
    flows = [record.means(record.inflows.get(site), periods) for site in sites]
    return np.reshape(flows, (len(sites), periods.count)).T


def _fit_site(site: str, flows: Floats, periods: Periods, choices: Choices) -> InflowModel:
    if choices.inflow == "piecewise_cosine":
        return fit_inflow(site, seasons.fit_cosines(flows, periods, choices.start_weeks), flows, periods, 1)
    return fit_inflow(site, seasons.fit_weekly(flows, periods), flows, periods, choices.inflow_order)


def _site_correlations(inflows: Sequence[InflowModel], anomalies: Floats) -> Floats:
    """The correlations of shocks that give the anomalies theirs, also where one river answers rain a day later."""
    matrix, responses = np.eye(len(inflows)), [response(site.anomaly) for site in inflows]
    for one, other in combinations(range(len(inflows)), 2):
        wanted = correlation(anomalies[one], anomalies[other]) / max(float(responses[one] @ responses[other]), 1e-6)
        matrix[one, other] = matrix[other, one] = np.clip(wanted, -1, 1)
    return matrix


def _link(surprises: Floats, site_shocks: Floats, periods: Periods) -> float:
    """The correlation of the short factor's shocks with a site's, which the surprises hold among other things."""
    shared = correlation(surprises, site_shocks, fewest=int(0.95 * periods.per_year))
    return float(np.clip(shared * np.nanstd(surprises), -0.95, 0.95))


def _possible(matrix: Floats) -> Floats:
    """Correlations that were found pair by pair need not hold together. These do."""
    sizes, axes = np.linalg.eigh(matrix)
    mended = (axes * np.maximum(sizes, 1e-9)) @ axes.T
    mended /= np.sqrt(np.outer(np.diag(mended), np.diag(mended)))
    return np.asarray(np.clip((mended + mended.T) / 2, -1, 1))
