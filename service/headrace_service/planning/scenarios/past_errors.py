"""The price scenarios that `past_errors` asks for, within the market's limits."""

import numpy as np

from headrace_service.domain import sizes
from headrace_service.domain.base import SECONDS_PER_DAY, Floats
from headrace_service.domain.faults import Findings, Reason
from headrace_service.domain.history import Timeline, read_readings
from headrace_service.domain.horizon import Steps
from headrace_service.domain.orders import MarketRules
from headrace_service.domain.scenario_requests import PastErrors
from headrace_service.planning.scenarios.inputs import MAX_REPLY_VALUES, fits, read_price, refuse_unused
from headrace_service.scenarios.day_ahead import day_ahead_prices, draw_runs, past_runs

_MAX_DAYS = 31
_NORDIC = (MarketRules().min_price_per_mwh, MarketRules().max_price_per_mwh)
_FLOOR, _CAP = "past_errors.min_price_per_mwh", "past_errors.max_price_per_mwh"


def read_past_errors(given: PastErrors, steps: Steps | None, findings: Findings) -> Floats | None:
    """By scenario and step, or None after a fault."""
    before = len(findings.faults)
    forecast = read_price("past_errors.forecast_per_mwh", given.forecast_per_mwh, steps, findings)
    if steps and len(findings.faults) == before:
        _check_limits(given, forecast, findings)
    prices = read_readings("past_errors.past_prices_per_mwh", given.past_prices_per_mwh, sizes.PRICE, findings)
    forecasts = read_readings("past_errors.past_forecasts_per_mwh", given.past_forecasts_per_mwh, sizes.PRICE, findings)
    _check_draw(given, steps, findings)
    if not steps or not prices or not forecasts or len(findings.faults) > before:
        return None
    if (past := _read_runs(given, prices, forecasts, steps, findings)) is None:
        return None
    made = day_ahead_prices(forecast, past[0], past[1], given.scaling, centred=not given.keep_bias)
    return _clipped(given, made, np.append(forecast, prices.values), findings)


def _check_limits(given: PastErrors, forecast: Floats, findings: Findings) -> None:
    for field, limit, side in ((_FLOOR, given.min_price_per_mwh, -1), (_CAP, given.max_price_per_mwh, 1)):
        sizes.PRICE.check(field, limit, findings)
        furthest = side * float(np.max(side * forecast))
        if limit is not None and side * (furthest - limit) > 0:
            mend = "Give a limit that holds the forecast, in the same currency."
            description = f"is {limit:.10g}, but forecast_per_mwh reaches {furthest:.10g}. {mend}"
            findings.add(field, Reason.INCONSISTENT, description)


def _check_draw(given: PastErrors, steps: Steps | None, findings: Findings) -> None:
    findings.at_least("past_errors.scenario_count", given.scenario_count, 1)
    findings.at_least("past_errors.seed", given.seed, 0)
    if given.scenario_count is None:
        refuse_unused("past_errors.seed", given.seed or None, "without scenario_count nothing is drawn", findings)
    if steps and (days := steps.hours.sum() / 24) > _MAX_DAYS + 0.1:
        description = f"is for a horizon of at most {_MAX_DAYS} days, and this has {days:.0f}. Use sampling."
        findings.add("past_errors", Reason.TOO_LARGE, description)


def _read_runs(
    given: PastErrors, prices: Timeline, forecasts: Timeline, steps: Steps, findings: Findings
) -> Floats | None:
    edges, values = prices.beside(forecasts)
    days = int(min(edges[-1], steps.edges[0]) - edges[0]) // SECONDS_PER_DAY
    if not fits("past_errors.past_prices_per_mwh", days * steps.count, MAX_REPLY_VALUES, findings):
        return None
    past, needed = past_runs(edges, values, steps), given.scenario_count or 1
    if (found := past.shape[1]) < needed:
        runs_of = "runs of days before the horizon, each as long as it, with both a price and a forecast throughout"
        mend = f"Give more past days{', or a lower scenario_count' if found else ''}."
        findings.add("past_errors", Reason.WRONG_LENGTH, f"has {found} {runs_of}, and needs {needed}. {mend}")
        return None
    return draw_runs(past, given.scenario_count, given.seed)


def _clipped(given: PastErrors, made: Floats, seen: Floats, findings: Findings) -> Floats:
    """A price in `seen` that lies outside the Nordic limits shows that they are not this market's."""
    floor, cap, defaults = given.min_price_per_mwh, given.max_price_per_mwh, _NORDIC
    if None in (floor, cap) and (outside := seen[(seen < _NORDIC[0]) | (seen > _NORDIC[1])]).size:
        defaults = (-np.inf, np.inf)
        findings.warn(
            f"past_errors has a price of {outside[0]:.10g}, outside the default limits of {_NORDIC[0]:g} to "
            f"{_NORDIC[1]:g}, so those are not applied. Set {_FLOOR} and {_CAP} to your market's."
        )
    floor, cap = defaults[0] if floor is None else floor, defaults[1] if cap is None else cap
    for field, limit, count in ((_FLOOR, floor, np.sum(made < floor)), (_CAP, cap, np.sum(made > cap))):
        if count:
            findings.warn(
                f"{field}, {limit:.10g}, clips {count:,} of the scenarios' {made.size:,} prices, which moves "
                "their mean. Set it if your market or currency has another limit."
            )
    return np.clip(made, floor, cap)
