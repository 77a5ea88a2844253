"""The baselines: a request's plain program, given whole to HiGHS on one core. Only the solve is timed."""

import time
from dataclasses import dataclass, replace
from unittest import mock

import highspy
import numpy as np

from benchmarks.harness import Json, as_model
from headrace_service.planning import allocation, bids, mid_term
from headrace_service.planning.bids.extensive import place_orders
from headrace_service.planning.bids.merit import merit_order
from headrace_service.planning.bids.price_points import open_auction
from headrace_service.programs.budget import Budget
from headrace_service.programs.program import Form
from headrace_service.programs.solvers.highs import load
from headrace_service.river.model import RiverModel
from headrace_service.river.valuation import stored_water

_RETRIES: list[Json] = [{}, {"presolve": "off"}, {"user_objective_scale": -10}]


@dataclass(frozen=True)
class Baseline:
    value: float
    seconds: float


def allocation_optimum(request: Json) -> Baseline:
    """Branch and bound, to a gap of 1e-6 of the objective."""
    checked = allocation.check(as_model("AllocateProduction", request))
    model = RiverModel(checked.case)
    checked.market(model)
    return solve(model, model.compile(), integers=True)


def bids_bound(request: Json) -> Baseline:
    """The extensive form with on/off relaxed and no guard against a spike, by interior point."""
    parsed = as_model("OptimizeBids", request)
    desk = replace(bids.check(parsed), may_overcommit=True)
    model = RiverModel(desk.case)
    place_orders(open_auction(desk, np.array(parsed.price_points_per_mwh), merit_order(desk, Budget())), model)
    return solve(model, model.compile(), integers=False)


def mid_term_optimum(request: Json) -> Baseline:
    """With every unit's points and reserve rows written out, by interior point."""
    with mock.patch("headrace_service.river.model.stands_alone", return_value=False):
        model = RiverModel(mid_term.check(as_model("SolveMidTerm", request)))
    return solve(model, model.compile(), integers=False)


def solve(model: RiverModel, form: Form, *, integers: bool) -> Baseline:
    """Interior point now and then stops on a singular matrix. Only the try that succeeds is timed."""
    case = model.case
    stored = case.discount[-1] * model.planes.value(stored_water(case, case.state))
    for retry in _RETRIES:
        highs = highspy.Highs()
        method = {"mip_rel_gap": 1e-6} if integers else {"solver": "ipm"}
        for name, value in {"output_flag": False, "threads": 1, **method, **retry}.items():
            highs.setOptionValue(name, value)
        load(highs, form, integers=integers)
        highs.changeObjectiveOffset(form.offset + stored)
        started = time.perf_counter()
        highs.run()
        if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            return Baseline(highs.getInfo().objective_function_value, time.perf_counter() - started)
    raise RuntimeError("HiGHS did not solve the baseline.")
