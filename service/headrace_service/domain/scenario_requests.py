"""The requests of the calls that lead from history to scenarios, trees and lattices."""

from typing import Literal

from headrace_service.domain.base import Model
from headrace_service.domain.forecasts import Forecast
from headrace_service.domain.history import History, Readings
from headrace_service.domain.horizon import Horizon
from headrace_service.domain.scenario_model import ScenarioModel
from headrace_service.domain.series import Series

InflowMethod = Literal["seasonal_autoregression", "piecewise_cosine"]
PriceMethod = Literal["seasonal_autoregression", "two_factor"]
Scaling = Literal["additive", "relative", "level"]


class FitScenarioModelRequest(Model):
    history: History = History()
    time_zone: str = ""
    period_day_count: int | None = None
    inflow_method: InflowMethod | None = None
    price_method: PriceMethod | None = None
    inflow_order: int | None = None
    price_order: int | None = None
    price_floor_per_mwh: float | None = None
    cosine_start_weeks: tuple[int, ...] = ()
    holdout_share: float = 0.2


class Catchment(Model):
    site: str = ""
    factor: float = 0


class Sampling(Model):
    model: ScenarioModel | None = None
    observations: History = History()
    path_count: int = 0
    seed: int = 0
    forward_price_per_mwh: Series | None = None
    independent: bool = False
    catchments: dict[str, Catchment] = {}


class PastErrors(Model):
    forecast_per_mwh: Series = Series()
    past_prices_per_mwh: Readings | None = None
    past_forecasts_per_mwh: Readings | None = None
    scenario_count: int | None = None
    seed: int = 0
    keep_bias: bool = False
    scaling: Scaling = "additive"
    min_price_per_mwh: float | None = None
    max_price_per_mwh: float | None = None


class GenerateScenariosRequest(Model):
    horizon: Horizon = Horizon()
    sampling: Sampling | None = None
    past_errors: PastErrors | None = None
    price_scenarios_per_mwh: tuple[Series, ...] = ()
    inflow_ensemble: tuple[Forecast, ...] = ()


class TreeStage(Model):
    step_count: int = 0
    max_node_count: int = 0


class BuildScenarioTreeRequest(Model):
    horizon: Horizon = Horizon()
    scenarios: tuple[Forecast, ...] = ()
    probabilities: tuple[float, ...] = ()
    stages: tuple[TreeStage, ...] = ()
    tolerance: float | None = None
    add_extreme_scenarios: bool = False
    inflow_weight: float = 1


class BuildLatticeRequest(Model):
    horizon: Horizon = Horizon()
    sampling: Sampling | None = None
    scenarios: tuple[Forecast, ...] = ()
    probabilities: tuple[float, ...] = ()
    stage_step_counts: tuple[int, ...] = ()
    max_node_count: int = 0
    max_first_node_count: int | None = None
    repeat_horizon: bool = False
    inflow_weight: float = 1
