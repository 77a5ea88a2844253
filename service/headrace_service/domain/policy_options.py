"""The settings of SDP and SDDP, and the checkpoint that SDDP resumes from."""

from datetime import datetime
from typing import Literal

from headrace_service.domain.base import Model
from headrace_service.domain.faults import Findings, Reason

MAX_VOLUMES = 20_000
MAX_PATHS = 100_000
MAX_PERCENTILES = 101

PartKind = Literal["water", "arriving", "ramping", "produced", "offered"]


class StatePart(Model):
    kind: PartKind | None = None
    id: str = ""
    step: int = 0
    load_block: str = ""


class NodeCuts(Model):
    values: tuple[float, ...] = ()
    slopes: tuple[float, ...] = ()


class StageCuts(Model):
    start_time: datetime | None = None
    fingerprint: str = ""
    parts: tuple[StatePart, ...] = ()
    states: tuple[float, ...] = ()
    nodes: tuple[NodeCuts, ...] = ()


class Checkpoint(Model):
    stages: tuple[StageCuts, ...] = ()


class SdpOptions(Model):
    volume_count: int | None = None
    all_or_nothing: bool = False
    aggregate: bool = False
    report_tables: bool = False


class SddpOptions(Model):
    max_pass_count: int | None = None
    report_checkpoint: bool = False
    resume_from: Checkpoint | None = None


class SimulationOptions(Model):
    path_count: int | None = None
    percentiles: tuple[float, ...] = ()


def check_policy_options(sdp: SdpOptions, sddp: SddpOptions, simulation: SimulationOptions, findings: Findings) -> None:
    findings.within("sdp.volume_count", sdp.volume_count, 2, MAX_VOLUMES)
    findings.at_least("sddp.max_pass_count", sddp.max_pass_count, 1)
    findings.within("simulation.path_count", simulation.path_count, 2, MAX_PATHS)
    if (count := len(simulation.percentiles)) > MAX_PERCENTILES:
        findings.add("simulation.percentiles", Reason.TOO_LARGE, f"has {count} values. Give at most {MAX_PERCENTILES}.")
    for index, percentile in enumerate(simulation.percentiles[:MAX_PERCENTILES]):
        findings.within(f"simulation.percentiles[{index}]", percentile, 0, 100)
    findings.rising("simulation.percentiles", simulation.percentiles, "size")
    for index, stage in enumerate(sddp.resume_from.stages if sddp.resume_from else ()):
        _check_stage_cuts(f"sddp.resume_from.stages[{index}]", stage, findings)


def _check_stage_cuts(field: str, stage: StageCuts, findings: Findings) -> None:
    mend = "Send the checkpoint as it was returned."
    if stage.start_time is None or not stage.parts:
        findings.add(f"{field}.{'parts' if stage.start_time else 'start_time'}", Reason.MISSING, f"is not set. {mend}")
        return
    count, rest = divmod(len(stage.states), len(stage.parts))
    if rest:
        description = (
            f"has {len(stage.states)} numbers, which is no whole number of states of {len(stage.parts)} parts."
        )
        findings.add(f"{field}.states", Reason.WRONG_LENGTH, f"{description} {mend}")
        return
    for index, node in enumerate(stage.nodes):
        for name, given, wanted in (("values", node.values, count), ("slopes", node.slopes, len(stage.states))):
            if len(given) != wanted:
                description = f"has {len(given)} numbers, but the stage's states need {wanted}. {mend}"
                findings.add(f"{field}.nodes[{index}].{name}", Reason.WRONG_LENGTH, description)
