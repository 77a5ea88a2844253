"""Turns a plan into schedules that have been replayed and valued."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from headrace_service.domain.base import Floats
from headrace_service.domain.case import Case
from headrace_service.domain.results import Schedule, ValueBreakdown, Violation
from headrace_service.planning.optimise import Optimum
from headrace_service.river.accounts import Sold, settle
from headrace_service.river.breaches import violations
from headrace_service.river.objective import weighed_value
from headrace_service.river.replay import replay
from headrace_service.river.schedules import scenario_schedule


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
        schedule = scenario_schedule(case, model.slots, found.plan, scenario, water_values)
        missed = replay(case, schedule, scenario)
        breakdown = settle(case, model.planes, schedule, missed, sold[scenario] if sold else None)
        told = [each for breach in missed for each in violations(breach, case.steps, schedule.scenario, planned=True)]
        revenue = breakdown.energy_sales + breakdown.reserve_sales
        reviewed.append(Reviewed(replace(schedule, breakdown=breakdown), breakdown, revenue, told))
    return reviewed


def objective_value(case: Case, reviewed: Sequence[Reviewed]) -> float:
    return weighed_value(case.outlook, [each.breakdown.total for each in reviewed], case.risk)
