"""Past readings, which may have gaps, as a request gives them."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from scipy.ndimage import median_filter

from headrace_service.domain.base import SECONDS_PER_DAY, Floats, Model
from headrace_service.domain.faults import Findings, Reason
from headrace_service.domain.horizon import iso
from headrace_service.domain.sizes import Size


class Readings(Model):
    times: tuple[datetime, ...] = ()
    values: tuple[float, ...] = ()


class ForwardQuote(Model):
    time: datetime | None = None
    delivery_start_time: datetime | None = None
    delivery_end_time: datetime | None = None
    price_per_mwh: float = 0


class History(Model):
    price_per_mwh: Readings | None = None
    inflows_m3s: dict[str, Readings] = {}
    balance: Readings | None = None
    forward_quotes: tuple[ForwardQuote, ...] = ()


@dataclass(frozen=True, eq=False)
class Timeline:
    """values[i] holds from edges[i] to edges[i + 1], in seconds since 1970. NaN is a gap."""

    edges: Floats
    values: Floats

    @property
    def usual_days(self) -> float:
        """How long most readings hold."""
        return float(np.median(np.diff(self.edges)[np.isfinite(self.values)])) / SECONDS_PER_DAY

    def at(self, times: Floats) -> Floats:
        return np.concatenate([[np.nan], self.values, [np.nan]])[np.searchsorted(self.edges, times, side="right")]

    def means(self, edges: Floats, least_share: float) -> Floats:
        """Between the edges. NaN where readings cover less than that share."""
        cuts = np.union1d(edges, self.edges[(self.edges > edges[0]) & (self.edges < edges[-1])])
        held, span = self.at(cuts[:-1]), np.searchsorted(edges, cuts[:-1], side="right") - 1
        covered = np.bincount(span, np.diff(cuts) * np.isfinite(held))
        sums = np.bincount(span, np.diff(cuts) * np.nan_to_num(held))
        return sums / np.where(covered > least_share * np.diff(edges), covered, np.nan)

    def beside(self, other: "Timeline") -> tuple[Floats, Floats]:
        """The edges of both, and two rows of values between them: this one's, then the other's."""
        edges = np.union1d(self.edges, other.edges)
        return edges, np.array([self.at(edges[:-1]), other.at(edges[:-1])])


def read_readings(field: str, readings: Readings | None, size: Size, findings: Findings) -> Timeline | None:
    """None after a fault. A lone reading holds for a day."""
    before = len(findings.faults)
    if readings is None or not readings.values:
        findings.add(f"{field}.values", Reason.MISSING, "is empty. Give values, each with its time.")
        return None
    size.check_all(f"{field}.values", readings.values, findings)
    times, starts = readings.times, np.array([time.timestamp() for time in readings.times])
    if len(times) != len(readings.values):
        description = f"has {len(times)} times for {len(readings.values)} values. Give one time for each value."
        findings.add(f"{field}.times", Reason.WRONG_LENGTH, description)
    elif (late := np.flatnonzero(np.diff(starts) <= 0)).size:
        description = f"is {iso(times[late[0] + 1])}, after {iso(times[late[0]])}. Give rising times, each once."
        findings.add(f"{field}.times[{late[0] + 1}]", Reason.INCONSISTENT, description)
    return _with_gaps(starts, np.array(readings.values)) if len(findings.faults) == before else None


def _with_gaps(starts: Floats, values: Floats) -> Timeline:
    spacings = np.diff(starts) if len(starts) > 1 else np.array([float(SECONDS_PER_DAY)])
    # Judged locally, since a series may change from hours to quarter-hours.
    usual = median_filter(spacings, size=9, mode="mirror") if len(spacings) >= 9 else spacings * 0 + spacings.min()
    spacings, usual = (np.append(each, usual[-1])[: len(starts)] for each in (spacings, usual))
    gaps = spacings > 1.5 * usual
    after = np.flatnonzero(gaps) + 1
    edges = np.insert(np.append(starts, starts[-1] + usual[-1]), after, (starts + usual)[gaps])
    return Timeline(edges, np.insert(values, after, np.nan))
