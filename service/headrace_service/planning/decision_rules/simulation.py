"""What the rules earn in drawn outcomes, and what knowing each outcome would earn.

Both are measured against what the program counts in the same outcome. That has a known mean, and takes out most noise.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from headrace_service.domain.base import Floats
from headrace_service.planning.decision_rules.finding import Found
from headrace_service.planning.decision_rules.policy import DecisionRules, VolumeRange
from headrace_service.planning.decision_rules.running import run_rules
from headrace_service.planning.decision_rules.staged import Staged
from headrace_service.planning.optimise import solver_for
from headrace_service.programs.budget import Budget
from headrace_service.river.accounts import settle
from headrace_service.river.replay.rules import find_breaches
from headrace_service.river.valuation import stored_water

_BATCH = 50


@dataclass(frozen=True)
class RulesSimulation:
    outcome_count: int
    value: float
    value_standard_error: float
    foresight_value: float
    foresight_standard_error: float


def with_foresight(staged: Staged, outcomes: Floats, budget: Budget) -> Floats:
    """The best value of each outcome, for as many as there is time for."""
    solver, values = solver_for(staged.case, looping=True), []
    for factors in outcomes:
        if not (solution := solver.solve(staged.when(factors), budget)):
            break
        values.append(solution.objective)
    return np.array(values)


def simulate(
    plain: Staged,
    found: Found,
    policy: tuple[DecisionRules, Mapping[str, VolumeRange]],
    outcomes: Floats,
    foresight: Floats,
    budget: Budget,
) -> RulesSimulation | None:
    """None if there was time for less than two outcomes."""
    case, band, model, earned = plain.case, plain.band, found.staged.model, []
    for first in range(0, len(foresight), _BATCH):
        if first and budget.spent:
            break
        batch = [band.outcome(case.outlook, factors) for factors in outcomes[: len(foresight)][first : first + _BATCH]]
        for run in run_rules(case, *policy, batch):
            earned.append(
                settle(run.case, model.planes, run.schedule, list(find_breaches(run.case, run.schedule)), None).total
            )
    if (count := len(earned)) < 2:
        return None
    outcomes, objective = outcomes[:count], found.optimum.best.objective
    counted = np.array([found.value_in(factors) for factors in outcomes])
    # The program leaves out the water that it starts with, and prices on power that no column moves. It adds steering.
    steering, steered = found.affine(model.steering)
    unmoved = (outcomes * band.shares)[:, : band.step_count] @ model.ledger.revenue.constant
    offset = case.discount[-1] * model.planes.value(stored_water(case, case.state)) + steering.sum()
    value = np.array(earned) - (counted + unmoved + outcomes @ steered.sum(axis=0)) + objective
    return RulesSimulation(count, *_mean(value), *_mean(foresight[:count] - counted + objective + offset))


def _mean(values: Floats) -> tuple[float, float]:
    return float(values.mean()), float(values.std(ddof=1) / np.sqrt(len(values)))
