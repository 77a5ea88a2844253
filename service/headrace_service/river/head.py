"""Head: from levels and flows to the fall that each unit has, and how that moves around a plan."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from headrace_service.domain.base import Floats
from headrace_service.domain.case import Case
from headrace_service.domain.network import Machine, Network
from headrace_service.domain.watercourse import LevelPoint, Plant, TailwaterPoint
from headrace_service.programs.linear import Linear
from headrace_service.river.curves import NetHead, best_point, operating_points
from headrace_service.river.plan import Plan
from headrace_service.river.slots import Slots


def level_at(curve: Sequence[LevelPoint] | Sequence[TailwaterPoint], amount: Floats) -> Floats:
    amounts = [point.volume_mm3 if isinstance(point, LevelPoint) else point.discharge_m3s for point in curve]
    return np.interp(amount, amounts, [point.level_m for point in curve])


def _rise(curve: Sequence[LevelPoint] | Sequence[TailwaterPoint], amount: Floats, low: float, high: float) -> Floats:
    """Metres for each unit of the amount, looking only between `low` and `high`."""
    reach = max(high - low, 1e-6) * 1e-4
    centre = np.clip(amount, low + reach, max(high - reach, low + reach))
    return (level_at(curve, centre + reach) - level_at(curve, centre - reach)) / (2 * reach)


@dataclass(frozen=True, eq=False)
class Heads:
    """Heads at given mid-step volumes and unit discharges, all by slot."""

    network: Network
    volumes: Mapping[str, Floats]
    discharges: Mapping[str, Floats]

    @classmethod
    def at_start(cls, case: Case, slot_count: int = 1) -> "Heads":
        """With the start volumes, and every unit at its best point."""
        ones, machines = np.ones(slot_count), case.network.machines
        volumes = {name: ones * start for name, start in zip(case.network.reservoirs, case.start_volumes, strict=True)}
        best = {name: ones * best_point(operating_points(machine))[0] for name, machine in machines.items()}
        return cls(case.network, volumes, best)

    @classmethod
    def of(cls, case: Case, slots: Slots, volumes: Mapping[str, Floats], discharges: Mapping[str, Floats]) -> "Heads":
        """`volumes` are those at the end of each cell."""
        middles = {}
        for (name, ends), start in zip(volumes.items(), case.start_volumes, strict=True):
            middles[name] = ((np.append(ends, start)[case.outlook.previous] + ends) / 2)[slots.cell]
        return cls(case.network, middles, discharges)

    def net(self, machine: Machine) -> NetHead | None:
        """The unit's net head by its own discharge, or None if its power does not follow head."""
        if not machine.follows_head:
            return None
        plant = self.network.plants[machine.route.id]
        source = self.network.reservoirs[plant.source]
        level, still = level_at(source.level_curve, self.volumes[plant.source]), self._below(plant)[:2].max(axis=0)
        beside = self._flow([unit.id for unit in plant.units]) - self.discharges[machine.id]
        conduits = [(factor, self._flow(units) - self.discharges[machine.id]) for factor, units in machine.conduits]

        def net_head(own: Floats) -> Floats:
            below = np.maximum(still, level_at(machine.tailwater, beside + own)) if machine.tailwater else still
            lost = sum(factor * (others + own) ** 2 for factor, others in conduits)
            return np.asarray(level - below + 0 * own - lost)

        return net_head

    def change(self, machine: Machine, volumes: Mapping[str, Linear], discharges: Mapping[str, Linear]) -> Linear:
        """To first order, how the unit's head moves when volumes and the flows around it do."""
        plant = self.network.plants[machine.route.id]
        units, highest = [unit.id for unit in plant.units], self._below(plant).argmax(axis=0)

        def lifted(name: str) -> Linear:
            lake, volume = self.network.reservoirs[name], self.volumes[name]
            return (volumes[name] - volume) * _rise(lake.level_curve, volume, lake.min_volume_mm3, lake.max_volume_mm3)

        def added(names: Sequence[str]) -> Linear:
            return Linear.total((discharges[name] - self.discharges[name] for name in names), len(highest))

        change = lifted(plant.source)
        if (highest == 1).any():
            change -= lifted(plant.destination) * (highest == 1).astype(float)
        if (highest == 2).any():
            most = sum(self.network.machines[name].max_discharge_m3s for name in units)
            rise = (highest == 2) * _rise(plant.tailwater_curve, self._flow(units), 0, most)
            change -= added([name for name in units if name != machine.id]) * rise
        for factor, fed in machine.conduits:
            change -= added([name for name in fed if name != machine.id]) * (2 * factor * self._flow(fed))
        return change

    def _flow(self, units: Sequence[str]) -> Floats:
        return np.asarray(np.sum([self.discharges[name] for name in units], axis=0))

    def _below(self, plant: Plant) -> Floats:
        """The levels of the outlet, the destination and the tailwater."""
        levels = np.full((3, len(self.volumes[plant.source])), -np.inf)
        if plant.outlet_level_m is not None:
            levels[0] = plant.outlet_level_m
        if plant.destination and (curve := self.network.reservoirs[plant.destination].level_curve):
            levels[1] = level_at(curve, self.volumes[plant.destination])
        if plant.tailwater_curve:
            levels[2] = level_at(plant.tailwater_curve, self._flow([unit.id for unit in plant.units]))
        return levels


@dataclass(frozen=True, eq=False)
class Around:
    """A plan to linearise around. Heads may move by `head_reach`, a share of themselves.

    With a `discharge_reach`, a share of each unit's most, the same units run as in the plan and near its discharges.
    """

    plan: Plan
    head_reach: float
    discharge_reach: float | None = None

    def heads(self, case: Case, slots: Slots) -> Heads:
        discharges = {name: machine.discharge for name, machine in self.plan.machines.items()}
        return Heads.of(case, slots, self.plan.volumes, discharges)
