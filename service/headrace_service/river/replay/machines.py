"""Holds each unit and pump against its curves, its reserves and its minimum times."""

from collections.abc import Iterator

import numpy as np

from headrace_service.domain.base import Bools, Floats
from headrace_service.domain.case import Case
from headrace_service.domain.network import Machine
from headrace_service.domain.results import BlockSchedule, Schedule, UnitSchedule
from headrace_service.domain.watercourse import PowerCurve
from headrace_service.river.replay.water import FLOW_TOLERANCE, flow_of

POWER_TOLERANCE = 1e-4  # MW
# Where power follows head, the ends of a curve are met to this share of the unit's size.
HEAD_TOLERANCE = 2e-3


def machine_faults(case: Case, schedule: Schedule) -> Iterator[str]:
    for machine in case.network.machines.values():
        opposed = case.network.opposed(machine) if machine.sign < 0 else []
        for block in schedule.blocks:
            unit, curve = block.units[machine.id], _Curve(case, schedule, block, machine)
            yield from _on_curve(curve, unit) if case.on_off else _within_hull(curve, unit)
            if unit.reserves_mw:
                yield from _reserve_faults(case, curve, unit)
            if any(np.any(_in_use(unit) & _in_use(block.units[other.id])) for other in opposed):
                yield f"{machine.id} pumps while its plant runs"
        if (running := schedule.units[machine.id].running) is not None:
            yield from _timing_faults(case, machine, running)


def _in_use(unit: UnitSchedule) -> Bools:
    return unit.discharge_m3s > 10 * FLOW_TOLERANCE if unit.running is None else unit.running


class _Curve:
    """One machine's power by discharge in each step, at the heads that the schedule gives."""

    def __init__(self, case: Case, schedule: Schedule, block: BlockSchedule, machine: Machine) -> None:
        self.machine, self.block = machine, block
        self.beside = flow_of(case, block, machine.route.id) - block.units[machine.id].discharge_m3s
        self.levels = _levels(case, schedule, machine) if machine.follows_head else None
        loose = HEAD_TOLERANCE * machine.follows_head
        self.flow_slack = FLOW_TOLERANCE + loose * machine.max_discharge_m3s
        self.power_slack = POWER_TOLERANCE + loose * machine.max_power_mw
        self.least, self.most = self._end(0), self._end(-1)

    def _head(self, levels: tuple[Floats, Floats], discharge: Floats) -> Floats:
        above, below = levels
        if tail := self.machine.tailwater:
            flows, heights = [it.discharge_m3s for it in tail], [it.level_m for it in tail]
            below = np.maximum(below, np.interp(self.beside + discharge, flows, heights))
        head = above - below + 0 * discharge
        for factor, fed in self.machine.conduits:
            others = sum(self.block.units[name].discharge_m3s for name in fed if name != self.machine.id)
            head = head - factor * (others + discharge) ** 2
        return head

    def _end(self, end: int) -> Floats:
        ends = [curve.points[end].discharge_m3s for curve in self.machine.curves]
        flow, heads = np.array(ends[:1]), [curve.head_m or 0 for curve in self.machine.curves]
        if self.levels is not None:
            for _ in range(8):
                flow = np.interp(self._head(self.levels, flow), heads, ends)
        return flow

    def power(self, discharge: Floats) -> Floats:
        powers = [_straight_on(curve, discharge) for curve in self.machine.curves]
        if self.levels is None:
            return powers[0]
        head, heads = self._head(self.levels, discharge), [curve.head_m or 1 for curve in self.machine.curves]
        power = powers[0] * head / heads[0]
        for at in range(1, len(heads)):
            between = powers[at - 1] + (powers[at] - powers[at - 1]) * (head - heads[at - 1]) / (
                heads[at] - heads[at - 1]
            )
            power = np.where(head > heads[at - 1], between, power)
        return np.maximum(np.where(head > heads[-1], powers[-1] * head / heads[-1], power), 0) * (discharge > 0)

    def samples(self) -> Floats:
        """Allowed discharges that take in every bend of the curve, one row each."""
        flows = [point.discharge_m3s for curve in self.machine.curves for point in curve.points]
        if self.machine.lowers_own_head:
            flows += list(np.linspace(min(flows), max(flows), 33))
        for zone in self.machine.zones:
            flows = [flow for flow in flows if not zone.min_discharge_m3s < flow < zone.max_discharge_m3s]
            flows += [zone.min_discharge_m3s, zone.max_discharge_m3s]
        return np.clip(np.unique(flows)[:, None], self.least, self.most)


def _straight_on(curve: PowerCurve, discharge: Floats) -> Floats:
    points = [(point.discharge_m3s, point.power_mw) for point in curve.points]
    flows, powers = np.array(points if len(points) > 1 else [(0.0, 0.0), *points]).T
    before = np.minimum(discharge - flows[0], 0) * (powers[1] - powers[0]) / (flows[1] - flows[0])
    after = np.maximum(discharge - flows[-1], 0) * (powers[-1] - powers[-2]) / (flows[-1] - flows[-2])
    return np.asarray(np.interp(discharge, flows, powers) + before + after)


def _levels(case: Case, schedule: Schedule, machine: Machine) -> tuple[Floats, Floats]:
    """Above the plant, and below it before any tailwater."""

    def level(name: str) -> Floats:
        reservoir, ends = case.network.reservoirs[name], schedule.reservoirs[name].volume_mm3
        middle = (ends + np.concatenate([[case.state.volume(reservoir)], ends[:-1]])) / 2
        curve = reservoir.level_curve
        return np.asarray(np.interp(middle, [it.volume_mm3 for it in curve], [it.level_m for it in curve]))

    plant = case.network.plants[machine.route.id]
    below = np.full(case.steps.count, -np.inf if plant.outlet_level_m is None else plant.outlet_level_m)
    if plant.destination and case.network.reservoirs[plant.destination].level_curve:
        below = np.maximum(below, level(plant.destination))
    return level(plant.source), below


def _on_curve(curve: _Curve, unit: UnitSchedule) -> Iterator[str]:
    name, flow, running = curve.machine.id, unit.discharge_m3s, _in_use(unit)
    allowed = (flow >= curve.least - curve.flow_slack) & (flow <= curve.most + curve.flow_slack)
    for zone in curve.machine.zones:
        allowed &= (flow <= zone.min_discharge_m3s + 10 * FLOW_TOLERANCE) | (
            flow >= zone.max_discharge_m3s - 10 * FLOW_TOLERANCE
        )
    if not np.all(np.where(running, allowed, flow == 0)):
        yield f"{name} has a discharge that it cannot run at"
    if not np.all(np.abs(unit.power_mw - curve.power(flow) * running) <= POWER_TOLERANCE):
        yield f"{name} is off its curve"


def _within_hull(curve: _Curve, unit: UnitSchedule) -> Iterator[str]:
    """Some mix of standstill and two points must give as much power from the discharge, and some mix as little."""
    flows = np.vstack([0 * curve.most, curve.samples()])
    powers = curve.power(flows) * (flows > 0)
    flow = np.minimum(unit.discharge_m3s, curve.most)
    most, least = np.full(len(flow), -np.inf), np.full(len(flow), np.inf)
    for at in range(len(flows) - 1):
        width = flows[at + 1 :] - flows[at]
        mixed = powers[at] + (powers[at + 1 :] - powers[at]) * (flow - flows[at]) / np.where(width > 0, width, np.inf)
        spans = (flows[at] <= flow) & (flow <= flows[at + 1 :])
        most = np.maximum(most, np.where(spans, mixed, -np.inf).max(axis=0))
        least = np.minimum(least, np.where(spans, mixed, np.inf).min(axis=0))
    if np.any(unit.discharge_m3s > curve.most + curve.flow_slack):
        yield f"{curve.machine.id} takes more water than it can"
    if not np.all((unit.power_mw <= most + curve.power_slack) & (unit.power_mw >= least - curve.power_slack)):
        yield f"{curve.machine.id} has a power that no mix of its points gives"


def _reserve_faults(case: Case, curve: _Curve, unit: UnitSchedule) -> Iterator[str]:
    """There must be a share of the step, 0 or 1 for a unit that is on or off, that leaves room for all it holds."""
    flows, slack = curve.samples(), curve.power_slack
    reachable = np.ones((len(flows), len(unit.power_mw)), dtype=bool)
    for zone in curve.machine.zones if case.on_off else ():
        middle = (zone.min_discharge_m3s + zone.max_discharge_m3s) / 2
        reachable &= (flows < middle) == (unit.discharge_m3s < middle)
    powers = curve.power(flows)
    top, lowest = np.where(reachable, powers, 0).max(axis=0), np.where(reachable, powers, np.inf).min(axis=0)
    high, low, share = unit.power_mw, unit.power_mw, np.zeros(len(top))
    for market in case.reserves:
        if market.id in unit.reserves_mw:
            held, cap = unit.reserves_mw[market.id].values, curve.machine.max_reserves_mw.get(market.id, 0)
            high, low = high + held * market.up, low - held * market.down
            share = np.maximum(share, (held - POWER_TOLERANCE) / max(cap, 1e-12))
    share = np.maximum(share, (high - slack) / np.maximum(top, 1e-12))
    available = 1.0 if unit.running is None else unit.running.astype(float)
    if np.any(share > available) or np.any(low + slack < lowest * (share if unit.running is None else available)):
        yield f"{curve.machine.id} has no room for its reserves"


def _timing_faults(case: Case, machine: Machine, running: Bools) -> Iterator[str]:
    state, begins = case.state.unit(machine.id), case.steps.edges[:-1]
    since = -np.inf if state.elapsed is None else begins[0] - state.elapsed.total_seconds()
    for step in np.flatnonzero(running != np.concatenate([[state.running], running[:-1]])):
        due = machine.spec.min_down_time if running[step] else machine.spec.min_up_time
        if begins[step] - since < due.total_seconds() - 1e-6:
            yield f"{machine.id} {'starts' if running[step] else 'stops'} too soon in step {step}"
        since = begins[step]
