"""The one table of calls. It names modules without importing them, so a server's parent process loads no solver."""

import importlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol, cast

from pydantic import BaseModel

from headrace import schema
from headrace_service.programs.budget import Budget
from headrace_service.runtime.turns import Priority

_PRIORITIES = {"OptimizeBids": Priority.MARKET, "AllocateProduction": Priority.MARKET, "RunBacktest": Priority.STUDY}


class Planner(Protocol):
    """A module that answers one call. Both functions raise InvalidRequestError with all of a request's faults."""

    def check(self, request: BaseModel) -> object: ...

    def solve(self, request: BaseModel, budget: Budget) -> object: ...


@dataclass(frozen=True)
class Call:
    """A call of the contract. One without a planner is refused as unimplemented."""

    name: str
    planner_module: str | None = None
    models_module: str = "headrace_service.domain.requests"

    @property
    def priority(self) -> Priority:
        return _PRIORITIES.get(self.name, Priority.PLANNING)

    @property
    def open_ended(self) -> bool:
        """Whether only a deadline ends it, since its options.time_limit is for each of many solves."""
        return self.priority is Priority.STUDY

    def planner(self) -> Planner:
        assert self.planner_module is not None
        return cast(Planner, importlib.import_module(self.planner_module))

    def model(self) -> type[BaseModel]:
        """The request's model, which has its message's name."""
        models = importlib.import_module(self.models_module)
        return cast(type[BaseModel], getattr(models, schema.method(self.name).input_type.name))


_PLANNERS = {
    "SolveMidTerm": "headrace_service.planning.mid_term",
    "ComputeWaterValues": "headrace_service.planning.water_values",
    "OptimizeBids": "headrace_service.planning.bids",
    "AllocateProduction": "headrace_service.planning.allocation",
    "OptimizeDecisionRules": "headrace_service.planning.decision_rules",
    "RunBacktest": "headrace_service.planning.backtest",
    "FitScenarioModel": "headrace_service.planning.scenarios.fit",
    "GenerateScenarios": "headrace_service.planning.scenarios.generate",
    "BuildScenarioTree": "headrace_service.planning.scenarios.tree",
    "BuildLattice": "headrace_service.planning.scenarios.lattice",
    "Validate": "headrace_service.planning.validation",
}

CALLS: Mapping[str, Call] = {name: Call(name, _PLANNERS.get(name)) for name in schema.SERVICE.methods_by_name}
