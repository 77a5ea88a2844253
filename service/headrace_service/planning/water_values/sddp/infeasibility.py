"""Whether any policy keeps the hard limits."""

from contextlib import suppress
from dataclasses import replace

from headrace_service.domain.forecasts import RiskAversion
from headrace_service.domain.results import Report
from headrace_service.planning.optimise import NoPlanError
from headrace_service.planning.reports import common_fields
from headrace_service.planning.water_values.sddp.policy import CutPolicy, Problem
from headrace_service.planning.water_values.sddp.training import Training
from headrace_service.planning.water_values.summary import violations_on
from headrace_service.programs.budget import Budget

_MAX_PASSES, _CALM_PASSES = 60, 6
_SHOWN_MM3 = 1e-5


def prove_infeasible(problem: Problem, budget: Budget) -> Report | None:
    """Trains a policy for the worst path, with only fines at stake. A bound below zero shows that all pay some."""
    study = replace(problem.study, case=replace(problem.study.case, risk=RiskAversion(weight=1, tail=0)))
    policy = CutPolicy(replace(problem, study=study), 1.0, money=False)
    training, found, shown = Training(policy), None, -_SHOWN_MM3 * study.dearest_water
    violations, bounds = [], list[float]()
    with suppress(NoPlanError):
        training.begin([None] * len(study.chain.stages), budget)
        while len(bounds) < _MAX_PASSES:
            found = training.go_forward(found, budget)
            if policy.bound < shown and found.breaches and training.pass_count % 2 == 0:
                violations = violations_on(study, found, planned=False)
            bounds.append(policy.bound)
            if violations and len(bounds) > _CALM_PASSES and bounds[-1] >= 1.001 * bounds[-_CALM_PASSES]:
                break
            training.go_back(found.states, budget)
    if not bounds or bounds[-1] >= shown:
        return None
    unexplained = [] if violations else ["No policy meets the hard limits on every path through the lattice."]
    return Report("infeasible", **common_fields(problem.study.case, budget, violations, unexplained))
