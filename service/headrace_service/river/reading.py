"""From a solution's columns to what each machine and reservoir does."""

from dataclasses import replace

import numpy as np

from headrace_service.domain.base import Floats
from headrace_service.programs.program import Form
from headrace_service.river.commitment import take_turns
from headrace_service.river.curves import power_at
from headrace_service.river.envelope import fill_in_order
from headrace_service.river.fleets import Fleet
from headrace_service.river.head import Heads
from headrace_service.river.model import RiverModel
from headrace_service.river.plan import MachinePlan, Plan


def tidy(values: Floats) -> Floats:
    """Without the solver's noise, and without negative zeros."""
    return np.round(values, 9) + 0.0


def read_plan(model: RiverModel, form: Form, values: Floats) -> Plan:
    """Power is the true curve's at the true head, whatever the program took it to be."""
    values = np.clip(values, form.lower, form.upper)
    volumes = {name: _volume(model, name, values) for name in model.stores}
    flows = {name: tidy(flow.at(values)) for name, flow in model.flows.items()}
    machines: dict[str, MachinePlan] = {}
    for fleet in model.fleets:
        fill_in_order(fleet, values, form.upper)
        machines |= _share_out(model, fleet, values)
    heads = Heads.of(model.case, model.slots, volumes, {name: plan.discharge for name, plan in machines.items()})
    error = 0.0
    for fleet in model.fleets:
        for machine in fleet.machines:
            machines[machine.id] = _at_true_head(model, fleet, machines[machine.id], heads, values)
        true_power = sum(machines[machine.id].power for machine in fleet.machines)
        error = max(error, float(np.abs(true_power - fleet.power.at(values)).max()))
    return Plan(volumes, {name: machines[name] for name in model.case.network.machines}, flows, error)


def _volume(model: RiverModel, name: str, values: Floats) -> Floats:
    """A volume at a bound is exactly there, so that the next request starts within the bounds."""
    store = model.stores[name]
    volume = np.round(store.volume.at(values), 11) + 0.0
    for bound in (store.reservoir.min_volume_mm3, store.reservoir.max_volume_mm3):
        volume[np.abs(volume - bound) < 1e-9] = bound
    return volume


def _share_out(model: RiverModel, fleet: Fleet, values: Floats) -> dict[str, MachinePlan]:
    """The machines that run take equal parts."""
    discharge, power = tidy(fleet.discharge.at(values)), fleet.power.at(values)
    parts, running = np.full((fleet.size, len(discharge)), 1 / fleet.size), None
    if fleet.whole:
        running = take_turns(model.case, fleet, np.round(fleet.running.at(values)).astype(np.int64))
        parts = running / np.maximum(running.sum(axis=0), 1)
    elif model.case.on_off:
        running = (discharge > 0) & (parts > 0)
    held = {market: np.maximum(reserve.at(values), 0) for market, reserve in fleet.reserves.items()}
    return {
        machine.id: MachinePlan(
            tidy(part * discharge),
            tidy(part * power),
            {market: tidy(part * reserve) for market, reserve in held.items()},
            None if running is None else running[index],
        )
        for index, (machine, part) in enumerate(zip(fleet.machines, parts, strict=True))
    }


def _at_true_head(model: RiverModel, fleet: Fleet, plan: MachinePlan, heads: Heads, values: Floats) -> MachinePlan:
    net_head = heads.net(fleet.lead)
    head = net_head(plan.discharge) if net_head else None
    if plan.running is not None:
        return replace(plan, power=tidy(power_at(fleet.lead, plan.discharge, head) * plan.running), net_head=head)
    if net_head is None or fleet.points is None:
        return plan
    discharge = fleet.points.discharge + np.zeros(model.slots.count)
    shares = np.array([weight.at(values) for weight in fleet.weights]) / fleet.size
    power = (shares * power_at(fleet.lead, discharge, net_head(discharge))).sum(axis=0)
    return replace(plan, power=tidy(power), net_head=head)
