"""Turns a plan into schedules that have been replayed and valued."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from headrace_service.domain.base import Floats, Ints
from headrace_service.domain.case import Case
from headrace_service.domain.results import Schedule, ValueBreakdown, Violation
from headrace_service.planning.optimise import Optimum
from headrace_service.river.accounts import Sold, settle
from headrace_service.river.breaches import violations
from headrace_service.river.objective import weighed_value
from headrace_service.river.replay import replay
from headrace_service.river.schedules import scenario_schedule

_BEYOND_REASON = 1000


@dataclass(frozen=True, eq=False)
class Reviewed:
    """One scenario's schedule."""

    schedule: Schedule
    breakdown: ValueBreakdown
    revenue: float
    violations: list[Violation]


def review(
    found: Optimum[Any], sold: Sequence[Sold] = (), water_values: Mapping[str, Floats] | None = None
) -> list[Reviewed]:
    """`sold` is by scenario. Raises UnrunnableError if the river cannot run the plan."""
    model, case, reviewed = found.model, found.model.case, []
    for scenario in range(len(case.outlook.leaves)):
        known = _known(water_values, case.outlook.paths[scenario], model.dearest_water * case.steps.count)
        schedule = scenario_schedule(case, model.slots, found.plan, scenario, known)
        missed = replay(case, schedule, scenario)
        breakdown = settle(case, model.planes, schedule, missed, sold[scenario] if sold else None)
        told = [each for breach in missed for each in violations(breach, case.steps, schedule.scenario, planned=True)]
        revenue = breakdown.energy_sales + breakdown.reserve_sales
        reviewed.append(Reviewed(replace(schedule, breakdown=breakdown), breakdown, revenue, told))
    return reviewed


def _known(water_values: Mapping[str, Floats] | None, cells: Ints, dearest: float) -> Mapping[str, Floats] | None:
    """A scenario with no weight can still hold the others back. Its water then has no finite value of its own."""
    if water_values and any(abs(values[cells]).max() > _BEYOND_REASON * dearest for values in water_values.values()):
        return None
    return water_values


def objective_value(case: Case, reviewed: Sequence[Reviewed]) -> float:
    return weighed_value(case.outlook, [each.breakdown.total for each in reviewed], case.risk)
