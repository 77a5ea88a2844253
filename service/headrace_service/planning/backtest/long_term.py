"""The long-term backtest: a new plan for each period, run step by step at the real price and inflow."""

from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from headrace_service.domain.backtest import FORESIGHT, BacktestProgress, LongTermStrategy, StrategyProgress
from headrace_service.domain.base import SECONDS_PER_YEAR
from headrace_service.domain.case import Case
from headrace_service.domain.coupling import EndValue
from headrace_service.domain.horizon import Steps
from headrace_service.domain.outlook import Outlook
from headrace_service.domain.requests import SolveMidTermRequest
from headrace_service.domain.results import Schedule
from headrace_service.domain.watercourse import State
from headrace_service.planning import mid_term
from headrace_service.planning.backtest.figures import extended, measure, summed
from headrace_service.planning.backtest.following import follow
from headrace_service.planning.backtest.policies import Instruction, Planning
from headrace_service.planning.backtest.seasons import left_at_mean_price, paths_ahead
from headrace_service.planning.backtest.setting import Caller, Setting, StoppedError
from headrace_service.planning.optimise import LONG_STEPS, no_market, optimise
from headrace_service.planning.reports import Failure, report_failure
from headrace_service.planning.review import review
from headrace_service.river.accounts import settle
from headrace_service.river.replay import replay
from headrace_service.river.schedules import state_after
from headrace_service.river.valuation import end_value_planes, energy_content
from headrace_service.scenarios.paths import Paths

_NO_FORESIGHT = "The plan with foresight was not found, so it is left out. Raise options.time_limit, and resume."


@dataclass(frozen=True, eq=False)
class LongTerm:
    """`final_value` is the request's end value."""

    setting: Setting
    strategies: tuple[LongTermStrategy, ...]
    plan_step_count: int
    final_value: EndValue | None
    batch_seconds: float = SECONDS_PER_YEAR
    _paths: dict[int, Paths] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        return [strategy.id for strategy in self.strategies]

    def planning(self, strategy: LongTermStrategy, state: State, period: int) -> Planning:
        """All strategies plan on the same paths, which are drawn once."""
        setting = self.setting
        steps = setting.steps_from(setting.marks[period], self.plan_step_count)
        if period not in self._paths:
            self._paths.clear()
            known = setting.happenings.known_at(steps.edges[0])
            self._paths[period] = paths_ahead(known, steps, setting.step.days, setting.case.options.seed)
        return Planning(setting, strategy, state, steps, setting.steps(period).count, self._paths[period])

    def prepare(self, progress: BacktestProgress, caller: Caller) -> BacktestProgress:
        self.planning(self.strategies[0], progress.strategies[0].state, progress.done)
        return progress

    def run(self, progress: BacktestProgress, strategy: int, caller: Caller) -> StrategyProgress:
        before, period, setting = progress.strategies[strategy], progress.done, self.setting
        policy = self.planning(self.strategies[strategy], before.state, period).policy(caller)
        steps, state, parts = setting.steps(period), before.state, []
        prices, inflows = setting.happenings.price.over(steps), setting.happenings.inflow_over(steps).sum(axis=0)
        for end in range(1, steps.count + 1):
            told, step = policy(prices[:end], inflows[:end]), steps.between(end - 1, end)
            schedule = self._run_step(told, state, step, caller)
            parts.append(measure(setting.case, step, schedule, outside_step_count=int(told.outside)))
            state = schedule.end_state
        return extended(setting.case, before, summed(parts), state, self._value_after(period))

    def _request(self, state: State, steps: Steps, value: EndValue) -> SolveMidTermRequest:
        real = self.setting.happenings.over(steps)
        return SolveMidTermRequest(**self.setting.river(state, steps), forecast=real, end_value=value)

    def _run_step(self, told: Instruction, state: State, step: Steps, caller: Caller) -> Schedule:
        case, budget = mid_term.check(self._request(state, step, told.water_value)), caller.fresh_budget()
        market = no_market if told.flows_m3s is None else partial(follow, told.flows_m3s)
        try:
            return review(optimise(case, market, LONG_STEPS, budget))[0].schedule
        except Failure as error:
            raise StoppedError(report_failure(case, error, budget)) from None

    def _value_after(self, period: int) -> EndValue:
        if self.final_value:
            return self.final_value
        price, end = self.setting.happenings.price, int(self.setting.steps(period).edges[-1])
        start = max(end - SECONDS_PER_YEAR, int(np.ceil(price.breaks[0])))
        year = Steps(np.array([start, end]), self.setting.horizon.zone)
        return left_at_mean_price(price.over(year), year)

    def benchmarks(self, progress: BacktestProgress, caller: Caller) -> list[StrategyProgress]:
        setting, count = self.setting, self.setting.period_count
        if progress.done < count:
            return []
        request = self._request(setting.case.state, setting.horizon, self._value_after(count - 1))
        found = caller.attempt(mid_term.solve, request)
        if not found.schedules:
            caller.warnings.append(_NO_FORESIGHT)
            return []
        case, best = mid_term.check(request), StrategyProgress(id=FORESIGHT, state=setting.case.state)
        for period in range(count):
            part = _part_of(case, found.schedules[0], best.state, *setting.marks[period : period + 2])
            figures = measure(setting.case, setting.steps(period), part)
            best = extended(setting.case, best, figures, part.end_state, self._value_after(period))
        return [best]


def _part_of(case: Case, schedule: Schedule, state: State, first: int, end: int) -> Schedule:
    """Steps `first` to `end - 1`, which begin in `state`, with their own accounts."""
    own = replace(case.between(first, end, Outlook([case.outlook.nodes[0].between(first, end)])), state=state)
    part: Schedule = _sliced(schedule, slice(first, end))
    part = replace(part, end_state=state_after(own, part, end - first))
    planes = end_value_planes(own, energy_content(own))
    return replace(part, breakdown=settle(own, planes, part, replay(own, part, 0), None))


def _sliced(whole: Any, steps: slice) -> Any:
    if isinstance(whole, np.ndarray):
        return whole[steps]
    if isinstance(whole, dict):
        return {name: _sliced(each, steps) for name, each in whole.items()}
    if is_dataclass(whole) and not isinstance(whole, type):
        return replace(whole, **{it.name: _sliced(getattr(whole, it.name), steps) for it in fields(whole)})
    return whole
