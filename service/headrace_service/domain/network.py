"""A sound watercourse, indexed for the physics."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from graphlib import TopologicalSorter

from headrace_service.domain.watercourse import (
    ForbiddenZone,
    Plant,
    PowerCurve,
    Pump,
    Reservoir,
    TailwaterPoint,
    Unit,
    Watercourse,
    Waterway,
)


@dataclass(frozen=True, eq=False)
class Machine:
    """A unit or a pump. `route` is the unit's plant, or the pump itself."""

    spec: Unit | Pump
    route: Plant | Pump
    follows_head: bool = False

    @property
    def id(self) -> str:
        return self.spec.id

    @property
    def sign(self) -> int:
        """+1 if it makes power, -1 if it draws it."""
        return 1 if isinstance(self.spec, Unit) else -1

    @cached_property
    def curves(self) -> tuple[PowerCurve, ...]:
        """In rising order of head."""
        if isinstance(self.spec, Pump):
            return (PowerCurve(points=self.spec.points),)
        return tuple(sorted(self.spec.curves, key=lambda curve: curve.head_m or 0))

    @property
    def zones(self) -> tuple[ForbiddenZone, ...]:
        return self.spec.forbidden_zones if isinstance(self.spec, Unit) else ()

    @property
    def max_reserves_mw(self) -> dict[str, float]:
        return self.spec.max_reserves_mw if isinstance(self.spec, Unit) else {}

    @cached_property
    def max_discharge_m3s(self) -> float:
        return max(curve.points[-1].discharge_m3s for curve in self.curves)

    @cached_property
    def max_power_mw(self) -> float:
        return max(point.power_mw for curve in self.curves for point in curve.points)

    @cached_property
    def conduits(self) -> list[tuple[float, tuple[str, ...]]]:
        """The loss factor and the units of each conduit that feeds it."""
        if not isinstance(self.route, Plant):
            return []
        everyone = tuple(unit.id for unit in self.route.units)
        fed = [(conduit.loss_factor_s2_per_m5, conduit.units or everyone) for conduit in self.route.conduits]
        return [(factor, units) for factor, units in fed if self.id in units]

    @property
    def tailwater(self) -> tuple[TailwaterPoint, ...]:
        return self.route.tailwater_curve if isinstance(self.route, Plant) else ()

    @property
    def lowers_own_head(self) -> bool:
        return self.follows_head and bool(self.conduits or self.tailwater)

    @property
    def shares_head(self) -> bool:
        """Whether the discharge of other units lowers its head."""
        beside = isinstance(self.route, Plant) and len(self.route.units) > 1 and bool(self.tailwater)
        return self.follows_head and (beside or any(len(units) > 1 for _, units in self.conduits))


def has_known_head(plant: Plant, reservoirs: dict[str, Reservoir]) -> bool:
    source, destination = reservoirs.get(plant.source), reservoirs.get(plant.destination)
    below = plant.outlet_level_m is not None or plant.tailwater_curve or (destination and destination.level_curve)
    return bool(source and source.level_curve and below)


def sea_first(watercourse: Watercourse) -> list[str]:
    """Reservoir ids, each after all that lie below it. Raises graphlib.CycleError on a circle."""
    below: dict[str, list[str]] = {reservoir.id: [] for reservoir in watercourse.reservoirs}
    for way in watercourse.ways_down:
        if way.source in below and way.destination in below:
            below[way.source].append(way.destination)
    return list(TopologicalSorter(below).static_order())


class Network:
    """The objects of a watercourse by id, and how they connect."""

    def __init__(self, watercourse: Watercourse) -> None:
        self.watercourse = watercourse
        self.reservoirs = {reservoir.id: reservoir for reservoir in watercourse.reservoirs}
        self.plants = {plant.id: plant for plant in watercourse.plants}
        self.waterways = {waterway.id: waterway for waterway in watercourse.waterways}
        self.routes = {route.id: route for route in watercourse.routes}
        self.machines = {
            unit.id: Machine(unit, plant, has_known_head(plant, self.reservoirs) and unit.curves[0].head_m is not None)
            for plant in watercourse.plants
            for unit in plant.units
        } | {pump.id: Machine(pump, pump) for pump in watercourse.pumps}
        self.sea_first = sea_first(watercourse)
        self.follows_head = any(machine.follows_head for machine in self.machines.values())

    def members(self, objects: Iterable[str]) -> list[str]:
        """The objects, with each plant replaced by its units."""
        units = {name: [unit.id for unit in plant.units] for name, plant in self.plants.items()}
        return [member for name in objects for member in units.get(name, [name])]

    def ways_from(self, reservoir: str) -> list[Plant | Waterway]:
        return [way for way in self.watercourse.ways_down if way.source == reservoir]

    def opposed(self, machine: Machine) -> list[Machine]:
        """The machines that move water the other way between the same two reservoirs."""
        back = (machine.route.destination, machine.route.source)
        others = self.machines.values()
        return [it for it in others if it.sign != machine.sign and (it.route.source, it.route.destination) == back]
