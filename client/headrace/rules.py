"""Applies the rules of an OptimizeDecisionRules reply to observed prices and inflows."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from headrace import v1

__all__ = ["Decisions", "apply"]

_Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Decisions:
    """Tables with a row for each observed step. The last row is what to do now.

    `flows_m3s` has a column for each unit, pump and waterway, and `powers_mw` one for each unit or pump whose power a
    limit or target counts. `outside_band` has the columns "price" and "inflow". Once an inflow has been outside, the
    flows may be more than the reservoirs can give, or too little to keep them from overflowing: ask for new rules.
    """

    flows_m3s: pd.DataFrame
    powers_mw: pd.DataFrame
    outside_band: pd.DataFrame


def apply(
    reply: v1.OptimizeDecisionRulesResponse,
    prices_per_mwh: ArrayLike,
    inflows_m3s: ArrayLike,
    *,
    time_zone: str = "UTC",
) -> Decisions:
    """Takes one price and one inflow, to all reservoirs together, for each step from the first to the current one.

    An observation outside the band is read as if it were at the band's edge.
    """
    if not reply.HasField("rules"):
        status = v1.Report.Status.Name(reply.report.status)
        raise ValueError(f"The reply has no rules: its status is {status}. See its violations and warnings.")
    rules, count = reply.rules, len(reply.step_times) - 1
    prices, inflows = _observed("prices_per_mwh", prices_per_mwh, count), _observed("inflows_m3s", inflows_m3s, count)
    if len(prices) != len(inflows):
        raise ValueError(f"There are {len(prices)} prices and {len(inflows)} inflows. Give one of each for each step.")
    seen = len(prices)
    edges = pd.DatetimeIndex([time.ToDatetime() for time in reply.step_times[: seen + 1]], tz="UTC")
    starts = edges[:-1].tz_convert(time_zone).rename("start_time")
    forecasts = np.array([rules.price_per_mwh[:seen], rules.inflow_m3s[:seen]])
    widths = np.array([rules.price_half_width_per_mwh[:seen], rules.inflow_half_width_m3s[:seen]])
    deviations = np.clip([prices, inflows] - forecasts, -widths, widths)
    if rules.inflow_reach_mm3:
        mm3 = (edges[1:] - edges[:-1]).total_seconds().to_numpy() / 1e6
        deviations[1] = _within_reach(deviations[1] * mm3, np.array(rules.inflow_reach_mm3[:seen])) / mm3
    outside = ~np.isclose(forecasts + deviations, [prices, inflows], rtol=1e-7)
    return Decisions(
        _table(rules.flows_m3s, deviations, starts),
        _table(rules.powers_mw, deviations, starts),
        pd.DataFrame({"price": outside[0], "inflow": outside[1]}, index=starts),
    )


def _observed(name: str, given: ArrayLike, step_count: int) -> _Floats:
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        values = np.empty((0, 0))
    if values.ndim != 1:
        raise ValueError(f"{name} is no list of numbers. Give one number for each step so far.")
    if not 1 <= len(values) <= step_count:
        raise ValueError(
            f"{name} has {len(values)} values, and the rules have {step_count} steps. Give 1 to {step_count}."
        )
    if (bad := np.flatnonzero(~np.isfinite(values))).size:
        raise ValueError(
            f"{name}[{bad[0]}] is {values[bad[0]]}. Give a finite number, or the forecast if it is unknown."
        )
    return values


def _within_reach(added: _Floats, reach: _Floats) -> _Floats:
    totals = [0.0]
    for water, most in zip(added, reach, strict=True):
        totals.append(min(max(totals[-1] + water, -most), most))
    return np.diff(totals)


def _table(rules: Mapping[str, v1.Rule], deviations: _Floats, starts: pd.DatetimeIndex) -> pd.DataFrame:
    def value(rule: v1.StepRule, step: int) -> float:
        pairs = zip((rule.per_price, rule.per_inflow), deviations[:, step::-1], strict=True)
        total = rule.expected + sum(np.dot(slopes[:], latest[: len(slopes)]) for slopes, latest in pairs)
        return max(round(float(total), 9), 0.0) + 0.0

    columns = {name: [value(rules[name].steps[step], step) for step in range(len(starts))] for name in sorted(rules)}
    return pd.DataFrame(columns, index=starts)
