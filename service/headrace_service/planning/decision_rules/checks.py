"""What a request for decision rules must meet."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from headrace_service.domain.band import Band
from headrace_service.domain.band_reading import band_around, check_shape, read_shares, with_estimated, with_stated
from headrace_service.domain.case import Case, read_case
from headrace_service.domain.faults import Findings, Reason, quoted
from headrace_service.domain.forecasts import ForecastReader
from headrace_service.domain.horizon import iso, lay_out_steps
from headrace_service.domain.requests import OptimizeDecisionRulesRequest
from headrace_service.domain.series import non_negative_by_step
from headrace_service.planning.decision_rules.lifting import size_of
from headrace_service.planning.decision_rules.staged import Staged
from headrace_service.planning.optimise import check_solver

MAX_STEPS = 1_000
MAX_SIMULATIONS = 2_000
MAX_SIMULATED_VALUES = 20_000_000
# Columns times factors, which the bound holds in full.
MAX_PAIRS = 12_000_000
MAX_UNKNOWNS = 600_000


@dataclass(frozen=True, eq=False)
class Question:
    """`value_edges` are the ends of steps that water values are wanted for."""

    case: Case
    band: Band
    memory: int | None
    value_edges: list[int]
    simulation_count: int


def check(request: OptimizeDecisionRulesRequest) -> Question:
    findings = Findings()
    steps = lay_out_steps(request.horizon, findings)
    if steps and steps.count > MAX_STEPS:
        description = f"has {steps.count:,} steps, and rules can have {MAX_STEPS:,}. Use fewer or longer steps."
        findings.add("horizon", Reason.TOO_LARGE, description)
        steps = None
    check_solver(request.options, findings)
    findings.at_least("memory_step_count", request.memory_step_count, 0)
    findings.within("simulation_count", request.simulation_count, 0, MAX_SIMULATIONS)
    if request.simulation_count == 1:
        findings.add(
            "simulation_count", Reason.OUT_OF_RANGE, "is 1, which gives no standard error. Give 0, or 2 or more."
        )
    times = {f"value_times[{index}]": time for index, time in enumerate(request.value_times)}
    findings.unique((field, iso(time)) for field, time in times.items())
    edges = [steps.find_edge(field, time, findings, first=1) or 1 for field, time in times.items()] if steps else []
    price = read_shares("price_uncertainty", request.price_uncertainty, steps, findings)
    inflow = read_shares("inflow_uncertainty", request.inflow_uncertainty, steps, findings)
    given, names = request.inflow_budget_mm3, [reservoir.id for reservoir in request.watercourse.reservoirs]
    budget = non_negative_by_step("inflow_budget_mm3", given, steps, findings) if given else None
    scenarios = ForecastReader(names, findings).tree(request.tree, steps) if request.tree else None
    if request.covariances:
        check_shape(request.covariances, steps, findings)
    case = read_case(request, request.forecast, steps, findings)

    band = band_around(case.outlook, case.steps, np.concatenate([price, inflow]), budget, findings)
    band = with_stated(band, request.covariances, findings) if request.covariances else band
    band = with_estimated(band, scenarios, findings) if scenarios else band
    memory = None if request.memory_step_count is None else min(request.memory_step_count, case.steps.count - 1)
    _check_head(request, case, findings)
    _check_size(Staged(case, band), memory or 0, request.simulation_count, findings)
    findings.refuse_if_any()
    return Question(
        replace(case, warnings=tuple(findings.warnings)), band, memory, edges or [1], request.simulation_count
    )


def _check_head(request: OptimizeDecisionRulesRequest, case: Case, findings: Findings) -> None:
    """Power that follows head is not affine, so it can be kept within bounds but cannot be steered exactly."""
    following = {name for name, machine in case.network.machines.items() if machine.follows_head}

    def refuse(field: str, objects: Sequence[str], mend: str) -> None:
        if units := sorted(following.intersection(case.network.members(objects) or following)):
            description = (
                f"is hard, but the power of {quoted(units[0])} follows head, so no rules can be sure to meet it."
            )
            findings.add(field, Reason.INCONSISTENT, f"{description} {mend}")

    for index, limit in enumerate(request.watercourse.limits):
        if limit.quantity == "power" and limit.penalty_per_hour is None and limit.max_change_per_hour is not None:
            field = f"watercourse.limits[{index}].max_change_per_hour"
            refuse(field, limit.objects, "Give penalty_per_hour, or limit the change of flow.")
    for index, target in enumerate(request.production_targets):
        if target.energy_mwh is not None and target.penalty is None:
            refuse(f"production_targets[{index}].energy_mwh", target.objects, "Give a penalty, or discharge_mm3.")


def _check_size(staged: Staged, memory: int, simulation_count: int, findings: Findings) -> None:
    if (pairs := (staged.column_count + staged.row_count) * len(staged.band.live)) > MAX_PAIRS:
        description = f"gives {pairs:,} pairs of a decision and an uncertain number, and at most {MAX_PAIRS:,} fit."
        findings.add("horizon", Reason.TOO_LARGE, f"{description} Use fewer or longer steps.")
    elif (unknowns := size_of(staged, memory)) > MAX_UNKNOWNS:
        description = f"gives rules with about {unknowns:,} unknowns, and at most {MAX_UNKNOWNS:,} fit."
        mend = "Use less memory, fewer steps or fewer cuts in end_value, or no inflow_budget_mm3."
        findings.add("memory_step_count" if memory else "horizon", Reason.TOO_LARGE, f"{description} {mend}")
    elif simulation_count * staged.column_count > MAX_SIMULATED_VALUES:
        most = MAX_SIMULATED_VALUES // staged.column_count
        description = f"is {simulation_count}, and for this river and horizon {most} fit. Give that many at most."
        findings.add("simulation_count", Reason.TOO_LARGE, description)
