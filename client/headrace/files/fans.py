"""Scenarios from the columns of tables, or from the days before the horizon."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from itertools import pairwise
from typing import Any

from headrace import v1
from headrace.files.clocks import told
from headrace.files.faults import FileError, listed
from headrace.files.intervals import MAX_VALUES, Piece

MAX_STEPS = 200_000
PAST_DAYS_ADVICE = "Set the horizon's start_time to the day after the file's last, or lower `past_days`."
_DAY = 86_400
Scenarios = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Steps:
    """A horizon's steps, as the service lays them out. The edges are seconds since 1970."""

    edges: list[int]
    zone: tzinfo

    @classmethod
    def of(cls, horizon: v1.Horizon, zone: tzinfo) -> "Steps":
        steps = cls([horizon.start_time.seconds], zone)
        for span in horizon.spans:
            start, step = steps.edges[-1], span.step.seconds
            if step < 1 or max(span.step_count, span.day_count * _DAY // step) + len(steps.edges) > MAX_STEPS + 1:
                raise ValueError(span)
            if span.day_count and step % _DAY == 0:
                days = range(step // _DAY, span.day_count + 1, step // _DAY)
                steps.edges.extend(steps.moved(start, day) for day in days)
            else:
                end = steps.moved(start, span.day_count) if span.day_count else start + step * span.step_count
                steps.edges.extend(range(start + step, end + 1, step))
        if len(steps.edges) < 2 or not horizon.HasField("start_time"):
            raise ValueError(horizon)
        steps.moved(steps.edges[-1], 1)  # It raises beyond the calendar.
        return steps

    def moved(self, moment: int, days: int) -> int:
        """The same time of day on another date."""
        return int((datetime.fromtimestamp(moment, self.zone) + timedelta(days=days)).timestamp())

    def lags(self, count: object) -> range:
        """How many days before the horizon each past stretch starts. None of them reaches into it."""
        if type(count) is not int or not 1 <= count <= min(3660, MAX_VALUES // len(self.edges)):
            raise FileError("cannot be read with that `past_days`. Give a whole number of days, such as 10.")
        least = max(-((self.edges[0] - self.edges[-1] + 3600) // _DAY), 1)
        return range(least, least + count)

    def windows(self, lag: int) -> list[tuple[int, int]]:
        """Each step, that many days earlier by the clock."""
        starts = [self.moved(edge, -lag) for edge in self.edges[:-1]]
        lengths = [later - edge for edge, later in pairwise(self.edges)]
        return [(start, min(start + size, self.edges[0])) for start, size in zip(starts, lengths, strict=True)]


def past_days(pieces: Sequence[Piece], steps: Steps, lags: range) -> Scenarios:
    """A Series with a value for each step, named after the date that it is taken from."""
    starts, scenarios = [piece.start for piece in pieces], {}
    for lag in reversed(lags):
        windows = steps.windows(lag)
        first, last = windows[0][0], max(end for _, end in windows)
        if first < pieces[0].start or last > pieces[-1].end:
            spans = (pieces[0].start, pieces[-1].end), (first, last)
            has, needs = (" to ".join(told(moment, steps.zone) for moment in span) for span in spans)
            found = f"has values from {has}, and `past_days` needs {needs}"
            raise FileError(f"{found}. {PAST_DAYS_ADVICE}", "WRONG_LENGTH")
        means = []
        for start, end in windows:
            within = pieces[bisect_right(starts, start) - 1 : bisect_right(starts, end - 1)]
            means.append(sum(it.value * ((min(it.end, end) - max(it.start, start)) / (end - start)) for it in within))
        scenarios[f"{datetime.fromtimestamp(first, steps.zone):%Y-%m-%d}"] = {"values": means}
    return scenarios


def forecasts(price: Scenarios | None, inflows: Mapping[str, Scenarios]) -> Scenarios:
    """Joins tables by the names of their scenarios. A table with one series holds in all."""
    tables = [*([price] if price else []), *inflows.values()]
    if not tables:
        raise FileError("names no table. Give price_per_mwh, inflows_m3s or both.", "MISSING")
    names = max((list(table) for table in tables), key=len)
    if other := next((table for table in tables if len(table) > 1 and set(table) != set(names)), None):
        mend = "Give the same headings in each table."
        raise FileError(f"has the scenarios {listed(names)} in one table, and {listed(other)} in another. {mend}")

    def pick(table: Scenarios, name: str) -> dict[str, Any]:
        return table.get(name) or next(iter(table.values()))

    return {
        name: ({"price_per_mwh": pick(price, name)} if price else {})
        | {"inflows_m3s": {lake: pick(table, name) for lake, table in inflows.items()}}
        for name in names
    }


def nodes(scenarios: Scenarios, steps: Steps, probabilities: object) -> list[dict[str, Any]]:
    """A top node for each scenario, over the whole horizon."""
    chances = dict.fromkeys(scenarios, 1 / len(scenarios)) if probabilities is None else probabilities
    if not isinstance(chances, dict) or set(chances) != set(scenarios):
        raise FileError(f"needs `probabilities` by name, one for each of {listed(scenarios)}.", "INCONSISTENT")
    return [
        {"id": name, "probability": chances[name], "step_count": len(steps.edges) - 1, "forecast": forecast}
        for name, forecast in scenarios.items()
    ]
