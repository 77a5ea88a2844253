"""Follows the water."""

from collections.abc import Iterator

import numpy as np

from headrace_service.domain.base import Floats
from headrace_service.domain.case import Case
from headrace_service.domain.results import BlockSchedule, Schedule
from headrace_service.domain.watercourse import FlowHistory, Route

FLOW_TOLERANCE = 1e-4  # m3/s
VOLUME_TOLERANCE = 1e-6  # Mm3


def flow_of(case: Case, block: BlockSchedule, name: str) -> Floats:
    if name in block.waterways:
        return block.waterways[name].flow_m3s
    return np.asarray(sum(block.units[unit].discharge_m3s for unit in case.network.members([name])))


def water_faults(case: Case, schedule: Schedule, inflow: Floats) -> Iterator[str]:
    seconds = np.diff(case.steps.edges)
    gains = [_gains(case, block, inflow) for block in schedule.blocks]
    for index, (name, reservoir) in enumerate(case.network.reservoirs.items()):
        start, volume = case.state.volume(reservoir), schedule.reservoirs[name].volume_mm3
        by_block = np.array([gain[index] for gain in gains])
        drift = np.abs(start + np.cumsum(case.shares @ by_block) - volume)
        if not np.all(drift <= VOLUME_TOLERANCE + 0.1 * FLOW_TOLERANCE * np.cumsum(seconds) / 1e6):
            yield f"the water in {name} is off by {drift.max():.6g} Mm3"
        junction = reservoir.min_volume_mm3 == reservoir.max_volume_mm3 == start
        if junction and np.any(np.abs(by_block) * 1e6 / seconds > 10 * FLOW_TOLERANCE):
            yield f"{name} holds water back without storage"
        highest = reservoir.max_volume_mm3 if start <= reservoir.max_volume_mm3 else np.inf
        if (
            volume.min() < min(reservoir.min_volume_mm3, start) - VOLUME_TOLERANCE
            or volume.max() > highest + VOLUME_TOLERANCE
        ):
            yield f"{name} leaves its bounds"
    for block in schedule.blocks:
        yield from _waterway_faults(case, schedule, block)


def _gains(case: Case, block: BlockSchedule, inflow: Floats) -> Floats:
    """The Mm3 that each reservoir gains in each step, if the whole step went like this block."""
    seconds, rows = np.diff(case.steps.edges), {name: row for row, name in enumerate(case.network.reservoirs)}
    gains = inflow * seconds
    for route in case.network.routes.values():
        flow = flow_of(case, block, route.id)
        gains[rows[route.source]] -= flow * seconds
        if route.destination:
            gains[rows[route.destination]] += _arrivals(case, route, flow)
    return np.asarray(gains / 1e6)


def _arrivals(case: Case, route: Route, flow: Floats) -> Floats:
    """The m3 that have arrived by any time are those released one travel time earlier."""
    history = case.state.recent_flows.get(route.id) or FlowHistory()
    edges = case.steps.edges - case.steps.edges[0]
    times = np.concatenate([history.step.total_seconds() * np.arange(-len(history.flows_m3s), 0), edges])
    released = np.concatenate([[0], np.cumsum(np.concatenate([history.flows_m3s, flow]) * np.diff(times))])
    return np.diff(np.asarray(np.interp(edges - route.delay.total_seconds(), times, released), dtype=np.float64))


def _waterway_faults(case: Case, schedule: Schedule, block: BlockSchedule) -> Iterator[str]:
    for name, waterway in case.network.waterways.items():
        flow, most = block.waterways[name].flow_m3s, waterway.max_flow_m3s
        if flow.min() < 0 or (most is not None and flow.max() > most + FLOW_TOLERANCE):
            yield f"{name} carries a flow that it cannot"
        crest = case.network.reservoirs[waterway.source].max_volume_mm3
        low = schedule.reservoirs[waterway.source].volume_mm3 < crest - 10 * VOLUME_TOLERANCE
        if waterway.kind == "spillway" and np.any(low & (flow > FLOW_TOLERANCE)):
            yield f"{name} flows below its crest"
