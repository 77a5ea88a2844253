"""The requests behind the comparisons in docs/backtest.md, built from a folder of data files."""

from pathlib import Path
from typing import Any

import pandas as pd

from headrace_service.demo.rivers import RIVERS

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
        "daily": {"strategies": strategies, "imbalance_penalty_per_mwh": 20},
        "options": {"time_limit": "3600s"},
    }
