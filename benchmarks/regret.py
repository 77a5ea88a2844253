"""What bids give away against foresight, at real prices that they were not made for.

python -m benchmarks.regret DATA_FOLDER RIVER [--scenarios 30] [--methods stochastic scaled_forecast] [--days N]
"""

import argparse
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.backtest_cases import ZONE, prices
from benchmarks.harness import Json, print_row
from headrace import LocalClient
from headrace_service.demo.rivers import RIVERS
from headrace_service.domain.base import Floats

QUARTERS, WEEK = 96, 7
WETNESS = (0.5, 1.0, 2.0)
# Area, first day, days between, and count. No setting of the method was chosen on these days.
DAYS = {
    "mandal": [("NO2", "2025-11-13", 5, 7), ("SE2", "2026-01-13", 9, 7), ("FI", "2025-12-03", 21, 6)],
    "skellefte": [("SE1", "2025-11-27", 23, 4), ("SE2", "2025-12-13", 27, 4)],
}


@dataclass(frozen=True, eq=False)
class Day:
    """Every day starts from the same state and knows its inflow, so all regret comes from the bids."""

    common: Json
    inflows: Json
    scenarios: Floats
    cleared: Floats

    def bidding(self, method: str) -> Json:
        node = {"probability": 1 / len(self.scenarios), "step_count": QUARTERS}
        nodes = [
            {"id": str(number), **node, "forecast": {"price_per_mwh": {"values": path}}}
            for number, path in enumerate(self.scenarios)
        ]
        tree = {"nodes": nodes, "base": {"inflows_m3s": self.inflows}}
        return {**self.common, "tree": tree, "method": f"METHOD_{method.upper()}"}

    def allocating(self) -> Json:
        return {**self.common, "forecast": {"price_per_mwh": {"values": self.cleared}, "inflows_m3s": self.inflows}}


def make_day(river: str, series: "pd.Series[float]", start: pd.Timestamp, wetness: float, count: int) -> Day:
    """A day's forecast is the mean of the day before and of last week. Each scenario adds one earlier day's error."""
    end = int(series.index.searchsorted(start)) + QUARTERS
    days = series.to_numpy()[end - QUARTERS * (count + WEEK + 1) : end].reshape(-1, QUARTERS)
    weeks = np.lib.stride_tricks.sliding_window_view(days[:-1], WEEK, axis=0)
    forecasts, known = (weeks.mean(axis=-1) + weeks[..., -1]) / 2, RIVERS[river]
    common = {
        "watercourse": known.watercourse(),
        "state": known.state(),
        "horizon": {"start_time": start, "spans": [{"step": "900s", "day_count": 1}]},
        "end_value": {"energy_price_per_mwh": float(np.median(weeks[-1]))},
        "imbalance_penalty_per_mwh": 20,
    }
    inflows = {name: {"values": [wetness * mean]} for name, mean in known.mean_inflows_m3s.items()}
    scenarios = np.clip(forecasts[-1] + days[WEEK:-1] - forecasts[:-1], -100, 3000).round(2)
    return Day(common, inflows, scenarios, days[-1])


def make_days(data: Path, river: str, scenario_count: int) -> list[Day]:
    starts = [
        (series, start)
        for area, first, between, count in DAYS[river]
        for series in [prices(data, area)]
        for start in pd.date_range(first, periods=count, freq=pd.DateOffset(days=between), tz=ZONE)
    ]
    return [make_day(river, *it, WETNESS[at % len(WETNESS)], scenario_count) for at, it in enumerate(starts)]


def score(days: Sequence[Day], methods: Sequence[str]) -> None:
    client = LocalClient()
    foresight = [client.allocate_production(day.allocating()).report for day in days]
    print_row(f"{len(days)} days with foresight", revenue=f"{sum(it.market_revenue for it in foresight):,.0f}")
    for method in methods:
        regrets, seconds, imbalance = [], [], 0.0
        for day, best in zip(days, foresight, strict=True):
            started = time.perf_counter()
            bids = client.optimize_bids(day.bidding(method)).bids
            seconds.append(time.perf_counter() - started)
            ran = client.allocate_production({**day.allocating(), "bids": bids})
            regrets.append(best.objective_value - ran.report.objective_value)
            imbalance += np.abs(ran.imbalance_mw).sum() * 24 / QUARTERS
        print_row(
            method,
            regret=f"{sum(regrets):,.0f} ± {np.std(regrets) * len(regrets) ** 0.5:,.0f}",
            imbalance=f"{imbalance:,.0f} MWh",
            median_day=f"{np.median(seconds):.1f} s",
            longest=f"{max(seconds) / np.median(seconds):.1f} times that",
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="holds the files under series/")
    parser.add_argument("river", choices=DAYS)
    parser.add_argument("--scenarios", type=int, default=30, choices=range(1, 36), metavar="1..35")
    methods = ["stochastic", "scaled_forecast", "decomposition"]
    parser.add_argument("--methods", nargs="+", choices=methods, default=methods[:2])
    parser.add_argument("--days", type=int, help="only the first so many")
    options = parser.parse_args()
    if not (options.data / "series").is_dir():
        print(f"Skipped: {options.data} has no series folder. docs/backtest.md lists its files.")
        return
    score(make_days(options.data / "series", options.river, options.scenarios)[: options.days], options.methods)


if __name__ == "__main__":
    main()
