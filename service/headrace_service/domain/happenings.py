"""What really happened to price and inflow, and how much of it was known at a given moment."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from headrace_service.domain import sizes
from headrace_service.domain.base import SECONDS_PER_DAY, Floats
from headrace_service.domain.faults import Findings, Reason, keyed
from headrace_service.domain.forecasts import Forecast
from headrace_service.domain.horizon import Steps, iso, moment
from headrace_service.domain.series import Series, by_step, piece_means, pieces


@dataclass(frozen=True, eq=False)
class Course:
    """values[i] holds from breaks[i] to breaks[i + 1], in seconds since 1970."""

    breaks: Floats
    values: Floats

    @classmethod
    def constant(cls, value: float) -> "Course":
        return cls(np.array([-np.inf, np.inf]), np.array([value]))

    def known_at(self, time: float) -> "Course":
        """The values whose time is over. The last of them stands in for all that follows."""
        count = max(int(np.searchsorted(self.breaks[1:], time, side="right")), 1)
        return Course(np.append(self.breaks[:count], np.inf), self.values[:count])

    def over(self, steps: Steps) -> Floats:
        """Each step's mean, or NaN where the course does not cover it."""
        return piece_means(self.breaks, self.values, steps)


@dataclass(frozen=True, eq=False)
class Happenings:
    price: Course
    inflows: dict[str, Course]

    def known_at(self, time: float, inflow_time: float | None = None) -> "Happenings":
        inflows = {name: it.known_at(time if inflow_time is None else inflow_time) for name, it in self.inflows.items()}
        return Happenings(self.price.known_at(time), inflows)

    def inflow_over(self, steps: Steps) -> Floats:
        """By reservoir with inflow, and step."""
        return np.reshape([course.over(steps) for course in self.inflows.values()], (len(self.inflows), steps.count))

    def over(self, steps: Steps) -> Forecast:
        return self.as_forecast(self.price.over(steps), self.inflow_over(steps))

    def as_forecast(self, price: Floats, inflow: Floats) -> Forecast:
        inflows = {name: Series(values=tuple(row.tolist())) for name, row in zip(self.inflows, inflow, strict=True)}
        return Forecast(price_per_mwh=Series(values=tuple(price.tolist())), inflows_m3s=inflows)


def read_happenings(
    history: Forecast, reservoirs: Sequence[str], steps: Steps | None, leads: tuple[float, float], findings: Findings
) -> Happenings:
    """`leads` are the days before the horizon that the price and each inflow must cover."""
    if history.price_per_mwh is None:
        findings.add("history.price_per_mwh", Reason.MISSING, "is not set. Give the real prices, with times.")
        price = Course.constant(0)
    else:
        price = read_course("history.price_per_mwh", history.price_per_mwh, sizes.PRICE, steps, leads[0], findings)
    inflows = {}
    for name, series in history.inflows_m3s.items():
        field = keyed("history.inflows_m3s", name)
        findings.known(field, name, reservoirs, "reservoir")
        if len(series.values) == 1 and not series.times and not series.repeats_yearly:
            sizes.FLOW.check_all(f"{field}.values", series.values, findings)
            inflows[name] = Course.constant(series.values[0])
        else:
            inflows[name] = read_course(field, series, sizes.FLOW, steps, leads[1], findings)
    return Happenings(price, inflows)


def read_course(
    field: str, series: Series, size: sizes.Size, steps: Steps | None, lead_days: float, findings: Findings
) -> Course:
    before = len(findings.faults)
    size.check_all(f"{field}.values", series.values, findings)
    if series.repeats_yearly:
        findings.add(f"{field}.repeats_yearly", Reason.INCONSISTENT, "is true. Give each year's own values.")
    elif len(series.times) < 2:
        description = f"has {len(series.times)} times. Give one for each value, from before the horizon to its end."
        findings.add(f"{field}.times", Reason.MISSING, description)
    else:
        by_step(field, series, steps, findings)
    if steps is None or len(findings.faults) > before:
        return Course.constant(0)
    course, start = Course(*pieces(series, steps)), int(steps.edges[0])
    latest = moment(start).astimezone(steps.zone) - timedelta(days=lead_days)
    if course.breaks[0] > latest.timestamp():
        mend = f"Forecasts need {lead_days:g} days before the horizon: begin by {iso(latest)}, or replay a later time."
        findings.add(f"{field}.times[0]", Reason.OUT_OF_RANGE, f"is {iso(series.times[0])}. {mend}")
    elif course.breaks[1] > start - SECONDS_PER_DAY:
        mend = "No value would be known as the backtest begins. Give earlier ones."
        findings.add(f"{field}.times[1]", Reason.OUT_OF_RANGE, f"is {iso(series.times[1])}. {mend}")
    return course
