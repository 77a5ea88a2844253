"""The examples that the planner's page offers. Their prices and inflows are made up, and so is the valley."""

from collections.abc import Callable
from datetime import UTC, date, datetime, timedelta
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np

from headrace_service.demo import inputs
from headrace_service.demo.rivers import Json, River
from headrace_service.demo.series import Floats, day_prices, season, seasonal_inflow, seasonal_price

VALLEY = River(
    key="valley",
    name="Valley",
    area="NO1",
    time_zone="Europe/Oslo",
    mean_price=55.0,
    snowmelt=0.35,
    flood_day=125,
    mean_inflows_m3s={"High Lake": 26.0, "Forest Lake": 12.0, "Valley Lake": 5.0},
)
_START = datetime(2026, 9, 7, tzinfo=ZoneInfo(VALLEY.time_zone))
_VOLUMES = {"High Lake": 145, "Forest Lake": 68, "Valley Lake": 45}


def inflow_risk(scenario_count: int = 40, day_count: int = 112) -> Json:
    """An autumn with rising prices, which tempt the plan to fill the lakes before the rain has come."""
    days, random = _days(day_count, 1), np.random.default_rng(3)
    weekend = np.arange(day_count) % 7 >= 5
    prices = seasonal_price(VALLEY, days) * np.where(weekend, 0.9, 1.0) * random.lognormal(0, 0.03, day_count)
    wetness = 1.6 * random.standard_normal(scenario_count)
    scenarios = [inputs.inflows(VALLEY, season(VALLEY, days, each, random)[1]) for each in wetness]
    return {
        **_valley(timedelta(days=1), day_count),
        "forecast": inputs.forecast(VALLEY, prices, seasonal_inflow(VALLEY, days)),
        "inflow_risk": {"scenarios": scenarios, "coverage": 0, "other_coverages": [0.8, 1]},
        "mandate": {},
    }


def _water_values() -> Json:
    return {**_weekly(52), "value_times": [_START + timedelta(weeks=week) for week in range(1, 52, 2)]}


def _decision_rules() -> Json:
    return {**_weekly(26), "price_uncertainty": {"values": [0.2]}, "inflow_uncertainty": {"values": [0.2]}}


def _backtest(day_count: int = 10, past_days: int = 28) -> Json:
    """Of the upper plant alone, as each day takes several solves."""
    random, first = np.random.default_rng(4), _START.astimezone(UTC) - timedelta(days=past_days)
    hourly = [day_prices(50, random).reshape(24, 4).mean(axis=1) for _ in range(past_days + day_count)]
    history = inputs.forecast(VALLEY, np.concatenate(hourly), np.ones(1))
    history["price_per_mwh"]["times"] = [first + timedelta(hours=hour) for hour in range(24 * len(hourly))]
    history["inflows_m3s"] = {"High Lake": history["inflows_m3s"]["High Lake"]}
    whole = VALLEY.watercourse()
    request = _valley(timedelta(hours=1), day_count) | {
        "watercourse": {"reservoirs": whole["reservoirs"][:1], "plants": [whole["plants"][0] | {"destination": ""}]},
        "state": {"volumes_mm3": {"High Lake": _VOLUMES["High Lake"]}},
        "end_value": {"energy_price_per_mwh": 50},
    }
    strategies = [
        {"id": "scaled forecast", "method": "METHOD_SCALED_FORECAST"},
        {"id": "stochastic", "scenario_count": 10},
    ]
    return {**request, "history": history, "daily": {"water_value": request["end_value"], "strategies": strategies}}


def _allocation() -> Json:
    return {**inputs.allocation_request("mandal"), "imbalance_penalty_per_mwh": 100}


def _weekly(count: int) -> Json:
    days = _days(count, 7)
    forecast = inputs.forecast(VALLEY, *season(VALLEY, days, 0, np.random.default_rng(5)))
    return {**_valley(timedelta(weeks=1), 7 * count), "forecast": forecast}


def _days(count: int, length: int) -> Floats:
    """The day of the year in the middle of each step."""
    return (_START.date() - date(_START.year, 1, 1)).days + length * (np.arange(count) + 0.5)


def _valley(step: timedelta, day_count: int) -> Json:
    spans = [{"step": step, "day_count": day_count}]
    return {
        "watercourse": VALLEY.watercourse(),
        "state": {"volumes_mm3": _VOLUMES},
        "horizon": {"start_time": _START, "time_zone": VALLEY.time_zone, "spans": spans},
        "end_value": {"energy_price_per_mwh": round(float(seasonal_price(VALLEY, _days(day_count, 1))[-1]) - 8, 2)},
    }


CASES: dict[str, tuple[str, Callable[[], Json]]] = {
    "Valley: inflow risk": ("SolveMidTerm", inflow_risk),
    "Valley: water values": ("ComputeWaterValues", _water_values),
    "Valley: decision rules": ("OptimizeDecisionRules", _decision_rules),
    "High Falls: backtest of bids": ("RunBacktest", _backtest),
    "Mandal: a year's plan": ("SolveMidTerm", partial(inputs.mid_term_request, "mandal")),
    "Mandal: day-ahead bids": ("OptimizeBids", partial(inputs.bids_request, "mandal", 10)),
    "Mandal: unit schedule": ("AllocateProduction", _allocation),
    "Skellefte: a year's plan": ("SolveMidTerm", partial(inputs.mid_term_request, "skellefte")),
}
