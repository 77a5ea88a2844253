"""A quantity over time, and its mean in each step."""

import calendar
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from headrace_service.domain.base import Bools, Floats, Model
from headrace_service.domain.faults import Findings, Reason
from headrace_service.domain.horizon import Steps, iso, moment


class Series(Model):
    values: tuple[float, ...] = ()
    times: tuple[datetime, ...] = ()
    repeats_yearly: bool = False


def by_step(
    field: str, series: Series, steps: Steps | None, findings: Findings, *, needed: Bools | bool = True
) -> Floats:
    """Each step's mean. A step that the series does not cover is NaN, and a fault if it is `needed`.

    After a fault, or with no steps to hold the series against, the values are zeros.
    """
    zeros = np.zeros(steps.count if steps else 1)
    if not _well_formed(field, series, findings) or steps is None:
        return zeros
    if not series.times:
        if len(series.values) in (1, steps.count):
            return zeros + np.array(series.values, dtype=np.float64)
        mend = f"Give {steps.count} values, one value, or values with times."
        findings.add(field, Reason.WRONG_LENGTH, f"has {len(series.values)} values, but {steps.describe()}. {mend}")
        return zeros
    means = timed_means(series, steps)
    if (lacking := np.flatnonzero(np.isnan(means) & needed)).size:
        breaks, _ = pieces(series, steps)
        until = f" to {iso(moment(breaks[-1]))}" if len(series.times) > 1 else ""
        step = f"{iso(steps.time(lacking[0]))} to {iso(steps.time(lacking[0] + 1))}"
        description = f"holds from {iso(series.times[0])}{until}, which leaves out the step from {step}."
        findings.add(field, Reason.WRONG_LENGTH, f"{description} Add values so that it covers every step.")
        return zeros
    return means


def non_negative_by_step(field: str, series: Series, steps: Steps | None, findings: Findings) -> Floats:
    if series.values:
        lowest = int(np.argmin(series.values))
        findings.at_least(f"{field}.values[{lowest}]", series.values[lowest], 0)
    return by_step(field, series, steps, findings)


def timed_means(series: Series, steps: Steps) -> Floats:
    """Time-weighted means of a sound series with times, NaN in a step that it does not wholly cover."""
    return piece_means(*pieces(series, steps), steps)


def piece_means(breaks: Floats, values: Floats, steps: Steps) -> Floats:
    """The same for a series that is given as its `pieces`."""
    edges = steps.edges.astype(float)
    cuts = np.union1d(edges, breaks[(breaks > edges[0]) & (breaks < edges[-1])])
    held = np.concatenate([[np.nan], values, [np.nan]])[np.searchsorted(breaks, cuts[:-1], side="right")]
    step = np.searchsorted(edges, cuts[:-1], side="right") - 1
    return np.bincount(step, held * (np.diff(cuts) / np.diff(edges)[step]), steps.count).astype(float)


def _well_formed(field: str, series: Series, findings: Findings) -> bool:
    before, times = len(findings.faults), series.times
    if not series.values:
        findings.add(f"{field}.values", Reason.MISSING, "is empty. Give one value, or one for each step or time.")
    elif times and len(times) != len(series.values):
        description = f"has {len(times)} times for {len(series.values)} values. Give one time for each value."
        findings.add(f"{field}.times", Reason.WRONG_LENGTH, description)
    if (late := next((at for at in range(1, len(times)) if times[at] <= times[at - 1]), None)) is not None:
        description = f"is {iso(times[late])}, after {iso(times[late - 1])}. Give rising times, each once."
        findings.add(f"{field}.times[{late}]", Reason.INCONSISTENT, description)
    if times and not 1700 <= times[0].year <= times[-1].year <= 3300 and len(findings.faults) == before:
        description = f"run from {iso(times[0])} to {iso(times[-1])}. Give times in the years 1700 to 3300."
        findings.add(f"{field}.times", Reason.OUT_OF_RANGE, description)
    if series.repeats_yearly and len(findings.faults) == before:
        _check_yearly(field, times, findings)
    return len(findings.faults) == before


def _check_yearly(field: str, times: tuple[datetime, ...], findings: Findings) -> None:
    if not times:
        findings.add(f"{field}.repeats_yearly", Reason.INCONSISTENT, "is true, with no times. Give times, or unset it.")
    elif times[-1] >= _in_year(times[0], times[0].year + 1):
        description = f"run from {iso(times[0])} to {iso(times[-1])}. Give less than a year for repeats_yearly."
        findings.add(f"{field}.times", Reason.INCONSISTENT, description)


def pieces(series: Series, steps: Steps) -> tuple[Floats, Floats]:
    """values[i] holds from breaks[i] to breaks[i + 1]."""
    if series.repeats_yearly:
        return _unroll(series, steps.zone, steps.local(0).year, steps.local(steps.count).year)
    starts = np.array([time.timestamp() for time in series.times])
    end = 2 * starts[-1] - starts[-2] if len(starts) > 1 else np.inf
    return np.append(starts, end), np.array(series.values)


def _unroll(series: Series, zone: ZoneInfo, first_year: int, last_year: int) -> tuple[Floats, Floats]:
    local = [time.astimezone(zone) for time in series.times]
    shifts = range(first_year - 2 - local[0].year, last_year + 1 - local[0].year)
    starts = [_in_year(time, time.year + shift).timestamp() for shift in shifts for time in local]
    return np.append(np.maximum.accumulate(starts), np.inf), np.tile(series.values, len(shifts))


def _in_year(time: datetime, year: int) -> datetime:
    if (time.month, time.day) == (2, 29) and not calendar.isleap(year):
        return datetime(year, 3, 1, tzinfo=time.tzinfo)
    return time.replace(year=year)
