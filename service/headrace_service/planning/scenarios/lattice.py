"""BuildLattice: a Markov chain that stands for many paths, which a model can give directly."""

from dataclasses import dataclass, replace
from datetime import datetime

from headrace_service.domain.faults import Findings, Reason
from headrace_service.domain.horizon import Steps, lay_out_steps
from headrace_service.domain.lattice import Lattice
from headrace_service.domain.scenario_requests import BuildLatticeRequest
from headrace_service.planning.scenarios import inputs
from headrace_service.planning.scenarios.sampled import Sampler, read_sampling
from headrace_service.programs.budget import Budget
from headrace_service.scenarios.lattices import as_lattice, build_lattice
from headrace_service.scenarios.paths import Paths

MAX_NODES = 200
_FEW_PATHS_A_NODE = 20


@dataclass(frozen=True)
class LatticeJob(inputs.Checked):
    source: Sampler | Paths
    steps: Steps
    step_counts: list[int]


@dataclass(frozen=True)
class LatticeResult:
    lattice: Lattice
    relative_distance: float
    warnings: list[str]
    step_times: list[datetime]


def check(request: BuildLatticeRequest) -> LatticeJob:
    findings = Findings()
    steps = lay_out_steps(request.horizon, findings)
    source, step_counts = _read_source(request, steps, findings), _read_stages(request, steps, findings)
    findings.within("max_node_count", request.max_node_count, 1, MAX_NODES)
    findings.within("max_first_node_count", request.max_first_node_count, 1, MAX_NODES)
    priced = source.model.has_price if isinstance(source, Sampler) else source is None or source.price is not None
    inputs.check_weight(request.inflow_weight, findings, priced=priced)
    findings.refuse_if_any()
    assert steps and source
    count = source.count if isinstance(source, Paths) else source.sampling.path_count
    sites = len(source.sites if isinstance(source, Paths) else source.catchments)
    nodes = min(request.max_node_count, count)
    values = nodes * ((sites + 1) * max(steps.count, 10 * len(step_counts)) + nodes * len(step_counts))
    inputs.fits("max_node_count", values, inputs.MAX_REPLY_VALUES, findings)
    findings.refuse_if_any()
    if nodes > 1 and count < _FEW_PATHS_A_NODE * nodes:
        findings.warn(f"{count} paths are few for {nodes} nodes. A node with few paths foresees their future.")
    if request.repeat_horizon and isinstance(source, Sampler) and source.sampling.observations.model_fields_set:
        findings.warn("With repeat_horizon, every round starts from sampling.observations, as the first does.")
    return LatticeJob(findings.warnings, steps.count, count, sites, source, steps, step_counts)


def solve(request: BuildLatticeRequest, budget: Budget) -> LatticeResult:
    job = check(request)
    paths = job.source if isinstance(job.source, Paths) else job.source.by_site()
    budget.tell("clustering the paths", done=0.2)
    node_counts = [request.max_node_count] * len(job.step_counts)
    node_counts[0] = request.max_first_node_count or request.max_node_count
    clustered = build_lattice(paths, job.steps.hours, job.step_counts, node_counts, request.inflow_weight)
    if isinstance(job.source, Sampler):
        clustered = replace(clustered, stages=[job.source.by_reservoir(stage) for stage in clustered.stages])
    lattice = as_lattice(clustered, repeats=request.repeat_horizon)
    return LatticeResult(lattice, clustered.relative_distance, list(job.warnings), job.steps.times)


def _read_source(request: BuildLatticeRequest, steps: Steps | None, findings: Findings) -> Sampler | Paths | None:
    if request.sampling:
        inputs.refuse_unused("scenarios", request.scenarios, "so is sampling", findings)
        inputs.refuse_unused("probabilities", request.probabilities, "a model's paths are equally likely", findings)
        return read_sampling(request.sampling, steps, findings)
    if request.scenarios:
        return inputs.read_scenarios("scenarios", request.scenarios, request.probabilities, steps, findings)
    findings.add("sampling", Reason.MISSING, "is not set. Give it, or scenarios.")
    return None


def _read_stages(request: BuildLatticeRequest, steps: Steps | None, findings: Findings) -> list[int]:
    counts = list(request.stage_step_counts) or [1]
    for at, count in enumerate(counts):
        findings.at_least(f"stage_step_counts[{at}]", count, 1)
    if steps and len(counts) == 1 and counts[0] > 0:
        return [min(counts[0], steps.count - first) for first in range(0, steps.count, counts[0])]
    if min(counts) > 0:
        inputs.check_stages("stage_step_counts", counts, steps, findings)
    return counts
