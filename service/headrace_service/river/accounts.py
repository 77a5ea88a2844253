"""What a schedule earns, worked out from the schedule alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from headrace_service.domain.base import MM3_PER_M3S_HOUR, Floats
from headrace_service.domain.case import Case
from headrace_service.domain.results import Schedule, ValueBreakdown
from headrace_service.river.breaches import Breach
from headrace_service.river.schedules import held_reserve
from headrace_service.river.valuation import Planes, stored_water


@dataclass(frozen=True, eq=False)
class Sold:
    """By step. `committed` is NaN where power sells freely."""

    committed: Floats
    shortfall_penalty: Floats
    surplus_penalty: Floats

    def imbalance(self, schedule: Schedule) -> Floats:
        return np.asarray(np.round(np.nan_to_num(schedule.net_power_mw - self.committed), 6) + 0.0)


def market_revenue(case: Case, schedule: Schedule) -> tuple[float, float]:
    """From all the power delivered, at its price, and from reserves."""
    energy = reserves = 0.0
    for share, block in zip(case.shares, schedule.blocks, strict=True):
        hours = share * case.steps.hours * case.discount
        energy += hours @ (block.price_per_mwh * block.net_power_mw)
        for market in case.reserves:
            reserves += hours @ (market.price * np.maximum(held_reserve(block, market.id) - market.obligation, 0))
    return float(energy), float(reserves)


def settle(
    case: Case, planes: Planes, schedule: Schedule, missed: Sequence[Breach], sold: Sold | None
) -> ValueBreakdown:
    hours, discount = case.steps.hours * case.discount, case.discount
    energy, reserves = market_revenue(case, schedule)
    off_plan = fines = 0.0
    if sold:
        imbalance = sold.imbalance(schedule)
        off_plan = float(hours @ (schedule.price_per_mwh * imbalance))
        fines = float(hours @ np.maximum(imbalance * sold.surplus_penalty, -imbalance * sold.shortfall_penalty))
    ways = case.network.waterways.values()
    tolls = sum(way.cost_per_mm3 * MM3_PER_M3S_HOUR * hours @ schedule.waterways[way.id].flow_m3s for way in ways)
    penalties = sum(np.sum(breach.cost * discount) for breach in missed)
    initial, final = (discount[-1] * planes.value(stored_water(case, it)) for it in (case.state, schedule.end_state))
    switching = _switching_cost(case, schedule)
    parts = [energy - off_plan, reserves, -switching, off_plan - fines, -penalties, -tolls, initial, final - initial]
    return ValueBreakdown(*(float(part) + 0.0 for part in [*parts, sum(parts)]))


def _switching_cost(case: Case, schedule: Schedule) -> float:
    cost = 0.0
    for name, unit in schedule.units.items():
        if unit.running is not None:
            spec = case.network.machines[name].spec
            changes = np.diff(unit.running.astype(int), prepend=int(case.state.unit(name).running))
            cost += float(case.discount @ (spec.start_cost * (changes > 0) + spec.stop_cost * (changes < 0)))
    return cost
