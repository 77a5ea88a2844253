"""Units and pumps on their curves. Identical units of a plant form one fleet, which removes their symmetry."""

from dataclasses import dataclass, field

import numpy as np

from headrace_service.domain.base import Bools, Floats, Ints
from headrace_service.domain.case import Case
from headrace_service.domain.markets import StepReserve
from headrace_service.domain.network import Machine
from headrace_service.programs.linear import Linear
from headrace_service.programs.program import Exclusion
from headrace_service.river.breaches import IDLING
from headrace_service.river.curves import Points, is_concave, operating_points
from headrace_service.river.ledger import Ledger


@dataclass(eq=False)
class Fleet:
    """Sums over its machines, by slot. `running` counts machines, or shares of the slot where they may share it."""

    machines: list[Machine]
    discharge: Linear
    power: Linear
    running: Linear
    reserves: dict[str, Linear] = field(default_factory=dict)
    # The weight on each operating point. A fleet that was reduced to its best income has segments instead.
    weights: list[Linear] = field(default_factory=list)
    points: Points | None = None
    segments: list[Ints] = field(default_factory=list)
    whole: bool = False
    # The rows that share out its time, each with its own part of them.
    time_rows: list[tuple[Ints, Linear]] = field(default_factory=list)

    @property
    def lead(self) -> Machine:
        return self.machines[0]

    @property
    def size(self) -> int:
        return len(self.machines)


def markets_of(machine: Machine, case: Case) -> list[StepReserve]:
    return [market for market in case.reserves if machine.max_reserves_mw.get(market.id, 0) > 0]


def group_machines(case: Case, *, merge: bool) -> list[list[Machine]]:
    sums = [limit.members for limit in case.limits] + [target.members for target in case.targets]
    groups: dict[object, list[Machine]] = {}
    for machine in case.network.machines.values():
        key: object = machine.id
        if merge and _may_merge(machine, case.on_off):
            spec = machine.spec.model_dump_json(exclude={"id"})
            key = (machine.route.id, spec, tuple(machine.id in members for members in sums))
        groups.setdefault(key, []).append(machine)
    return list(groups.values())


def _may_merge(machine: Machine, on_off: bool) -> bool:
    """Units that are on or off merge only if an equal split between them is the best one."""
    if machine.follows_head:
        return not on_off and not machine.lowers_own_head
    return not on_off or (not machine.zones and is_concave(operating_points(machine)))


def add_fleet(ledger: Ledger, machines: list[Machine], points: Points, pinned: Ints | None = None) -> Fleet:
    """Weights on the points sum to the number of machines running. `pinned` fixes that number."""
    case, program, count, lead = ledger.case, ledger.program, ledger.slots.count, machines[0]
    size, zeros = len(machines), np.zeros(count)
    idles = (points.discharge == 0).all(axis=1)
    whole = case.on_off and (pinned is not None or not idles[0] or _must_be_on_or_off(lead, case))
    # A unit that is out of service cannot idle either, or it would hold reserves.
    out = out_of_service(case, lead)[ledger.slots.step] & (whole or not case.on_off)
    barred = out & (ledger.elastic is None)
    weights = [program.add_columns(f"{lead.id} point", count, upper=np.where(barred & it, 0, size)) for it in idles]
    if ledger.elastic is not None and idles[0] and out.any():
        ledger.give(lead.id, IDLING, weights[0] * out.astype(float), 1.0)
    running = Linear.total(weights, count)
    fleet = Fleet(machines, _blend(weights, points.discharge), _blend(weights, points.power), running)
    fleet.weights, fleet.points, fleet.whole = weights, points, whole
    if whole:
        lower, upper = (zeros, zeros + size) if pinned is None else (zeros + pinned, zeros + pinned)
        fleet.running = program.add_columns(f"{lead.id} running", count, lower=lower, upper=upper, integer=True)
        program.require(f"{lead.id} running", running.equals(fleet.running))
    else:
        rows = program.require(f"{lead.id} time", running.within(size if case.on_off else -np.inf, size))
        fleet.time_rows.append((rows, running))
    if case.on_off:
        _stay_on_curve(ledger, fleet, points)
    _hold_reserves(ledger, fleet, points)
    return fleet


def _blend(weights: list[Linear], by_point: Floats) -> Linear:
    zeros = np.zeros(len(weights[0]))
    return Linear.total((weight * (zeros + value) for weight, value in zip(weights, by_point, strict=True)), len(zeros))


def _must_be_on_or_off(machine: Machine, case: Case) -> bool:
    """A unit whose curve starts from nothing needs no whole number, unless something else hangs on it."""
    return bool(machine.spec.minds_switching or markets_of(machine, case) or case.network.opposed(machine))


def out_of_service(case: Case, machine: Machine) -> Bools:
    """By step."""
    out = np.zeros(case.steps.count, dtype=bool)
    for limit in case.limits:
        if limit.hard and machine.id in limit.members:
            out |= limit.highest <= 0
    return out


def _stay_on_curve(ledger: Ledger, fleet: Fleet, points: Points) -> None:
    """Only two neighbouring points may have weight, and none that a forbidden zone lies between."""
    weights, count = fleet.weights, ledger.slots.count
    inner = [(at, at + 1, points.discharge[at]) for at in range(1, len(weights) - 1)]
    gaps = [(at + 1, at + 1, points.discharge[at : at + 2].mean(axis=0)) for at in np.flatnonzero(points.gap_after)]
    if not (splits := inner + gaps):
        return
    left = Linear.stack(Linear.total(weights[:end], count) for end, _, _ in splits)
    right = Linear.stack(Linear.total(weights[start:], count) for _, start, _ in splits)
    lean = Linear.stack(_blend(weights, divide - points.discharge) for _, _, divide in splits)
    exclusion = Exclusion(f"{fleet.lead.id} curve", left, right, fleet.size, fleet.size, lean, exact=fleet.size == 1)
    ledger.program.exclusions.append(exclusion)


def _hold_reserves(ledger: Ledger, fleet: Fleet, points: Points) -> None:
    """reserve <= cap * running, power + upward reserves <= top, and power - downward reserves >= lowest."""
    program, count, lead = ledger.program, ledger.slots.count, fleet.lead
    markets = markets_of(lead, ledger.case)
    for market in markets:
        cap = lead.max_reserves_mw[market.id]
        held = fleet.reserves[market.id] = program.add_columns(f"{lead.id} {market.id}", count, upper=cap * fleet.size)
        program.require(f"{lead.id} {market.id} cap", held <= cap * fleet.running)
    if up := [fleet.reserves[market.id] for market in markets if market.up]:
        headroom = _blend(fleet.weights, points.top - points.power)
        program.require(f"{lead.id} room up", Linear.total(up, count) <= headroom)
    if down := [fleet.reserves[market.id] for market in markets if market.down]:
        footroom = _blend(fleet.weights, points.power - points.lowest)
        program.require(f"{lead.id} room down", Linear.total(down, count) <= footroom)


def keep_pumps_and_turbines_apart(ledger: Ledger, fleets: list[Fleet]) -> None:
    for pump in (fleet for fleet in fleets if fleet.lead.sign < 0):
        opposed = ledger.case.network.opposed(pump.lead)
        for turbines in (fleet for fleet in fleets if fleet.lead in opposed):
            name = f"{pump.lead.id} or {turbines.lead.id}"
            rows = ledger.program.require(name, pump.running + turbines.running / turbines.size <= 1.0)
            pump.time_rows.append((rows, pump.running))
            turbines.time_rows.append((rows, turbines.running / turbines.size))
            if not ledger.case.on_off:
                lean = pump.discharge - turbines.discharge
                ledger.program.exclusions.append(
                    Exclusion(name, pump.running, turbines.running, 1, turbines.size, lean)
                )
