"""What a state says of the step before the horizon."""

from headrace_service.domain.case import Case
from headrace_service.domain.limits import StepLimit
from headrace_service.domain.watercourse import UnitState


def value_before(limit: StepLimit, case: Case) -> float | None:
    """The limited quantity just before the horizon, or None if the state does not tell."""
    network, state = case.network, case.state
    if limit.quantity == "volume":
        return sum(state.volume(network.reservoirs[name]) for name in limit.members)
    values = {name: _unit_value(state.unit(name), limit) for name in limit.members if name in network.machines}
    for name, history in state.recent_flows.items():
        members = network.members([name])
        told = all(state.unit(member).discharge_m3s is not None for member in members)
        if limit.quantity == "flow" and set(members) <= set(limit.members) and not told:
            values |= dict.fromkeys(members, history.flows_m3s[-1] / len(members))
    known = [value for value in values.values() if value is not None]
    return sum(known) if len(known) == len(values) else None


def _unit_value(unit: UnitState, limit: StepLimit) -> float | None:
    if not unit.running:
        return 0.0
    return unit.discharge_m3s if limit.quantity == "flow" else unit.power_mw
