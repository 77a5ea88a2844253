"""From a case and its market to a plan."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np

from headrace_service.domain.base import Floats, Ints
from headrace_service.domain.case import Case
from headrace_service.domain.faults import Findings, Reason, quoted, suggest
from headrace_service.domain.requests import SolveOptions
from headrace_service.planning.giving import least_giving
from headrace_service.planning.head_rounds import SETTLED_MW, WIDEST, rounds_for
from headrace_service.programs.budget import Budget
from headrace_service.programs.dive import Incumbent
from headrace_service.programs.program import Form
from headrace_service.programs.search import Aim, search
from headrace_service.programs.solvers import Solver, open_solver, solver_names
from headrace_service.river.head import Around
from headrace_service.river.model import RiverModel
from headrace_service.river.plan import Plan
from headrace_service.river.reading import read_plan

T = TypeVar("T")
Market = Callable[[RiverModel], T]
# Makes a call's result of a plan, with no further solve, for `Budget.keep`.
AsResult = Callable[["Optimum[Any]"], object]

DEFAULT_SECONDS = 120.0


class NoPlanError(Exception):
    """No plan was found: there is none, or time ran out first."""

    def __init__(self, infeasible: bool) -> None:
        super().__init__(infeasible)
        self.infeasible = infeasible


@contextmanager
def unless_time_runs_out() -> Iterator[None]:
    """Gives up the work within if it finds no plan, but not if there is none."""
    try:
        yield
    except NoPlanError as error:
        if error.infeasible:
            raise


@dataclass(frozen=True)
class Effort:
    """`gap` applies where the request names none. Unless `thorough`, the first usable plan of a large case will do."""

    gap: float
    thorough: bool = True

    def gap_for(self, case: Case) -> float:
        return self.gap if case.options.relative_gap is None else case.options.relative_gap


LONG_STEPS = Effort(gap=1e-3)


@dataclass(frozen=True, eq=False)
class Optimum(Generic[T]):
    """`slack` is how much more the best plan could be worth, and `market` is what the market added to the model."""

    model: RiverModel
    market: T
    best: Incumbent
    solver: Solver
    plan: Plan
    slack: float


def check_solver(options: SolveOptions, findings: Findings) -> None:
    if options.solver and options.solver.lower() not in solver_names():
        description = f"is {quoted(options.solver)}, which is not installed. {suggest(options.solver, solver_names())}"
        findings.add("options.solver", Reason.UNKNOWN_ID, description)


def solving_time(case: Case, budget: Budget) -> Budget:
    """The request's time, less a share for replaying and writing the reply."""
    limit = case.options.time_limit
    return budget.capped(limit.total_seconds() if limit else DEFAULT_SECONDS).share(0.92)


def solver_for(case: Case, *, looping: bool = False) -> Solver:
    return open_solver(case.options.solver, case.options.seed, looping=looping or case.on_off)


def no_market(model: RiverModel) -> None:
    """All power sells at its price."""


def optimise(
    case: Case,
    market: Market[T],
    effort: Effort,
    budget: Budget,
    warm: Solver | None = None,
    as_result: AsResult | None = None,
) -> Optimum[T]:
    """A `warm` solver that has solved a program of the same shape starts from its basis."""
    head = case.network.follows_head
    solver = warm or solver_for(case, looping=head)
    first_effort = replace(effort, thorough=effort.thorough and not head)

    def plan(around: Around | None) -> Optimum[T]:
        model = RiverModel(case, around=around)
        return search_model(model, market(model), model.compile(), solver, first_effort, budget, as_result)

    try:
        first = plan(None)
    except NoPlanError as error:
        # Limits that cannot be met at the heads of the start may be met at those to come.
        if not (head and error.infeasible) or (giving := least_giving(case, solver, budget.share(0.5))) is None:
            raise
        first = plan(WIDEST.around(giving.plan))
    return follow_head(first, market, effort, budget, as_result)


def search_model(
    model: RiverModel,
    market: T,
    form: Form,
    solver: Solver,
    effort: Effort,
    budget: Budget,
    as_result: AsResult | None = None,
) -> Optimum[T]:
    def optimum(best: Incumbent, bound: float) -> Optimum[T]:
        plan = read_plan(model, form, best.values)
        return Optimum(model, market, best, solver, plan, max(bound - best.objective, 0.0))

    def offer(best: Incumbent, bound: float) -> None:
        if as_result and budget.watcher:
            budget.tell("improving the plan", gap=max(bound - best.objective, 0.0) / aim.money(best.values, 1.0))
            budget.keep(lambda: as_result(optimum(best, bound)))

    insist = model.case.options.relative_gap is not None
    aim = Aim(model.ledger.revenue, effort.gap_for(model.case), insist, effort.thorough, _steps_of_choices(model, form))
    outcome = search(form, solver, budget, replace(aim, hint=_last_choices(model), on_found=offer))
    if outcome.best is None:
        raise NoPlanError(infeasible=outcome.infeasible)
    return optimum(outcome.best, outcome.bound)


def _steps_of_choices(model: RiverModel, form: Form) -> Ints | None:
    steps = np.full(len(form.gain), -1)
    for fleet in model.fleets:
        if fleet.whole:
            steps[fleet.running.columns] = model.slots.step
    return steps if steps.max() >= 0 else None


def _last_choices(model: RiverModel) -> tuple[Ints, Floats] | None:
    """What ran in the plan whose heads the model follows, so that choosing again cannot lose it."""
    around, fleets = model.around, [fleet for fleet in model.fleets if fleet.whole]
    if not (around and fleets) or around.discharge_reach is not None:
        return None
    counts = [around.plan.running_count(fleet.machines) for fleet in fleets]
    return np.concatenate([fleet.running.columns for fleet in fleets]), np.concatenate(counts, dtype=float)


def follow_head(
    found: Optimum[T], market: Market[T], effort: Effort, budget: Budget, as_result: AsResult | None = None
) -> Optimum[T]:
    """Plans again around the last plan's heads, in ever smaller moves, until modelled and true power agree."""
    case = found.model.case
    if not case.network.follows_head:
        return found
    for moves in rounds_for(case, thorough=effort.thorough):
        if not moves.is_needed_after(found.plan):
            continue
        model = RiverModel(case, around=moves.around(found.plan))
        added, free = market(model), moves.discharge_reach is None
        own_effort = replace(effort, thorough=effort.thorough and free and case.on_off)
        try:
            again = search_model(model, added, model.compile(), found.solver, own_effort, budget.share(0.7))
        except NoPlanError:
            continue
        found = again if free else replace(again, slack=found.slack)
        if as_result:
            budget.tell("settling heads")
            budget.keep(partial(as_result, found))
        if found.plan.power_error <= SETTLED_MW:
            break
    return found
