"""ComputeWaterValues: what stored water is worth, by time and volume."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from headrace_service.domain.case import Case, read_case
from headrace_service.domain.faults import Findings
from headrace_service.domain.horizon import iso, lay_out_steps
from headrace_service.domain.requests import ComputeWaterValuesRequest
from headrace_service.domain.results import Report
from headrace_service.planning.marginals import find_margins
from headrace_service.planning.optimise import LONG_STEPS, NoPlanError, check_solver, no_market, optimise, solving_time
from headrace_service.planning.parallel import in_parallel
from headrace_service.planning.reports import Failure, report_failure, report_plan
from headrace_service.planning.review import review
from headrace_service.planning.water_values.seasonal import SeasonalCuts, WaterValues
from headrace_service.programs.budget import Budget


@dataclass(frozen=True, eq=False)
class WaterValuesResult:
    report: Report
    values_per_mm3: dict[str, float] = field(default_factory=dict)
    values_per_mwh: dict[str, float] = field(default_factory=dict)
    water_values: Sequence[WaterValues] = ()


def check(request: ComputeWaterValuesRequest) -> Case:
    findings = Findings()
    steps = lay_out_steps(request.horizon, findings)
    check_solver(request.options, findings)
    findings.unique((f"value_times[{index}]", iso(time)) for index, time in enumerate(request.value_times))
    if steps:
        for index, time in enumerate(request.value_times):
            steps.find_edge(f"value_times[{index}]", time, findings, first=1)
    return read_case(request, request.tree or request.forecast, steps, findings, request.risk_aversion)


def solve(request: ComputeWaterValuesRequest, budget: Budget) -> WaterValuesResult:
    case = check(request)
    budget = solving_time(case, budget)
    try:
        return _from_seasonal_plan(request, case, budget)
    except Failure as error:
        return WaterValuesResult(report_failure(case, error, budget))


def _from_seasonal_plan(request: ComputeWaterValuesRequest, case: Case, budget: Budget) -> WaterValuesResult:
    found = optimise(case, no_market, LONG_STEPS, budget.share(0.5))
    reviewed, margins = review(found), find_margins(found, budget)
    if margins is None:
        raise NoPlanError(infeasible=False)
    per_mm3 = {
        name: round(value, 6) + 0.0 for name, value in zip(case.network.reservoirs, margins.start_values(), strict=True)
    }
    per_mwh = {name: per_mm3[name] / energy for name, energy in found.model.energy.to_sea.items() if energy > 0}
    schedules, edges = [each.schedule for each in reviewed], [case.steps.edge_at(it) or 1 for it in request.value_times]
    times = [SeasonalCuts(case, schedules, edge) for edge in edges or [1]]
    in_parallel(lambda cuts: cuts.begin(budget), times, budget)  # every time gets one cut before any gets more
    in_parallel(lambda cuts: cuts.widen(budget), times, budget)
    warnings = list(dict.fromkeys(warning for cuts in times for warning in cuts.warnings))
    report = report_plan(case, reviewed, found.slack, LONG_STEPS.gap_for(case), budget, warnings)
    return WaterValuesResult(
        report, per_mm3, per_mwh, [cuts.result(by_node=request.tree is not None) for cuts in times]
    )
