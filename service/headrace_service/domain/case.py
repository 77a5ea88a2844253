"""A request that has passed every check, with all its series laid over the steps."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from headrace_service.domain.base import SECONDS_PER_YEAR, Floats
from headrace_service.domain.coupling import (
    EndValue,
    StepTarget,
    check_end_value,
    read_production_targets,
    read_targets,
)
from headrace_service.domain.faults import Findings, InvalidRequestError, Reason
from headrace_service.domain.forecasts import Forecast, ForecastReader, RiskAversion, ScenarioTree
from headrace_service.domain.horizon import Steps
from headrace_service.domain.limits import StepLimit, read_limits
from headrace_service.domain.markets import StepBlock, StepReserve, read_load_blocks, read_reserve_markets
from headrace_service.domain.network import Network
from headrace_service.domain.outlook import Outlook
from headrace_service.domain.requests import (
    ComputeWaterValuesRequest,
    DayAheadRequest,
    OptimizeBidsRequest,
    RiverRequest,
    SeasonalRequest,
    SolveMidTermRequest,
    SolveOptions,
)
from headrace_service.domain.watercourse import State, Watercourse
from headrace_service.domain.watercourse_checks import check_state, check_watercourse

MAX_COLUMNS = 6_000_000
MAX_SCHEDULE_VALUES = 30_000_000


@dataclass(frozen=True, eq=False)
class Case:
    """With `on_off`, units stand still or run on their curves. Without, they may share a step between points."""

    network: Network
    state: State
    steps: Steps
    outlook: Outlook
    end_value: EndValue
    limits: list[StepLimit]
    targets: list[StepTarget]
    blocks: list[StepBlock]
    reserves: list[StepReserve]
    risk: RiskAversion
    discount_rate: float
    on_off: bool
    options: SolveOptions
    warnings: tuple[str, ...]
    # The most that the request charges for one MWh of imbalance.
    highest_fine: float = 0.0

    @cached_property
    def discount(self) -> Floats:
        """What money at the end of each step is worth as the horizon starts."""
        years = (self.steps.edges[1:] - self.steps.edges[0]) / SECONDS_PER_YEAR
        return np.asarray((1 + self.discount_rate) ** -years)

    @cached_property
    def shares(self) -> Floats:
        return np.array([block.share for block in self.blocks])

    @cached_property
    def start_volumes(self) -> Floats:
        return np.array([self.state.volume(reservoir) for reservoir in self.network.reservoirs.values()])

    def under(self, outlook: Outlook) -> "Case":
        return replace(self, outlook=outlook)

    def between(self, first: int, end: int, outlook: Outlook) -> "Case":
        """Steps `first` to `end - 1` under an outlook for them, with the targets that lie within."""
        return replace(
            self,
            steps=self.steps.between(first, end),
            outlook=outlook,
            limits=[limit.between(first, end) for limit in self.limits],
            targets=[target.shifted(first) for target in self.targets if first <= target.first and target.end <= end],
            blocks=[block.between(first, end) for block in self.blocks],
            reserves=[reserve.between(first, end) for reserve in self.reserves],
        )


def read_case(
    request: RiverRequest,
    source: Forecast | ScenarioTree | None,
    steps: Steps | None,
    findings: Findings,
    risk: RiskAversion | None = None,
) -> Case:
    """Adds the faults that all calls share to `findings`, and raises if it then holds any."""
    watercourse, seasonal = request.watercourse, request if isinstance(request, SeasonalRequest) else None
    names = [reservoir.id for reservoir in watercourse.reservoirs]
    risk, rate = risk or RiskAversion(), seasonal.annual_discount_rate if seasonal else 0.0
    check_watercourse(watercourse, findings)
    check_state(request.state, watercourse, findings)
    check_end_value(request.end_value, dict.fromkeys(names), findings)
    _check_preferences(risk, rate, request.options, findings)
    blocks = read_load_blocks(seasonal.load_blocks if seasonal else (), steps, findings)
    if steps and not _fits(request, steps.count * len(blocks), steps.count, findings):
        steps = None
    if source is None:
        field = "tree" if isinstance(request, OptimizeBidsRequest) else "forecast"
        findings.add(field, Reason.MISSING, "is not set. Give the prices and inflows to plan for.")
    outlook = _read_outlook(source, ForecastReader(names, findings), steps) if source else None
    limits = read_limits(watercourse, steps, findings, whole_steps=seasonal is None)
    targets = read_targets(request.targets, watercourse, steps, findings)
    targets += read_production_targets(request.production_targets, watercourse, steps, findings)
    reserves = read_reserve_markets(request.reserve_markets, watercourse, steps, findings)
    if outlook:
        _fits(request, outlook.cell_count * len(blocks), outlook.paths.size * len(blocks), findings)
    if findings.faults or steps is None or outlook is None:
        raise InvalidRequestError(dict.fromkeys(findings.faults))
    _warn_of_what_is_left_out(request, risk, findings)
    network, on_off, warnings = Network(watercourse), seasonal is None, tuple(findings.warnings)
    parts = (limits, targets, blocks, reserves, risk, rate, on_off, request.options, warnings)
    return Case(network, request.state, steps, outlook, request.end_value, *parts, _highest_fine(request))


def _read_outlook(source: Forecast | ScenarioTree, reader: ForecastReader, steps: Steps | None) -> Outlook | None:
    return reader.tree(source, steps) if isinstance(source, ScenarioTree) else reader.forecast(source, steps)


def _highest_fine(request: RiverRequest) -> float:
    if not isinstance(request, DayAheadRequest):
        return 0.0
    sides = (request.shortfall_penalty_per_mwh, request.surplus_penalty_per_mwh)
    return max([request.imbalance_penalty_per_mwh or 0.0, *(max(side.values) for side in sides if side)])


def _check_preferences(risk: RiskAversion, rate: float, options: SolveOptions, findings: Findings) -> None:
    findings.within("risk_aversion.weight", risk.weight, 0, 1)
    findings.within("risk_aversion.tail", risk.tail, 0, 1)
    findings.within("annual_discount_rate", rate, -0.1, 1)
    findings.at_least("options.relative_gap", options.relative_gap, 0)
    findings.at_least("options.seed", options.seed, 0)
    if options.time_limit is not None:
        findings.above("options.time_limit", options.time_limit.total_seconds(), 0)


def _columns_per_step(watercourse: Watercourse, markets: int) -> int:
    points = sum(len(curve.points) for unit in watercourse.units for curve in unit.curves)
    points += sum(len(pump.points) + 2 for pump in watercourse.pumps)
    others = len(watercourse.reservoirs) + len(watercourse.waterways) + len(watercourse.limits) + markets
    return points + (2 + markets) * len(watercourse.units) + others


def _fits(request: RiverRequest, slot_count: int, schedule_steps: int, findings: Findings) -> bool:
    """Whether the program and the reply stay within what one worker can hold."""
    width = _columns_per_step(request.watercourse, len(request.reserve_markets))
    mend = "Use fewer or longer steps, fewer scenarios or fewer load blocks."
    if (columns := width * slot_count) > MAX_COLUMNS:
        description = f"gives a program of about {columns:,} columns, and at most {MAX_COLUMNS:,} fit."
    elif (values := width * schedule_steps) > MAX_SCHEDULE_VALUES:
        description = f"gives schedules of about {values:,} numbers, and at most {MAX_SCHEDULE_VALUES:,} fit."
    else:
        return True
    findings.add("horizon", Reason.TOO_LARGE, f"{description} {mend}")
    return False


def _warn_of_what_is_left_out(request: RiverRequest, risk: RiskAversion, findings: Findings) -> None:
    watercourse = request.watercourse
    stores = any(reservoir.storage_mm3 for reservoir in watercourse.reservoirs)
    ends = not (isinstance(request, ComputeWaterValuesRequest) and request.repeat_horizon)
    if stores and ends and not (request.end_value.kinds or request.targets or request.production_targets):
        findings.warn("With no end_value and no targets, water left at the end is worth nothing.")
    if risk.tail and not risk.weight:
        findings.warn("risk_aversion.tail has no effect without a weight. Give one above 0.")
    if risk.weight and isinstance(request, SolveMidTermRequest | ComputeWaterValuesRequest) and request.forecast:
        findings.warn("risk_aversion has no effect on a forecast, as it has one outcome. Give a tree.")
    switched = any(machine.minds_switching for machine in (*watercourse.units, *watercourse.pumps))
    if switched and isinstance(request, SeasonalRequest):
        findings.warn(
            "start_cost, stop_cost, min_up_time and min_down_time count in bids and allocation only: "
            "here a unit may share each step between standstill and running."
        )
