"""OptimizeBids: tomorrow's bid matrix and block bids."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial

import numpy as np

from headrace_service.domain.base import Floats
from headrace_service.domain.case import read_case
from headrace_service.domain.clearing import read_penalties
from headrace_service.domain.faults import Findings, InvalidRequestError, Reason
from headrace_service.domain.horizon import lay_out_steps
from headrace_service.domain.orders import Bids
from headrace_service.domain.requests import OptimizeBidsRequest
from headrace_service.domain.results import Report, Schedule
from headrace_service.planning.bids.auction import Auction
from headrace_service.planning.bids.checks import check_bid_request, read_delivery_day, read_sold_load
from headrace_service.planning.bids.desk import Desk
from headrace_service.planning.bids.finishing import Finisher, as_orders
from headrace_service.planning.bids.merit import MeritOrder, merit_order
from headrace_service.planning.bids.price_points import open_auction
from headrace_service.planning.bids.scaled import DEFAULT_FACTORS, scaled_forecast
from headrace_service.planning.bids.strategy import EFFORT, BidSearch, Candidate
from headrace_service.planning.delivery import imbalance_warnings
from headrace_service.planning.optimise import NoPlanError, check_solver, solving_time
from headrace_service.planning.reports import Failure, common_fields, report_failure, report_plan
from headrace_service.programs.budget import Budget

# Up to this many unit-steps in the tree, the extensive form is quick.
_SMALL_UNIT_STEPS = 300


@dataclass(frozen=True, eq=False)
class BidsResult:
    report: Report
    step_times: list[datetime]
    bids: Bids | None = None
    schedules: Sequence[Schedule] = ()


def check(request: OptimizeBidsRequest) -> Desk:
    findings = Findings()
    steps = lay_out_steps(request.horizon, findings)
    check_solver(request.options, findings)
    penalties, day = read_penalties(request, steps, findings), read_delivery_day(request, steps, findings)
    periods = check_bid_request(request, steps.between(*day) if steps and day else None, findings)
    load = read_sold_load(request, steps, day[0], findings) if steps and day else np.empty(0)
    case = read_case(request, request.tree, steps, findings, request.risk_aversion)
    assert day is not None
    rules, share = request.market_rules, request.max_block_share
    desk = Desk(case, np.arange(*day), load, rules, penalties, periods, share, request.allow_overcommitment)
    prices = desk.prices(case.outlook)
    if (outside := prices[(prices < rules.min_price_per_mwh) | (prices > rules.max_price_per_mwh)]).size:
        limits = f"the market's {rules.min_price_per_mwh:g} to {rules.max_price_per_mwh:g}"
        mend = "Mend the price, or set the limits in market_rules."
        findings.add("tree", Reason.OUT_OF_RANGE, f"has a price_per_mwh of {outside[0]:.10g}, outside {limits}. {mend}")
        raise InvalidRequestError(findings.faults)
    return desk


def solve(request: OptimizeBidsRequest, budget: Budget) -> BidsResult:
    desk = check(request)
    budget = solving_time(desk.case, budget)
    try:
        search = _search(request, desk, budget)
        return _result(search.auction, search.best, search.bound, budget)
    except Failure as error:
        return BidsResult(report_failure(desk.case, error, budget), desk.case.steps.times)


def _search(request: OptimizeBidsRequest, desk: Desk, budget: Budget) -> BidSearch:
    merit, given = merit_order(desk, budget), np.array(request.price_points_per_mwh)
    search = _search_with(Finisher(open_auction(desk, given, merit), merit, budget))
    guess = search.fall_back_on_merit()
    small = desk.case.outlook.cell_count * len(desk.case.network.machines) <= _SMALL_UNIT_STEPS
    try:
        if request.method == "scaled_forecast":
            return _by_scaled_forecast(request.price_factors or DEFAULT_FACTORS, given, desk, merit, budget)
        if request.method == "decomposition" or not small:
            search.decompose(guess)
        if request.method == "extensive_form" or (request.method == "stochastic" and small):
            search.solve_whole(budget.share(0.7))
    except NoPlanError as error:
        if error.infeasible and not search.valued:
            raise
    if not search.valued:
        search.value_best()
    return search


def _search_with(finisher: Finisher) -> BidSearch:
    return BidSearch(finisher, partial(_result, budget=finisher.budget))


def _by_scaled_forecast(
    factors: Sequence[float], given: Floats, desk: Desk, merit: MeritOrder, budget: Budget
) -> BidSearch:
    effort = replace(EFFORT, thorough=False)
    auction, volumes, settled = scaled_forecast(desk, factors, given, merit, effort, budget.share(0.5))
    search = _search_with(Finisher(auction, merit, budget, settled))
    search.offer(volumes)
    return search


def _result(auction: Auction, best: Candidate | None, bound: float, budget: Budget) -> BidsResult:
    case = auction.desk.case
    if best is None:
        raise NoPlanError(infeasible=False)
    bids = as_orders(auction, best.volumes)
    if not best.runs:
        warning = "Time ran out before the bids were valued. They obey the rules, but come with no value or schedules."
        return BidsResult(
            Report("feasible", **common_fields(case, budget, [], [*best.warnings, warning])), case.steps.times, bids
        )
    warnings = [*best.warnings, *imbalance_warnings(auction.desk.penalties, best.sold, best.runs)]
    report = report_plan(case, best.runs, max(bound - best.value, 0.0), EFFORT.gap_for(case), budget, warnings)
    return BidsResult(report, case.steps.times, bids, [each.schedule for each in best.runs])
