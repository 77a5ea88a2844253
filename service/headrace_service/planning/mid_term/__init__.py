"""SolveMidTerm: the most valuable production plan over hours to years."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from headrace_service.domain.case import Case, read_case
from headrace_service.domain.faults import Findings, Reason
from headrace_service.domain.horizon import lay_out_steps
from headrace_service.domain.requests import SolveMidTermRequest
from headrace_service.domain.results import Report, Schedule
from headrace_service.planning.marginals import find_margins
from headrace_service.planning.mid_term.stochastic_value import StochasticValue, stochastic_value
from headrace_service.planning.optimise import LONG_STEPS, check_solver, no_market, optimise, solving_time
from headrace_service.planning.reports import Failure, report_failure, report_plan
from headrace_service.planning.review import objective_value, review
from headrace_service.programs.budget import Budget


@dataclass(frozen=True, eq=False)
class MidTermResult:
    report: Report
    step_times: list[datetime]
    schedules: Sequence[Schedule] = ()
    stochastic_value: StochasticValue | None = None


def check(request: SolveMidTermRequest) -> Case:
    findings = Findings()
    steps = lay_out_steps(request.horizon, findings)
    check_solver(request.options, findings)
    if request.report_stochastic_value and request.tree is None:
        findings.add("report_stochastic_value", Reason.INCONSISTENT, "is true, with no tree. Give a tree, or unset it.")
    return read_case(request, request.tree or request.forecast, steps, findings, request.risk_aversion)


def solve(request: SolveMidTermRequest, budget: Budget) -> MidTermResult:
    case = check(request)
    budget = solving_time(case, budget)
    try:
        return _plan(request, case, budget)
    except Failure as error:
        return MidTermResult(report_failure(case, error, budget), case.steps.times)


def _plan(request: SolveMidTermRequest, case: Case, budget: Budget) -> MidTermResult:
    found = optimise(case, no_market, LONG_STEPS, budget.share(0.6 if request.report_stochastic_value else 0.95))
    margins = find_margins(found, budget)
    reviewed = review(found, water_values=margins.water_values() if margins else None)
    value, warnings = None, list[str]()
    if request.report_stochastic_value:
        value = stochastic_value(case, objective_value(case, reviewed), budget, warnings)
    report = report_plan(case, reviewed, found.slack, LONG_STEPS.gap_for(case), budget, warnings)
    return MidTermResult(report, case.steps.times, [each.schedule for each in reviewed], value)
