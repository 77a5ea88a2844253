"""Each model's fit recovers the parameters that a history was made with."""

from datetime import date, timedelta

import numpy as np
import pytest
from pytest import approx
from scipy.signal import lfilter
from scipy.stats import multivariate_normal

from headrace_service.domain.scenario_model import Season, TwoFactorPriceModel
from headrace_service.scenarios.record import Periods, Quote
from headrace_service.scenarios.two_factor import Evidence
from tests.scenarios.histories import (
    CLIENT,
    WEEK_MIDDLES,
    YEAR,
    autoregression,
    day,
    fit,
    flows_of,
    horizon,
    lognormal,
    prices_of,
    readings,
    river,
    snowmelt,
    wave,
    year_days,
)

WEEKS = 52 * 150
KALMAN = "PRICE_METHOD_TWO_FACTOR"
COSINE = "INFLOW_METHOD_PIECEWISE_COSINE"


def with_gaps(values, seed=0):
    """Loses every twentieth reading, and a long run."""
    values = np.where(np.random.default_rng(seed).random(len(values)) < 0.05, np.nan, values)
    values[len(values) // 3 :][:200] = np.nan
    return values


@pytest.mark.parametrize(("length", "count"), [(7, WEEKS), (1, 365 * 80)])
def test_seasonal_inflow_at_two_sites_with_gaps(length, count):
    days, rng = year_days(count, length), np.random.default_rng(1)
    shocks = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], count).T
    melt = lognormal(snowmelt(days), 0.45 + 0.15 * wave(days, 290), autoregression([0.5, 0.25], shocks[0]))
    rain = lognormal(5 + 2 * wave(days, 330), 0.3, autoregression([0.4], shocks[1]))
    sites = {"Melt": readings(with_gaps(melt), length), "Rain": readings(with_gaps(rain, 1), length)}
    model = fit({"inflows_m3s": sites}).model
    first, second = model.inflows
    assert (model.format_version, model.period_day_count, first.site, second.site) == (1, length, "Melt", "Rain")
    assert first.mean_m3s.values == approx(snowmelt(WEEK_MIDDLES), rel=0.15)
    assert second.mean_m3s.values == approx(5 + 2 * wave(WEEK_MIDDLES, 330), rel=0.05)
    assert first.spread.values == approx(0.45 + 0.15 * wave(WEEK_MIDDLES, 290), abs=0.08)
    assert first.anomaly.coefficients == approx([0.5, 0.25], abs=0.03)
    assert second.anomaly.coefficients == approx([0.4], abs=0.03)
    assert second.anomaly.shock_spread == approx(np.sqrt(1 - 0.4**2), abs=0.02)
    assert model.shock_correlations == approx([1, 0.6, 0.6, 1], abs=0.03)


@pytest.mark.parametrize("weeks", [[], [11, 27, 41]])
def test_piecewise_cosine_inflow(weeks):
    starts, parts = np.array([10, 26, 40]) * YEAR / 52, np.array([(30, 50, 170), (25, 10, 190), (14, 9, 270)])

    def mean(days):
        level, amplitude, peak = parts[np.searchsorted(starts, days) - 1].T
        return level + amplitude * wave(days, peak)

    anomaly = autoregression([0.8], np.random.default_rng(2).standard_normal(365 * 60))
    flows = lognormal(mean(year_days(len(anomaly), 1)), 0.1, anomaly)
    site = fit(
        {"inflows_m3s": {"Lake": readings(flows, 1)}}, inflow_method=COSINE, cosine_start_weeks=weeks
    ).model.inflows[0]
    assert [it.start_day for it in site.mean_m3s.pieces] == approx(starts)
    found = np.array([(it.level, it.amplitude, it.peak_day) for it in site.mean_m3s.pieces])
    assert found[:, :2] == approx(parts[:, :2], abs=3)
    assert found[:, 2] == approx(parts[:, 2], abs=15)
    assert site.anomaly.coefficients == approx([0.8], abs=0.03)
    assert np.median(site.spread.values) == approx(0.1, abs=0.01)


def linked_price(balance, effect, seed):
    rest = autoregression([0.8], np.random.default_rng(seed).standard_normal(len(balance)))
    anomaly = effect * balance + np.sqrt(1 - np.var(effect * balance)) * rest
    return -20 + lognormal(60 * np.exp(0.2 * wave(year_days(len(balance), 7), 20)), 0.5, anomaly)


@pytest.mark.parametrize("effect", [-3, 0])
def test_seasonal_price_with_negative_prices_and_its_link_to_inflow(effect):
    flows, normal, kept = river(WEEKS), snowmelt(year_days(WEEKS, 7)), 0.5 ** (7 / 56)
    prices = linked_price(lfilter([1 - kept], [1, -kept], (flows - normal) / normal.mean()), effect, 3)
    assert (prices < 0).mean() > 0.02
    reply = fit(
        {"price_per_mwh": readings(with_gaps(prices)), "inflows_m3s": {"Lake": readings(flows)}},
        price_floor_per_mwh=-20,
    )
    price = reply.model.seasonal_price
    assert np.add(price.mean_per_mwh.values, 20) == approx(60 * np.exp(0.2 * wave(WEEK_MIDDLES, 20)), rel=0.08)
    assert price.spread == approx(0.5, abs=0.05)
    assert price.anomaly.coefficients == approx([0.8], abs=0.03)
    # The effect is in spreads, and a skewed balance makes the fitted spread a little low.
    error = price.spread * reply.balance_effect_standard_error
    assert price.spread * price.balance_effect == approx(0.5 * effect, abs=3 * error)
    assert reply.balance_effect_standard_error < 0.3
    yearly = np.corrcoef(prices.reshape(-1, 52).mean(axis=1), flows.reshape(-1, 52).mean(axis=1))[0, 1]
    assert reply.yearly_correlation == approx(yearly, abs=0.15)
    assert any("three standard errors" in it for it in reply.warnings) == (effect == 0)
    if effect:
        assert price.balance.persistence == approx(kept)


def test_seasonal_price_tied_to_a_measured_balance():
    flows, normal = river(WEEKS), snowmelt(year_days(WEEKS, 7))
    pushes = 2 * (flows - normal) / normal.mean() + 0.5 * np.random.default_rng(4).standard_normal(WEEKS)
    stored = lfilter([1], [1, -0.95], pushes)
    history = {"price_per_mwh": readings(linked_price(stored, -0.1, 5)), "inflows_m3s": {"Lake": readings(flows)}}
    price = fit({**history, "balance": readings(stored)}, price_floor_per_mwh=-20).model.seasonal_price
    balance = price.balance
    assert (balance.persistence, balance.inflow_gain, balance.shock_spread) == approx((0.95, 2, 0.5), rel=0.03)
    assert (balance.measured, price.balance_effect) == (True, approx(-0.1, abs=0.012))


@pytest.mark.parametrize("method", [None, KALMAN])
def test_weekdays(method):
    factors = np.array([1.1, 1.1, 1.1, 1.1, 1.0, 0.85, 0.75])
    anomaly = autoregression([0.9], np.random.default_rng(6).standard_normal(7 * 300))
    model = fit(
        {"price_per_mwh": readings(lognormal(50 * np.tile(factors, 300), 0.1, anomaly), 1)}, price_method=method
    ).model
    request = {"horizon": horizon(7, first=3), "sampling": {"model": model, "path_count": 1000}}
    means = prices_of(CLIENT.generate_scenarios(request).scenarios).mean(axis=0)
    assert means - means.mean() == approx(50 * np.roll(factors - 1, -3), abs=0.7)


def two_factors(count, correlation, seed):
    """The factors, the spot price, and an inflow whose shocks have a correlation of -0.5 with the short factor's."""
    wet, own, other = np.random.default_rng(seed).standard_normal((3, count))
    shock = -0.5 * wet + np.sqrt(0.75) * own
    short = lfilter([6], [1, -0.7], shock)
    long = 5 + np.cumsum(2 * (correlation * shock + np.sqrt(1 - correlation**2) * other))
    days = year_days(count, 7)
    return short, long, 12 * wave(days, 20) + short + long, lognormal(snowmelt(days), 0.4, autoregression([0.6], wet))


def test_two_factor_price_from_spot_prices_alone():
    _, long, spot, flows = two_factors(52 * 80, 0, 7)
    assert spot.min() < 0
    history = {"price_per_mwh": readings(with_gaps(spot)), "inflows_m3s": {"Lake": readings(flows)}}
    model = fit(history, price_method=KALMAN).model
    price, season = model.two_factor_price, model.two_factor_price.season_per_mwh.pieces[0]
    assert (price.short_persistence, price.short_shock_per_mwh) == approx((0.7, 6), rel=0.08)
    assert (price.long_shock_per_mwh, price.factor_correlation) == approx((2, 0), abs=0.5)
    assert (season.amplitude, season.peak_day) == (approx(12, abs=2), approx(20, abs=10))
    assert price.level_per_mwh == approx(long[-1], abs=15)
    assert model.shock_correlations[1] == approx(-0.5, abs=0.06)


def test_two_factor_price_with_forward_quotes():
    count, rng, quotes = 52 * 20, np.random.default_rng(8), []
    short, long, spot, _ = two_factors(count, 0.4, 9)
    for week in range(count):
        for first, end in ((1, 2), (4, 8), (52, 104)):
            ahead = np.arange(7 * first + 0.5, 7 * end) / 7 - 0.5
            season = 12 * wave(2 + 7 * (week + ahead + 0.5), 20)
            expected = season + long[week] + 0.7**ahead * short[week] + 3 * (1 - 0.7**ahead) + 0.05 * ahead
            times = {"delivery_start_time": day(7 * (week + first)), "delivery_end_time": day(7 * (week + end))}
            quotes.append({"time": day(7 * week + 4), **times, "price_per_mwh": expected.mean() + rng.normal(0, 1.5)})
    history = {"price_per_mwh": readings(spot), "forward_quotes": quotes}
    model = fit(history).model
    price = model.two_factor_price
    assert (price.short_persistence, price.short_shock_per_mwh) == approx((0.7, 6), rel=0.05)
    assert (price.long_shock_per_mwh, price.quote_error_per_mwh) == approx((2, 1.5), rel=0.1)
    # The premium is known only as well as the short factor's mean.
    assert price.forward_premium_per_mwh == approx(3, abs=2 * 6 / (1 - 0.7) / np.sqrt(count))
    assert price.forward_drift_per_mwh == approx(0.05, rel=0.15)
    assert price.factor_correlation == approx(0.4, abs=0.08)
    assert price.level_per_mwh == approx(long[-1], abs=2.5)
    # Quotes alone tell paths where the long factor stands.
    sampling = {"model": model, "observations": {"forward_quotes": quotes[:900]}, "path_count": 1000}
    paths = prices_of(CLIENT.generate_scenarios({"horizon": horizon(52, 7, 2100), "sampling": sampling}).scenarios)
    assert paths.mean() == approx(long[299], abs=3)


def test_the_kalman_filter_gives_the_likelihood_of_the_joint_normal_law():
    kept, short, long, both, error = 0.8, 3.0, 1.0, -0.3, 0.7
    fields = {"short_persistence": kept, "short_shock_per_mwh": short, "long_shock_per_mwh": long}
    model = TwoFactorPriceModel(
        season_per_mwh=Season(values=(0,)), factor_correlation=both, quote_error_per_mwh=error, **fields
    )
    first, spot = date(2020, 1, 1), np.array([40, 44, np.nan, np.nan, 35, 38, np.nan])
    quote = Quote(first + timedelta(2), first + timedelta(5), first + timedelta(6), 41.0)
    filtered = Evidence(model, spot, [quote], Periods(first.toordinal(), 1, 7)).filter(model)
    # Each factor as weights on independent draws: the short factor's start, then two shocks a day.
    draws, shorts, longs = np.eye(13), [np.eye(13)[0] * short / np.sqrt(1 - kept**2)], [np.zeros(13)]
    for one, other in zip(draws[1::2], draws[2::2], strict=True):
        shorts.append(kept * shorts[-1] + short * one)
        longs.append(longs[-1] + long * (both * one + np.sqrt(1 - both**2) * other))
    seen = np.array([*(shorts[at] + longs[at] for at in (1, 4, 5)), kept**3 * shorts[2] + longs[2]]) - shorts[0]
    covariance, changes = seen @ seen.T + np.diag([0, 0, 0, error**2]), np.array([44, 35, 38, 41]) - 40
    assert filtered.log_likelihood == approx(multivariate_normal(cov=covariance).logpdf(changes))
    last = np.array([shorts[6], longs[6] - shorts[0]])
    gain = last @ seen.T @ np.linalg.inv(covariance)
    assert filtered.mean == approx(gain @ changes + [0, 40])
    assert filtered.covariance == approx(last @ last.T - gain @ seen @ last.T)


def test_negative_readings_keep_the_volume_and_give_no_negative_paths():
    flows = river(365 * 12, 1) + np.diff(np.random.default_rng(10).normal(0, 8, 365 * 12 + 1))
    assert (flows < 0).mean() > 0.1
    history = {"inflows_m3s": {"Lake": readings(flows, 1)}}
    request = {"horizon": horizon(365), "sampling": {"model": fit(history).model, "path_count": 300}}
    paths = flows_of(CLIENT.generate_scenarios(request).scenarios)
    assert paths.min() > 0
    assert paths.mean() == approx(flows.mean(), rel=0.015)


def test_out_of_sample_errors_are_those_of_the_true_process():
    anomaly = autoregression([0.8], np.random.default_rng(11).standard_normal((2, 52 * 40)))
    flows, prices = lognormal(20, 0.1, anomaly[0]), lognormal(50, 0.1, anomaly[1])
    reply = fit({"price_per_mwh": readings(prices), "inflows_m3s": {"Lake": readings(flows)}}, holdout_share=None)
    for errors, site, spread in ((reply.inflow_errors, "Lake", 2), (reply.price_errors, "", 5)):
        assert [(it.site, it.lead_day_count) for it in errors] == [(site, 7), (site, 28), (site, 91)]
        for it in errors:
            kept = 0.8 ** (it.lead_day_count / 7)
            assert it.root_mean_square_error == approx(spread * np.sqrt(1 - kept**2), rel=0.2)
            assert it.mean_absolute_error == approx(0.8 * it.root_mean_square_error, rel=0.1)
            assert it.season_root_mean_square_error == approx(spread, rel=0.2)
            assert it.last_reading_root_mean_square_error == approx(spread * np.sqrt(2 - 2 * kept), rel=0.2)
            assert it.share_in_band == approx(0.9, abs=0.09)


def test_the_held_out_part_is_not_fitted_to_but_the_returned_model_is():
    flows = lognormal(np.repeat([10, 20], 52 * 6), 0.1, np.random.default_rng(12).standard_normal(52 * 12))
    reply = fit({"inflows_m3s": {"Lake": readings(flows)}}, holdout_share=0.5)
    assert reply.inflow_errors[-1].mean_error == approx(-10, abs=1)
    assert np.mean(reply.model.inflows[0].mean_m3s.values) == approx(15, rel=0.02)


def test_orders_and_periods_are_as_asked():
    history = {"price_per_mwh": readings(river(1500, 1, 1), 1), "inflows_m3s": {"Lake": readings(river(1500, 1), 1)}}
    model = fit(history, inflow_order=4, price_order=3, period_day_count=7).model
    orders = [len(it.anomaly.coefficients) for it in (model.inflows[0], model.seasonal_price)]
    assert (model.period_day_count, orders) == (7, [4, 3])


def test_days_are_those_of_the_time_zone():
    """Sunday is cheap in Auckland, whose days begin eleven or twelve hours before UTC's."""
    hours = np.arange(24 * 182)
    prices = readings(np.where((hours + 12) // 24 % 7 == 6, 20.0, 60.0), 1 / 24, first=91)
    offsets = {
        zone: fit(
            {"price_per_mwh": prices}, time_zone=zone, price_method=KALMAN
        ).model.two_factor_price.weekday_offsets_per_mwh
        for zone in ("UTC", "Pacific/Auckland")
    }
    assert np.subtract(offsets["Pacific/Auckland"][5:], offsets["Pacific/Auckland"][2]) == approx([0, -40], abs=0.5)
    assert np.subtract(offsets["UTC"][5:], offsets["UTC"][2]) == approx([-20, -20], abs=0.5)


@pytest.mark.parametrize("method", [None, KALMAN])
def test_series_that_do_not_overlap_are_fitted_apart(method):
    history = {"price_per_mwh": readings(river(200, seed=1), first=7000), "inflows_m3s": {"Lake": readings(river(300))}}
    reply = fit(history, price_method=method, holdout_share=0.2)
    assert [it for it in reply.warnings if "not linked" in it]
    assert abs(reply.yearly_correlation) < 0.08
    assert (len(reply.price_errors), len(reply.inflow_errors)) == (3, 3)


def test_two_factors_say_when_spikes_give_them_prices_that_never_were():
    anomaly = autoregression([0.8], np.random.default_rng(13).standard_normal(300))
    for spread, warned in ((0.1, False), (1.2, True)):
        reply = fit({"price_per_mwh": readings(lognormal(50, spread, anomaly))}, price_method=KALMAN)
        assert any("negative" in it for it in reply.warnings) == warned


ODD_SERIES = {
    "constant": np.full(800, 7.0),
    "dry for half the year": np.maximum(wave(year_days(800, 1), 150), 0) * river(800, 1),
    "one flood": np.eye(1, 800, 400)[0] * 5000,
    "a trend": np.arange(800.0),
    "alternating": 5 + 4 * (-1.0) ** np.arange(800),
    "tiny": river(800, 1) * 1e-9,
    "mostly gaps": np.where(np.arange(1500) % 10 < 4, river(1500, 1), np.nan),
}


@pytest.mark.parametrize("methods", [{}, {"price_method": KALMAN, "inflow_method": COSINE}], ids=["first", "second"])
@pytest.mark.parametrize("name", ODD_SERIES)
def test_an_odd_history_gives_a_model_that_can_be_sampled(name, methods):
    values = ODD_SERIES[name]
    sites = dict.fromkeys(("Lake", "Twin"), readings(values, 1))
    history = {"price_per_mwh": readings(-values, 1), "inflows_m3s": sites}
    model = fit(history, period_day_count=7, holdout_share=0.01, **methods).model
    sampling = {"model": model, "observations": history, "path_count": 20}
    paths = CLIENT.generate_scenarios({"horizon": horizon(52, 7, len(values)), "sampling": sampling}).scenarios
    assert np.abs(prices_of(paths)).max() <= 100 * np.nanmax(values) + 1e-4
    assert 0 <= flows_of(paths).min() <= flows_of(paths).max() <= 100 * np.nanmax(values)


@pytest.mark.parametrize(("later_spread", "warned"), [(0.4, False), (1.0, True)])
def test_a_band_that_misses_the_held_out_part_is_warned_of(later_spread, warned):
    flows = np.append(river(520)[:416], river(520, spread=later_spread)[416:])
    reply = fit({"inflows_m3s": {"Lake": readings(flows)}}, holdout_share=0.2)
    assert any('inflows of "Lake" lie in the model\'s 90% band' in it for it in reply.warnings) == warned
