"""What a producer is bound to deliver: from cleared bids or a load, and what missing it costs."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from headrace_service.domain.base import Floats
from headrace_service.domain.faults import Findings, Reason
from headrace_service.domain.horizon import Steps, iso
from headrace_service.domain.orders import BidCurve, Bids, BlockPeriod
from headrace_service.domain.requests import DayAheadRequest
from headrace_service.domain.series import Series, by_step, non_negative_by_step, timed_means

DEFAULT_IMBALANCE_PENALTY = 100.0
PRICE_TOLERANCE = 1e-7  # a mean price that equals a block's, but for rounding, accepts it


@dataclass(frozen=True, eq=False)
class Penalties:
    """For each MWh, by step. `assumed` says that the request left one to the default."""

    shortfall: Floats
    surplus: Floats
    assumed: bool


def read_penalties(request: DayAheadRequest, steps: Steps | None, findings: Findings) -> Penalties:
    both, sides = (
        request.imbalance_penalty_per_mwh,
        (request.shortfall_penalty_per_mwh, request.surplus_penalty_per_mwh),
    )
    findings.at_least("imbalance_penalty_per_mwh", both, 0)
    if both is not None and all(sides):
        findings.warn("imbalance_penalty_per_mwh has no effect beside both a shortfall and a surplus penalty.")
    default = Series(values=(DEFAULT_IMBALANCE_PENALTY if both is None else max(both, 0),))
    shortfall = non_negative_by_step("shortfall_penalty_per_mwh", sides[0] or default, steps, findings)
    surplus = non_negative_by_step("surplus_penalty_per_mwh", sides[1] or default, steps, findings)
    return Penalties(shortfall, surplus, both is None and not all(sides))


def read_load(load: Series, steps: Steps | None, findings: Findings) -> Floats:
    """By step, and NaN in those that a load with times does not reach."""
    if steps is None or not load.times:
        return by_step("load_mw", load, steps, findings)
    committed = by_step("load_mw", load, steps, findings, needed=False)
    starts = [time.timestamp() for time in load.times]
    ends = [starts[0], *([2 * starts[-1] - starts[-2]] if len(starts) > 1 else [])]
    for end in () if load.repeats_yearly else ends:
        if steps.edges[0] < end < steps.edges[-1] and end not in steps.edges:
            step = iso(steps.time(int(np.searchsorted(steps.edges, end)) - 1))
            findings.add(
                "load_mw.times", Reason.INCONSISTENT, f"cover only part of the step from {step}. Cover whole steps."
            )
    if np.isnan(committed).all():
        description = f"start at {iso(load.times[0])} and cover no step, as {steps.describe()}. Mend the times."
        findings.add("load_mw.times", Reason.INCONSISTENT, description)
    return committed


def accepts(mean_price: Floats | float, block_price: Floats | float, volume: float = 1.0) -> Floats:
    """1 where a block is taken: a sale at or above its price, and a purchase at or below."""
    return np.asarray(np.sign(volume) * (mean_price - block_price) >= -PRICE_TOLERANCE, dtype=float)


def clear_bids(bids: Bids, price: Series | None, steps: Steps | None, findings: Findings) -> Floats:
    """By step, and NaN in those that no order covers. Orders that ended before the horizon are history."""
    committed = np.full(steps.count if steps else 1, np.nan)
    if not bids.curves and not bids.blocks:
        findings.add("bids", Reason.MISSING, "has no curves and no blocks. Give some, or leave it out to sell freely.")
    before = len(findings.faults)
    curves = [(f"bids.curves[{index}]", curve) for index, curve in enumerate(bids.curves)]
    blocks = [(f"bids.blocks[{index}].period", block) for index, block in enumerate(bids.blocks)]
    curves = [(field, curve) for field, curve in curves if _sound_curve(field, curve, findings)]
    _check_apart(curves, findings)
    if steps is None or price is None:
        return committed
    market = _Market(price, steps, findings)
    for field, curve in curves:
        for covered, mean in market.periods(field, curve):
            committed[covered] = np.interp(mean, curve.prices_per_mwh, curve.volumes_mw)
    for field, block in blocks:
        for covered, mean in market.periods(field, block.period):
            sold = block.volume_mw * accepts(mean, block.price_per_mwh, block.volume_mw)
            committed[covered] = np.nan_to_num(committed[covered]) + sold
    if (curves or blocks) and np.isnan(committed).all() and len(findings.faults) == before:
        findings.add("bids", Reason.INCONSISTENT, f"cover no step, as {steps.describe()}. Give the bids for that time.")
    return committed


def check_period(field: str, period: BlockPeriod, findings: Findings) -> tuple[float, float] | None:
    """Its start and end in seconds, if it is sound."""
    start, end = period.start_time, period.end_time
    for name in [name for name, time in (("start_time", start), ("end_time", end)) if time is None]:
        findings.add(f"{field}.{name}", Reason.MISSING, "is not set. Give a time.")
    if start and end and end <= start:
        findings.add(f"{field}.end_time", Reason.INCONSISTENT, f"is {iso(end)}. Give a time after {iso(start)}.")
    return (start.timestamp(), end.timestamp()) if start and end and start < end else None


def _sound_curve(field: str, curve: BidCurve, findings: Findings) -> bool:
    before, prices, volumes = len(findings.faults), curve.prices_per_mwh, curve.volumes_mw
    check_period(field, curve, findings)
    if not prices or len(prices) != len(volumes):
        description = f"has {len(volumes)} volumes for {len(prices)} prices. Give one for each price, and at least one."
        findings.add(f"{field}.volumes_mw", Reason.WRONG_LENGTH, description)
    findings.rising(f"{field}.prices_per_mwh", prices, "price")
    for index, (lower, volume) in enumerate(pairwise(volumes), start=1):
        findings.at_least(f"{field}.volumes_mw[{index}]", volume, lower)
    return len(findings.faults) == before


def _check_apart(curves: list[tuple[str, BidCurve]], findings: Findings) -> None:
    periods = sorted(
        (curve.start_time, curve.end_time, field) for field, curve in curves if curve.start_time and curve.end_time
    )
    for (_, end, earlier), (start, _, field) in pairwise(periods):
        if start < end:
            description = f"is {iso(start)}, before {earlier} ends. Give one curve for each period."
            findings.add(f"{field}.start_time", Reason.INCONSISTENT, description)


class _Market:
    """The cleared prices."""

    def __init__(self, price: Series, steps: Steps, findings: Findings) -> None:
        own = Findings()  # the forecast's own check reports the faults of the price
        self.series, self.steps, self.findings = price, steps, findings
        self.prices = by_step("", price, steps, own)
        self.timed = bool(price.times) and not own.faults

    def periods(self, field: str, period: BlockPeriod) -> Iterator[tuple[slice, float]]:
        """The steps of an order's period and its mean price, unless it has a fault or lies outside the horizon."""
        edges, times = self.steps.edges, check_period(field, period, self.findings)
        if times is None or period.start_time is None or period.end_time is None or times[1] <= edges[0]:
            return
        if times[0] >= edges[-1]:
            self.findings.warn("Some bids are for times after the horizon, and are left out.")
            return
        early, late = times[0] < edges[0], times[1] > edges[-1]
        first = 0 if early else self.steps.find_edge(f"{field}.start_time", period.start_time, self.findings)
        end = self.steps.count if late else self.steps.find_edge(f"{field}.end_time", period.end_time, self.findings)
        if first is None or end is None:
            return
        mean = np.average(self.prices[first:end], weights=self.steps.hours[first:end])
        yield slice(first, end), self._mean_beyond(field, times) if early or late else float(mean)

    def _mean_beyond(self, field: str, times: tuple[float, float]) -> float:
        whole = Steps(np.array(times, dtype=np.int64), self.steps.zone)
        mean = timed_means(self.series, whole)[0] if self.timed else np.nan
        if not self.series.times and len(self.series.values) == 1:
            mean = self.series.values[0]
        if np.isnan(mean):
            description = f"runs from {iso(whole.time(0))} to {iso(whole.time(1))}, partly outside the horizon."
            mend = "Give forecast.price_per_mwh with times that cover it, or the cleared volumes as load_mw."
            self.findings.add(field, Reason.INCONSISTENT, f"{description} {mend}")
        return float(np.nan_to_num(mean))
