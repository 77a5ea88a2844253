"""The steps that a plan is made for."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from headrace_service.domain.base import SECONDS_PER_DAY, SECONDS_PER_HOUR, Floats, Ints, Model
from headrace_service.domain.faults import Findings, Reason, quoted, suggest

MARKET_ZONE = "Europe/Brussels"
MAX_STEPS = 200_000
MAX_YEARS = 200
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Span(Model):
    step: timedelta | None = None
    step_count: int | None = None
    day_count: int | None = None


class Horizon(Model):
    start_time: datetime | None = None
    time_zone: str = ""
    spans: tuple[Span, ...] = ()


def moment(seconds: float) -> datetime:
    """The time that many seconds after 1970 began."""
    return _EPOCH + timedelta(seconds=float(seconds))


def iso(time: datetime) -> str:
    return time.astimezone(UTC).isoformat().replace("+00:00", "Z")


@dataclass(frozen=True, eq=False)
class Steps:
    """`edges` holds the start of each step, then the end of the last, in seconds since 1970."""

    edges: Ints
    zone: ZoneInfo

    @property
    def count(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def hours(self) -> Floats:
        return np.diff(self.edges) / SECONDS_PER_HOUR

    @property
    def times(self) -> list[datetime]:
        return [moment(edge) for edge in self.edges]

    def time(self, edge: int) -> datetime:
        return moment(self.edges[edge])

    def local(self, edge: int) -> datetime:
        return self.time(edge).astimezone(self.zone)

    def between(self, first: int, last: int) -> "Steps":
        """The steps from edge `first` to edge `last`."""
        return Steps(self.edges[first : last + 1], self.zone)

    def edge_at(self, time: datetime) -> int | None:
        edge = int(np.searchsorted(self.edges, time.timestamp()))
        return edge if edge <= self.count and self.edges[edge] == time.timestamp() else None

    def find_edge(self, field: str, time: datetime, findings: Findings, *, first: int = 0) -> int | None:
        """The edge at `time`, from `first` on. It is a fault if there is none."""
        edge = self.edge_at(time)
        if edge is not None and edge >= first:
            return edge
        nearest = first + int(np.argmin(np.abs(self.edges[first:] - time.timestamp())))
        place = "the end of a step" if first else "the start or end of a step"
        mend = f"The nearest is {iso(self.time(nearest))}."
        findings.add(field, Reason.INCONSISTENT, f"is {iso(time)}, which is not {place}. {mend}")
        return None

    def describe(self) -> str:
        """Such as "2026-10-25 has 100 quarter-hours in Europe/Oslo"."""
        start, end = self.local(0), self.local(self.count)
        names = {0.25: "quarter-hours", 0.5: "half-hours", 1.0: "hours"}
        kind = names.get(self.hours[0], "steps") if np.ptp(self.hours) == 0 else "steps"
        if (start.hour, start.minute) == (0, 0) and end == start + timedelta(days=1):
            return f"{start:%Y-%m-%d} has {self.count} {kind} in {self.zone.key}"
        return f"there are {self.count} steps from {iso(start)} to {iso(end)}"


def lay_out_steps(horizon: Horizon, findings: Findings) -> Steps | None:
    """The horizon's steps, or None if it has a fault."""
    zone, start = (
        find_zone("horizon.time_zone", horizon.time_zone, findings),
        _check_start(horizon.start_time, findings),
    )
    if not horizon.spans:
        findings.add(
            "horizon.spans", Reason.MISSING, 'is empty. Give a span, such as {"step": "900s", "day_count": 1}.'
        )
    sound = [_check_span(f"horizon.spans[{index}]", span, findings) for index, span in enumerate(horizon.spans)]
    if zone is None or start is None or not sound or not all(sound) or not _fits(horizon, findings):
        return None
    edges = [np.array([start], dtype=np.int64)]
    for index, span in enumerate(horizon.spans):
        ends = _step_ends(f"horizon.spans[{index}]", span, int(edges[-1][-1]), zone, findings)
        if ends is None:
            return None
        edges.append(ends)
    return Steps(np.concatenate(edges), zone)


def find_zone(field: str, name: str, findings: Findings) -> ZoneInfo | None:
    try:
        return ZoneInfo(name or MARKET_ZONE)
    except (KeyError, ValueError, OSError):
        mend = suggest(name, sorted(zone for zone in available_timezones() if zone.startswith("Europe/")))
        findings.add(field, Reason.UNKNOWN_ID, f"is {quoted(name)}, which is no IANA time zone. {mend}")
        return None


def _check_start(start: datetime | None, findings: Findings) -> int | None:
    field = "horizon.start_time"
    if start is None:
        findings.add(field, Reason.MISSING, "is not set. Give a time, such as 2026-01-04T23:00:00Z.")
    elif start.microsecond or not 1800 <= start.year <= 3000:
        findings.add(field, Reason.OUT_OF_RANGE, f"is {iso(start)}. Give a whole second in the years 1800 to 3000.")
    else:
        return int(start.timestamp())
    return None


def _check_span(field: str, span: Span, findings: Findings) -> bool:
    before = len(findings.faults)
    if span.step is None:
        findings.add(f"{field}.step", Reason.MISSING, 'is not set. Give a duration, such as "900s".')
    elif span.step.total_seconds() < 1 or span.step.microseconds:
        mend = "Give a whole number of seconds, 1 or more."
        findings.add(f"{field}.step", Reason.OUT_OF_RANGE, f"is {span.step.total_seconds():g}s. {mend}")
    if span.step_count is None and span.day_count is None:
        findings.add(field, Reason.MISSING, "has no length. Give step_count or day_count.")
    findings.at_least(f"{field}.step_count", span.step_count, 1)
    findings.at_least(f"{field}.day_count", span.day_count, 1)
    return len(findings.faults) == before


def _fits(horizon: Horizon, findings: Findings) -> bool:
    count = seconds = 0.0
    for span in horizon.spans:
        step = (span.step or timedelta()).total_seconds()
        length = step * span.step_count if span.step_count else SECONDS_PER_DAY * (span.day_count or 0)
        count, seconds = count + length / step, seconds + length
    years = seconds / SECONDS_PER_DAY / 365.25
    if count > MAX_STEPS:
        mend = f"Give at most {MAX_STEPS:,}: lower step_count or day_count, or use longer steps."
        findings.add("horizon.spans", Reason.TOO_LARGE, f"have {count:,.0f} steps. {mend}")
    elif years > MAX_YEARS:
        findings.add("horizon.spans", Reason.TOO_LARGE, f"last {years:,.0f} years. Give steps for at most {MAX_YEARS}.")
    return count <= MAX_STEPS and years <= MAX_YEARS


def _step_ends(field: str, span: Span, start: int, zone: ZoneInfo, findings: Findings) -> Ints | None:
    step = int((span.step or timedelta()).total_seconds())
    if span.day_count is None:
        return start + step * np.arange(1, (span.step_count or 0) + 1)
    local = moment(start).astimezone(zone)

    def after(days: int) -> int:
        return int((local + timedelta(days=days)).timestamp())

    days, rest = divmod(step, SECONDS_PER_DAY)
    length = after(span.day_count) - start
    if rest == 0 and length > 0 and span.day_count % days == 0:
        ends = np.unique([after(day) for day in range(days, span.day_count + 1, days)])  # a zone can skip a date
        return ends[ends > start]
    if rest and length > 0 and length % step == 0:
        return start + step * np.arange(1, length // step + 1)
    findings.add(
        f"{field}.day_count",
        Reason.INCONSISTENT,
        f"is {span.day_count}, or {length / SECONDS_PER_HOUR:g} hours in {zone.key}, which is no whole number of "
        f"{step}s steps. Change the step or the days, or give step_count.",
    )
    return None
