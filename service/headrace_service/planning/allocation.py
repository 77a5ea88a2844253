"""AllocateProduction: which units to run, and how hard, once the market has cleared."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import partial

import numpy as np

from headrace_service.domain.base import Floats, Ints
from headrace_service.domain.case import Case, read_case
from headrace_service.domain.clearing import Penalties, clear_bids, read_load, read_penalties
from headrace_service.domain.faults import Findings
from headrace_service.domain.horizon import lay_out_steps
from headrace_service.domain.requests import AllocateProductionRequest
from headrace_service.domain.results import Report, Schedule
from headrace_service.planning.delivery import deliver, imbalance_warnings
from headrace_service.planning.marginal_costs import marginal_costs, with_room_to_move
from headrace_service.planning.marginals import Margins, find_margins
from headrace_service.planning.optimise import Effort, Optimum, check_solver, optimise, solving_time
from headrace_service.planning.reports import Failure, report_failure, report_plan
from headrace_service.planning.review import review
from headrace_service.programs.budget import Budget
from headrace_service.programs.linear import Linear
from headrace_service.river.accounts import Sold
from headrace_service.river.model import RiverModel

EFFORT = Effort(gap=5e-3)
_PENALTIES = ("imbalance_penalty_per_mwh", "shortfall_penalty_per_mwh", "surplus_penalty_per_mwh")


@dataclass(frozen=True, eq=False)
class Allocation:
    """`committed` is by step, and NaN where power sells freely."""

    case: Case
    committed: Floats
    penalties: Penalties

    @property
    def covered(self) -> Ints:
        return np.flatnonzero(~np.isnan(self.committed))

    def market(self, model: RiverModel) -> Ints:
        return deliver(model, self.penalties, Linear.of(self.committed[self.covered]), self.covered)


@dataclass(frozen=True, eq=False)
class AllocationResult:
    report: Report
    step_times: list[datetime]
    schedule: Schedule | None = None
    committed_mw: Floats | None = None
    imbalance_mw: Floats | None = None
    committed_steps: Ints | None = None
    marginal_cost_up_per_mwh: Floats | None = None
    marginal_cost_down_per_mwh: Floats | None = None


def check(request: AllocateProductionRequest) -> Allocation:
    findings = Findings()
    steps = lay_out_steps(request.horizon, findings)
    check_solver(request.options, findings)
    penalties, committed = read_penalties(request, steps, findings), np.full(steps.count if steps else 1, np.nan)
    if request.bids is not None:
        price = request.forecast.price_per_mwh if request.forecast else None
        committed = clear_bids(request.bids, price, steps, findings)
    elif request.load_mw is not None:
        committed = read_load(request.load_mw, steps, findings)
    elif not request.report_marginal_costs:
        for name in [name for name in _PENALTIES if getattr(request, name) is not None]:
            findings.warn(f"{name} has no effect without bids or load_mw.")
    return Allocation(read_case(request, request.forecast, steps, findings), committed, penalties)


def solve(request: AllocateProductionRequest, budget: Budget) -> AllocationResult:
    allocation = check(request)
    budget = solving_time(allocation.case, budget)
    try:
        return _allocate(allocation, budget, with_costs=request.report_marginal_costs)
    except Failure as error:
        return AllocationResult(report_failure(allocation.case, error, budget), allocation.case.steps.times)


def _allocate(allocation: Allocation, budget: Budget, *, with_costs: bool) -> AllocationResult:
    case, as_result = allocation.case, partial(_result, allocation, budget)
    found = optimise(case, allocation.market, EFFORT, budget.share(0.7 if with_costs else 0.95), as_result=as_result)
    movable = with_room_to_move(found, allocation.market, budget.share(0.5))
    result = as_result(found, find_margins(movable, budget))
    if not with_costs:
        return result
    budget.tell("finding marginal costs", gap=result.report.relative_gap)
    budget.keep(lambda: result)
    costs = marginal_costs(movable, allocation.penalties, allocation.covered, budget)
    report = replace(result.report, solve_time=timedelta(seconds=budget.elapsed))
    if costs is None:
        warning = "Time ran out before the marginal costs were found, so they are left out."
        return replace(result, report=replace(report, warnings=[*report.warnings, warning]))
    return replace(result, report=report, marginal_cost_up_per_mwh=costs[0], marginal_cost_down_per_mwh=costs[1])


def _result(
    allocation: Allocation, budget: Budget, found: Optimum[Ints], margins: Margins | None = None
) -> AllocationResult:
    case, covered, penalties = allocation.case, allocation.covered, allocation.penalties
    sold = Sold(allocation.committed, penalties.shortfall, penalties.surplus)
    reviewed = review(found, [sold], margins.water_values() if margins else None)
    warnings, schedule = imbalance_warnings(penalties, [sold], reviewed), reviewed[0].schedule
    report = report_plan(case, reviewed, found.slack, EFFORT.gap_for(case), budget, warnings)
    delivered = (np.round(allocation.committed[covered], 9), sold.imbalance(schedule)[covered], covered)
    return AllocationResult(report, case.steps.times, schedule, *delivered)
