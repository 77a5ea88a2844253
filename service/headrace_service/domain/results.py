"""Schedules and reports, with the field names of the API's replies."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from datetime import datetime, timedelta
from typing import Literal

from headrace_service.domain.base import Bools, Floats
from headrace_service.domain.watercourse import State

Status = Literal["optimal", "feasible", "infeasible", "no_solution"]


@dataclass(frozen=True)
class ValueBreakdown:
    energy_sales: float = 0
    reserve_sales: float = 0
    starts_and_stops: float = 0
    imbalance: float = 0
    penalties: float = 0
    waterway_costs: float = 0
    initial_water_value: float = 0
    water_value_change: float = 0
    total: float = 0

    @classmethod
    def expected(cls, outcomes: Sequence["ValueBreakdown"], chances: Sequence[float]) -> "ValueBreakdown":
        pairs = list(zip(outcomes, chances, strict=True))
        return cls(*(sum(getattr(outcome, part.name) * chance for outcome, chance in pairs) for part in fields(cls)))


@dataclass(frozen=True)
class Violation:
    id: str
    scenario: str
    start_time: datetime
    end_time: datetime
    message: str
    amount: float
    unit: str


@dataclass(frozen=True)
class Outcomes:
    mean: float
    standard_deviation: float
    lowest: float
    highest: float


@dataclass(frozen=True)
class Report:
    status: Status
    objective_value: float | None = None
    bound: float | None = None
    relative_gap: float | None = None
    market_revenue: float = 0
    violations: Sequence[Violation] = ()
    warnings: Sequence[str] = ()
    solver: str = ""
    solve_time: timedelta = timedelta()
    breakdown: ValueBreakdown | None = None
    outcomes: Outcomes | None = None


@dataclass(frozen=True, eq=False)
class StepValues:
    values: Floats


@dataclass(frozen=True, eq=False)
class ReservoirSchedule:
    volume_mm3: Floats
    water_value_per_mm3: Floats | None = None
    level_m: Floats | None = None


@dataclass(frozen=True, eq=False)
class UnitSchedule:
    discharge_m3s: Floats
    power_mw: Floats
    running: Bools | None = None
    reserves_mw: dict[str, StepValues] = field(default_factory=dict)
    net_head_m: Floats | None = None


@dataclass(frozen=True, eq=False)
class WaterwaySchedule:
    flow_m3s: Floats


@dataclass(frozen=True, eq=False)
class BlockSchedule:
    price_per_mwh: Floats
    net_power_mw: Floats
    units: dict[str, UnitSchedule]
    waterways: dict[str, WaterwaySchedule]


@dataclass(frozen=True, eq=False)
class Schedule(BlockSchedule):
    scenario: str
    probability: float
    reservoirs: dict[str, ReservoirSchedule]
    reserve_offers_mw: dict[str, StepValues]
    load_blocks: dict[str, BlockSchedule]
    end_state: State = field(default_factory=State)
    breakdown: ValueBreakdown | None = None

    @property
    def blocks(self) -> list[BlockSchedule]:
        """The load blocks, or the whole step as the only one."""
        return list(self.load_blocks.values()) or [self]
