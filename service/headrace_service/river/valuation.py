"""What water holds in energy, and what it is worth when a horizon ends."""

from dataclasses import dataclass

import numpy as np

from headrace_service.domain.base import MM3_PER_M3S_HOUR, Floats
from headrace_service.domain.case import Case
from headrace_service.domain.watercourse import Plant, State, Waterway
from headrace_service.river.curves import best_point, operating_points
from headrace_service.river.head import Heads
from headrace_service.river.travel import on_its_way


@dataclass(frozen=True)
class Energy:
    """MWh for each Mm3 at best efficiency: through one plant, and from a reservoir by its best way to the sea."""

    by_plant: dict[str, float]
    to_sea: dict[str, float]
    best_ways: dict[str, Plant | Waterway]


def energy_content(case: Case) -> Energy:
    """Where power follows head, at the heads that the horizon starts with."""
    network = case.network
    heads = Heads.at_start(case) if network.follows_head else None
    by_plant = dict.fromkeys(network.plants, 0.0)
    for machine in network.machines.values():
        if machine.sign > 0:
            discharge, power = best_point(operating_points(machine, heads.net(machine) if heads else None))
            by_plant[machine.route.id] = max(by_plant[machine.route.id], power / discharge / MM3_PER_M3S_HOUR)
    to_sea: dict[str, float] = {}
    best_ways = {}
    for name in network.sea_first:
        ways = [way for way in network.ways_from(name) if not (isinstance(way, Waterway) and way.max_flow_m3s == 0)]
        yields = [by_plant.get(way.id, 0.0) + to_sea.get(way.destination, 0.0) for way in ways]
        to_sea[name] = max(yields, default=0.0)
        if ways:
            best_ways[name] = ways[int(np.argmax(yields))]
    return Energy(by_plant, {name: to_sea[name] for name in network.reservoirs}, best_ways)


@dataclass(frozen=True, eq=False)
class Planes:
    """Stored water is worth the least of intercepts + slopes @ volumes."""

    intercepts: Floats
    slopes: Floats

    def value(self, volumes: Floats) -> float:
        return float((self.intercepts + self.slopes @ volumes).min())


def end_value_planes(case: Case, energy: Energy) -> Planes:
    end_value, reservoirs = case.end_value, case.network.reservoirs

    def listed(by_name: dict[str, float]) -> Floats:
        return np.array([by_name.get(name, 0.0) for name in reservoirs])

    if end_value.cuts:
        slopes = np.array([listed(cut.slopes_per_mm3) for cut in end_value.cuts])
        references = np.array([listed(cut.volumes_mm3) for cut in end_value.cuts])
        return Planes(np.array([cut.value for cut in end_value.cuts]) - (slopes * references).sum(axis=1), slopes)
    slope = listed(end_value.values_per_mm3) + (end_value.energy_price_per_mwh or 0.0) * listed(energy.to_sea)
    lowest = np.array([reservoir.min_volume_mm3 for reservoir in reservoirs.values()])
    return Planes(np.array([-slope @ lowest]), slope[None])


def stored_water(case: Case, state: State) -> Floats:
    """The volumes that an end value applies to."""
    stored = {name: state.volume(reservoir) for name, reservoir in case.network.reservoirs.items()}
    if not case.end_value.exclude_water_in_transit:
        for way in case.network.watercourse.ways_down:
            if way.destination and (history := state.recent_flows.get(way.id)):
                stored[way.destination] += on_its_way(history, way.delay)
    return np.array(list(stored.values()))
