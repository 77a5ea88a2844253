"""What planning for uncertainty is worth (VSS), and what knowing the future would be (EVPI)."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from headrace_service.domain.case import Case
from headrace_service.planning.optimise import LONG_STEPS, Market, NoPlanError, no_market, optimise
from headrace_service.planning.parallel import in_parallel
from headrace_service.planning.reports import Failure
from headrace_service.planning.review import objective_value, review
from headrace_service.programs.budget import Budget
from headrace_service.river.model import RiverModel
from headrace_service.river.objective import weighed_value
from headrace_service.river.plan import Plan
from headrace_service.river.reservoirs import is_junction

_LEEWAY = 1e-8  # m3/s, for the rounding of the mean plan


@dataclass(frozen=True)
class StochasticValue:
    mean_forecast_value: float
    mean_plan_value: float | None
    perfect_foresight_value: float
    value_of_stochastic_solution: float | None
    value_of_perfect_information: float


def stochastic_value(case: Case, objective: float, budget: Budget, warnings: list[str]) -> StochasticValue | None:
    outlook, mean_case = case.outlook, case.under(case.outlook.mean())
    try:
        mean = optimise(mean_case, no_market, LONG_STEPS, budget)
        mean_value = objective_value(mean_case, review(mean))
        foreseen = in_parallel(
            lambda scenario: _value(case.under(outlook.scenario(scenario)), no_market, budget),
            range(len(outlook.leaves)),
            budget,
        )
        following = _following(case, mean.plan, budget, warnings)
    except Failure as error:
        infeasible = isinstance(error, NoPlanError) and error.infeasible
        cause = "the mean forecast has no plan" if infeasible else "its plans were not found in time"
        warnings.append(f"stochastic_value is left out, as {cause}.")
        return None
    perfect = weighed_value(outlook, foreseen, case.risk)
    gained = None if following is None else objective - following
    return StochasticValue(mean_value, following, perfect, gained, perfect - objective)


def _value(case: Case, market: Market[None], budget: Budget) -> float:
    return objective_value(case, review(optimise(case, market, LONG_STEPS, budget)))


def _following(case: Case, plan: Plan, budget: Budget, warnings: list[str]) -> float | None:
    try:
        return _value(case, partial(_begin_as, plan), budget)
    except NoPlanError as error:
        if not error.infeasible:
            raise
    warnings.append("Some scenario cannot follow the mean forecast's plan, so mean_plan_value is unset.")
    return None


def _begin_as(plan: Plan, model: RiverModel) -> None:
    """In the top nodes, units and gates do as in the plan. Spillways and the gates of junctions pass what comes."""
    case, slots = model.case, model.slots
    on_top = np.isin(case.outlook.node_of[slots.cell], case.outlook.tops)
    planned = (slots.step * slots.block_count + slots.block)[on_top]
    decisions = [(it.discharge, it.size * plan.machines[it.lead.id].discharge) for it in model.fleets]
    for name, way in case.network.waterways.items():
        if way.kind == "gate" and not is_junction(case, way.source):
            decisions.append((model.flows[name], plan.flows[name]))
    for flow, values in decisions:
        model.ledger.program.require("mean plan", (flow[on_top] - values[planned]).within(-_LEEWAY, _LEEWAY))
