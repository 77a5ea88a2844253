"""Stochastic dynamic programming on a grid of volumes, for one reservoir."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from headrace_service.domain.policy_options import MAX_VOLUMES
from headrace_service.planning.optimise import NoPlanError
from headrace_service.planning.water_values.appraisal import Appraisal, appraise
from headrace_service.planning.water_values.cuts import values_now, water_values_at
from headrace_service.planning.water_values.results import Convergence, Stop, WaterValues, WaterValuesResult
from headrace_service.planning.water_values.sddp.infeasibility import prove_infeasible
from headrace_service.planning.water_values.sddp.policy import Problem
from headrace_service.planning.water_values.sdp import aggregation
from headrace_service.planning.water_values.sdp.aggregation import Aggregation
from headrace_service.planning.water_values.sdp.checks import DEFAULT_VOLUMES, MAX_GRID_VALUES, grid_size
from headrace_service.planning.water_values.sdp.policy import GridPolicy
from headrace_service.planning.water_values.sdp.recursion import Recursion
from headrace_service.planning.water_values.sdp.steps import StepGains
from headrace_service.planning.water_values.study import Study
from headrace_service.planning.water_values.summary import fined, report_policy, simulation_of
from headrace_service.programs.budget import Budget

_FINES = (100.0, 1e4, 1e6)
_DEFAULT_PATHS, _PATHS_AT_ONCE = 500, 2000
_FINER, _CHEAP_GRID = 4, 500_000
# The shares of the gap that may be left to the steady state of the policy, and to that of the bound.
_UNSETTLED, _UNSETTLED_BOUND = 0.02, 0.2


@dataclass(frozen=True, eq=False)
class Solved:
    policy: GridPolicy
    appraisal: Appraisal
    bound: float
    convergence: Convergence


def solve(river: Study, budget: Budget) -> WaterValuesResult:
    whole = Aggregation(river) if river.sdp.aggregate else None
    study = whole.study if whole else river
    offer = partial(_offer, river, whole, budget)
    found = _refined(StepGains(study, _FINES[0], budget), offer, budget)
    if fined(study, found.appraisal, _FINES[0]):
        offer(found)
        with suppress(NoPlanError):
            if report := prove_infeasible(Problem.of(study, budget.share(0.3)), budget.share(0.5)):
                return WaterValuesResult(report, "sdp")
            for fine in _FINES[1:]:
                stricter = _refined(StepGains(study, fine, budget), lambda _: None, budget.share(0.5))
                if not fined(study, stricter.appraisal, fine):
                    found = stricter
                    break
    offer(found)
    return _result(river, whole, found, budget)


def _offer(river: Study, whole: Aggregation | None, budget: Budget, found: Solved) -> None:
    budget.tell("refining the grid", gap=found.appraisal.gap(found.bound))
    budget.keep(partial(_result, river, whole, _stopped(found, "time_limit"), budget))


def _result(river: Study, whole: Aggregation | None, found: Solved, budget: Budget) -> WaterValuesResult:
    """It needs no solver, and a grid once solved does not change."""
    policy, appraisal, study = found.policy, found.appraisal, found.policy.study
    weights = study.weigh(policy.values(0, policy.start[None])[0], study.chain.initial)
    slopes = weights @ policy.slopes(0, policy.start)[0] * (whole.ratios if whole else np.ones(1))
    now = values_now(list(river.case.network.reservoirs), slopes, river.energy.to_sea)
    simulation = simulation_of(study, appraisal)
    if whole:
        simulation = replace(simulation, volumes_mm3=whole.shared_out(simulation.volumes_mm3[aggregation.NAME]))
    water_values = [_water_values(found, whole, edge) for edge in study.value_edges]
    volumes = np.linspace(policy.gains.lowest, policy.gains.highest, study.sdp.volume_count or DEFAULT_VOLUMES)
    tables = (
        [policy.table(at, volumes, budget) for at in range(len(study.chain.stages))] if study.sdp.report_tables else []
    )
    report = report_policy(study, appraisal, found.bound, policy.gains.fine, list(_warnings(river, appraisal)), budget)
    return WaterValuesResult(report, "sdp", now[0], now[1], water_values, simulation, found.convergence, tables)


def _refined(gains: StepGains, offer: Callable[[Solved], None], budget: Budget) -> Solved:
    """On ever finer grids until the gap is shown, unless the request fixes the grid."""
    study, count = gains.study, gains.study.sdp.volume_count or DEFAULT_VOLUMES
    found = _on_grid(gains, count, budget.share(0.85))
    while found.convergence.stop != "gap" and not study.sdp.volume_count:
        offer(found)
        count = (count - 1) * _FINER + 1
        if study.sdp.all_or_nothing or count > MAX_VOLUMES or grid_size(study, count) > MAX_GRID_VALUES:
            return _stopped(found, "stall")
        try:
            found, before = _on_grid(gains, count, budget.share(0.7)), found
        except NoPlanError:
            return _stopped(found, "time_limit")
        costly = grid_size(study, count) > _CHEAP_GRID
        if found.convergence.stop != "gap" and costly and _doubt(found) > 0.8 * _doubt(before):
            return _stopped(min(found, before, key=_doubt), "stall")
    return found


def _doubt(found: Solved) -> float:
    return found.appraisal.gap(found.bound) + found.appraisal.margin / found.appraisal.scale


def _stopped(found: Solved, stop: Stop) -> Solved:
    return replace(found, convergence=replace(found.convergence, stop=stop))


def _on_grid(gains: StepGains, count: int, budget: Budget) -> Solved:
    study, stairs = gains.study, gains.study.sdp.all_or_nothing
    below, above = (
        Recursion(gains, "all_or_nothing" if stairs else "chords", count),
        Recursion(gains, "tangents", count),
    )
    if study.chain.repeats:
        gap = max(study.wanted_gap, 1e-9)
        sweep, _ = below.to_steady_state(None, _UNSETTLED * gap, budget.share(0.5))
        upper, doubt = above.to_steady_state(
            None if stairs else sweep.entries[0], _UNSETTLED_BOUND * gap, budget.share(0.5)
        )
    else:
        sweep, upper, doubt = below.to_the_end(budget), above.to_the_end(budget), 0.0
    policy = GridPolicy(study, study.case.start_volumes, gains, sweep)
    bound = float(study.adjusted(upper.entries[0].at(policy.start)[0], study.chain.initial)) + doubt
    random = np.random.default_rng(study.case.options.seed)
    appraisal = appraise(policy, study.simulation.path_count or _DEFAULT_PATHS, _PATHS_AT_ONCE, random, budget)
    stop: Stop = "gap" if appraisal.shows_gap(bound, study.wanted_gap) else "work_limit"
    return Solved(policy, appraisal, bound, Convergence(stop, below.sweep_count + above.sweep_count))


def _water_values(found: Solved, whole: Aggregation | None, edge: int) -> WaterValues:
    study, visited = found.policy.study, found.appraisal.first.states[edge]
    ends, centre = edge == len(study.chain.stages) and not study.chain.repeats, found.appraisal.weights @ visited
    tangents = None if ends else found.policy.tangents(edge, visited)
    if whole:
        return water_values_at(whole.river, edge, tangents and whole.tangents(tangents), whole.volumes(centre)[0])
    return water_values_at(study, edge, tangents, centre)


def _warnings(river: Study, appraisal: Appraisal) -> Iterator[str]:
    if river.sdp.aggregate:
        yield aggregation.WARNING
    if river.case.network.follows_head:
        yield "SDP keeps the heads that the horizon starts with, so there is no bound. SDDP follows them."
    if river.sdp.all_or_nothing:
        yield "The bound is for any release, so the gap holds what all or nothing loses."
    if appraisal.lax:
        yield "To keep a limit or a target, the policy lets a spillway run below its crest. Only a gate can."
