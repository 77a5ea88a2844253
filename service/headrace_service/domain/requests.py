"""The request of each call. The comments in proto/ define the fields."""

from datetime import datetime, timedelta
from typing import Literal

from headrace_service.domain.backtest import BacktestProgress, DailyBacktest, LongTermBacktest
from headrace_service.domain.band_reading import Covariances
from headrace_service.domain.base import Model
from headrace_service.domain.coupling import EndValue, MandateTerms, ProductionTarget, Target
from headrace_service.domain.forecasts import Forecast, RiskAversion, ScenarioTree
from headrace_service.domain.horizon import Horizon
from headrace_service.domain.inflow_risk import InflowRisk
from headrace_service.domain.lattice import Lattice
from headrace_service.domain.markets import LoadBlock, ReserveMarket
from headrace_service.domain.orders import Bids, BlockPeriod, MarketRules
from headrace_service.domain.policy_options import SddpOptions, SdpOptions, SimulationOptions
from headrace_service.domain.scenario_requests import (
    BuildLatticeRequest,
    BuildScenarioTreeRequest,
    FitScenarioModelRequest,
    GenerateScenariosRequest,
)
from headrace_service.domain.series import Series
from headrace_service.domain.watercourse import State, Watercourse

WaterValueMethod = Literal["seasonal_plan", "sdp", "sddp"]


class SolveOptions(Model):
    time_limit: timedelta | None = None
    relative_gap: float | None = None
    solver: str = ""
    seed: int = 0


class RiverRequest(Model):
    """What every call on a river takes."""

    watercourse: Watercourse = Watercourse()
    state: State = State()
    horizon: Horizon = Horizon()
    end_value: EndValue = EndValue()
    targets: tuple[Target, ...] = ()
    production_targets: tuple[ProductionTarget, ...] = ()
    reserve_markets: tuple[ReserveMarket, ...] = ()
    options: SolveOptions = SolveOptions()


class SeasonalRequest(RiverRequest):
    """What the calls with long steps take."""

    forecast: Forecast | None = None
    tree: ScenarioTree | None = None
    load_blocks: tuple[LoadBlock, ...] = ()
    risk_aversion: RiskAversion = RiskAversion()
    annual_discount_rate: float = 0


class DayAheadRequest(RiverRequest):
    """What the calls with units on or off take."""

    imbalance_penalty_per_mwh: float | None = None
    shortfall_penalty_per_mwh: Series | None = None
    surplus_penalty_per_mwh: Series | None = None


class SolveMidTermRequest(SeasonalRequest):
    inflow_risk: InflowRisk | None = None
    mandate: MandateTerms | None = None
    report_stochastic_value: bool = False
    report_shadow_prices: bool = False


class ComputeWaterValuesRequest(SeasonalRequest):
    lattice: Lattice | None = None
    method: WaterValueMethod | None = None
    repeat_horizon: bool = False
    value_times: tuple[datetime, ...] = ()
    sdp: SdpOptions = SdpOptions()
    sddp: SddpOptions = SddpOptions()
    simulation: SimulationOptions = SimulationOptions()


class OptimizeDecisionRulesRequest(SeasonalRequest):
    price_uncertainty: Series | None = None
    inflow_uncertainty: Series | None = None
    inflow_budget_mm3: Series | None = None
    covariances: Covariances | None = None
    memory_step_count: int | None = None
    value_times: tuple[datetime, ...] = ()
    simulation_count: int = 100


class OptimizeBidsRequest(DayAheadRequest):
    tree: ScenarioTree | None = None
    price_points_per_mwh: tuple[float, ...] = ()
    block_periods: tuple[BlockPeriod, ...] = ()
    market_rules: MarketRules = MarketRules()
    risk_aversion: RiskAversion = RiskAversion()
    method: Literal["stochastic", "scaled_forecast", "extensive_form", "decomposition"] = "stochastic"
    max_block_share: float | None = None
    price_factors: tuple[float, ...] = ()
    allow_overcommitment: bool = False
    delivery_start_time: datetime | None = None
    load_mw: Series | None = None


class AllocateProductionRequest(DayAheadRequest):
    forecast: Forecast | None = None
    bids: Bids | None = None
    load_mw: Series | None = None
    report_marginal_costs: bool = False


class RunBacktestRequest(Model):
    watercourse: Watercourse = Watercourse()
    state: State = State()
    horizon: Horizon = Horizon()
    history: Forecast = Forecast()
    daily: DailyBacktest | None = None
    long_term: LongTermBacktest | None = None
    end_value: EndValue | None = None
    options: SolveOptions = SolveOptions()
    resume_from: BacktestProgress | None = None
    piece_period_count: int | None = None
    piece_time: timedelta | None = None


class ValidateRequest(Model):
    solve_mid_term: SolveMidTermRequest | None = None
    compute_water_values: ComputeWaterValuesRequest | None = None
    optimize_bids: OptimizeBidsRequest | None = None
    allocate_production: AllocateProductionRequest | None = None
    optimize_decision_rules: OptimizeDecisionRulesRequest | None = None
    fit_scenario_model: FitScenarioModelRequest | None = None
    generate_scenarios: GenerateScenariosRequest | None = None
    build_scenario_tree: BuildScenarioTreeRequest | None = None
    build_lattice: BuildLatticeRequest | None = None
    run_backtest: RunBacktestRequest | None = None
