"""Whole requests for "mandal" or "skellefte", as plain JSON values. The same arguments give the same request."""

from statistics import NormalDist

import numpy as np

from headrace_service.demo.rivers import RIVERS, Json, River
from headrace_service.demo.series import QUARTERS_PER_DAY, Floats, day_prices, season, seasonal_inflow, seasonal_price

START_TIME = "2026-01-12T00:00:00+01:00"
IMBALANCE_PENALTY = 20.0

_START_DAY = 12
_FIRST_WEEK_STEPS = 7
_LOAD_BLOCKS = (("Peak", 0.25, 1.2), ("Day", 0.45, 1.0), ("Night", 0.3, 0.83))


def mid_term_request(river: str, *, week_count: int = 52, scenario_count: int = 3, seed: int = 0) -> Json:
    """Seven known days, then weeks that branch from dry to wet."""
    facts, days = RIVERS[river], _step_days(week_count)
    known, later = days[:_FIRST_WEEK_STEPS], days[_FIRST_WEEK_STEPS:]
    outlook = forecast(facts, seasonal_price(facts, known), seasonal_inflow(facts, known))
    nodes = [{"id": "First week", "probability": 1.0, "step_count": len(known), "forecast": outlook}]
    for index in range(scenario_count):
        wetness = NormalDist().inv_cdf((index + 0.5) / scenario_count)
        outlook = forecast(facts, *season(facts, later, wetness, np.random.default_rng([seed, index])))
        node = {"id": f"Year {index + 1}", "parent": "First week", "probability": 1 / scenario_count}
        nodes.append({**node, "step_count": len(later), "forecast": outlook})
    spans = [{"step": "86400s", "day_count": 7}, {"step": "604800s", "day_count": 7 * (week_count - 1)}]
    return {
        **_common(facts, spans, days[-1]),
        "tree": {"nodes": nodes},
        "load_blocks": [{"id": name, "share": share, "price_factor": factor} for name, share, factor in _LOAD_BLOCKS],
    }


def bids_request(river: str, scenario_count: int = 30, seed: int = 0) -> Json:
    """One day of quarter-hours, with equally likely scenarios of price and inflow."""
    facts, random = RIVERS[river], np.random.default_rng([seed, 1])
    node = {"probability": 1 / scenario_count, "step_count": QUARTERS_PER_DAY}
    nodes = [{"id": f"Day {index + 1}", **node, "forecast": _day(facts, random)} for index in range(scenario_count)]
    return {**_day_ahead(facts), "tree": {"nodes": nodes}}


def cleared_request(river: str, seed: int = 0) -> Json:
    """An allocation with no obligation, for a day drawn like the bids' scenarios but not among them."""
    facts = RIVERS[river]
    return {**_day_ahead(facts), "forecast": _day(facts, np.random.default_rng([seed, 2]))}


def allocation_request(river: str, seed: int = 0) -> Json:
    """The same day, with a load that follows the price between 25% and 75% of capacity."""
    request = cleared_request(river, seed)
    prices = np.array(request["forecast"]["price_per_mwh"]["values"])
    shares = np.interp(prices, (prices.min(), prices.max()), (0.25, 0.75))
    return {**request, "load_mw": _series(RIVERS[river].capacity_mw() * shares, 1)}


def _step_days(week_count: int) -> Floats:
    """The day of the year in the middle of each step."""
    return _START_DAY + np.concatenate([np.arange(7.0), 7 * np.arange(1, week_count) + 3.0])


def _common(river: River, spans: list[Json], last_day: float) -> Json:
    return {
        "watercourse": river.watercourse(),
        "state": river.state(),
        "horizon": {"start_time": START_TIME, "time_zone": river.time_zone, "spans": spans},
        "end_value": {"energy_price_per_mwh": round(float(seasonal_price(river, np.array([last_day]))[0]), 2)},
    }


def _day_ahead(river: River) -> Json:
    spans = [{"step": "900s", "day_count": 1}]
    return {**_common(river, spans, _START_DAY), "imbalance_penalty_per_mwh": IMBALANCE_PENALTY}


def _day(river: River, random: np.random.Generator) -> Json:
    today = np.array([float(_START_DAY)])
    prices = day_prices(seasonal_price(river, today)[0], random)
    return forecast(river, prices, seasonal_inflow(river, today) * random.lognormal(0, 0.1))


def forecast(river: River, prices: Floats, relative_inflow: Floats) -> Json:
    return {"price_per_mwh": _series(prices, 2), **inflows(river, relative_inflow)}


def inflows(river: River, relative: Floats) -> Json:
    return {"inflows_m3s": {name: _series(mean * relative, 3) for name, mean in river.mean_inflows_m3s.items()}}


def _series(values: Floats, decimals: int) -> Json:
    return {"values": np.round(values, decimals).tolist()}
