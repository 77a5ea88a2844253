"""A river as one reservoir of energy that feeds all its plants."""

from dataclasses import replace

import numpy as np

from headrace_service.domain.base import Floats
from headrace_service.domain.case import Case
from headrace_service.domain.coupling import Cut, EndValue
from headrace_service.domain.network import Machine, Network
from headrace_service.domain.results import StepValues
from headrace_service.domain.watercourse import (
    OperatingPoint,
    Plant,
    PowerCurve,
    Reservoir,
    State,
    Unit,
    Watercourse,
    Waterway,
)
from headrace_service.planning.water_values.cuts import Tangents
from headrace_service.planning.water_values.results import StepPercentiles
from headrace_service.planning.water_values.study import Study
from headrace_service.river.curves import operating_points
from headrace_service.river.head import Heads
from headrace_service.river.valuation import stored_water

# No unit has an empty id, so the gate is never taken for one.
NAME, _GATE = "aggregate", ""
WARNING = (
    "The river is treated as one reservoir of energy. Any water can reach any plant at once and waterways cost "
    "nothing, so the report overrates the river and the spill is too low. All reservoirs are taken to be equally full."
)


class Aggregation:
    """One Mm3 of the aggregate holds the storage's mean energy, and one of a reservoir `ratios` times that."""

    def __init__(self, study: Study) -> None:
        to_sea = np.array(list(study.energy.to_sea.values()))
        self.river, self.energy = study, float(study.storage @ to_sea / study.storage.sum())
        self.ratios, self.storage = to_sea / self.energy, float(study.storage.sum())
        stages = [
            replace(it, inflow=np.einsum("r,nrs->ns", self.ratios, it.inflow)[:, None]) for it in study.chain.stages
        ]
        chain = replace(study.chain, stages=stages)
        self.study = replace(study, case=self._case(study.case).under(chain.mean()), chain=chain)

    def volumes(self, aggregate: Floats) -> Floats:
        """With a last axis for the reservoirs, all equally full."""
        return np.asarray(self.river.lowest + aggregate[..., None] / self.storage * self.river.storage)

    def tangents(self, own: Tangents) -> Tangents:
        return Tangents(self.volumes(own.volumes[:, 0]), own.values, own.slopes * self.ratios, own.reach)

    def shared_out(self, volumes: StepPercentiles) -> dict[str, StepPercentiles]:
        means, levels = self.volumes(volumes.mean), [self.volumes(each.values) for each in volumes.percentiles]
        return {
            name: StepPercentiles(means[:, row], [StepValues(each[:, row]) for each in levels])
            for row, name in enumerate(self.river.case.network.reservoirs)
        }

    def _case(self, case: Case) -> Case:
        to_sea = {**self.river.energy.to_sea, "": 0.0}
        plants = case.network.plants.values()
        drops = {it.id: max(to_sea[it.source] - to_sea[it.destination], 1e-9) / self.energy for it in plants}
        scales = {name: drops[machine.route.id] for name, machine in case.network.machines.items()}
        units = {name: _unit(case, machine, scales[name]) for name, machine in case.network.machines.items()}
        watercourse = Watercourse(
            reservoirs=(Reservoir(id=NAME, max_volume_mm3=self.storage),),
            plants=tuple(
                Plant(id=it.id, source=NAME, units=tuple(units[unit.id] for unit in it.units)) for it in plants
            ),
            waterways=(Waterway(id=_GATE, source=NAME),),
        )
        stored = self.ratios @ (stored_water(replace(case, end_value=EndValue()), case.state) - self.river.lowest)
        limits, targets = list(case.limits), list(case.targets)
        for at, limit in enumerate(limits):
            if limit.quantity == "flow":
                scale = scales[limit.members[0]]
                penalty = limit.penalty and limit.penalty / scale
                limits[at] = replace(limit, lowest=limit.lowest * scale, highest=limit.highest * scale, penalty=penalty)
        for at, target in enumerate(targets):
            if target.quantity == "flow":
                scale = scales[target.members[0]]
                targets[at] = replace(
                    target, amount=target.amount * scale, penalty=target.penalty and target.penalty / scale
                )
        state = State(volumes_mm3={NAME: float(np.clip(stored, 0, self.storage))})
        return replace(
            case, network=Network(watercourse), state=state, limits=limits, targets=targets, end_value=self._end_value()
        )

    def _end_value(self) -> EndValue:
        planes = self.river.end_planes
        values, slopes = planes.intercepts + planes.slopes @ self.river.lowest, planes.slopes @ self.river.storage
        cuts = (
            Cut(value=value, slopes_per_mm3={NAME: slope})
            for value, slope in zip(values, slopes / self.storage, strict=True)
        )
        return EndValue(cuts=tuple(cuts))


def _unit(case: Case, machine: Machine, scale: float) -> Unit:
    """Its discharge counts the energy that it takes out of the river, at the head that the horizon starts with."""
    points = operating_points(
        machine, Heads.at_start(case).net(machine) if machine.follows_head else None, cross_zones=True
    )
    curve = dict(zip((points.discharge[:, 0] * scale).tolist(), points.power[:, 0].tolist(), strict=True))
    listed = tuple(OperatingPoint(discharge_m3s=flow, power_mw=power) for flow, power in curve.items())
    return Unit(id=machine.id, curves=(PowerCurve(points=listed),), max_reserves_mw=machine.max_reserves_mw)
