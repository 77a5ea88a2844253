"""The daily backtest: water values, scenarios, bids, clearing and allocation, day after day."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from headrace_service.domain.backtest import FORESIGHT, BacktestProgress, BidStrategy, DailyBacktest, StrategyProgress
from headrace_service.domain.base import SECONDS_PER_DAY, Floats
from headrace_service.domain.coupling import EndValue
from headrace_service.domain.forecasts import ScenarioTree, TreeNode
from headrace_service.domain.happenings import Course, Happenings
from headrace_service.domain.horizon import Steps
from headrace_service.domain.orders import Bids, BlockPeriod
from headrace_service.domain.requests import AllocateProductionRequest, ComputeWaterValuesRequest, OptimizeBidsRequest
from headrace_service.domain.series import Series
from headrace_service.domain.watercourse import State
from headrace_service.planning import allocation, bids, water_values
from headrace_service.planning.backtest.days import WEEK, DayScenarios, day_scenarios, gate_closure
from headrace_service.planning.backtest.figures import extended, measure, switching
from headrace_service.planning.backtest.noon import from_noon, with_noon
from headrace_service.planning.backtest.seasons import expected, left_at_mean_price, paths_ahead
from headrace_service.planning.backtest.setting import Caller, Setting, calendar_steps

DEFAULT_SCENARIOS = 30
# The seasonal plan's edges, in days: those of one week, a few weeks, then months.
PLAN_DAYS = np.concatenate([np.arange(WEEK), np.arange(WEEK, 56, WEEK), np.arange(56, 365, 28)])


@dataclass(frozen=True, eq=False)
class Daily:
    """`final_value` is the request's end value, and `forecast` its price forecast."""

    setting: Setting
    plan: DailyBacktest
    final_value: EndValue | None
    forecast: Course | None
    batch_seconds: float = WEEK * SECONDS_PER_DAY

    @property
    def names(self) -> list[str]:
        return [*(strategy.id for strategy in self.plan.strategies), FORESIGHT]

    def known(self, day: Steps) -> Happenings:
        """When a day's auction closes, the prices of all days before it have been published."""
        return self.setting.happenings.known_at(day.edges[0], gate_closure(day))

    def prepare(self, progress: BacktestProgress, caller: Caller) -> BacktestProgress:
        """Water values for a week. They start from the state of foresight, so they favour none of the strategies."""
        if progress.water_values or self.plan.water_value:
            return progress
        day = self.setting.steps(progress.done)
        steps, known = calendar_steps(day.local(0), PLAN_DAYS), self.known(day)
        price, inflow = expected(paths_ahead(known, steps, WEEK, self.setting.case.options.seed))
        request = ComputeWaterValuesRequest(
            **self.setting.river(progress.strategies[-1].state, steps),
            forecast=known.as_forecast(price, inflow),
            end_value=left_at_mean_price(price, steps),
            value_times=tuple(steps.times[1 : 1 + min(WEEK, self.setting.period_count - progress.done)]),
        )
        found = caller.call(water_values.solve, request).water_values
        return progress.model_copy(update={"water_values": tuple(each.end_value for each in found)})

    def run(self, progress: BacktestProgress, strategy: int, caller: Caller) -> StrategyProgress:
        before, day, case = progress.strategies[strategy], self.setting.steps(progress.done), self.setting.case
        value, offered, outside = self.plan.water_value or progress.water_values[0], None, 0
        if strategy < len(self.plan.strategies):
            scenarios = self.scenarios(self.plan.strategies[strategy], day)
            request = self.bids_request(self.plan.strategies[strategy], before, day, value, scenarios)
            offered, price = (
                caller.call(partial(bids.solve, valuing=False), request).bids,
                self.setting.happenings.price.over(day),
            )
            outside = int(((price < scenarios.prices.min(axis=0)) | (price > scenarios.prices.max(axis=0))).sum())
        cleared = self._allocation_request(before.state, day, value, offered)
        ran = caller.call(allocation.solve, cleared)
        assert ran.schedule is not None and ran.imbalance_mw is not None and ran.committed_mw is not None
        missed = ran.imbalance_mw * day.hours[ran.committed_steps]
        figures = measure(
            case,
            day,
            ran.schedule,
            **switching(case, day, before.state, ran.schedule),
            shortfall_mwh=np.maximum(-missed, 0).sum(),
            surplus_mwh=np.maximum(missed, 0).sum(),
            outside_step_count=outside,
        )
        after = extended(case, before, figures, ran.schedule.end_state, self.final_value or value)
        if offered and self.plan.bid_from_noon:
            return with_noon(after, allocation.check(cleared).case, ran.schedule, ran.committed_mw)
        return after

    def benchmarks(self, progress: BacktestProgress, caller: Caller) -> list[StrategyProgress]:
        return []

    def scenarios(self, strategy: BidStrategy, day: Steps) -> DayScenarios:
        count, rules = strategy.scenario_count or DEFAULT_SCENARIOS, self.plan.market_rules
        made = day_scenarios(self.known(day), self.forecast, day, count, self.plan.error_scaling)
        return DayScenarios(np.clip(made.prices, rules.min_price_per_mwh, rules.max_price_per_mwh), made.inflows)

    def bids_request(
        self, strategy: BidStrategy, before: StrategyProgress, day: Steps, value: EndValue, scenarios: DayScenarios
    ) -> OptimizeBidsRequest:
        prices, inflows = scenarios.prices, scenarios.inflows
        if strategy.method == "scaled_forecast":
            prices, inflows = prices.mean(axis=0, keepdims=True), inflows.mean(axis=0, keepdims=True)
        return OptimizeBidsRequest(
            **self._start(before, day, prices, inflows[..., None]),
            **strategy.model_dump(exclude={"id", "scenario_count", "block_length"}),
            end_value=value,
            block_periods=_block_periods(strategy, day),
            imbalance_penalty_per_mwh=self.plan.imbalance_penalty_per_mwh,
            market_rules=self.plan.market_rules,
        )

    def _start(self, before: StrategyProgress, day: Steps, prices: Floats, inflows: Floats) -> dict[str, Any]:
        """The fields that depend on whether the bids start at midnight or at noon on the eve."""
        if before.noon_state is None:
            return {**self.setting.river(before.state, day), "tree": self._fan(prices, inflows)}
        horizon, midnight = self.setting.horizon, int(np.searchsorted(self.setting.horizon.edges, day.edges[0]))
        noon = midnight - len(before.load_mw)
        paths = from_noon(self.known(day), horizon.between(noon, midnight), prices, inflows.repeat(day.count, axis=-1))
        return {
            **self.setting.river(before.noon_state, horizon.between(noon, midnight + day.count)),
            "tree": self._fan(*paths),
            "delivery_start_time": day.time(0),
            "load_mw": Series(values=before.load_mw),
        }

    def _fan(self, prices: Floats, inflows: Floats) -> ScenarioTree:
        forecasts = map(self.setting.happenings.as_forecast, prices, inflows)
        shared = {"probability": 1 / len(prices), "step_count": prices.shape[1]}
        return ScenarioTree(nodes=tuple(TreeNode(id=str(at), forecast=it, **shared) for at, it in enumerate(forecasts)))

    def _allocation_request(
        self, state: State, day: Steps, value: EndValue, offered: Bids | None
    ) -> AllocateProductionRequest:
        return AllocateProductionRequest(
            **self.setting.river(state, day),
            forecast=self.setting.happenings.over(day),
            bids=offered,
            end_value=value,
            imbalance_penalty_per_mwh=self.plan.imbalance_penalty_per_mwh,
        )


def _block_periods(strategy: BidStrategy, day: Steps) -> tuple[BlockPeriod, ...]:
    if strategy.block_length is None:
        return ()
    length = int(strategy.block_length.total_seconds()) // int(day.edges[1] - day.edges[0])
    firsts = range(0, day.count, length)
    return tuple(BlockPeriod(start_time=day.time(at), end_time=day.time(min(at + length, day.count))) for at in firsts)
