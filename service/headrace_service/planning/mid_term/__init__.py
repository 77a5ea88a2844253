"""SolveMidTerm: the most valuable production plan over hours to years."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial

import numpy as np

from headrace_service.domain.case import Case, read_case
from headrace_service.domain.faults import Findings, Reason
from headrace_service.domain.horizon import lay_out_steps
from headrace_service.domain.inflow_risk import InflowFan, read_inflow_risk
from headrace_service.domain.requests import SolveMidTermRequest
from headrace_service.domain.results import Report, Schedule
from headrace_service.planning.marginals import Margins, find_margins
from headrace_service.planning.mid_term.exposure import Exposure, InflowExposure, with_cost
from headrace_service.planning.mid_term.mandate import Mandate, check_terms, draw_up_mandate
from headrace_service.planning.mid_term.shadow_prices import ShadowPrice, shadow_prices
from headrace_service.planning.mid_term.stochastic_value import StochasticValue, stochastic_value
from headrace_service.planning.optimise import LONG_STEPS, Optimum, check_solver, no_market, optimise, solving_time
from headrace_service.planning.reports import Failure, report_failure, report_plan
from headrace_service.planning.review import Reviewed, objective_value, review
from headrace_service.programs.budget import Budget
from headrace_service.programs.solvers import Solver


@dataclass(frozen=True, eq=False)
class OtherPlan:
    coverage: float
    report: Report
    schedule: Schedule | None = None
    inflow_exposure: InflowExposure | None = None
    mandate: Mandate | None = None


@dataclass(frozen=True)
class HeadError:
    largest_mw: float
    energy_share: float


@dataclass(frozen=True, eq=False)
class MidTermResult:
    report: Report
    step_times: list[datetime]
    schedules: Sequence[Schedule] = ()
    stochastic_value: StochasticValue | None = None
    inflow_exposure: InflowExposure | None = None
    mandate: Mandate | None = None
    shadow_prices: Sequence[ShadowPrice] = ()
    head_error: HeadError | None = None
    other_plans: Sequence[OtherPlan] = ()


def check(request: SolveMidTermRequest) -> Case:
    return _read(request)[0]


def _read(request: SolveMidTermRequest) -> tuple[Case, InflowFan | None]:
    findings, fan = Findings(), None
    steps = lay_out_steps(request.horizon, findings)
    check_solver(request.options, findings)
    if request.report_stochastic_value and request.tree is None:
        findings.add("report_stochastic_value", Reason.INCONSISTENT, "is true, with no tree. Give a tree, or unset it.")
    if request.mandate:
        check_terms(request.mandate, findings)
    if request.inflow_risk:
        fan = read_inflow_risk(request.inflow_risk, [it.id for it in request.watercourse.reservoirs], steps, findings)
        if request.tree:
            description = "is set with a tree, but it checks one fixed plan. Give a forecast, or leave it out."
            findings.add("inflow_risk", Reason.INCONSISTENT, description)
    return read_case(request, request.tree or request.forecast, steps, findings, request.risk_aversion), fan


def solve(request: SolveMidTermRequest, budget: Budget) -> MidTermResult:
    case, fan = _read(request)
    budget, planner = solving_time(case, budget), _Planner(request, case, Exposure(case, fan) if fan else None)
    first, *others = fan.coverages if fan else (0.0,)
    result = planner.plan(first, budget.share(0.8) if others else budget)
    if not result.schedules:
        return result
    budget.keep(lambda: result)
    plans = [planner.other_plan(coverage, budget) for coverage in others]
    report = replace(result.report, solve_time=plans[-1].report.solve_time) if plans else result.report
    return replace(result, report=report, other_plans=plans)


class _Planner:
    """Each plan starts from the basis of the one before it."""

    def __init__(self, request: SolveMidTermRequest, case: Case, exposure: Exposure | None) -> None:
        self.request, self.case, self.exposure = request, case, exposure
        self.solver: Solver | None = None

    def plan(self, coverage: float, budget: Budget) -> MidTermResult:
        try:
            return self._plan(coverage, budget)
        except Failure as error:
            return MidTermResult(report_failure(self.case, error, budget), self.case.steps.times)

    def other_plan(self, coverage: float, budget: Budget) -> OtherPlan:
        found = self.plan(coverage, budget.unwatched())
        return OtherPlan(
            coverage, found.report, next(iter(found.schedules), None), found.inflow_exposure, found.mandate
        )

    def _plan(self, coverage: float, budget: Budget) -> MidTermResult:
        request, case, warnings = self.request, self.case, list[str]()
        market = partial(self.exposure.charge, coverage) if self.exposure else no_market
        allowed = budget.share(0.6 if request.report_stochastic_value else 0.95)
        found = optimise(case, market, LONG_STEPS, allowed, self.solver, partial(self._bare, coverage, budget))
        self.solver, margins = found.solver, find_margins(found, budget)
        reviewed, exposure = self._review(found, coverage, margins)
        value, schedules = None, [each.schedule for each in reviewed]
        if request.report_stochastic_value:
            value = stochastic_value(case, objective_value(case, reviewed), budget, warnings)
        mandate = draw_up_mandate(case, request.mandate, schedules) if request.mandate else None
        prices = _shadow_prices(margins, warnings) if request.report_shadow_prices else []
        report = report_plan(case, reviewed, found.slack, LONG_STEPS.gap_for(case), budget, warnings)
        return MidTermResult(report, case.steps.times, schedules, value, exposure, mandate, prices, _head_error(found))

    def _bare(self, coverage: float, budget: Budget, found: Optimum[None]) -> MidTermResult:
        """The plan, without what takes further solves."""
        case, (reviewed, exposure) = self.case, self._review(found, coverage, None)
        report = report_plan(case, reviewed, found.slack, LONG_STEPS.gap_for(case), budget)
        return MidTermResult(report, case.steps.times, [each.schedule for each in reviewed], inflow_exposure=exposure)

    def _review(
        self, found: Optimum[None], coverage: float, margins: Margins | None
    ) -> tuple[list[Reviewed], InflowExposure | None]:
        reviewed = review(found, water_values=margins.water_values() if margins else None)
        if exposure := self.exposure.judge(coverage, reviewed[0].schedule) if self.exposure else None:
            reviewed = [with_cost(reviewed[0], exposure)]
        return reviewed, exposure


def _shadow_prices(margins: Margins | None, warnings: list[str]) -> list[ShadowPrice]:
    if margins is None:
        warnings.append("shadow_prices are left out, as the solver gave no duals in time. Try another options.solver.")
    elif margins.model.case.network.follows_head:
        warnings.append("Power follows head, so shadow_prices hold for changes that keep the heads near the plan's.")
    return shadow_prices(margins) if margins else []


def _head_error(found: Optimum[None]) -> HeadError | None:
    model, machines = found.model, found.model.case.network.machines
    if not model.case.network.follows_head:
        return None
    powers = np.array([machines[name].sign * plan.power for name, plan in found.plan.machines.items()])
    hours = model.slots.hours * model.case.outlook.probability[model.slots.cell]
    error = np.abs(model.net_power.at(found.best.values) - powers.sum(axis=0)) @ hours
    return HeadError(found.plan.power_error, float(error / max(np.abs(powers).sum(axis=0) @ hours, 1e-9)))
