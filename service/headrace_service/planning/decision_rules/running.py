"""Runs rules on the river as it really behaves, in any outcome, inside the band or not."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from headrace_service.domain.base import MM3_PER_M3S_HOUR, Bools, Floats
from headrace_service.domain.case import Case
from headrace_service.domain.network import Machine
from headrace_service.domain.outlook import Outlook
from headrace_service.domain.results import Schedule
from headrace_service.planning.decision_rules.heads import sure_discharge
from headrace_service.planning.decision_rules.policy import DecisionRules, VolumeRange
from headrace_service.planning.decision_rules.spillways import ways_out
from headrace_service.river.curves import NetHead, operating_points
from headrace_service.river.head import Heads
from headrace_service.river.plan import MachinePlan, Plan
from headrace_service.river.reading import tidy
from headrace_service.river.replay.water import FLOW_TOLERANCE
from headrace_service.river.schedules import scenario_schedule
from headrace_service.river.slots import Slots
from headrace_service.river.travel import earlier_arrivals, passage


@dataclass(frozen=True, eq=False)
class Run:
    """`case` holds the outcome. By step: whether it was `outside` the band, and whether a release was `cut` short."""

    case: Case
    schedule: Schedule
    outside: Bools
    cut: Bools


def run_rules(
    case: Case, rules: DecisionRules, volumes: Mapping[str, VolumeRange], outcomes: Sequence[Outlook]
) -> list[Run]:
    """`case` is the request's own, or its first steps. Nothing is replayed here: outside the band limits may break."""
    band, inflow = rules.band(case.steps.hours), np.array([outcome.inflow for outcome in outcomes])
    seen = np.hstack([np.array([outcome.price for outcome in outcomes]), inflow.sum(axis=1)])
    deviations = band.nearest(band.factors_of(seen)) * band.widths
    outside = np.logical_or(*np.split(~np.isclose(band.forecast + deviations, seen, rtol=1e-7), 2, axis=1))
    water = _Water(case, {name: rule.at(deviations) for name, rule in rules.flows_m3s.items()}, inflow, volumes)
    powers, runs = {name: rule.at(deviations) for name, rule in rules.powers_mw.items()}, []
    for index, outcome in enumerate(outcomes):
        own = case.under(outcome)
        parts = ({name: each[index] for name, each in it.items()} for it in (water.volumes, water.flows, powers))
        runs.append(Run(own, _schedule(own, *parts), outside[index], water.cut[index]))
    return runs


class _Water:
    """Follows all outcomes at once, step by step and from the top of the river down. Arrays are by outcome and step."""

    def __init__(
        self, case: Case, asked: Mapping[str, Floats], inflow: Floats, ranges: Mapping[str, VolumeRange]
    ) -> None:
        self.case, self.ranges, network = case, ranges, case.network
        self.most = {name: sure_discharge(machine) for name, machine in network.machines.items()}
        self.most |= {
            name: np.inf if it.max_flow_m3s is None else it.max_flow_m3s for name, it in network.waterways.items()
        }
        self.asked = {name: np.clip(flow, 0, self.most[name]) for name, flow in asked.items()}
        self.flows = {name: flow.copy() for name, flow in self.asked.items()}
        self.inflow = {name: inflow[:, row].copy() for row, name in enumerate(network.reservoirs)}
        self.volumes = {name: np.empty_like(local) for name, local in self.inflow.items()}
        self.pumps = [name for name, machine in network.machines.items() if machine.sign < 0]
        self.feeds: dict[str, list[tuple[str, Floats]]] = {name: [] for name in network.reservoirs}
        for route in (route for route in network.routes.values() if route.destination):
            arriving = passage(case, route.delay).arriving.toarray()
            self.feeds[route.destination] += [(name, arriving) for name in network.members([route.id])]
            if history := case.state.recent_flows.get(route.id):
                self.inflow[route.destination] += earlier_arrivals(history, route.delay, case.steps)
        for step in range(case.steps.count):
            if (stuck := self._step(step)).any() and self.pumps:
                for name, flow in self.flows.items():
                    flow[:, step] = self.asked[name][:, step] * ~(stuck & (name in self.pumps))
                self._step(step)
        self.cut = np.any([self.flows[name] < flow - 10 * FLOW_TOLERANCE for name, flow in self.asked.items()], axis=0)

    def _step(self, step: int) -> Bools:
        """Says which outcomes left a reservoir outside its bounds."""
        return np.asarray(np.any([self._settle(name, step) for name in reversed(self.case.network.sea_first)], axis=0))

    def _settle(self, name: str, step: int) -> Bools:
        network, mm3 = self.case.network, MM3_PER_M3S_HOUR * self.case.steps.hours[step]
        lake, ways = network.reservoirs[name], ways_out(network, name)
        machines = [machine for machine in network.machines.values() if machine.route.source == name]
        leaving = [way.id for way in ways] + [machine.id for machine in machines]
        out = {each: self.flows[each][:, step] for each in leaving}  # views, changed in place
        arriving = sum(self.flows[feed][:, : step + 1] @ shares[step, : step + 1] for feed, shares in self.feeds[name])
        start = self.case.state.volume(lake)
        volume = (self.volumes[name][:, step - 1] if step else start) + mm3 * (
            self.inflow[name][:, step] + arriving - sum(out.values())
        )
        floor, ceiling = min(lake.min_volume_mm3, start), max(lake.max_volume_mm3, self.ranges[name].highest_mm3[step])
        downhill = [way.id for way in ways] + [machine.id for machine in machines if machine.sign > 0]
        spillways = [way.id for way in ways if way.kind == "spillway"]
        for names, level in ((spillways, lake.max_volume_mm3), (downhill, floor)):
            total = sum((out[each] for each in names), 0 * volume)
            held = np.clip((level - volume) / mm3, 0, total)
            for each in names:
                out[each] *= 1 - held / np.where(total > 0, total, np.inf)
            volume += held * mm3
        for each in downhill:
            more = np.clip((volume - ceiling) / mm3, 0, self.most[each] - out[each])
            out[each] += more
            volume -= more * mm3

        stuck = np.abs(volume - np.clip(volume, floor, ceiling)) > 1e-7 + 0.01 * FLOW_TOLERANCE * mm3
        self.volumes[name][:, step] = np.where(stuck, volume, np.clip(np.round(volume, 11), floor, ceiling))
        return np.asarray(stuck)


def _schedule(case: Case, volumes: dict[str, Floats], flows: dict[str, Floats], powers: dict[str, Floats]) -> Schedule:
    slots, network, flows = Slots(case), case.network, {name: tidy(flow) for name, flow in flows.items()}
    heads, machines = Heads.of(case, slots, volumes, flows), {}
    for name, machine in network.machines.items():
        net_head, discharge = heads.net(machine), flows[name]
        wanted = powers.get(name, np.where(machine.sign * slots.price >= 0, np.inf, -np.inf))
        power = tidy(np.clip(wanted, *_power_range(machine, net_head, discharge)))
        machines[name] = MachinePlan(discharge, power, {}, None, net_head(discharge) if net_head else None)
    return scenario_schedule(case, slots, Plan(volumes, machines, {name: flows[name] for name in network.waterways}), 0)


def _power_range(machine: Machine, net_head: NetHead | None, discharge: Floats) -> tuple[Floats, Floats]:
    """The least and most power from that discharge, when a step is shared between standstill and the curve's points."""
    points = operating_points(machine, net_head, cross_zones=True)
    flows, powers = (np.vstack([0 * part[:1], part]) for part in (points.discharge, points.power))
    first, second = np.array(list(combinations(range(len(flows)), 2))).T
    discharge, width = np.minimum(discharge, flows[-1]), flows[second] - flows[first]
    mixed = powers[first] + (powers[second] - powers[first]) * (discharge - flows[first]) / np.where(
        width, width, np.inf
    )
    spans = (flows[first] <= discharge) & (discharge <= flows[second])
    return np.where(spans, mixed, np.inf).min(axis=0), np.where(spans, mixed, -np.inf).max(axis=0)
