"""Gates and spillways."""

from collections.abc import Mapping

import numpy as np

from headrace_service.domain.base import Bools
from headrace_service.domain.case import Case
from headrace_service.domain.watercourse import Plant, Route, Waterway
from headrace_service.programs.linear import Linear, Numbers
from headrace_service.programs.program import Exclusion
from headrace_service.river.ledger import Ledger
from headrace_service.river.reservoirs import Store, is_junction


def add_waterways(ledger: Ledger, stores: Mapping[str, Store]) -> dict[str, Linear]:
    """Their flows by slot."""
    case = ledger.case
    fills = _may_fill(ledger, stores) if case.on_off and ledger.elastic is None else {}
    return {name: _add_waterway(ledger, way, fills.get(way.source)) for name, way in case.network.waterways.items()}


def _add_waterway(ledger: Ledger, waterway: Waterway, source_fills: Bools | None) -> Linear:
    slots, by_block = ledger.slots, _may_differ_by_block(ledger.case, waterway)
    most: Numbers = _capacity(ledger.case, waterway)
    if waterway.kind == "spillway" and source_fills is not None:
        most = np.where(source_fills, most, 0.0)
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


def _may_fill(ledger: Ledger, stores: Mapping[str, Store]) -> dict[str, Bools]:
    """By cell. Most lakes cannot reach their crest in days, and closing their spillways tightens every bound."""
    case, outlook, network = ledger.case, ledger.case.outlook, ledger.case.network
    most, inflows, fills = _most_through(ledger, stores), dict(zip(stores, outlook.inflow, strict=True)), {}
    for name in reversed(network.sea_first):
        reservoir, rate = stores[name].reservoir, np.maximum(inflows[name], 0) + _arriving(case, name, most)
        gained = np.empty(outlook.cell_count)
        gained[outlook.paths] = np.cumsum((rate * ledger.slots.cell_mm3)[outlook.paths], axis=1)
        fills[name] = case.state.volume(reservoir) + 1.01 * gained + 1e-3 >= reservoir.max_volume_mm3
        if not fills[name].any():
            most |= {way.id: 0.0 for way in network.ways_from(name) if getattr(way, "kind", "") == "spillway"}
    return fills


def _arriving(case: Case, name: str, most: Mapping[str, float]) -> float:
    """The most m3/s that the routes into a reservoir can bring."""
    routes = [route.id for route in case.network.routes.values() if route.destination == name]
    histories = {route: history.flows_m3s for route, history in case.state.recent_flows.items()}
    return sum(max([most[route], *histories.get(route, ())]) for route in routes)


def _most_through(ledger: Ledger, stores: Mapping[str, Store]) -> dict[str, float]:
    """For each route, a flow in m3/s that no plan exceeds."""
    case, network = ledger.case, ledger.case.network
    inflow = dict(zip(stores, np.maximum(case.outlook.inflow.max(axis=1), 0), strict=True))
    most = {name: _capacity(case, route) for name, route in network.routes.items()}
    for name in reversed(network.sea_first):
        store, arriving = stores[name], inflow[name] + _arriving(case, name, most)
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
