"""Paths from stored models, against moments worked out by hand.

Users keep their models, so model_format_1.json and what it must give never change.
"""

from copy import deepcopy

import numpy as np
import pytest
from pytest import approx

from tests.scenarios.histories import (
    CLIENT,
    SEASONAL,
    STORED,
    TWO_FACTOR,
    YEAR,
    day,
    flows_of,
    horizon,
    prices_of,
    readings,
    wave,
    year_days,
)


def generate(model, steps, count=4000, **fields):
    return CLIENT.generate_scenarios({"horizon": steps, "sampling": {"model": model, "path_count": count, **fields}})


def lake_mean(day_number):
    return np.interp(day_number + 2.5, [-YEAR / 8, YEAR / 8], [30, 10])


def test_a_stored_seasonal_model_steps_on_from_its_observations():
    anomalies = np.array([-1.0, 2.0])
    lake = lake_mean(np.array([-2, -1])) * np.exp(0.5 * anomalies - 0.125)
    sunday = -10 + 60 * 0.8 * np.exp(0.4 * (-0.5 * 2 + 1.5) - 0.08)  # at a balance of 2 and an anomaly of 1.5
    observations = {
        "inflows_m3s": {"Lake": readings(lake, 1, -2), "Brook": readings([3 + wave(1.5, 330)], 1, -1)},
        "price_per_mwh": readings([sunday], 1, -1),
        "balance": readings([2], 1, -1),
    }
    reply = generate(SEASONAL, horizon(1), observations=observations)
    assert reply.warnings == []
    lakes, brooks, brook_mean = (
        flows_of(reply.scenarios)[:, 0],
        flows_of(reply.scenarios, "Brook")[:, 0],
        3 + wave(2.5, 330),
    )
    lake_anomaly, brook_anomaly = np.log(lakes / lake_mean(0)) / 0.5 + 0.25, np.log(brooks / brook_mean) / 0.3 + 0.15
    assert (lake_anomaly.mean(), lake_anomaly.std()) == approx((0.5 * 2 - 0.25, 0.6), abs=0.03)
    assert (brook_anomaly.mean(), brook_anomaly.std()) == approx((0.6 * 0.15, 0.8), abs=0.04)
    assert np.corrcoef(lake_anomaly, brook_anomaly)[0, 1] == approx(0.7, abs=0.03)
    yearly = (
        25
        + np.where(
            np.abs(np.arange(365) - 200) < 100, 8 + 4 * wave(np.arange(365), 150), 3 + wave(np.arange(365), 330)
        ).mean()
    )
    balance = 0.9 * 2 + 0.5 * (lakes - lake_mean(0) + brooks - brook_mean) / yearly
    rest = np.log((prices_of(reply.scenarios)[:, 0] + 10) / (60 * 1.1)) / 0.4 + 0.2 + 0.5 * balance
    assert (rest.mean(), rest.std()) == approx((0.9 * 1.5, np.hypot(0.3, 0.5 * 0.1)), abs=0.015)
    assert abs(np.corrcoef(rest, lakes)[0, 1]) < 0.05


def test_a_stored_two_factor_model_has_the_moments_of_schwartz_and_smith():
    # A spot price and an exact quote fix both factors: the short at 10 and the long at 60.
    ahead = np.arange(70.5, 77) / 7 - 0.5
    forward = 10 * wave(-5 + 7 * (ahead + 0.5), 20) + 60 + 0.8**ahead * 10 + (1 - 0.8**ahead) * 3 + 0.1 * ahead
    quote = {
        "time": day(-3),
        "delivery_start_time": day(63),
        "delivery_end_time": day(70),
        "price_per_mwh": forward.mean(),
    }
    observations = {"price_per_mwh": readings([10 * wave(-1.5, 20) + 70], first=-7), "forward_quotes": [quote]}
    paths = generate(TWO_FACTOR, horizon(20, 7), observations=observations).scenarios
    prices, weeks = prices_of(paths), np.arange(1, 21)
    assert prices.mean(axis=0) == approx(10 * wave(year_days(20, 7), 20) + 60 + 10 * 0.8**weeks, abs=0.7)
    variance = 36 * (1 - 0.64**weeks) / 0.36 + 4 * weeks + 2 * 0.5 * 12 * (1 - 0.8**weeks) / 0.2
    assert prices.var(axis=0) == approx(variance, rel=0.07)
    assert np.corrcoef(prices[:, 0], flows_of(paths)[:, 0])[0, 1] == approx(-0.5 * 7 / np.sqrt(52) * 0.6, abs=0.05)


def test_without_observations_paths_start_anywhere():
    paths = generate(TWO_FACTOR, horizon(1, 7)).scenarios
    assert (flows_of(paths).mean(), flows_of(paths).std()) == approx((20, 2), abs=0.1)
    assert (prices_of(paths).mean(), prices_of(paths).std()) == approx((40 + 10 * wave(5.5, 20), np.sqrt(116)), abs=0.5)


def test_old_observations_fade_and_widen():
    observations = {"inflows_m3s": {"Lake": readings([20 * np.exp(0.3 - 0.005)], first=-42)}}
    reply = generate(TWO_FACTOR, horizon(1, 7), observations=observations)
    anomalies = np.log(flows_of(reply.scenarios) / 20) / 0.1 + 0.05
    assert (anomalies.mean(), anomalies.std()) == approx((3 * 0.8**6, np.sqrt(1 - 0.64**6)), abs=0.05)
    assert "ends 41 days before" in reply.warnings[0]


def test_a_wet_half_year_long_ago_still_lowers_the_price():
    model = deepcopy(SEASONAL)
    model["seasonal_price"] |= {
        "balance": {"persistence": 0.995, "inflow_gain": 0.005},
        "anomaly": {"coefficients": [0]},
    }

    def tomorrow(extra):
        flows = np.append(np.full(180, 25 + extra), np.full(120, 25))
        sites = {"Lake": readings(flows, 1, -300), "Brook": readings([4], 1, -1)}
        observations = {"inflows_m3s": sites, "price_per_mwh": readings([50], 1, -1)}
        return prices_of(generate(model, horizon(1), 1, observations=observations).scenarios).item() + 10

    balance = 0.995**121 * (1 - 0.995**180) * 30 / 31.8
    assert np.log(tomorrow(30) / tomorrow(0)) == approx(0.4 * -0.5 * balance, rel=0.03)


def test_the_seed_decides_and_the_future_does_not():
    def paths(seed, later):
        observations = {"inflows_m3s": {"Lake": readings([20, 25, later, later], 1, -2)}}
        return generate(SEASONAL, horizon(5), 5, seed=seed, observations=observations)

    assert paths(1, 5) == paths(1, 500)
    assert paths(1, 5).scenarios != paths(2, 5).scenarios
    assert "not used" in paths(1, 5).warnings[0]


@pytest.mark.parametrize("model", STORED.values(), ids=STORED)
def test_paths_follow_a_forward_curve_with_its_shape(model):
    curve = 30 + 35 * np.sin(np.arange(28))
    prices = prices_of(generate(model, horizon(28, 0.5), 1000, forward_price_per_mwh={"values": curve}).scenarios)
    assert prices.mean(axis=0) == approx(curve)
    assert prices.std(axis=0).min() > 1
    assert model is TWO_FACTOR or prices.min() > -10
    assert prices_of(generate(model, horizon(28, 0.5), 1, forward_price_per_mwh={"values": curve}).scenarios) == approx(
        prices[:1]
    )


def test_independent_cuts_the_link_and_keeps_each_series():
    linked, apart = (generate(TWO_FACTOR, horizon(1, 70), 2000, independent=it).scenarios for it in (False, True))
    assert np.corrcoef(prices_of(linked).T, flows_of(linked).T)[0, 1] < -0.2
    assert abs(np.corrcoef(prices_of(apart).T, flows_of(apart).T)[0, 1]) < 0.07
    assert (sorted(prices_of(apart)), list(flows_of(apart))) == (sorted(prices_of(linked)), list(flows_of(linked)))


def test_steps_take_the_mean_of_the_local_days_that_they_cover():
    def flows(step, count=3):
        steps = {"start_time": "2026-10-24T00:00:00+02:00", "spans": [{"step": step, "day_count": count}]}
        return flows_of(generate(SEASONAL, steps, 2).scenarios)

    assert flows("3600s") == approx(np.repeat(flows("86400s"), [24, 25, 24], axis=1))
    assert flows("259200s")[:, 0] == approx(flows("3600s").mean(axis=1))


def test_catchments_scale_a_site_to_reservoirs():
    catchments = {"Upper": {"site": "Brook", "factor": 2}, "Lower": {"site": "Brook", "factor": 0.5}}
    plain, shared = (generate(SEASONAL, horizon(3), 4, catchments=it).scenarios for it in (None, catchments))
    assert set(shared[0].inflows_m3s) == {"Upper", "Lower"}
    assert flows_of(shared, "Upper") == approx(2 * flows_of(plain, "Brook"))
    assert flows_of(shared, "Lower") == approx(0.5 * flows_of(plain, "Brook"))
