"""The strategies of a backtest, and the progress that it resumes from."""

from datetime import datetime, timedelta
from typing import Literal

from headrace_service.domain.base import Model
from headrace_service.domain.coupling import EndValue
from headrace_service.domain.forecasts import RiskAversion
from headrace_service.domain.orders import MarketRules
from headrace_service.domain.scenario_requests import Scaling
from headrace_service.domain.series import Series
from headrace_service.domain.watercourse import State

# Users store progress. Raise this when its meaning changes, and go on reading the versions before it.
FORMAT_VERSION = 1
FORESIGHT = "foresight"


class BidStrategy(Model):
    id: str = ""
    method: Literal["stochastic", "scaled_forecast", "extensive_form", "decomposition"] = "stochastic"
    scenario_count: int | None = None
    price_points_per_mwh: tuple[float, ...] = ()
    price_factors: tuple[float, ...] = ()
    block_length: timedelta | None = None
    max_block_share: float | None = None
    risk_aversion: RiskAversion = RiskAversion()
    allow_overcommitment: bool = False


class DailyBacktest(Model):
    strategies: tuple[BidStrategy, ...] = (
        BidStrategy(id="scaled forecast", method="scaled_forecast"),
        BidStrategy(id="stochastic"),
    )
    price_forecast_per_mwh: Series | None = None
    water_value: EndValue | None = None
    imbalance_penalty_per_mwh: float | None = None
    market_rules: MarketRules = MarketRules()
    error_scaling: Scaling = "additive"
    bid_from_noon: bool = False


class LongTermStrategy(Model):
    id: str = ""
    method: Literal["deterministic_plan", "seasonal_plan", "sdp", "sddp", "decision_rules"] = "deterministic_plan"
    node_count: int = 10
    ignore_correlation: bool = False
    max_pass_count: int = 20
    price_uncertainty: float = 0.1
    inflow_uncertainty: float = 0.1


class LongTermBacktest(Model):
    strategies: tuple[LongTermStrategy, ...] = (
        LongTermStrategy(id="deterministic plan"),
        LongTermStrategy(id="decision rules", method="decision_rules"),
    )
    period_step_count: int | None = None
    plan_step_count: int | None = None


class BacktestFigures(Model):
    start_time: datetime | None = None
    end_time: datetime | None = None
    mean_price_per_mwh: float = 0
    market_revenue: float = 0
    income: float = 0
    water_value_change: float = 0
    energy_mwh: float = 0
    spill_mm3: float = 0
    spill_mwh: float = 0
    full_hours: dict[str, float] = {}
    start_count: int = 0
    short_run_count: int = 0
    running_hours: float = 0
    best_point_hours: float = 0
    shortfall_mwh: float = 0
    surplus_mwh: float = 0
    outside_step_count: int = 0


class StrategyProgress(Model):
    id: str = ""
    state: State = State()
    periods: tuple[BacktestFigures, ...] = ()
    noon_state: State | None = None
    load_mw: tuple[float, ...] = ()


class BacktestProgress(Model):
    format_version: int = 0
    fingerprint: str = ""
    strategies: tuple[StrategyProgress, ...] = ()
    water_values: tuple[EndValue, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def done(self) -> int:
        """The periods that every strategy has got through."""
        return min(len(strategy.periods) for strategy in self.strategies)
