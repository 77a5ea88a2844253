"""The requests behind the comparisons in docs/backtest.md, built from a folder of data files."""

from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from headrace_service.demo.rivers import RIVERS
from headrace_service.domain.horizon import Steps
from headrace_service.domain.scenario_model import ScenarioModel
from headrace_service.scenarios.fitting import Choices, fit_model
from headrace_service.scenarios.record import Record
from headrace_service.scenarios.sampling import sample_paths

Json = dict[str, Any]

ZONE = "Europe/Brussels"
GAUGES = {"mandal": "myglevatn_m3s", "skellefte": "nervoll_m3s"}
# The gauges' records end in 2014, so 2013's flow stands in for 2025's.
GAUGE_SHIFT = pd.Timedelta(days=4383)
FINE_DAYS = 70


def prices(data: Path, area: str) -> "pd.Series[float]":
    """Hourly, then by quarter-hour from October 2025."""
    names = ("prices_dayahead_hourly.csv", "prices_dayahead_15min.csv")
    tables = [pd.read_csv(data / name, index_col="start_utc", parse_dates=True) for name in names]
    joined: pd.Series[float] = pd.concat([table[f"{area}_eur_per_mwh"] for table in tables])
    return joined.dropna().tz_convert(ZONE)


def flows(data: Path, name: str, column: str) -> "pd.Series[float]":
    return pd.read_csv(data / name, index_col="date", parse_dates=True)[column].dropna()


def as_series(readings: "pd.Series[float]") -> Json:
    return {"times": readings.index, "values": readings.to_numpy()}


def thinned(readings: "pd.Series[float]", start: pd.Timestamp, end: pd.Timestamp) -> "pd.Series[float]":
    """Weekly means until shortly before the start. Only seasons are learnt from that time."""
    edges = pd.date_range(end=start - pd.DateOffset(days=FINE_DAYS), periods=1000, freq=pd.DateOffset(weeks=1))
    edges = edges[edges >= readings.index[0]]
    weeks = readings.groupby(pd.cut(readings.index, edges, right=False, labels=edges[:-1]), observed=True).mean()
    weeks.index = pd.DatetimeIndex(weeks.index)
    return pd.concat([weeks, readings[edges[-1] : end]])


def bids(data: Path, river: str, first_day: str, day_count: int, strategies: list[Json], step: str = "900s") -> Json:
    known, start = RIVERS[river], pd.Timestamp(first_day, tz=ZONE)
    end, flow = start + pd.DateOffset(days=day_count), flows(data, "inflow_nve_daily_1985_2014.csv", GAUGES[river])
    relative = thinned((flow / flow.mean()).shift(freq=GAUGE_SHIFT).tz_localize(ZONE), start, end)
    return {
        "watercourse": known.watercourse(),
        "state": known.state(),
        "horizon": {"start_time": start, "spans": [{"step": step, "day_count": day_count}]},
        "history": {
            "price_per_mwh": as_series(thinned(prices(data, known.area).loc["2023":], start, end)),
            "inflows_m3s": {name: as_series(mean * relative) for name, mean in known.mean_inflows_m3s.items()},
        },
        "daily": {"strategies": strategies, "imbalance_penalty_per_mwh": 20, "bid_from_noon": True},
        "options": {"time_limit": "3600s"},
    }


def one_lake(first_day: str, week_count: int, price: "pd.Series[float]", flow: "pd.Series[float]", plan: Json) -> Json:
    """A plant that stores 37% of a year's inflow and needs 53% of the year to pass it, for a mean of 15.3 m3/s."""
    points = [{"discharge_m3s": 28.8, "power_mw": 128}]
    return {
        "watercourse": {
            "reservoirs": [{"id": "Lake", "max_volume_mm3": 179}],
            "plants": [{"id": "Plant", "source": "Lake", "units": [{"id": "G1", "curves": [{"points": points}]}]}],
            "waterways": [{"id": "Spillway", "source": "Lake", "kind": "KIND_SPILLWAY"}],
        },
        "state": {"volumes_mm3": {"Lake": 120}},
        "horizon": {
            "start_time": pd.Timestamp(first_day, tz=ZONE),
            "spans": [{"step": "604800s", "day_count": 7 * week_count}],
        },
        "history": {"price_per_mwh": as_series(price), "inflows_m3s": {"Lake": as_series(flow)}},
        "long_term": plan,
        "options": {"time_limit": "3600s"},
    }


def bulken(data: Path) -> "tuple[pd.Series[float], pd.Series[float]]":
    """Weekly means, from Mondays, of SE2's price and of Bulken's flow scaled to the lake."""
    flow = flows(data, "inflow_bulken_daily_1958_2020.csv", "bulken_m3s").tz_localize(ZONE)
    both = (prices(data, "SE2").loc["2016-01-04":], flow.loc["1958-01-06":] * (15.3 / flow.loc[:"2015"].mean()))
    price, flow = (it.loc[:"2020-12-27"].resample("W-MON", closed="left", label="left").mean().dropna() for it in both)
    return price, flow


def long_term(data: Path) -> Json:
    strategies = [
        {"id": "deterministic plan"},
        {"id": "decision rules", "method": "METHOD_DECISION_RULES"},
        {"id": "seasonal plan", "method": "METHOD_SEASONAL_PLAN"},
        {"id": "SDP", "method": "METHOD_SDP"},
    ]
    return one_lake("2016-07-11", 233, *bulken(data), {"strategies": strategies})


def fitted(data: Path) -> ScenarioModel:
    """To Bulken's flow and SE2's price, with the link between them."""
    price, flow = (it.resample("D").ffill() for it in bulken(data))
    record = Record(
        flow.index[0].date(), np.asarray(price.reindex(flow.index), float), {"Lake": np.asarray(flow, float)}
    )
    return fit_model(record, Choices()).model


def correlation(data: Path, year_count: int = 30) -> Json:
    """Years drawn from that model. The strategies learn it from 30 more years before them."""
    weeks = pd.date_range("1990-01-01", periods=52 * (30 + year_count) + 1, freq=pd.DateOffset(weeks=1), tz=ZONE)
    steps = Steps(np.array([int(week.timestamp()) for week in weeks]), ZoneInfo(ZONE))
    drawn = sample_paths(fitted(data), steps, 1, seed=1)
    assert drawn.price is not None
    price, flow = (pd.Series(values, weeks[:-1]) for values in (drawn.price[0], drawn.inflow[0, 0]))
    sdp = {"method": "METHOD_SDP", "node_count": 16}
    strategies = [{"id": "independent", "ignore_correlation": True, **sdp}, {"id": "correlated", **sdp}]
    plan = {"strategies": strategies, "period_step_count": 52, "plan_step_count": 104}
    return one_lake(str(weeks[52 * 30].date()), 52 * year_count, price, flow, plan)
