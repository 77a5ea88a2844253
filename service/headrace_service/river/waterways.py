"""Gates and spillways."""

from collections.abc import Mapping

import numpy as np

from headrace_service.domain.case import Case
from headrace_service.domain.watercourse import Plant, Route, Waterway
from headrace_service.programs.linear import Linear
from headrace_service.programs.program import Exclusion
from headrace_service.river.ledger import Ledger
from headrace_service.river.reservoirs import Store, is_junction


def add_waterway(ledger: Ledger, waterway: Waterway) -> Linear:
    """Its flow by slot."""
    slots, most = ledger.slots, np.inf if waterway.max_flow_m3s is None else waterway.max_flow_m3s
    by_block = _may_differ_by_block(ledger.case, waterway)
    flow = ledger.program.add_columns(f"{waterway.id} flow", slots.count if by_block else slots.cell_count, upper=most)
    flow = flow if by_block else slots.spread(flow)
    if waterway.cost_per_mm3:
        ledger.earn(slots.mean(flow) * (-waterway.cost_per_mm3 * slots.cell_mm3))
    return flow


def _may_differ_by_block(case: Case, waterway: Waterway) -> bool:
    """Between two lakes only the mean flow matters, and nobody can time a lake's overflow."""
    if is_junction(case, waterway.source) or waterway.kind == "spillway":
        return is_junction(case, waterway.source)
    limited = any(waterway.id in limit.members for limit in case.limits)
    return limited or (waterway.destination != "" and is_junction(case, waterway.destination))


def spill_only_when_full(ledger: Ledger, stores: Mapping[str, Store], flows: Mapping[str, Linear]) -> None:
    case, slots = ledger.case, ledger.slots
    spillways = [way for way in case.network.waterways.values() if way.kind == "spillway"]
    most = _most_through(ledger, stores) if spillways else {}
    for name, store in stores.items():
        if store.room is not None and (own := [way for way in spillways if way.source == name]):
            spill = slots.mean(Linear.total((flows[way.id] for way in own), slots.count))
            deepest = store.reservoir.max_volume_mm3 - min(
                store.reservoir.min_volume_mm3, case.state.volume(store.reservoir)
            )
            sizes = (sum(most[way.id] for way in own), deepest / store.unit * (1 if ledger.elastic is None else 100))
            urgency = 1 + ledger.earliness
            ledger.program.exclusions.append(Exclusion(f"{name} crest", spill, store.room, *sizes, None, urgency, True))


def _most_through(ledger: Ledger, stores: Mapping[str, Store]) -> dict[str, float]:
    """For each route, a flow in m3/s that no plan exceeds."""
    case, network = ledger.case, ledger.case.network
    inflow = dict(zip(stores, np.maximum(case.outlook.inflow.max(axis=1), 0), strict=True))
    most = {name: _capacity(case, route) for name, route in network.routes.items()}
    for name in reversed(network.sea_first):
        store, arriving = stores[name], inflow[name]
        for route in (route for route in network.routes.values() if route.destination == name):
            history = case.state.recent_flows.get(route.id)
            arriving += max([most[route.id], *(history.flows_m3s if history else ())])
        excess = max(case.state.volume(store.reservoir) - store.reservoir.max_volume_mm3, 0)
        for way in network.ways_from(name):
            overflows = isinstance(way, Waterway) and way.kind == "spillway"
            drawn = (excess + (0 if overflows else store.reservoir.storage_mm3)) / store.unit
            most[way.id] = min(most[way.id], (arriving + drawn) / (1 if overflows else case.shares.min()))
    return most


def _capacity(case: Case, route: Route) -> float:
    if isinstance(route, Waterway):
        return np.inf if route.max_flow_m3s is None else route.max_flow_m3s
    names = [unit.id for unit in route.units] if isinstance(route, Plant) else [route.id]
    return sum(case.network.machines[name].max_discharge_m3s for name in names)
