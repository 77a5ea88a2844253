"""From the solved program to rules, the range of volumes, the value and the worth of water."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from headrace_service.domain.base import Floats
from headrace_service.domain.case import Case
from headrace_service.domain.coupling import EndValue
from headrace_service.domain.results import ValueBreakdown
from headrace_service.planning.decision_rules.finding import Found
from headrace_service.planning.decision_rules.heads import planned_power
from headrace_service.planning.decision_rules.policy import DecisionRules, Rule, VolumeRange
from headrace_service.planning.decision_rules.spillways import Spillways, limits_and_targets
from headrace_service.programs.linear import Linear
from headrace_service.river.reading import tidy
from headrace_service.river.valuation import stored_water


@dataclass(frozen=True)
class WaterValues:
    time: datetime
    end_value: EndValue


def read_rules(case: Case, found: Found) -> DecisionRules:
    """Identical units take equal parts."""
    model, band = found.staged.model, found.staged.band
    counted = {name for rule in limits_and_targets(case) if rule.quantity == "power" for name in rule.members}

    def rule(quantity: Linear) -> Rule:
        return Rule.of(*found.affine(quantity), band)

    flows, powers = {name: rule(model.flows[name]) for name in case.network.waterways}, dict[str, Rule]()
    for fleet in model.fleets:
        names = [machine.id for machine in fleet.machines]
        flows |= dict.fromkeys(names, rule(fleet.discharge / float(fleet.size)))
        if fleet.lead.id in counted:
            powers |= dict.fromkeys(names, rule(planned_power(fleet) / float(fleet.size)))
    (price, inflow), (price_width, inflow_width) = np.split(band.forecast, 2), np.split(np.abs(band.widths), 2)
    reach = None if band.budget_mm3 is None else band.reach_mm3
    return DecisionRules(flows, powers, found.lifted.memory, price, price_width, inflow, inflow_width, reach)


def read_volumes(found: Found, spillways: Spillways) -> Iterator[tuple[str, VolumeRange]]:
    """Water that the program wrote off may still be in a reservoir, so the highest volume counts it."""
    model, band = found.staged.model, found.staged.band
    for name, store in model.stores.items():
        expected, reactions = found.affine(store.volume)
        swing, lake = band.swing(reactions), store.reservoir
        gates = [way.id for source, way in spillways.write_offs.items() if name in spillways.reached_by(source)]
        kept, kept_reactions = (
            np.cumsum(it, axis=0) for it in found.affine(model.total("flow", gates) * model.slots.cell_mm3)
        )
        start = model.case.state.volume(lake)
        ceiling = np.maximum(lake.max_volume_mm3, (expected + swing) * (start > lake.max_volume_mm3))
        highest = np.minimum(expected + kept + band.swing(reactions + kept_reactions), ceiling)
        lowest = np.clip(expected - swing, min(lake.min_volume_mm3, start), highest)
        yield name, VolumeRange(tidy(lowest), tidy(expected), tidy(highest))


def read_breakdown(found: Found, spillways: Spillways) -> ValueBreakdown:
    """Where power follows head, sales are corrected to the true heads of the forecast."""
    staged, values = found.staged, found.expected
    model, case, discount = staged.model, staged.case, staged.case.discount
    timing = float(found.lifted.reactions.gains @ found.lifted.unknowns.at(found.optimum.best.values))
    sales = float(model.ledger.revenue.at(values).sum())
    rates = {name: way.cost_per_mm3 for name, way in case.network.waterways.items()}
    rates |= {way.id: spillways.tolls[source] for source, way in spillways.write_offs.items()}
    tolls = sum(rate * (model.slots.cell_mm3 * discount) @ model.flows[name].at(values) for name, rate in rates.items())
    initial = discount[-1] * model.planes.value(stored_water(case, case.state))
    change = discount[-1] * model.planes.value(np.concatenate([it.at(values) for it in model.end_water])) - initial
    counted = change - discount[-1] * sum(it.amount.at(values)[0] * it.overrated[0] for it in model.floods)
    if (under_cuts := staged.end_value_columns).size:
        counted = change = staged.form.gain[under_cuts] @ values[under_cuts]
    penalties = round(model.ledger.income.at(values).sum() - sales + tolls - counted, 4)
    if case.network.follows_head:
        plans = found.optimum.plan.machines
        power = sum(machine.sign * plans[name].power for name, machine in case.network.machines.items())
        sales = float((model.slots.price * model.slots.hours * discount) @ power)
    parts = [sales + timing, 0, 0, 0, penalties, -tolls, initial, change]
    return ValueBreakdown(*(float(part) + 0.0 for part in [*parts, sum(parts)]))


def water_values_at(case: Case, edge: int, by_step: dict[str, Floats]) -> WaterValues:
    """Water stored at an edge is worth what it is in the step that follows. At the last, the request's value holds."""
    end_value = case.end_value
    if edge < case.steps.count:
        waiting = case.discount[edge] / case.discount[edge - 1]
        values = {name: round(float(each[edge] * waiting), 6) + 0.0 for name, each in by_step.items()}
        end_value = EndValue(values_per_mm3=values)
    return WaterValues(case.steps.time(edge), end_value)
