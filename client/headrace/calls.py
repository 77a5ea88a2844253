"""The service's calls as typed methods. Each takes a message or a dict, and a timeout in seconds."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Self, cast

from google.protobuf.message import Message

from headrace import v1
from headrace.streaming import OnProgress

Fields = Mapping[str, Any]


class BaseClient(ABC):
    """What the remote and the in-process client share."""

    @abstractmethod
    def call(
        self,
        name: str,
        request: Message | Fields,
        timeout: float | None = None,
        *,
        on_progress: OnProgress | None = None,
    ) -> Message:
        """Makes a call by its name in the contract, such as "SolveMidTerm". With `on_progress`, as a stream."""

    @abstractmethod
    def close(self) -> None:
        """Frees what the client holds."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def solve_mid_term(
        self, request: v1.SolveMidTermRequest | Fields, timeout: float | None = None
    ) -> v1.SolveMidTermResponse:
        """Plans production against a forecast or a scenario tree."""
        return cast(v1.SolveMidTermResponse, self.call("SolveMidTerm", request, timeout))

    def compute_water_values(
        self, request: v1.ComputeWaterValuesRequest | Fields, timeout: float | None = None
    ) -> v1.ComputeWaterValuesResponse:
        """Values stored water."""
        return cast(v1.ComputeWaterValuesResponse, self.call("ComputeWaterValues", request, timeout))

    def optimize_bids(
        self, request: v1.OptimizeBidsRequest | Fields, timeout: float | None = None
    ) -> v1.OptimizeBidsResponse:
        """Makes the day-ahead bid matrix and block bids."""
        return cast(v1.OptimizeBidsResponse, self.call("OptimizeBids", request, timeout))

    def allocate_production(
        self, request: v1.AllocateProductionRequest | Fields, timeout: float | None = None
    ) -> v1.AllocateProductionResponse:
        """Spreads the sold volume over units."""
        return cast(v1.AllocateProductionResponse, self.call("AllocateProduction", request, timeout))

    def optimize_decision_rules(
        self, request: v1.OptimizeDecisionRulesRequest | Fields, timeout: float | None = None
    ) -> v1.OptimizeDecisionRulesResponse:
        """Finds a long-term release policy that is feasible for a whole band of outcomes."""
        return cast(v1.OptimizeDecisionRulesResponse, self.call("OptimizeDecisionRules", request, timeout))

    def fit_scenario_model(
        self, request: v1.FitScenarioModelRequest | Fields, timeout: float | None = None
    ) -> v1.FitScenarioModelResponse:
        """Fits a model of price and inflow to their history."""
        return cast(v1.FitScenarioModelResponse, self.call("FitScenarioModel", request, timeout))

    def generate_scenarios(
        self, request: v1.GenerateScenariosRequest | Fields, timeout: float | None = None
    ) -> v1.GenerateScenariosResponse:
        """Makes scenarios from a model, or from a forecast and its past errors."""
        return cast(v1.GenerateScenariosResponse, self.call("GenerateScenarios", request, timeout))

    def build_scenario_tree(
        self, request: v1.BuildScenarioTreeRequest | Fields, timeout: float | None = None
    ) -> v1.BuildScenarioTreeResponse:
        """Reduces many scenarios to a tree."""
        return cast(v1.BuildScenarioTreeResponse, self.call("BuildScenarioTree", request, timeout))

    def build_lattice(
        self, request: v1.BuildLatticeRequest | Fields, timeout: float | None = None
    ) -> v1.BuildLatticeResponse:
        """Reduces many paths, or those of a model, to a lattice."""
        return cast(v1.BuildLatticeResponse, self.call("BuildLattice", request, timeout))

    def run_backtest(
        self, request: v1.RunBacktestRequest | Fields, timeout: float | None = None
    ) -> v1.RunBacktestResponse:
        """Replays history, and compares what strategies would have earned. `headrace.backtest` does so in pieces."""
        return cast(v1.RunBacktestResponse, self.call("RunBacktest", request, timeout))

    def validate(self, request: v1.ValidateRequest | Fields, timeout: float | None = None) -> v1.ValidateResponse:
        """Checks a request without solving it, and gives its size and the river's key figures."""
        return cast(v1.ValidateResponse, self.call("Validate", request, timeout))


class BaseAsyncClient(ABC):
    """The same calls, for asyncio."""

    @abstractmethod
    async def call(
        self,
        name: str,
        request: Message | Fields,
        timeout: float | None = None,
        *,
        on_progress: OnProgress | None = None,
    ) -> Message:
        """Makes a call by its name in the contract, such as "SolveMidTerm". With `on_progress`, as a stream."""

    @abstractmethod
    async def close(self) -> None:
        """Frees what the client holds."""

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    async def solve_mid_term(
        self, request: v1.SolveMidTermRequest | Fields, timeout: float | None = None
    ) -> v1.SolveMidTermResponse:
        """Plans production against a forecast or a scenario tree."""
        return cast(v1.SolveMidTermResponse, await self.call("SolveMidTerm", request, timeout))

    async def compute_water_values(
        self, request: v1.ComputeWaterValuesRequest | Fields, timeout: float | None = None
    ) -> v1.ComputeWaterValuesResponse:
        """Values stored water."""
        return cast(v1.ComputeWaterValuesResponse, await self.call("ComputeWaterValues", request, timeout))

    async def optimize_bids(
        self, request: v1.OptimizeBidsRequest | Fields, timeout: float | None = None
    ) -> v1.OptimizeBidsResponse:
        """Makes the day-ahead bid matrix and block bids."""
        return cast(v1.OptimizeBidsResponse, await self.call("OptimizeBids", request, timeout))

    async def allocate_production(
        self, request: v1.AllocateProductionRequest | Fields, timeout: float | None = None
    ) -> v1.AllocateProductionResponse:
        """Spreads the sold volume over units."""
        return cast(v1.AllocateProductionResponse, await self.call("AllocateProduction", request, timeout))

    async def optimize_decision_rules(
        self, request: v1.OptimizeDecisionRulesRequest | Fields, timeout: float | None = None
    ) -> v1.OptimizeDecisionRulesResponse:
        """Finds a long-term release policy that is feasible for a whole band of outcomes."""
        return cast(v1.OptimizeDecisionRulesResponse, await self.call("OptimizeDecisionRules", request, timeout))

    async def fit_scenario_model(
        self, request: v1.FitScenarioModelRequest | Fields, timeout: float | None = None
    ) -> v1.FitScenarioModelResponse:
        """Fits a model of price and inflow to their history."""
        return cast(v1.FitScenarioModelResponse, await self.call("FitScenarioModel", request, timeout))

    async def generate_scenarios(
        self, request: v1.GenerateScenariosRequest | Fields, timeout: float | None = None
    ) -> v1.GenerateScenariosResponse:
        """Makes scenarios from a model, or from a forecast and its past errors."""
        return cast(v1.GenerateScenariosResponse, await self.call("GenerateScenarios", request, timeout))

    async def build_scenario_tree(
        self, request: v1.BuildScenarioTreeRequest | Fields, timeout: float | None = None
    ) -> v1.BuildScenarioTreeResponse:
        """Reduces many scenarios to a tree."""
        return cast(v1.BuildScenarioTreeResponse, await self.call("BuildScenarioTree", request, timeout))

    async def build_lattice(
        self, request: v1.BuildLatticeRequest | Fields, timeout: float | None = None
    ) -> v1.BuildLatticeResponse:
        """Reduces many paths, or those of a model, to a lattice."""
        return cast(v1.BuildLatticeResponse, await self.call("BuildLattice", request, timeout))

    async def run_backtest(
        self, request: v1.RunBacktestRequest | Fields, timeout: float | None = None
    ) -> v1.RunBacktestResponse:
        """Replays history, and compares what strategies would have earned."""
        return cast(v1.RunBacktestResponse, await self.call("RunBacktest", request, timeout))

    async def validate(self, request: v1.ValidateRequest | Fields, timeout: float | None = None) -> v1.ValidateResponse:
        """Checks a request without solving it, and gives its size and the river's key figures."""
        return cast(v1.ValidateResponse, await self.call("Validate", request, timeout))
