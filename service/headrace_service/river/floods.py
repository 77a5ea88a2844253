"""Keeps a plan from sending off, as its horizon ends, water that its destination cannot take.

An end value counts water on its way as stored, and knows no volume above full. Where it rates a pond as high as the
lake above it, a gate could empty the lake in the last step. So the program rates that flood just below lake water.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from headrace_service.domain.base import Floats
from headrace_service.domain.case import Case
from headrace_service.domain.network import Network
from headrace_service.domain.watercourse import Waterway
from headrace_service.programs.linear import Linear
from headrace_service.river.ledger import Ledger
from headrace_service.river.reservoirs import Store
from headrace_service.river.travel import passage
from headrace_service.river.valuation import Planes

# The share of its value that a flood loses, so that it is never as good as keeping the water.
_LOSS = 1e-4


@dataclass(frozen=True, eq=False)
class Flood:
    """The Mm3 that a reservoir cannot take, by scenario, and what each is overrated by, by plane."""

    amount: Linear
    overrated: Floats


def tempting_ways(case: Case, planes: Planes, loss: float = _LOSS) -> Iterator[tuple[Waterway, Floats]]:
    """The waterways on which water under way is worth no less than in a lake that can send it, and by how much."""
    slopes = dict(zip(case.network.reservoirs, planes.slopes.T, strict=True))
    for way in () if case.end_value.exclude_water_in_transit else case.network.waterways.values():
        if way.delay and way.destination and (lakes := _lakes_behind(case.network, way)):
            there, kept = slopes[way.destination], np.min([slopes[lake] for lake in lakes], axis=0)
            if (overrated := np.maximum(there - kept - way.cost_per_mm3 + loss * np.abs(there), 0.0)).any():
                yield way, overrated


def add_floods(ledger: Ledger, planes: Planes, stores: Mapping[str, Store], flows: Mapping[str, Linear]) -> list[Flood]:
    tempting, last, floods = list(tempting_ways(ledger.case, planes)), ledger.case.outlook.last_cells, []
    for name, store in stores.items():
        if own := [(way, overrated) for way, overrated in tempting if way.destination == name]:
            sent = Linear.total((_to_be_stored(ledger, way, flows[way.id]) for way, _ in own), len(last))
            beyond = sent + store.volume[last] - store.reservoir.max_volume_mm3
            flood = ledger.program.add_columns(f"{name} flood", len(last))
            ledger.program.require(f"{name} flood", flood >= beyond / store.unit)
            floods.append(Flood(flood * store.unit, np.max([overrated for _, overrated in own], axis=0)))
    return floods


def _lakes_behind(network: Network, way: Waterway) -> set[str]:
    """Those that can be drawn down by a gate, and whose water can then reach `way` with no turbine between."""
    lakes, ahead, seen = set[str](), [way], {way.id}
    while ahead:
        if (last := ahead.pop()).max_flow_m3s == 0:
            continue
        if last.kind == "gate" and network.reservoirs[last.source].storage_mm3 > 0:
            lakes.add(last.source)
        feeding = [it for it in network.waterways.values() if it.destination == last.source and it.id not in seen]
        ahead += feeding
        seen |= {it.id for it in feeding}
    return lakes


def _to_be_stored(ledger: Ledger, way: Waterway, flow: Linear) -> Linear:
    """By scenario, the Mm3 under way, less what turbines can take as it arrives."""
    left, flow = passage(ledger.case, way.delay).left, ledger.slots.mean(flow)
    if taken := _turbine_flow(ledger.case.network, way):
        late = np.unique(left.indices).astype(np.int64)
        rest = ledger.program.add_columns(f"{way.id} surplus", len(late))
        ledger.program.require(f"{way.id} surplus", rest >= flow[late] - taken)
        flow = rest.summed_into(late, len(flow))
    return flow.mixed(left)


def _turbine_flow(network: Network, way: Waterway) -> float:
    """A gate's share of the m3/s that the turbines at its end can take, unless a plant above feeds them."""
    if way.kind != "gate" or any(plant.destination == way.destination for plant in network.plants.values()):
        return 0.0
    gates = sum(it.kind == "gate" and it.destination == way.destination for it in network.waterways.values())
    turbines = (it for it in network.machines.values() if it.sign > 0 and it.route.source == way.destination)
    return sum(it.max_discharge_m3s for it in turbines) / gates
