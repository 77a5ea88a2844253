"""What ComputeWaterValues returns, with the field names of its reply."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from headrace_service.domain.base import Floats
from headrace_service.domain.coupling import EndValue
from headrace_service.domain.policy_options import Checkpoint
from headrace_service.domain.requests import WaterValueMethod
from headrace_service.domain.results import Report, StepValues

Stop = Literal["gap", "stall", "time_limit", "work_limit"]


@dataclass(frozen=True, eq=False)
class WaterValueCurve:
    volumes_mm3: Floats
    values_per_mm3: Floats
    values_per_mwh: Floats | None


@dataclass(frozen=True, eq=False)
class WaterValues:
    time: datetime
    end_value: EndValue
    by_node: Sequence[EndValue]
    node_ids: Sequence[str]
    curves: dict[str, WaterValueCurve]


@dataclass(frozen=True)
class Convergence:
    stop: Stop
    pass_count: int


@dataclass(frozen=True, eq=False)
class StepPercentiles:
    mean: Floats
    percentiles: Sequence[StepValues]


@dataclass(frozen=True, eq=False)
class PolicySimulation:
    path_count: int
    objective_margin: float
    percentiles: Sequence[float]
    step_times: Sequence[datetime]
    volumes_mm3: dict[str, StepPercentiles]
    net_power_mw: StepPercentiles
    spills_m3s: dict[str, StepPercentiles]


@dataclass(frozen=True, eq=False)
class NodeTable:
    values_per_mm3: Floats
    releases_mm3: Floats
    spills_mm3: Floats


@dataclass(frozen=True, eq=False)
class StageTable:
    start_time: datetime
    volumes_mm3: Floats
    energies_mwh: Floats
    nodes: Sequence[NodeTable]


@dataclass(frozen=True, eq=False)
class WaterValuesResult:
    report: Report
    method: WaterValueMethod
    values_per_mm3: dict[str, float] = field(default_factory=dict)
    values_per_mwh: dict[str, float] = field(default_factory=dict)
    water_values: Sequence[WaterValues] = ()
    simulation: PolicySimulation | None = None
    convergence: Convergence | None = None
    tables: Sequence[StageTable] = ()
    checkpoint: Checkpoint | None = None
