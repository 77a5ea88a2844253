"""A request on a lattice that has passed every check."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from headrace_service.domain.base import Bools, Floats
from headrace_service.domain.case import Case
from headrace_service.domain.lattice import Chain
from headrace_service.domain.outlook import Outlook
from headrace_service.domain.policy_options import SddpOptions, SdpOptions, SimulationOptions
from headrace_service.planning.water_values.crests import dry_spillways
from headrace_service.river.model import RiverModel
from headrace_service.river.valuation import Energy, Planes, end_value_planes, energy_content

DEFAULT_GAP = 5e-3


@dataclass(frozen=True, eq=False)
class Study:
    """`case` holds the chain's mean as its outlook. `value_edges` are the edges between stages to give values for."""

    case: Case
    chain: Chain
    value_edges: list[int]
    sdp: SdpOptions
    sddp: SddpOptions
    simulation: SimulationOptions

    @property
    def wanted_gap(self) -> float:
        return DEFAULT_GAP if self.case.options.relative_gap is None else self.case.options.relative_gap

    @property
    def averse(self) -> bool:
        return self.case.risk.weight > 0 and self.case.risk.tail < 1 and self.chain.path_count + self.chain.repeats > 1

    @cached_property
    def discount(self) -> Floats:
        """What money at each edge is worth as the horizon starts."""
        return np.append(1.0, self.case.discount)[self.chain.edge_steps]

    @cached_property
    def energy(self) -> Energy:
        return energy_content(self.case)

    @cached_property
    def end_planes(self) -> Planes:
        return end_value_planes(self.case, self.energy)

    @cached_property
    def lowest(self) -> Floats:
        return np.array([reservoir.min_volume_mm3 for reservoir in self.case.network.reservoirs.values()])

    @cached_property
    def storage(self) -> Floats:
        return np.array([reservoir.storage_mm3 for reservoir in self.case.network.reservoirs.values()])

    @cached_property
    def dearest_water(self) -> float:
        """More than one Mm3 earns or saves in any node."""
        price = np.concatenate([np.abs(stage.price).max(axis=0) for stage in self.chain.stages])
        dearest = Outlook.certain("dearest", price, self.case.outlook.inflow)
        return RiverModel(replace(self.case, outlook=dearest)).dearest_water

    @cached_property
    def dry_spillways(self) -> list[dict[str, Bools]]:
        return dry_spillways(self.case, self.chain)

    def weigh(self, values: Floats, chances: Floats) -> Floats:
        """The weights, along the last axis, under which the mean of `values` is their risk-adjusted value."""
        if not self.averse:
            return chances
        values, chances = np.broadcast_arrays(values, chances)
        order, tail = np.argsort(values, axis=-1, kind="stable"), max(self.case.risk.tail, 1e-12)
        reached, worst = (
            np.minimum(np.take_along_axis(chances, order, -1).cumsum(axis=-1), tail),
            np.empty(values.shape),
        )
        np.put_along_axis(worst, order, np.diff(reached, prepend=0.0) / tail, -1)
        return np.asarray((1 - self.case.risk.weight) * chances + self.case.risk.weight * worst)

    def adjusted(self, values: Floats, chances: Floats) -> Floats:
        """The risk-adjusted value along the last axis."""
        return np.asarray((self.weigh(values, chances) * values).sum(axis=-1))
