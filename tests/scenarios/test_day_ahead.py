"""A forecast plus whole days of past errors, and the crossing of prices with inflows."""

import numpy as np
import pandas as pd
import pytest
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


def one_day(forecast, prices, forecasts, **fields):
    """The reply for a day of as many steps as `forecast` has. The others are by past day and step."""
    step, start = 1 / len(forecast), -len(prices)
    past = {
        "forecast_per_mwh": {"values": forecast},
        "past_prices_per_mwh": readings(np.ravel(prices), step, start),
        "past_forecasts_per_mwh": readings(np.ravel(forecasts), step, start),
    }
    return CLIENT.generate_scenarios({"horizon": horizon(len(forecast), step), "past_errors": past | fields})


def test_relative_errors_are_shares_of_the_forecast_s_size_or_of_half_the_usual_price():
    # The mean size is 80. The errors are +50% of 100, and -25% of the 40 that stands in for 20.
    prices, forecasts = [[150] * 4, [10] * 4, [100] * 4], [[100] * 4, [20] * 4, [100] * 4]
    reply = one_day([200, 10, 0, -80], prices, forecasts, scaling="SCALING_RELATIVE", keep_bias=True)
    assert prices_of(reply.scenarios) == approx(np.array([[300, 30, 20, -40], [150, 0, -10, -100], [200, 10, 0, -80]]))


def test_errors_scaled_to_the_level_are_steps_in_the_area_sine():
    # The mean size is 16, so m is 8. asinh(6 / 8) is log 2, and asinh(15 / 8) is log 4.
    prices, forecasts = [[15] * 3, [6] * 3, [27] * 3], [[6] * 3, [15] * 3, [27] * 3]
    reply = one_day([15, 0, -6], prices, forecasts, scaling="SCALING_LEVEL", keep_bias=True)
    assert prices_of(reply.scenarios) == approx(np.array([[31.5, 6, 0], [6, -6, -15], [15, 0, -6]]))


@pytest.mark.parametrize("scaling", ["SCALING_ADDITIVE", "SCALING_RELATIVE", "SCALING_LEVEL"])
@pytest.mark.parametrize("seed", range(3))
def test_a_scaling_keeps_the_mean_repeats_a_like_day_and_knows_no_currency(scaling, seed):
    random, wide = np.random.default_rng(seed), {"min_price_per_mwh": -1e8, "max_price_per_mwh": 1e8}
    prices, forecasts = random.normal(30, 60, (2, 6, 4)) * (random.random((2, 6, 4)) > 0.2)

    def made(factor=1, **fields):
        given = (factor * it for it in (forecasts[2], prices, forecasts))
        return prices_of(one_day(*given, scaling=scaling, **wide, **fields).scenarios)

    assert made().mean(axis=0) == approx(forecasts[2], abs=1e-6)
    assert made(keep_bias=True)[2] == approx(prices[2], abs=1e-6)
    assert made(11) == approx(11 * made(), abs=1e-5)
    assert made(0) == approx(np.zeros((6, 4)))


@pytest.mark.parametrize(
    ("forecast", "past", "limits", "expected", "words"),
    [
        (50, 1000, {}, [-600, 950], ["min_price_per_mwh, -600, clips 1 of the scenarios' 2 prices"]),
        (3500, 1000, {}, [2600, 4000], ["max_price_per_mwh, 4000, clips 1"]),
        (50, 1000, {"min_price_per_mwh": 0, "max_price_per_mwh": 90}, [0, 90], ["0, clips 1", "90, clips 1"]),
        (50, 1000, {"min_price_per_mwh": -7000}, [-850, 950], []),
        (4500, 1000, {}, [3600, 5400], ["has a price of 4500, outside the default limits"]),
        (50, 5000, {}, [-850, 950], ["has a price of 4100, outside the default limits"]),
        (4500, 1000, {"max_price_per_mwh": 5000}, [3600, 5000], ["are not applied", "5000, clips 1"]),
        (4500, 1000, {"min_price_per_mwh": -7000, "max_price_per_mwh": 45000}, [3600, 5400], []),
    ],
)
def test_prices_are_clipped_with_a_warning_but_not_to_another_market_s_limits(forecast, past, limits, expected, words):
    reply = one_day([forecast], [past - 900, past + 900], [past, past], **limits)
    assert prices_of(reply.scenarios).ravel() == approx(expected)
    assert all(part in warning for part, warning in zip(words, reply.warnings, strict=True))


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
