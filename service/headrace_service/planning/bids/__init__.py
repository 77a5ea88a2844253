"""OptimizeBids: tomorrow's bid matrix and block bids."""

from collections.abc import Sequence
from contextlib import suppress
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
from headrace_service.planning.bids.checks import check_bid_request, read_delivery_day, read_sold_load
from headrace_service.planning.bids.desk import Desk
from headrace_service.planning.bids.extensive import is_small
from headrace_service.planning.bids.extremes import with_sure_inflow
from headrace_service.planning.bids.finishing import finish_optimum
from headrace_service.planning.bids.merit import MeritOrder, merit_order
from headrace_service.planning.bids.price_points import open_auction
from headrace_service.planning.bids.scaled import DEFAULT_FACTORS, scaled_forecast
from headrace_service.planning.bids.stochastic import StochasticBids
from headrace_service.planning.bids.strategy import BidSearch, OnBest
from headrace_service.planning.bids.valuation import EFFORT, FIRST_USABLE, Candidate, Holdout, Valuer
from headrace_service.planning.delivery import imbalance_warnings
from headrace_service.planning.optimise import check_solver, solving_time, unless_time_runs_out
from headrace_service.planning.reports import Failure, common_fields, report_failure, report_plan
from headrace_service.programs.budget import Budget

_NOT_VALUED = "Time ran out before the bids were valued. They obey the rules, but come with no value or schedules."
_FITTED_TO_THE_GAP = (
    "To meet options.relative_gap, the bids were fitted to the scenarios given, so they are no staircases and tend to "
    "earn less at other prices. Leave it out for the bids that earn the most there."
)


@dataclass(frozen=True, eq=False)
class BidsResult:
    report: Report
    step_times: list[datetime]
    bids: Bids | None = None
    schedules: Sequence[Schedule] = ()
    holdout: Holdout | None = None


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
    desk = Desk(
        case,
        np.arange(*day),
        load,
        rules,
        penalties,
        periods,
        share,
        request.allow_overcommitment,
        case.outlook.mean().inflow,
    )
    prices = desk.prices(case.outlook)
    if (outside := prices[(prices < rules.min_price_per_mwh) | (prices > rules.max_price_per_mwh)]).size:
        limits = f"the market's {rules.min_price_per_mwh:g} to {rules.max_price_per_mwh:g}"
        mend = "Mend the price, or set the limits in market_rules."
        findings.add("tree", Reason.OUT_OF_RANGE, f"has a price_per_mwh of {outside[0]:.10g}, outside {limits}. {mend}")
        raise InvalidRequestError(findings.faults)
    return desk


def solve(request: OptimizeBidsRequest, budget: Budget, *, valuing: bool = True) -> BidsResult:
    """Without `valuing`, the same bids come sooner, with no value or schedules unless those bear on the choice."""
    desk = check(request)
    budget = solving_time(desk.case, budget)

    def keep(best: Candidate) -> None:
        budget.keep(partial(_result, best, budget))

    try:
        return _result(_find(request, with_sure_inflow(desk, budget), keep, budget, valuing=valuing), budget)
    except Failure as error:
        return BidsResult(report_failure(desk.case, error, budget), desk.case.steps.times)


def _find(request: OptimizeBidsRequest, desk: Desk, keep: OnBest, budget: Budget, *, valuing: bool) -> Candidate:
    given, merit = np.array(request.price_points_per_mwh), merit_order(desk, budget)
    if request.method == "stochastic":
        bids = StochasticBids(desk, given, merit, keep, budget)
        if not (valuing or bids.has_choices or desk.case.options.relative_gap is not None):
            return Candidate(bids.curves())
        keep(best := bids.run())
        return _to_the_gap(best, given, merit, budget)
    search = BidSearch(open_auction(desk, given, merit), merit, keep, budget)
    if request.method != "scaled_forecast":
        return search.run(whole=request.method == "extensive_form")
    best, factors = search.best, request.price_factors or DEFAULT_FACTORS
    with unless_time_runs_out():
        auction, volumes, settled = scaled_forecast(desk, factors, given, merit, FIRST_USABLE, budget.share(0.5))
        keep(best := Candidate(finish_optimum(auction, volumes, merit, budget, settled)))
        return Valuer(merit.program).on_tree(best.orders, budget, bounded=False) if valuing else best
    return best


def _to_the_gap(best: Candidate, given: Floats, merit: MeritOrder, budget: Budget) -> Candidate:
    """A gap is measured on the scenarios given, so one that the staircases miss takes bids that are fitted to those."""
    desk = best.orders.auction.desk
    if (gap := desk.case.options.relative_gap) is None or best.gap <= gap:
        return best
    with suppress(*Failure):
        other = BidSearch(open_auction(desk, given, merit), merit, lambda _: None, budget).run(
            whole=is_small(desk.case)
        )
        if other.value > best.value:
            return other.warned(_FITTED_TO_THE_GAP)
        if given.size:  # A bound holds for its own price points.
            return replace(best, bound=min(best.bound, other.bound))
    return best


def _result(best: Candidate, budget: Budget) -> BidsResult:
    desk, bids, warnings = best.orders.auction.desk, best.orders.as_bids(), best.orders.warnings
    case = desk.case
    if not best.runs:
        report = Report("feasible", **common_fields(case, budget, [], [*warnings, _NOT_VALUED]))
        return BidsResult(report, case.steps.times, bids)
    warnings = [*warnings, *imbalance_warnings(desk.penalties, best.sold, best.runs)]
    report = report_plan(case, best.runs, best.slack, EFFORT.gap_for(case), budget, warnings)
    return BidsResult(report, case.steps.times, bids, [each.schedule for each in best.runs], best.holdout)
