"""A small river and seeded histories to replay."""

import numpy as np
import pandas as pd

from headrace import LocalClient
from headrace_service.planning import bids, water_values

ZONE = "Europe/Oslo"
CLIENT = LocalClient()
MWH_PER_MM3 = 250.0  # 0.9 MW for each m3/s


def lake(*, size=100.0, filled=60.0, start_cost=0.0, points=((50, 45),)):
    curve = {"points": [{"discharge_m3s": flow, "power_mw": power} for flow, power in points]}
    unit = {"id": "G1", "curves": [curve], "start_cost": start_cost}
    watercourse = {
        "reservoirs": [{"id": "Lake", "max_volume_mm3": size}],
        "plants": [{"id": "Plant", "source": "Lake", "units": [unit]}],
        "waterways": [{"id": "Spillway", "source": "Lake", "kind": "KIND_SPILLWAY"}],
    }
    return {"watercourse": watercourse, "state": {"volumes_mm3": {"Lake": filled}}}


def timed(readings):
    return {"times": readings.index, "values": readings.to_numpy()}


def history(price, inflow):
    return {"price_per_mwh": timed(price), "inflows_m3s": {"Lake": timed(inflow)}}


def days(start, count, seed=0, before=21):
    """Hourly prices and daily inflows, from some days before `start` to `count` days after."""
    random, start = np.random.default_rng(seed), pd.Timestamp(start, tz=ZONE)
    first, end = start - pd.DateOffset(days=before), start + pd.DateOffset(days=count)
    hours, dates = (pd.date_range(first, end, freq=step, inclusive="left") for step in ("h", "D"))
    level = pd.Series(random.normal(40, 6, len(dates)), dates).reindex(hours, method="ffill")
    price = level - 12 * np.cos(2 * np.pi * hours.hour / 24) + random.normal(0, 3, len(hours))
    return price.round(2), pd.Series(random.uniform(10, 30, len(dates)), dates)


def daily(start, count, price, inflow, river=None, **plan):
    strategies = [
        {"id": "scaled", "method": "METHOD_SCALED_FORECAST", "price_factors": [0.9, 1.1]},
        {"id": "stochastic", "scenario_count": 3},
    ]
    return {
        **(river or lake(points=((20, 16), (40, 36), (50, 43)))),
        "horizon": {
            "start_time": pd.Timestamp(start, tz=ZONE),
            "time_zone": ZONE,
            "spans": [{"step": "3600s", "day_count": count}],
        },
        "history": history(price, inflow),
        "daily": {"strategies": strategies, "imbalance_penalty_per_mwh": 20, **plan},
    }


def weeks(count, seed=0, before=110):
    """Weekly prices and inflows with seasons, and the start of the week after the first `before`."""
    random = np.random.default_rng(seed)
    times = pd.date_range("2018-01-01", periods=before + count, freq=pd.DateOffset(weeks=1), tz=ZONE)
    season = np.cos(2 * np.pi * np.arange(len(times)) / 52.18)
    price, inflow = (
        (mean + swing * season) * random.lognormal(0, 0.2, len(times)) for mean, swing in ((40, 8), (25, -12))
    )
    return pd.Series(price, times), pd.Series(inflow, times), times[before]


def long_term(price, inflow, start, methods, river=None, **plan):
    count = int((price.index >= start).sum())
    return {
        **(river or lake()),
        "horizon": {"start_time": start, "time_zone": ZONE, "spans": [{"step": "604800s", "day_count": 7 * count}]},
        "history": history(price, inflow),
        "long_term": {
            "strategies": [{"id": method, "method": f"METHOD_{method.upper()}"} for method in methods],
            "period_step_count": 2,
            "plan_step_count": 6,
            **plan,
        },
    }


def requests_made(monkeypatch, request):
    """What the backtest asks of the two planners that must not know the day."""
    seen = []
    with monkeypatch.context() as patch:
        for planner in (bids, water_values):
            patch.setattr(
                planner,
                "solve",
                lambda asked, *rest, solve=planner.solve, **how: seen.append(asked) or solve(asked, *rest, **how),
            )
        reply = CLIENT.run_backtest(request)
    return sorted(seen, key=lambda it: (it.horizon.start_time, type(it).__name__, it.method or "")), reply


def by_id(reply):
    return {result.id: result for result in reply.results}
