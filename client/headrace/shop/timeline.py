"""SHOP's steps, and its series, which list only their changes."""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from itertools import groupby, pairwise
from typing import Any

from headrace.files import clocks, yaml_text
from headrace.files.faults import FileError, Note
from headrace.wording import quoted, shown

MAX_STEPS = 20_000
UNITS = {"hour": 3600, "minute": 60, "second": 1}
ByStep = list[float | None]


def number(value: object) -> float:
    """SHOP's files may have numbers in quotes."""
    found = yaml_text.number(yaml_text.Plain(value.strip()) if isinstance(value, str) else value)
    if isinstance(found, bool) or not isinstance(found, int | float) or not abs(found) < 1e30:
        raise FileError(f"has {shown(value)} where a number should be. Give one such as 12.5.")
    return float(found)


def _seconds(text: object, zone: tzinfo = UTC) -> int:
    try:
        return clocks.moment(str(text), zone)
    except FileError as error:
        raise FileError(f"has the time {shown(text)}. {error}") from None


@dataclass(frozen=True)
class Timeline:
    """`edges` are on SHOP's clock, which never changes. `shift` turns them into UTC."""

    edges: list[int]
    shift: int
    zone: tzinfo

    @classmethod
    def of(cls, time: dict[str, Any], zone: tzinfo, note: Note) -> "Timeline":
        if lacking := [key for key in ("starttime", "endtime") if not time.get(key)]:
            raise FileError(f"has no {lacking[0]}. Add it, or name the file that has the case's time.", "MISSING")
        if unknown := [key for key in time if key not in ("starttime", "endtime", "timeunit", "timeresolution")]:
            note(f"Left out of time: {', '.join(map(quoted, unknown))}.")
        if (unit := UNITS.get(str(time.get("timeunit") or "hour").lower())) is None:
            raise FileError(f"has the timeunit {shown(time['timeunit'])}. Use hour, minute or second.")
        start, end = _seconds(time["starttime"]), _seconds(time["endtime"])
        if end <= start:
            raise FileError("has an endtime that is not after its starttime. Mend it.", "INCONSISTENT")
        times, lengths = _changes(time.get("timeresolution") or 1, start)
        edges = [start]
        while edges[-1] < end:
            step = round((lengths[max(bisect_right(times, edges[-1]) - 1, 0)] or 0) * unit)
            if step < 1 or len(edges) > MAX_STEPS:
                raise FileError(f"has a timeresolution that gives no end within {MAX_STEPS:,} steps. Raise it.")
            edges.append(min(edges[-1] + step, end))
        shift = _seconds(time["starttime"], zone) - start
        if len({datetime.fromtimestamp(edge + shift, zone).utcoffset() for edge in (start, end)}) > 1:
            note("The clocks change within the case. Its times were counted from the start, as if they did not.")
        return cls(edges, shift, zone)

    @property
    def horizon(self) -> dict[str, Any]:
        lengths = (later - edge for edge, later in pairwise(self.edges))
        spans = [{"step": f"{length}s", "step_count": len(list(run))} for length, run in groupby(lengths)]
        zone = getattr(self.zone, "key", "UTC")
        return {"start_time": clocks.iso(self.edges[0] + self.shift), "time_zone": zone, "spans": spans}

    def by_step(self, series: object) -> ByStep:
        """Each step's mean. None where the series has not begun, or is NaN."""
        times, values = _changes(series, self.edges[0])
        means: ByStep = []
        for start, end in pairwise(self.edges):
            first, last = bisect_right(times, start) - 1, bisect_left(times, end)
            held = [value for value in values[max(first, 0) : last] if value is not None]
            shares = [(b - a) / (end - start) for a, b in pairwise([start, *times[first + 1 : last], end])]
            is_known = first >= 0 and len(held) == len(shares)
            means.append(math.fsum(map(math.prod, zip(held, shares, strict=True))) if is_known else None)
        return means


def _changes(series: object, start: int) -> tuple[list[int], ByStep]:
    if not isinstance(series, dict):
        return [start], [number(series)]
    if not series or getattr(series, "repeated", None):
        raise FileError("is empty, or has a time twice. Give each time once, with its value.")
    changes = sorted(((_seconds(time), value) for time, value in series.items()), key=lambda change: change[0])
    if any(isinstance(value, list) for _, value in changes):
        raise FileError("has several scenarios, and an allocation has one forecast. Keep one value for each time.")
    values = [None if value is None or str(value).lower() in ("nan", ".nan") else number(value) for _, value in changes]
    return [time for time, _ in changes], values


def as_series(values: list[float]) -> dict[str, list[float]]:
    return {"values": values[:1] if len(set(values)) == 1 else values}
