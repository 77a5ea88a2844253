"""Stochastic dual dynamic programming, for any river."""

from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from functools import partial

import numpy as np

from headrace_service.domain.base import Floats
from headrace_service.domain.faults import quoted
from headrace_service.planning.optimise import NoPlanError
from headrace_service.planning.water_values.appraisal import Appraisal
from headrace_service.planning.water_values.cuts import values_now, water_values_at
from headrace_service.planning.water_values.results import Convergence, Stop, WaterValues, WaterValuesResult
from headrace_service.planning.water_values.sddp import checkpoints
from headrace_service.planning.water_values.sddp.crew import hire_for
from headrace_service.planning.water_values.sddp.infeasibility import prove_infeasible
from headrace_service.planning.water_values.sddp.policy import CutPolicy, Problem
from headrace_service.planning.water_values.sddp.probes import nudged_start, tangents_at
from headrace_service.planning.water_values.sddp.training import Training
from headrace_service.planning.water_values.study import Study
from headrace_service.planning.water_values.summary import fined, report_policy, simulation_of
from headrace_service.programs.budget import Budget

# What a hard limit gives way at, in multiples of the dearest water. A rare node needs a high fine to be heeded.
_FINES = (3.0, 100.0, 1e4, 1e6)


def solve(study: Study, budget: Budget) -> WaterValuesResult:
    with hire_for(study, budget) as aides:
        return _train(CutPolicy(Problem.of(study, budget), _FINES[0], aides=aides), budget)


def _train(policy: CutPolicy, budget: Budget) -> WaterValuesResult:
    problem, study, warnings = policy.problem, policy.study, list[str]()
    training = Training(policy, partial(_offer, warnings, budget))
    retried: list[Floats | None] = [None] * len(study.chain.stages)
    if study.sddp.resume_from:
        retried, warnings[:] = checkpoints.resume(policy, study.sddp.resume_from)
    training.begin(retried, budget)
    stop: Stop = training.run(budget.share(0.92))
    assert training.appraisal
    if fined(study, training.appraisal, policy.fine) and (report := prove_infeasible(problem, budget.share(0.5))):
        return WaterValuesResult(report, "sddp")
    for fine in _FINES[1:]:
        if stop in ("gap", "stall") and fined(study, training.appraisal, policy.fine):
            policy.set_fine(fine)
            stop = training.run(budget.share(0.9))
    appraisal = _strictly(training, training.appraisal, warnings, budget.share(0.6))
    _offer(warnings, budget, policy, appraisal, training.pass_count)
    return _result(policy, appraisal, Convergence(stop, training.pass_count), warnings, budget)


def _offer(warnings: list[str], budget: Budget, policy: CutPolicy, appraisal: Appraisal, pass_count: int) -> None:
    """The cuts as they stand. With no time given, the result is made of them alone."""
    frozen = copy(policy)
    frozen.pools = [copy(pool) for pool in policy.pools]
    budget.keep(
        partial(_result, frozen, appraisal, Convergence("time_limit", pass_count), [*warnings], budget.capped(0))
    )


def _result(
    policy: CutPolicy, appraisal: Appraisal, convergence: Convergence, warnings: list[str], budget: Budget
) -> WaterValuesResult:
    problem, study = policy.problem, policy.study
    now = values_now(list(study.case.network.reservoirs), _start_slopes(policy, budget), study.energy.to_sea)
    water_values = [_water_values(policy, appraisal, edge, budget.share(0.5)) for edge in study.value_edges]
    return WaterValuesResult(
        report_policy(study, appraisal, policy.bound, policy.fine, [*warnings, *_warnings(problem)], budget),
        "sddp",
        now[0],
        now[1],
        water_values,
        simulation_of(study, appraisal),
        convergence,
        checkpoint=checkpoints.save(policy) if study.sddp.report_checkpoint else None,
    )


def _strictly(training: Training, appraisal: Appraisal, warnings: list[str], budget: Budget) -> Appraisal:
    """The appraisal of decisions that the river can run."""
    training.policy.strict = True
    with suppress(NoPlanError):
        appraisal = training.appraise(budget) if appraisal.lax else appraisal
    if appraisal.lax:
        warnings.append(
            "Time ran out, so the simulation lets spillways run below their crests and pumps beside turbines."
        )
    return appraisal


def _start_slopes(policy: CutPolicy, budget: Budget) -> Floats:
    study, state = policy.study, nudged_start(policy)[None]
    policy.tolerance, tolerance = 0.0, policy.tolerance
    with suppress(NoPlanError):
        policy.cut(0, state, budget)
    policy.tolerance = tolerance
    values, slopes = policy.pools[0].tangents(state)
    return np.asarray(study.weigh(values[0], study.chain.initial) @ slopes[0, :, : len(study.storage)])


def _water_values(policy: CutPolicy, appraisal: Appraisal, edge: int, budget: Budget) -> WaterValues:
    visited, layout = appraisal.first.states[edge], policy.problem.layouts[edge]
    centre = appraisal.weights @ visited
    tangents = None if layout.ends else tangents_at(policy, edge, visited, centre, budget)
    return water_values_at(policy.study, edge, tangents, layout.stored @ centre)


def _warnings(problem: Problem) -> Iterator[str]:
    study = problem.study
    if study.case.network.follows_head:
        yield (
            "Power follows head to first order, around the plan for the lattice's mean. "
            "So there is no bound, and the simulation's power and money are those of that model."
        )
    parts = (part for edge in study.value_edges for part in problem.layouts[edge].parts)
    for name in dict.fromkeys(part.id for part in parts if part.kind == "produced"):
        yield f"{quoted(name)} runs across a value time, so the cuts for that time take its progress as expected."
