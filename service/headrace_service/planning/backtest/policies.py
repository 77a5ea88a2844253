"""What each long-term method plans for a period, and what it then tells the river to do in a step."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from headrace_service.domain.backtest import LongTermStrategy
from headrace_service.domain.base import Floats
from headrace_service.domain.coupling import EndValue
from headrace_service.domain.horizon import Steps
from headrace_service.domain.policy_options import SddpOptions, SdpOptions, SimulationOptions
from headrace_service.domain.requests import (
    ComputeWaterValuesRequest,
    OptimizeDecisionRulesRequest,
    SolveMidTermRequest,
)
from headrace_service.domain.series import Series
from headrace_service.domain.watercourse import State
from headrace_service.planning import decision_rules, mid_term, water_values
from headrace_service.planning.backtest.seasons import expected, left_at_mean_price
from headrace_service.planning.backtest.setting import Caller, Setting, usable
from headrace_service.scenarios.lattices import Clustered, as_lattice, build_lattice
from headrace_service.scenarios.paths import Paths

_SDP_VOLUMES = 100
_SIMULATED_PATHS = 20
# A band that has only just got rules leaves them no room to react.
_NARROWING = 0.9
NARROWED = "In some periods the inflow band was too wide for any decision rules, and was narrowed."


@dataclass(frozen=True, eq=False)
class Instruction:
    """Flows to keep to, or else a value to weigh the price against."""

    flows_m3s: Mapping[str, float] | None = None
    water_value: EndValue = field(default_factory=EndValue)
    outside: bool = False


# From the prices and the river's total inflows of the period so far, the step at hand being the last.
Policy = Callable[[Floats, Floats], Instruction]


@dataclass(frozen=True, eq=False)
class Planning:
    """One plan over `steps`, of which the first `count` will be run."""

    setting: Setting
    strategy: LongTermStrategy
    state: State
    steps: Steps
    count: int
    paths: Paths

    def check(self) -> None:
        method = self.strategy.method
        if method in ("sdp", "sddp"):
            water_values.check(self._on_lattice(self._lattice()))
        elif method == "decision_rules":
            decision_rules.check(self._rules_request())
        else:
            mid_term.check(SolveMidTermRequest(**self._on_forecast()))

    def policy(self, caller: Caller) -> Policy:
        plans = {
            "deterministic_plan": self._by_plan,
            "seasonal_plan": self._by_its_values,
            "decision_rules": self._by_rules,
        }
        return plans.get(self.strategy.method, self._by_lattice)(caller)

    def _shared(self) -> dict[str, Any]:
        end_value = left_at_mean_price(expected(self.paths)[0], self.steps)
        return {**self.setting.river(self.state, self.steps), "end_value": end_value}

    def _on_forecast(self) -> dict[str, Any]:
        return {**self._shared(), "forecast": self.setting.happenings.as_forecast(*expected(self.paths))}

    def _by_plan(self, caller: Caller) -> Policy:
        schedule = caller.call(mid_term.solve, SolveMidTermRequest(**self._on_forecast())).schedules[0]
        flows = {name: unit.discharge_m3s for name, unit in schedule.units.items()}
        flows |= {name: way.flow_m3s for name, way in schedule.waterways.items()}
        return lambda prices, inflows: Instruction({name: float(it[len(prices) - 1]) for name, it in flows.items()})

    def _by_its_values(self, caller: Caller) -> Policy:
        request = ComputeWaterValuesRequest(
            **self._on_forecast(), value_times=tuple(self.steps.times[1 : self.count + 1])
        )
        values = caller.call(water_values.solve, request).water_values
        return lambda prices, inflows: Instruction(water_value=values[len(prices) - 1].end_value)

    def _lattice(self) -> Clustered:
        paths, count = self.paths, self.steps.count
        if self.strategy.ignore_correlation:
            paths = replace(paths, inflow=np.roll(paths.inflow, 1, axis=0))
        return build_lattice(paths, self.steps.hours, [1] * count, [self.strategy.node_count] * count)

    def _on_lattice(self, lattice: Clustered) -> ComputeWaterValuesRequest:
        grid = self.strategy.method == "sdp"
        return ComputeWaterValuesRequest(
            **self._shared(),
            lattice=as_lattice(lattice),
            method="sdp" if grid else "sddp",
            value_times=tuple(self.steps.times[1 : self.count + 1]),
            sdp=SdpOptions(volume_count=_SDP_VOLUMES) if grid else SdpOptions(),
            sddp=SddpOptions() if grid else SddpOptions(max_pass_count=self.strategy.max_pass_count),
            simulation=SimulationOptions(path_count=_SIMULATED_PATHS),
        )

    def _by_lattice(self, caller: Caller) -> Policy:
        lattice = self._lattice()
        values = caller.call(water_values.solve, self._on_lattice(lattice)).water_values

        def instruct(prices: Floats, inflows: Floats) -> Instruction:
            step = len(prices) - 1
            node, outside = _nearest_node(lattice.stages[step], prices[-1], inflows[-1])
            return Instruction(water_value=values[step].by_node[node], outside=outside)

        return instruct

    def _rules_request(self) -> OptimizeDecisionRulesRequest:
        return OptimizeDecisionRulesRequest(
            **self._on_forecast(),
            price_uncertainty=Series(values=(self.strategy.price_uncertainty,)),
            inflow_uncertainty=Series(values=(self.strategy.inflow_uncertainty,)),
            simulation_count=0,
        )

    def _by_rules(self, caller: Caller) -> Policy:
        request = self._rules_request()
        found = caller.attempt(decision_rules.solve, request)
        if widest := found.widest_inflow_uncertainty:
            caller.warnings.append(NARROWED)
            narrower = Series(values=tuple(_NARROWING * share for share in widest.values))
            found = caller.attempt(decision_rules.solve, request.model_copy(update={"inflow_uncertainty": narrower}))
        rules = usable(found).rules
        assert rules is not None

        def instruct(prices: Floats, inflows: Floats) -> Instruction:
            band, seen = rules.band(self.steps.hours[: len(prices)]), np.concatenate([prices, inflows])[None]
            deviations = band.nearest(band.factors_of(seen)) * band.widths
            outside = ~np.isclose(band.forecast + deviations, seen, rtol=1e-7).reshape(2, -1)[:, -1]
            flows = {name: float(rule.at(deviations)[0, -1]) for name, rule in rules.flows_m3s.items()}
            return Instruction(flows, outside=bool(outside.any()))

        return instruct


def _nearest_node(stage: Paths, price: float, inflow: float) -> tuple[int, bool]:
    """Measured in spreads among the nodes. Also says whether the outcome lies beyond them all."""
    assert stage.price is not None
    offsets = np.column_stack([stage.price[:, 0] - price, stage.inflow[:, :, 0].sum(axis=1) - inflow])
    spreads = np.sqrt(stage.chances @ (offsets - stage.chances @ offsets) ** 2)
    distances = ((offsets / np.where(spreads > 1e-9, spreads, np.inf)) ** 2).sum(axis=1)
    return int(distances.argmin()), bool(((offsets.min(axis=0) > 1e-9) | (offsets.max(axis=0) < -1e-9)).any())
