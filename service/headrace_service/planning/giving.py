"""The plan in which the hard limits give way the least."""

from dataclasses import dataclass

from headrace_service.domain.base import Floats
from headrace_service.domain.case import Case
from headrace_service.programs.budget import Budget
from headrace_service.programs.search import Aim, search
from headrace_service.programs.solvers import Solver
from headrace_service.river.head import Around
from headrace_service.river.model import RiverModel
from headrace_service.river.plan import Plan
from headrace_service.river.reading import read_plan

# How far heads may move in each round after the first.
_HEAD_REACHES = (0.1, 0.03, 3e-3, 1e-4)


@dataclass(frozen=True, eq=False)
class Giving:
    """`values` solves the elastic `model`."""

    model: RiverModel
    values: Floats
    plan: Plan


def least_giving(case: Case, solver: Solver, budget: Budget) -> Giving | None:
    """Where power follows head, at the heads that this plan itself gives. None if time runs out first."""
    found = _solve(case, None, solver, budget)
    for reach in _HEAD_REACHES if case.network.follows_head else ():
        if found is None or (again := _solve(case, Around(found.plan, reach), solver, budget)) is None:
            break
        found = again
    return found


def _solve(case: Case, around: Around | None, solver: Solver, budget: Budget) -> Giving | None:
    model = RiverModel(case, around=around, elastic=1.0)
    form = model.compile(money=False)
    best = search(form, solver, budget, Aim(model.steering, 1e-3, insist=False)).best
    return Giving(model, best.values, read_plan(model, form, best.values)) if best else None
