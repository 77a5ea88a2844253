"""Histories with known parameters, made by code that shares nothing with the service, and small helpers."""

import json
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

import headrace

CLIENT = headrace.LocalClient()
YEAR = 365.2425
FIRST = datetime(2000, 1, 3, tzinfo=UTC)  # a Monday, two days after New Year
WEEK_MIDDLES = (np.arange(52) + 0.5) * YEAR / 52
STORED = json.loads((Path(__file__).parent / "model_format_1.json").read_bytes())
SEASONAL, TWO_FACTOR = STORED["seasonal"], STORED["two_factor"]


def day(number):
    return FIRST + timedelta(days=float(number))


def year_days(count, length):
    return (2 + length * (np.arange(count) + 0.5)) % YEAR


def wave(days, peak):
    return np.cos(2 * np.pi * (days - peak) / YEAR)


def readings(values, length=7, first=0):
    """NaN is left out, as a gap."""
    known = np.flatnonzero(np.isfinite(values))
    return {"times": [day(first + length * at) for at in known], "values": np.asarray(values)[known]}


def autoregression(coefficients, shocks):
    """Scaled to a variance of one."""
    weights = [1, *np.negative(coefficients)]
    return lfilter([1], weights, shocks) / np.linalg.norm(lfilter([1], weights, np.eye(1, 2000)[0]))


def lognormal(mean, spread, anomaly):
    return mean * np.exp(spread * anomaly - spread**2 / 2)


def snowmelt(days):
    return 10 + 60 * np.exp(-(((days - 150) / 35) ** 2))


def river(count, length=7, seed=0, coefficients=(0.7,), spread=0.4):
    shocks = np.random.default_rng(seed).standard_normal(count)
    return lognormal(snowmelt(year_days(count, length)), spread, autoregression(coefficients, shocks))


def fit(history, **fields):
    return CLIENT.fit_scenario_model({"history": history, "time_zone": "UTC", "holdout_share": 0, **fields})


def horizon(count, days=1, first=0):
    return {
        "start_time": day(first),
        "time_zone": "UTC",
        "spans": [{"step": timedelta(days=days), "step_count": count}],
    }


def prices_of(forecasts):
    return np.array([each.price_per_mwh.values for each in forecasts])


def flows_of(forecasts, site="Lake"):
    return np.array([each.inflows_m3s[site].values for each in forecasts])


def scenarios(prices=None, flows=None):
    rows = range(len(flows if prices is None else prices))
    return [
        {
            "price_per_mwh": None if prices is None else {"values": prices[row]},
            "inflows_m3s": None if flows is None else {"Lake": {"values": flows[row]}},
        }
        for row in rows
    ]


def faults(call, request):
    with pytest.raises(headrace.InvalidRequestError) as refusal:
        CLIENT.call(call, request)
    return {fault.field: fault.description for fault in refusal.value.faults}
