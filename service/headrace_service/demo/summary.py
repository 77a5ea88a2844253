"""The demo's replies as lines of text."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from headrace import tables, v1
from headrace_service.demo.rivers import River

_SHOWN_PRICES = (-600, 50, 60, 70, 80, 90, 100, 4000)
_QUARTERS_PER_HOUR = 4


def outcome(report: v1.Report) -> str:
    seconds = report.solve_time.ToTimedelta().total_seconds()
    if not report.HasField("relative_gap"):
        return f"Solved in {seconds:.1f} s, with no bound on the best plan."
    if report.relative_gap < 5e-5:
        return f"Solved to the optimum in {seconds:.1f} s."
    return f"Solved in {seconds:.1f} s. No plan is better by more than {report.relative_gap:.2%} of revenue."


def figures(river: River, checked: v1.ValidateResponse) -> Iterator[str]:
    whole = checked.river
    yield (
        f"{river.name}: {len(whole.plants)} plants, {checked.size.unit_count} units, {whole.capacity_mw:.0f} MW, "
        f"and {whole.stored_mwh / 1e3:.0f} of {whole.storage_mwh / 1e3:.0f} GWh in store."
    )
    yield "The river is real. Unit curves and travel times are assumed, and prices and inflows are made up."


def plan(reply: v1.SolveMidTermResponse) -> Iterator[str]:
    hours = np.diff([time.seconds for time in reply.step_times]) / 3600
    rows = {}
    for schedule in reply.schedules:
        stored = np.sum([reservoir.volume_mm3 for reservoir in schedule.reservoirs.values()], axis=0)
        rows[schedule.scenario] = {
            "Mean EUR/MWh": np.average(schedule.price_per_mwh, weights=hours),
            "Made GWh": hours @ schedule.net_power_mw / 1e3,
            "Sales MEUR": schedule.breakdown.energy_sales / 1e6,
            "Least stored Mm3": stored.min(),
            "Left Mm3": stored[-1],
        }
    yield f"Expected sales are {reply.report.market_revenue / 1e6:,.1f} million EUR. From dry to wet:"
    yield from _lines(pd.DataFrame(rows).T)


def water_values(river: River, reply: v1.ComputeWaterValuesResponse) -> Iterator[str]:
    yield f"{len(reply.water_values[0].end_value.cuts)} cuts value the water left after the first day. It is now worth:"
    table = tables.water_values(reply).dropna().sort_values("value_per_mm3", ascending=False)
    stored = pd.Series(river.state()["volumes_mm3"])
    columns = {"Stored Mm3": stored, "EUR/Mm3": table["value_per_mm3"].map("{:,.0f}".format)}
    shown = pd.DataFrame({**columns, "EUR/MWh": table["value_per_mwh"]}, index=table.index)
    yield from _lines(shown.dropna())


def bids(river: River, reply: v1.OptimizeBidsResponse) -> Iterator[str]:
    curves, starts = reply.bids.curves, tables.bid_matrix(reply, time_zone=river.time_zone).index
    volumes = [np.interp(_SHOWN_PRICES, curve.prices_per_mwh, curve.volumes_mw) for curve in curves]
    yield f"Expected sales are {reply.report.market_revenue:,.0f} EUR. Six of {len(curves)} curves, in MW by EUR/MWh:"
    yield from _lines(_by_clock(pd.DataFrame(volumes, starts, list(_SHOWN_PRICES)), every_hours=4))


def allocation(river: River, reply: v1.AllocateProductionResponse) -> Iterator[str]:
    schedule, parts = tables.schedule(reply, time_zone=river.time_zone), reply.report.breakdown
    table = pd.DataFrame({"EUR/MWh": schedule["price_per_mwh"], "Sold": reply.committed_mw[:]})
    for plant in river.watercourse()["plants"]:
        table[plant["id"]] = sum(schedule["units.power_mw", unit["id"]] for unit in plant["units"])
    sold, missed = (np.abs(each).sum() / _QUARTERS_PER_HOUR for each in (reply.committed_mw, reply.imbalance_mw))
    yield f"{sold:,.0f} MWh are sold, with {missed:,.1f} MWh of imbalance. Every eighth quarter-hour, in MW:"
    yield from _lines(_by_clock(table, every_hours=2))
    yield (
        f"In EUR: sales {parts.energy_sales:,.0f}, starts {parts.starts_and_stops:,.0f}, "
        f"imbalance {parts.imbalance:,.0f}, and change in the stored water's value {parts.water_value_change:,.0f}."
    )


def _by_clock(table: pd.DataFrame, every_hours: int) -> pd.DataFrame:
    return table.iloc[:: every_hours * _QUARTERS_PER_HOUR].rename(index=lambda time: f"{time:%H:%M}")


def _lines(table: pd.DataFrame) -> list[str]:
    text = table.rename_axis(None).to_string(float_format=lambda value: f"{value:,.1f}", col_space=7)
    return [f"  {line}" for line in text.splitlines()]
