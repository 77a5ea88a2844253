"""Limits, laid over the steps."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from headrace_service.domain.base import Floats
from headrace_service.domain.faults import Findings, Reason, quoted
from headrace_service.domain.horizon import Steps, iso
from headrace_service.domain.series import Series, by_step
from headrace_service.domain.watercourse import Limit, Quantity, Watercourse

KINDS = {"volume": "reservoir", "flow": "plant, unit, waterway or pump", "power": "plant, unit or pump"}


@dataclass(frozen=True, eq=False)
class StepLimit:
    """Bounds by step, infinite where none applies. `members` holds units in place of their plants."""

    id: str
    quantity: Quantity
    members: tuple[str, ...]
    lowest: Floats
    highest: Floats
    max_change: Floats
    penalty: float | None

    @property
    def hard(self) -> bool:
        return self.penalty is None

    def between(self, first: int, end: int) -> "StepLimit":
        kept = slice(first, end)
        return replace(self, lowest=self.lowest[kept], highest=self.highest[kept], max_change=self.max_change[kept])


def capacities(watercourse: Watercourse, quantity: Quantity) -> dict[str, dict[str, float]]:
    """For each object that has the quantity: its members, and the most that each can reach."""
    if quantity == "volume":
        return {reservoir.id: {reservoir.id: reservoir.max_volume_mm3} for reservoir in watercourse.reservoirs}
    part = "discharge_m3s" if quantity == "flow" else "power_mw"
    points = {unit.id: [point for curve in unit.curves for point in curve.points] for unit in watercourse.units}
    points |= {pump.id: list(pump.points) for pump in watercourse.pumps}
    most = {name: max((getattr(point, part) for point in each), default=0.0) for name, each in points.items()}
    if quantity == "flow":
        most |= {way.id: np.inf if way.max_flow_m3s is None else way.max_flow_m3s for way in watercourse.waterways}
    plants = {plant.id: {unit.id: most[unit.id] for unit in plant.units} for plant in watercourse.plants}
    return plants | {name: {name: top} for name, top in most.items()}


def read_members(
    field: str, objects: Sequence[str], known: dict[str, dict[str, float]], kind: str, findings: Findings
) -> dict[str, float]:
    """The members of the objects, each counted once."""
    if not objects:
        findings.add(field, Reason.MISSING, f"is empty. Give the id of a {kind}.")
    members: dict[str, float] = {}
    for index, name in enumerate(objects):
        if findings.known(f"{field}[{index}]", name, known, kind):
            if not members.keys().isdisjoint(known[name]):
                description = f"is {quoted(name)}, which an earlier object already counts. Leave one out."
                findings.add(f"{field}[{index}]", Reason.DUPLICATE, description)
            members |= known[name]
    return members


def read_limits(
    watercourse: Watercourse, steps: Steps | None, findings: Findings, *, whole_steps: bool
) -> list[StepLimit]:
    """With `whole_steps`, a limit that holds in part of a step holds in all of it."""
    quantities: Collection[Quantity] = {limit.quantity for limit in watercourse.limits if limit.quantity}
    known = {quantity: capacities(watercourse, quantity) for quantity in quantities}
    limits = []
    for index, limit in enumerate(watercourse.limits):
        field = f"watercourse.limits[{index}]"
        _check_limit(field, limit, findings)
        share = _share_in_force(limit, steps)
        share = np.ceil(share) if whole_steps else share
        if steps and not share.any() and _within(limit, steps):
            findings.warn(f"{quoted(limit.id)} has no effect, as no step ends in its period. Use shorter steps there.")
        lowest = _read_bound(f"{field}.min", limit.min, -np.inf, share, steps, findings)
        highest = _read_bound(f"{field}.max", limit.max, np.inf, share, steps, findings)
        if steps and (crossed := np.flatnonzero(lowest > highest)).size:
            step = crossed[0]
            description = f"is {lowest[step]:g} from {iso(steps.time(step))}, above the max of {highest[step]:g}."
            findings.add(f"{field}.min", Reason.INCONSISTENT, f"{description} Lower the min or raise the max.")
        if limit.quantity is None:
            continue
        kind = KINDS[limit.quantity]
        members = read_members(f"{field}.objects", limit.objects, known[limit.quantity], kind, findings)
        if steps:
            rate = np.inf if limit.max_change_per_hour is None else limit.max_change_per_hour
            change = np.where(share > 0, rate * steps.hours, np.inf)
            bounds = _prorate(lowest, highest, share, sum(members.values()))
            limits.append(StepLimit(limit.id, limit.quantity, tuple(members), *bounds, change, limit.penalty_per_hour))
    return limits


def _check_limit(field: str, limit: Limit, findings: Findings) -> None:
    if limit.quantity is None:
        mend = "Give QUANTITY_VOLUME, QUANTITY_FLOW or QUANTITY_POWER."
        findings.add(f"{field}.quantity", Reason.MISSING, f"is not set. {mend}")
    if limit.min is None and limit.max is None and limit.max_change_per_hour is None:
        findings.add(
            field, Reason.MISSING, f"({quoted(limit.id)}) limits nothing. Give min, max or max_change_per_hour."
        )
    if limit.max and limit.max.values:
        findings.at_least(f"{field}.max.values[{np.argmin(limit.max.values)}]", min(limit.max.values), 0)
    findings.at_least(f"{field}.max_change_per_hour", limit.max_change_per_hour, 0)
    findings.at_least(f"{field}.penalty_per_hour", limit.penalty_per_hour, 0)
    if limit.start_time and limit.end_time and limit.end_time <= limit.start_time:
        description = f"is {iso(limit.end_time)}. Give a time after the start_time, {iso(limit.start_time)}."
        findings.add(f"{field}.end_time", Reason.INCONSISTENT, description)


def _within(limit: Limit, steps: Steps) -> bool:
    start, end = limit.start_time or steps.time(0), limit.end_time or steps.time(steps.count)
    return max(start, steps.time(0)) < min(end, steps.time(steps.count))


def _share_in_force(limit: Limit, steps: Steps | None) -> Floats:
    if steps is None:
        return np.ones(1)
    start = limit.start_time.timestamp() if limit.start_time else -np.inf
    end = limit.end_time.timestamp() if limit.end_time else np.inf
    if limit.quantity == "volume":
        return ((steps.edges[1:] > start) & (steps.edges[1:] <= end)).astype(float)
    return np.maximum(np.diff(np.clip(steps.edges, start, end)), 0) / np.diff(steps.edges)


def _read_bound(
    field: str, series: Series | None, none: float, share: Floats, steps: Steps | None, findings: Findings
) -> Floats:
    if series is None:
        return np.full(len(share), none)
    before = len(findings.faults)
    values = by_step(field, series, steps, findings, needed=share > 0)
    return np.where((share > 0) & (len(findings.faults) == before), values, none)


def _prorate(lowest: Floats, highest: Floats, share: Floats, capacity: float) -> tuple[Floats, Floats]:
    """Bounds on a step's mean, where the limit holds for a share of the step and the rest is free."""
    part = (share > 0) & (share < 1)
    lowest, highest = lowest.copy(), highest.copy()
    lowest[part] *= share[part]
    highest[part] = share[part] * highest[part] + (1 - share[part]) * capacity
    return lowest, highest
