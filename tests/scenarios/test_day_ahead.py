"""A forecast plus whole days of past errors, and the crossing of prices with inflows."""

import numpy as np
import pandas as pd
from pytest import approx

from tests.scenarios.histories import CLIENT, SEASONAL, flows_of, horizon, prices_of, readings, scenarios

ERRORS = np.array([[1, 2], [-3, 5], [np.nan, 4], [8, -1], [0, 6]])


def with_errors(days=1, request=(), **fields):
    past = {
        "forecast_per_mwh": {"values": [50]},
        "past_prices_per_mwh": readings(30 + np.append(ERRORS, [99, 99]), 0.5, -5),
        "past_forecasts_per_mwh": readings(np.full(6, 30), 1, -5),
    }
    request = {"horizon": horizon(2 * days, 0.5), "past_errors": past | fields, **dict(request)}
    return CLIENT.generate_scenarios(request).scenarios


def test_whole_past_days_are_added_but_none_with_a_gap_or_from_the_future():
    whole = ERRORS[[0, 1, 3, 4]]
    assert prices_of(with_errors(keep_bias=True)) == approx(50 + whole)
    assert prices_of(with_errors()) == approx(50 + whole - whole.mean(axis=0))
    assert prices_of(with_errors(2, keep_bias=True)) == approx(50 + whole.reshape(2, 4))


def test_a_draw_takes_no_day_twice_and_follows_its_seed():
    draws = {tuple(prices_of(with_errors(scenario_count=3, seed=seed, keep_bias=True))[:, 0]) for seed in range(8)}
    assert len(draws) > 1
    assert all(len(set(draw)) == 3 and set(draw) < {51, 47, 58, 50} for draw in draws)
    assert prices_of(with_errors(scenario_count=2)).mean(axis=0) == approx([50, 50])


def test_errors_follow_the_local_clock_across_its_change_and_a_finer_market():
    hours = pd.date_range("2025-10-22", "2025-10-24", freq="h", tz="Europe/Oslo", inclusive="left")
    times = hours.append(pd.date_range("2025-10-24", "2025-10-29", freq="15min", tz="Europe/Oslo", inclusive="left"))
    past = {
        "forecast_per_mwh": {"values": [0]},
        "past_prices_per_mwh": {"times": times, "values": times.hour},
        "past_forecasts_per_mwh": {"times": times, "values": 0 * times.hour},
        "keep_bias": True,
    }
    for start, count, clock in (
        ("2025-10-29T00:00:00+01:00", 7, range(24)),
        ("2025-10-26T00:00:00+02:00", 4, [0, 1, 2, *range(2, 24)]),
        ("2026-03-29T00:00:00+01:00", 7, [0, 1, *range(3, 24)]),
    ):
        steps = {"start_time": start, "time_zone": "Europe/Oslo", "spans": [{"step": "900s", "day_count": 1}]}
        paths = CLIENT.generate_scenarios({"horizon": steps, "past_errors": past}).scenarios
        assert prices_of(paths) == approx(np.tile(np.repeat(clock, 4), (count, 1)))


def test_every_price_meets_every_inflow_and_none_is_negative():
    request = {
        "horizon": horizon(1),
        "price_scenarios_per_mwh": [{"values": [10]}, {"values": [20]}],
        "inflow_ensemble": scenarios(flows=[[-1], [2], [3]]),
    }
    reply = CLIENT.generate_scenarios(request)
    pairs = np.hstack([prices_of(reply.scenarios), flows_of(reply.scenarios)]).tolist()
    assert pairs == [[price, flow] for price in (10, 20) for flow in (0, 2, 3)]
    assert "raised to zero" in reply.warnings[0]


def test_a_model_gives_what_has_no_other_source():
    sampled = {"horizon": horizon(2, 0.5), "sampling": {"model": SEASONAL, "path_count": 3}}
    alone, crossed = CLIENT.generate_scenarios(sampled).scenarios, with_errors(request=sampled)
    assert flows_of(crossed) == approx(np.tile(flows_of(alone), (4, 1)))
    assert prices_of(crossed) == approx(np.repeat(prices_of(with_errors()), 3, axis=0))
    crossed = CLIENT.generate_scenarios({**sampled, "inflow_ensemble": scenarios(flows=[[1], [2]])}).scenarios
    assert prices_of(crossed) == approx(np.repeat(prices_of(alone), 2, axis=0))
    assert flows_of(crossed)[:, 0] == approx([1, 2] * 3)
