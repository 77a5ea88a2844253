"""Keeps units within their limits at any head that the rules can bring about."""

import numpy as np

from headrace_service.domain.base import Floats
from headrace_service.domain.network import Machine
from headrace_service.programs.linear import Linear
from headrace_service.river.curves import power_at
from headrace_service.river.fleets import Fleet
from headrace_service.river.head import Heads
from headrace_service.river.model import RiverModel


def sure_discharge(machine: Machine) -> float:
    """What it can pass at any head."""
    return min(curve.points[-1].discharge_m3s for curve in machine.curves)


def guard_against_head(model: RiverModel) -> None:
    """A unit takes no more than its shortest curve allows, and a hard limit on power holds at the worst head."""
    program, following = model.ledger.program, [fleet for fleet in model.fleets if fleet.lead.follows_head]
    for fleet in following:
        if (most := sure_discharge(fleet.lead)) < fleet.lead.max_discharge_m3s:
            program.require(f"{fleet.lead.id} intake", fleet.discharge <= fleet.size * most)
    for limit in model.case.limits:
        if limit.hard and limit.quantity == "power" and any(it.lead.id in limit.members for it in following):
            ranges = [_power_range(model, fleet) for fleet in model.fleets if fleet.lead.id in limit.members]
            low, high = (Linear.total(side, model.slots.count) for side in zip(*ranges, strict=True))
            for side, bound in ((-low, -limit.lowest), (high, limit.highest)):
                program.require(f"{limit.id} at any head", side[np.isfinite(bound)] <= bound[np.isfinite(bound)])


def planned_power(fleet: Fleet) -> Linear:
    """At the heads that the program was linearised around."""
    return fleet.power if fleet.points is None else _blend(fleet, fleet.points.power)


def _blend(fleet: Fleet, by_point: Floats) -> Linear:
    zeros = np.zeros(len(fleet.power))
    return Linear.total((it * (zeros + power) for it, power in zip(fleet.weights, by_point, strict=True)), len(zeros))


def _power_range(model: RiverModel, fleet: Fleet) -> tuple[Linear, Linear]:
    """From the intake's reservoir empty, all others full and every unit at its most, to the reverse."""
    network, ends = model.case.network, np.array([0.0, 1.0])
    volumes = {}
    for (name, lake), start in zip(network.reservoirs.items(), model.case.start_volumes, strict=True):
        span = np.array([min(lake.min_volume_mm3, start), max(lake.max_volume_mm3, start)])
        volumes[name] = span if name == fleet.lead.route.source else span[::-1]
    flows = {name: it.max_discharge_m3s * (1 - ends) for name, it in network.machines.items()}
    net_head = Heads(network, volumes, flows).net(fleet.lead)
    if net_head is None or fleet.points is None:
        return fleet.power, fleet.power
    low, high = np.moveaxis(net_head(fleet.points.discharge[..., None]), -1, 0)
    heads = [low, high, *(np.clip(curve.head_m or 0, low, high) for curve in fleet.lead.curves)]
    powers = np.array([power_at(fleet.lead, fleet.points.discharge, head) for head in heads])
    return _blend(fleet, powers.min(axis=0)), _blend(fleet, powers.max(axis=0))
