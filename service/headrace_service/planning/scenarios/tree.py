"""BuildScenarioTree: a small tree that stays close to many scenarios."""

from dataclasses import dataclass
from datetime import datetime
from itertools import accumulate

from headrace_service.domain.faults import Findings, Reason
from headrace_service.domain.forecasts import ScenarioTree
from headrace_service.domain.horizon import Steps, lay_out_steps
from headrace_service.domain.scenario_requests import BuildScenarioTreeRequest
from headrace_service.planning.scenarios.inputs import (
    Checked,
    check_stages,
    check_weight,
    read_scenarios,
    refuse_unused,
)
from headrace_service.programs.budget import Budget
from headrace_service.scenarios.paths import Paths
from headrace_service.scenarios.trees import build_tree

MAX_SCENARIOS = 10_000
MAX_NODES = 200_000


@dataclass(frozen=True)
class TreeJob(Checked):
    paths: Paths
    steps: Steps
    node_counts: list[int]


@dataclass(frozen=True)
class TreeResult:
    tree: ScenarioTree
    relative_distance: float
    warnings: list[str]
    step_times: list[datetime]


def check(request: BuildScenarioTreeRequest) -> TreeJob:
    findings, paths = Findings(), None
    steps = lay_out_steps(request.horizon, findings)
    if (count := len(request.scenarios)) > MAX_SCENARIOS:
        findings.add("scenarios", Reason.TOO_LARGE, f"has {count:,} scenarios. Give at most {MAX_SCENARIOS:,}.")
    else:
        paths = read_scenarios("scenarios", request.scenarios, request.probabilities, steps, findings)
    node_counts = _read_stages(request, steps, findings)
    findings.within("tolerance", request.tolerance, 0, 1)
    check_weight(request.inflow_weight, findings, priced=paths is None or paths.price is not None)
    if paths and paths.price is None:
        refuse_unused("add_extreme_scenarios", request.add_extreme_scenarios, "the scenarios have no price", findings)
    findings.refuse_if_any()
    assert steps and paths
    return TreeJob(findings.warnings, steps.count, count, len(paths.sites), paths, steps, node_counts)


def solve(request: BuildScenarioTreeRequest, budget: Budget) -> TreeResult:
    job = check(request)
    reduced = build_tree(
        job.paths,
        job.steps.hours,
        [stage.step_count for stage in request.stages],
        job.node_counts,
        tolerance=request.tolerance or 0,
        extremes=request.add_extreme_scenarios,
        inflow_weight=request.inflow_weight,
    )
    warnings = list(job.warnings)
    if request.tolerance is not None and reduced.relative_distance > request.tolerance + 1e-6:
        warnings.append("The tolerance is not met, since the stages' max_node_count allows no more nodes.")
    return TreeResult(reduced.tree, reduced.relative_distance, warnings, job.steps.times)


def _read_stages(request: BuildScenarioTreeRequest, steps: Steps | None, findings: Findings) -> list[int]:
    """The most nodes on each level. Every node has a child, so no level can have more than a later one."""
    if not request.stages:
        findings.add("stages", Reason.MISSING, 'is empty. Give one, such as {"step_count": 24, "max_node_count": 20}.')
        return []
    for at, stage in enumerate(request.stages):
        findings.at_least(f"stages[{at}].step_count", stage.step_count, 1)
        if stage.max_node_count < (request.tolerance is None):
            description = f"is {stage.max_node_count}. Give 1 or more, or 0 and a tolerance."
            findings.add(f"stages[{at}].max_node_count", Reason.OUT_OF_RANGE, description)
    check_stages("stages", [stage.step_count for stage in request.stages], steps, findings)
    asked = [min(stage.max_node_count or MAX_SCENARIOS, len(request.scenarios)) for stage in request.stages]
    counts = list(accumulate(reversed(asked), min))[::-1]
    if held := [at for at, stage in enumerate(request.stages) if stage.max_node_count and counts[at] < asked[at]]:
        findings.warn(f"stages[{held[0]}] gets at most {counts[held[0]]} nodes, since a later stage may have no more.")
    if sum(counts) > MAX_NODES:
        description = f"allow {sum(counts):,} nodes. Give max_node_counts that sum to at most {MAX_NODES:,}."
        findings.add("stages", Reason.TOO_LARGE, description)
    return counts
