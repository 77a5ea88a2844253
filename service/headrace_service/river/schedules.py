"""A plan, told scenario by scenario."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import timedelta
from operator import itemgetter

import numpy as np

from headrace_service.domain.base import Floats
from headrace_service.domain.case import Case
from headrace_service.domain.results import (
    BlockSchedule,
    ReservoirSchedule,
    Schedule,
    StepValues,
    UnitSchedule,
    WaterwaySchedule,
)
from headrace_service.domain.watercourse import State, UnitState
from headrace_service.river.head import level_at
from headrace_service.river.plan import Plan
from headrace_service.river.reading import tidy
from headrace_service.river.slots import Slots
from headrace_service.river.travel import history_after


def scenario_schedule(
    case: Case, slots: Slots, plan: Plan, scenario: int, water_values: Mapping[str, Floats] | None = None
) -> Schedule:
    outlook, cells = case.outlook, case.outlook.paths[scenario]
    own = slots.of_cells(cells)
    whole = _block(
        case, slots, plan, lambda values: values[cells] if slots.block_count == 1 else values[own] @ case.shares
    )
    blocks = {
        block.id: _block(case, slots, plan, itemgetter(own[:, index]))
        for index, block in enumerate(case.blocks)
        if block.id
    }
    reservoirs = {}
    for name, reservoir in case.network.reservoirs.items():
        volume = plan.volumes[name][cells]
        level = level_at(reservoir.level_curve, volume) if reservoir.level_curve else None
        reservoirs[name] = ReservoirSchedule(volume, water_values[name][cells] if water_values else None, level)
    offers = {
        market.id: StepValues(tidy(np.maximum(held_reserve(whole, market.id) - market.obligation, 0)))
        for market in case.reserves
    }
    name, chance = outlook.nodes[outlook.leaves[scenario]].id, float(outlook.probability[cells[-1]])
    parts = (whole.price_per_mwh, whole.net_power_mw, whole.units, whole.waterways)
    schedule = Schedule(*parts, name, chance, reservoirs, offers, blocks)
    return replace(schedule, end_state=state_after(case, schedule, case.steps.count))


def held_reserve(block: BlockSchedule, market: str) -> Floats:
    held = [unit.reserves_mw[market].values for unit in block.units.values() if market in unit.reserves_mw]
    return np.asarray(np.sum([np.zeros(len(block.net_power_mw)), *held], axis=0))


def _block(case: Case, slots: Slots, plan: Plan, by_step: Callable[[Floats], Floats]) -> BlockSchedule:
    units = {
        name: UnitSchedule(
            by_step(machine.discharge),
            by_step(machine.power),
            None if machine.running is None else by_step(machine.running.astype(float)) > 0,
            {market: StepValues(by_step(held)) for market, held in machine.reserves.items()},
            None if machine.net_head is None else by_step(machine.net_head),
        )
        for name, machine in plan.machines.items()
    }
    price = by_step(slots.price)
    net_power = sum((case.network.machines[name].sign * unit.power_mw for name, unit in units.items()), 0 * price)
    waterways = {name: WaterwaySchedule(by_step(flow)) for name, flow in plan.flows.items()}
    return BlockSchedule(price, tidy(net_power), units, waterways)


def route_flow(case: Case, block: BlockSchedule, route: str) -> Floats:
    if route in block.waterways:
        return block.waterways[route].flow_m3s
    return np.asarray(np.sum([block.units[name].discharge_m3s for name in case.network.members([route])], axis=0))


def state_after(case: Case, schedule: Schedule, end: int) -> State:
    """The state once `end` steps have been run."""
    steps, flows = case.steps.between(0, end), {}
    for way in case.network.watercourse.ways_down:
        delay, before = way.delay if way.destination else timedelta(), case.state.recent_flows.get(way.id)
        flows[way.id] = history_after(steps, route_flow(case, schedule, way.id)[:end], delay, before)
    return State(
        volumes_mm3={name: float(reservoir.volume_mm3[end - 1]) for name, reservoir in schedule.reservoirs.items()},
        units={name: _unit_state(case, name, unit, end) for name, unit in schedule.units.items()},
        recent_flows=flows,
    )


def _unit_state(case: Case, name: str, unit: UnitSchedule, end: int) -> UnitState:
    discharge, power = float(unit.discharge_m3s[end - 1]), float(unit.power_mw[end - 1])
    if unit.running is None:
        return UnitState(running=discharge > 0 or power > 0, discharge_m3s=discharge, power_mw=power)
    before, edges = case.state.unit(name), case.steps.edges
    changes = np.flatnonzero(np.diff(np.concatenate([[before.running], unit.running[:end]]).astype(int)))
    elapsed = timedelta(seconds=int(edges[end] - edges[changes[-1] if changes.size else 0]))
    earlier = timedelta() if changes.size else before.elapsed
    total = None if earlier is None else earlier + elapsed
    return UnitState(running=bool(unit.running[end - 1]), elapsed=total, discharge_m3s=discharge, power_mw=power)
