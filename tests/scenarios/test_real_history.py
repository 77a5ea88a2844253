"""Models of real prices and inflows. docs/development.md says which files HEADRACE_TEST_DATA must hold."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.scenarios.histories import CLIENT, fit, flows_of, horizon, prices_of
from tests.test_real_data import DATA, ZONE, needs_data

pytestmark = needs_data


def table(name):
    return pd.read_csv(DATA / f"{name}.csv", index_col=0, parse_dates=True)


def readings(series):
    series = series.dropna() if series.index.tz else series.dropna().tz_localize(ZONE)
    return {"times": series.index, "values": series}


def fitted(history, **fields):
    reply = fit(history, time_zone=ZONE, period_day_count=7, holdout_share=None, **fields)
    for it in (*reply.price_errors, *reply.inflow_errors):
        sizes = (it.root_mean_square_error, it.season_root_mean_square_error, it.last_reading_root_mean_square_error)
        print(it.site or "Price", it.lead_day_count, "days:", np.round(sizes, 1), f"in band {it.share_in_band:.2f}")
    return reply


def a_year(model):
    return CLIENT.generate_scenarios(
        {"horizon": horizon(52, 7), "sampling": {"model": model, "path_count": 1000}}
    ).scenarios


@pytest.mark.parametrize("method", ["INFLOW_METHOD_SEASONAL_AUTOREGRESSION", "INFLOW_METHOD_PIECEWISE_COSINE"])
def test_a_rain_river_and_two_snow_rivers(method):
    flows = table("inflow_nve_daily_1985_2014").loc[
        "1986":"2013", ["myglevatn_m3s", "junkerdalselv_m3s", "nervoll_m3s"]
    ]
    reply = fitted({"inflows_m3s": {site: readings(flows[site]) for site in flows}}, inflow_method=method)
    paths, years = a_year(reply.model), flows.resample("YE").mean()
    simulated = pd.DataFrame({site: flows_of(paths, site).mean(axis=1) for site in flows})
    print("Yearly spread, model over history:", (simulated.std() / years.std()).round(2).to_dict())
    assert list(simulated.mean()) == approx(list(years.mean()), rel=0.03)
    assert list(simulated.std()) == approx(list(years.std()), rel=0.45)
    assert simulated.corr().to_numpy() == approx(years.corr().to_numpy(), abs=0.4)
    for it in reply.inflow_errors:
        assert it.root_mean_square_error < 1.15 * min(
            it.season_root_mean_square_error, it.last_reading_root_mean_square_error
        )


@pytest.mark.parametrize("method", ["PRICE_METHOD_SEASONAL_AUTOREGRESSION", "PRICE_METHOD_TWO_FACTOR"])
def test_prices_with_a_crisis_and_negative_hours(method):
    prices = table("prices_dayahead_hourly")["SE2_eur_per_mwh"]
    reply = fitted({"price_per_mwh": readings(prices)}, price_method=method)
    for it in reply.price_errors[:2]:
        assert it.root_mean_square_error < min(it.season_root_mean_square_error, it.last_reading_root_mean_square_error)
    if reply.model.HasField("seasonal_price"):
        assert prices_of(a_year(reply.model)).mean() == approx(prices.mean(), rel=0.05)
        assert reply.model.seasonal_price.floor_per_mwh < 0


@pytest.mark.parametrize("method", ["PRICE_METHOD_SEASONAL_AUTOREGRESSION", "PRICE_METHOD_TWO_FACTOR"])
def test_wet_years_are_cheap(method):
    prices = table("prices_dayahead_hourly")["NO2_eur_per_mwh"][:"2020"]
    flows = table("inflow_bulken_daily_1958_2020")["bulken_m3s"]
    history = {"price_per_mwh": readings(prices), "inflows_m3s": {"Bulken": readings(flows)}}
    reply = fit(history, time_zone=ZONE, period_day_count=7, price_method=method)
    print(f"Yearly correlation {reply.yearly_correlation:.2f}")
    assert reply.yearly_correlation < -0.05
