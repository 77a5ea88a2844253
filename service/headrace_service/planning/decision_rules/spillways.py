"""A spillway flows only when its reservoir is full, which no affine rule can say.

In a step where the reservoir is held full in every outcome, the spill is affine and the river below may count on it.
In any other step the program may only write water off. That water really stays, and spills once the reservoir is full,
so the river has at least the program's volumes and flows. This needs a way to the sea that no hard limit caps.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from headrace_service.domain.band import Band
from headrace_service.domain.base import MM3_PER_M3S_HOUR, Bools
from headrace_service.domain.case import Case
from headrace_service.domain.coupling import StepTarget
from headrace_service.domain.limits import StepLimit
from headrace_service.domain.network import Network
from headrace_service.domain.watercourse import Waterway
from headrace_service.planning.optimise import Effort, NoPlanError, no_market, optimise
from headrace_service.programs.budget import Budget
from headrace_service.river.reservoirs import is_junction
from headrace_service.river.valuation import end_value_planes, energy_content

# A reservoir that holds less than this share of what it passes in a step loses little by being kept full.
_SMALL = 0.5


def limits_and_targets(case: Case) -> list[StepLimit | StepTarget]:
    return [*case.limits, *case.targets]


def ways_out(network: Network, reservoir: str) -> list[Waterway]:
    """In the order in which they take what a full reservoir cannot hold."""
    ways = [way for way in network.waterways.values() if way.source == reservoir]
    return sorted(ways, key=lambda way: (way.kind != "spillway", way.cost_per_mm3))


def largest_flows(case: Case, band: Band) -> dict[str, float]:
    """For each reservoir, m3/s that no policy can make leave it in a step."""
    network, shortest = case.network, MM3_PER_M3S_HOUR * case.steps.hours.min()
    inflow = np.maximum(case.outlook.inflow * (1 + band.shares[band.step_count :]), 0).max(axis=1)
    most = dict(zip(network.reservoirs, inflow.tolist(), strict=True))
    for machine in network.machines.values():
        if machine.route.destination:
            most[machine.route.destination] += machine.max_discharge_m3s
    for name, history in case.state.recent_flows.items():
        if destination := network.routes[name].destination:
            most[destination] += max(history.flows_m3s, default=0.0)
    for name in reversed(network.sea_first):
        lake, start = network.reservoirs[name], case.state.volume(network.reservoirs[name])
        if start > lake.max_volume_mm3:  # it may stay above, and rise with all that comes
            start += most[name] * MM3_PER_M3S_HOUR * case.steps.hours.sum()
        most[name] += (max(start, lake.max_volume_mm3) - min(start, lake.min_volume_mm3)) / shortest
        for way in ways_out(network, name):
            if way.destination:
                most[way.destination] += min(most[name], np.inf if way.max_flow_m3s is None else way.max_flow_m3s)
    return most


def _harm(case: Case) -> dict[str, float]:
    """The most that one Mm3 more can cost in each reservoir or waterway. It is infinite under a hard cap."""
    harm, hours = defaultdict[str, float](float), case.steps.hours
    slopes = end_value_planes(case, energy_content(case)).slopes.min(axis=0)
    harm.update(zip(case.network.reservoirs, np.maximum(-slopes, 0).tolist(), strict=True))
    for rule in limits_and_targets(case):
        exposure = 1.0
        if isinstance(rule, StepLimit):
            by_step = hours * np.isfinite(rule.highest) + 2 * np.isfinite(rule.max_change)
            exposure = by_step.sum() if rule.quantity == "volume" else (by_step / hours).max() / MM3_PER_M3S_HOUR
        for name in rule.members if exposure else ():
            harm[name] += exposure * (np.inf if rule.penalty is None else rule.penalty)
    return harm


class Spillways:
    """`case` is the request's, with one more gate to the sea for each reservoir that may write water off.

    `tolls` is the part of such a gate's cost that is for waterways. The rest is for penalties.
    """

    def __init__(self, case: Case, band: Band) -> None:
        self._asked, self._band, self.tolls = case, band, {"": 0.0}
        self.write_offs = {way.source: way for way in self._gates()} if band.water_mm3.any() else {}
        waterways = (*case.network.watercourse.waterways, *self.write_offs.values())
        self.case = replace(case, network=Network(case.network.watercourse.model_copy(update={"waterways": waterways})))

    def full_steps(self, budget: Budget) -> dict[str, Bools]:
        """When to hold each reservoir full: if even the driest outcome spills, or a small one spills in the wettest."""
        case, network = self._asked, self._asked.network
        never = {name: np.zeros(case.steps.count, dtype=bool) for name in self.write_offs}
        counted = {name for rule in limits_and_targets(case) for name in rule.members}
        spillways = [way for way in network.waterways.values() if way.kind == "spillway" and way.source in never]
        if not (needed := [way for way in spillways if way.destination or way.id in counted]):
            return never
        extremes = (case.under(self._band.outcome(case.outlook, self._band.extreme(it))) for it in (-1.0, 1.0))
        try:
            dry, wet = (optimise(it, no_market, Effort(1e-2, thorough=False), budget).plan for it in extremes)
        except NoPlanError:
            return never
        for way in needed:
            units = [it.id for it in network.machines.values() if it.route.source == way.source]
            passed = wet.flows[way.id] + sum(wet.machines[name].discharge for name in units)
            small = network.reservoirs[way.source].storage_mm3 < _SMALL * passed * MM3_PER_M3S_HOUR * case.steps.hours
            never[way.source] |= (dry.flows[way.id] > 1e-6) | (small & (wet.flows[way.id] > 1e-6))
        return never

    def reached_by(self, source: str) -> set[str]:
        """The reservoirs where water written off at `source` may turn up."""
        below = (self.reached_by(way.destination) for way in self._relief[source] if way.destination)
        return {source}.union(*below)

    def _gates(self) -> Iterator[Waterway]:
        """Each costs the most that the water can cost on its real way, so that the rules' value is never too high."""
        network, harm = self._asked.network, _harm(self._asked)
        padding = "." * max(map(len, [*network.reservoirs, *network.routes, *network.machines]))  # no id is that long
        costs = {"": 0.0}
        for name in network.sea_first:
            ways = self._relief[name]
            onward = [(way.cost_per_mm3, harm[way.id], way.destination) for way in ways] or [(0.0, np.inf, "")]
            costs[name] = harm[name] + max(toll + fine + costs[below] for toll, fine, below in onward)
            self.tolls[name] = max(toll + self.tolls[below] for toll, _, below in onward)
            if np.isfinite(costs[name]) and ways[0].kind == "spillway" and not is_junction(self._asked, name):
                yield Waterway(id=f"{name} write-off{padding}", source=name, cost_per_mm3=costs[name])

    @cached_property
    def _relief(self) -> dict[str, list[Waterway]]:
        """The ways that a reservoir's overflow can take, or none if a flood might be more than they pass."""
        relief = {}
        for name, flood in largest_flows(self._asked, self._band).items():
            ways = ways_out(self._asked.network, name)
            passing = np.cumsum([np.inf if way.max_flow_m3s is None else way.max_flow_m3s for way in ways]) >= flood
            relief[name] = ways[: passing.argmax() + 1] if passing.any() else []
        return relief
