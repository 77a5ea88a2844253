"""The four calls through the SDK on Mandalsvassdraget, with real NO2 prices and Myglevatn's measured flow.

The data may not be redistributed. docs/development.md says which files HEADRACE_TEST_DATA must hold.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from headrace import orders, tables
from headrace_service.demo.rivers import RIVERS
from tests.planning.exchange import check_orders, clear

FOLDER = os.environ.get("HEADRACE_TEST_DATA", "")
DATA = Path(FOLDER) / "series"
RIVER, ZONE, WEEKS = RIVERS["mandal"], "Europe/Oslo", 26
DAY, WEEK = pd.DateOffset(days=1), pd.DateOffset(weeks=1)
YEARS = {2022: 2010, 2023: 2011, 2024: 2012}  # A year of prices, and the year of inflow that goes with it.

needs_data = pytest.mark.skipif(not FOLDER, reason="No real prices and inflows: set HEADRACE_TEST_DATA.")
pytestmark = needs_data


def prices(name):
    table = pd.read_csv(DATA / f"prices_dayahead_{name}.csv", index_col="start_utc", parse_dates=True)
    return table["NO2_eur_per_mwh"].dropna().tz_convert(ZONE)


def relative_flow():
    flow = pd.read_csv(DATA / "inflow_nve_daily_1985_2014.csv", index_col="date", parse_dates=True)["myglevatn_m3s"]
    return (flow / flow.mean()).tz_localize(ZONE)


def weekly(series, start, year):
    """Means of the weeks from the same date in another year."""
    edges = pd.date_range(start.replace(year=year), periods=WEEKS + 1, freq=WEEK)
    return series.groupby(pd.cut(series.index, edges, right=False), observed=False).mean().to_numpy()


def inflows(relative):
    return {name: {"values": mean * np.atleast_1d(relative)} for name, mean in RIVER.mean_inflows_m3s.items()}


def seasonal(start, last_week, flow_now):
    """The day at last week's mean price, then half of each of three past years, scaled to start from that price."""
    hourly, flow, level = prices("hourly"), relative_flow(), last_week.mean()
    known = {"price_per_mwh": {"values": [level]}, "inflows_m3s": inflows(flow_now)}
    nodes = [{"id": "Day", "probability": 1, "step_count": 1, "forecast": known}]
    for price_year, flow_year in YEARS.items():
        shape = weekly(hourly, start + DAY, price_year)
        forecast = {
            "price_per_mwh": {"values": level * shape / shape[:8].mean()},
            "inflows_m3s": inflows(weekly(flow, start + DAY, flow_year)),
        }
        nodes.append(
            {"id": str(price_year), "parent": "Day", "probability": 1 / 3, "step_count": WEEKS, "forecast": forecast}
        )
    spans = [{"step": "86400s", "day_count": 1}, {"step": "604800s", "day_count": 7 * WEEKS}]
    return {
        "horizon": {"start_time": start, "spans": spans},
        "tree": {"nodes": nodes},
        "end_value": {"energy_price_per_mwh": 0.8 * level},
    }


def past_days(quarters, times, count):
    """Each of the days before as a scenario, by the time on the clock."""
    for back in range(1, count + 1):
        day = quarters[str((times[0] - back * DAY).date())]
        by_clock = day.groupby(day.index.time).mean()
        forecast = {"price_per_mwh": {"values": by_clock[times.time].to_numpy()}}
        yield {"id": f"{back} days before", "probability": 1 / count, "step_count": len(times), "forecast": forecast}


@pytest.mark.parametrize(("date", "quarter_count"), [("2025-10-26", 100), ("2025-12-10", 96)])
def test_the_chain_runs_on_a_day_that_the_bids_have_not_seen(server, date, quarter_count):
    client, quarters, start = server.client, prices("15min"), pd.Timestamp(date, tz=ZONE)
    actual, flow = quarters[date], relative_flow()[start.replace(year=2013)]
    river = {"watercourse": RIVER.watercourse(), "state": RIVER.state()}

    season = river | seasonal(start, quarters[start - WEEK : start].iloc[:-1], flow)
    plan, values = client.solve_mid_term(season), client.compute_water_values(season)
    assert plan.report.objective_value - 1 <= values.report.bound <= 1.002 * plan.report.objective_value

    horizon = {"start_time": start, "spans": [{"step": "900s", "day_count": 1}]}
    day = river | {"horizon": horizon, "end_value": values.water_values[0].end_value, "imbalance_penalty_per_mwh": 20}
    tree = {"nodes": list(past_days(quarters, actual.index, 10)), "base": {"inflows_m3s": inflows(flow)}}
    offered = client.optimize_bids(day | {"tree": tree})
    check_orders({}, offered)
    ids = [f"Contract {number}" for number in range(quarter_count)]
    made = orders.nord_pool(offered.bids, portfolio="Desk", area_code="NO2", contract_ids=ids)
    assert len(made.curve_order["curves"]) == quarter_count

    day["forecast"] = {"price_per_mwh": {"times": actual.index, "values": actual}, "inflows_m3s": inflows(flow)}
    allocated, foreseen = client.allocate_production(day | {"bids": offered.bids}), client.allocate_production(day)
    sold = tables.commitments(allocated, time_zone=ZONE)
    assert sold.index.tolist() == actual.index.tolist()
    assert sold["committed_mw"].to_numpy() == pytest.approx(clear(offered.bids, actual.to_numpy()))
    assert allocated.report.breakdown.energy_sales == pytest.approx(sold["committed_mw"] @ actual / 4)

    lost = foreseen.report.objective_value - allocated.report.objective_value
    energy, missed = sold.abs().sum() / 4
    print(f"\n{date}: mean price {actual.mean():.2f}, Skjerkevatn {values.values_per_mwh['Skjerkevatn']:.2f} EUR/MWh")
    for name, reply in {"Plan": plan, "Values": values, "Bids": offered, "Allocation": allocated}.items():
        seconds, gap = reply.report.solve_time.ToTimedelta().total_seconds(), reply.report.relative_gap
        print(f"{name}: {seconds:.1f} s, gap {gap:.2%}, revenue {reply.report.market_revenue:,.0f} EUR")
    print(f"{energy:,.0f} MWh sold, {missed:,.1f} MWh of imbalance, {lost:,.0f} EUR less than with prices foreseen")
    assert allocated.report.objective_value <= foreseen.report.bound
    assert lost <= 0.1 * foreseen.report.market_revenue
