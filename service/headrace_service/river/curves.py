"""Power by discharge and head."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from headrace_service.domain.base import Bools, Floats, Ints
from headrace_service.domain.network import Machine
from headrace_service.domain.watercourse import PowerCurve

NetHead = Callable[[Floats], Floats]
# A unit's own flow bends its curve through the head that it loses, so the curve gets points at least this dense.
_PARTS_WITH_LOSSES = 8


@dataclass(frozen=True, eq=False)
class Points:
    """Operating points by slot, or in one column for all slots.

    `lowest` and `top` are the least and most power that can be reached from a point without crossing a forbidden
    zone, and `gap_after` marks each point that such a zone follows.
    """

    discharge: Floats
    power: Floats
    lowest: Floats
    top: Floats
    gap_after: Bools


@lru_cache(maxsize=4096)
def _table(curve: PowerCurve) -> tuple[Floats, Floats]:
    return np.array([it.discharge_m3s for it in curve.points]), np.array([it.power_mw for it in curve.points])


def _along(curve: PowerCurve, discharge: Floats) -> Floats:
    """Power on one curve, whose end pieces go on in a straight line."""
    flows, powers = _table(curve)
    if len(flows) == 1:
        return np.asarray(discharge * powers[0] / flows[0])
    piece = np.clip(np.searchsorted(flows, discharge) - 1, 0, len(flows) - 2)
    return np.asarray(powers[piece] + (discharge - flows[piece]) * (np.diff(powers) / np.diff(flows))[piece])


def power_at(machine: Machine, discharge: Floats, head: Floats | None) -> Floats:
    """Linear in head between curves. Beyond them efficiency stays the same, so power follows head in proportion."""
    if head is None:
        return _along(machine.curves[0], discharge)
    heads = np.array([curve.head_m for curve in machine.curves])
    parts = [np.interp(head, heads, own) for own in np.eye(len(heads))]
    blend = sum(part * _along(curve, discharge) for part, curve in zip(parts, machine.curves, strict=True))
    return np.asarray(np.maximum(blend, 0) * np.maximum(head, 0) / np.clip(head, heads[0], heads[-1]) * (discharge > 0))


def _curve_end(machine: Machine, end: int, net_head: NetHead | None) -> Floats:
    flows = np.array([curve.points[end].discharge_m3s for curve in machine.curves])
    discharge = flows[:1]
    if net_head is None:
        return discharge
    for _ in range(6):  # the head depends a little on the discharge itself
        discharge = np.interp(net_head(discharge), [curve.head_m or 0 for curve in machine.curves], flows)
    return discharge


def _breakpoints(machine: Machine) -> Floats:
    flows = np.unique(np.concatenate([_table(curve)[0] for curve in machine.curves]))
    if machine.lowers_own_head:
        parts = np.ceil(np.diff(flows) / max(flows[-1] - flows[0], 1e-9) * _PARTS_WITH_LOSSES).astype(int)
        finer = [np.linspace(flows[at], flows[at + 1], count + 1) for at, count in enumerate(parts)]
        flows = np.unique(np.concatenate([flows, *finer]))
    edges = [edge for zone in machine.zones for edge in (zone.min_discharge_m3s, zone.max_discharge_m3s)]
    flows = np.union1d(flows, edges)
    for zone in machine.zones:
        flows = flows[(flows <= zone.min_discharge_m3s) | (flows >= zone.max_discharge_m3s)]
    return flows


def operating_points(machine: Machine, net_head: NetHead | None = None, *, cross_zones: bool = False) -> Points:
    flows = _breakpoints(machine)
    discharge = np.clip(flows[:, None], _curve_end(machine, 0, net_head), _curve_end(machine, -1, net_head))
    power = power_at(machine, discharge, net_head(discharge) if net_head else None)
    gap_after = np.isin(flows, [zone.min_discharge_m3s for zone in machine.zones]) & (not cross_zones)
    stretch: Ints = np.cumsum(gap_after) - gap_after
    lowest, top = np.empty_like(power), np.empty_like(power)
    for number in np.unique(stretch):
        own = stretch == number
        lowest[own], top[own] = power[own].min(axis=0), power[own].max(axis=0)
    return Points(discharge, power, lowest, top, gap_after)


def points_near(machine: Machine, net_head: NetHead, centre: Floats, reach: float) -> Points:
    """The curve within `reach` of a discharge, with that discharge among its points."""
    whole, slots = operating_points(machine, net_head), np.arange(len(centre))
    nearest = np.abs(whole.discharge - centre).argmin(axis=0)
    stretch: Ints = np.cumsum(whole.gap_after) - whole.gap_after
    own: Bools = stretch[:, None] == stretch[nearest]
    low, high = np.where(own, whole.discharge, np.inf).min(axis=0), np.where(own, whole.discharge, 0).max(axis=0)
    centre = np.clip(centre, low, high)
    candidates = np.vstack([whole.discharge, centre])
    discharge = np.sort(np.clip(candidates, np.maximum(low, centre - reach), np.minimum(high, centre + reach)), axis=0)
    ones = np.ones((len(discharge), 1))
    lowest, top = ones * whole.lowest[nearest, slots], ones * whole.top[nearest, slots]
    power = power_at(machine, discharge, net_head(discharge))
    return Points(discharge, power, lowest, top, np.zeros(len(discharge), dtype=bool))


def is_concave(points: Points) -> bool:
    """For points that are the same in every slot."""
    slopes = np.diff(points.power[:, 0]) / np.diff(points.discharge[:, 0])
    return bool(np.all(np.diff(slopes) <= 1e-12))


def best_point(points: Points) -> tuple[float, float]:
    """Discharge and power at the best efficiency, in the first slot."""
    discharge, power = points.discharge[:, 0], points.power[:, 0]
    best = np.argmax(np.round(power / np.where(discharge > 0, discharge, np.inf), 12) + 1e-15 * discharge)
    return float(discharge[best]), float(power[best])
