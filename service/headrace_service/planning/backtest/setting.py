"""What every part of a backtest works from, and how it calls the other planners."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from itertools import groupby
from typing import Any, Protocol, TypeVar
from zoneinfo import ZoneInfo

import numpy as np

from headrace_service.domain.backtest import BacktestProgress, StrategyProgress
from headrace_service.domain.base import Ints
from headrace_service.domain.case import Case
from headrace_service.domain.happenings import Happenings
from headrace_service.domain.horizon import Horizon, Span, Steps
from headrace_service.domain.results import Report
from headrace_service.domain.watercourse import State
from headrace_service.planning.optimise import DEFAULT_SECONDS
from headrace_service.programs.budget import Budget

# Planners give their stages shares of the time. A solve that took more than this share may have cut one short.
_HURRIED_SHARE = 0.3
HURRIED = (
    "Some solves came near their time limit, so a faster machine may give other figures. "
    "Raise options.time_limit, and the call's deadline if it has one."
)


class Reported(Protocol):
    @property
    def report(self) -> Report: ...


Request = TypeVar("Request")
Result = TypeVar("Result", bound=Reported)


class StoppedError(Exception):
    """A solve gave no plan."""

    def __init__(self, report: Report) -> None:
        super().__init__(report)
        self.report = report


@dataclass(frozen=True, eq=False)
class Setting:
    """`case` has the river as the backtest begins. `marks` are the horizon's edges at which periods begin and end."""

    case: Case
    happenings: Happenings
    horizon: Steps
    span: Span
    marks: Ints

    @property
    def period_count(self) -> int:
        return len(self.marks) - 1

    @property
    def step(self) -> timedelta:
        return self.span.step or timedelta()

    def steps(self, period: int) -> Steps:
        return self.horizon.between(self.marks[period], self.marks[period + 1])

    def river(self, state: State, steps: Steps) -> dict[str, Any]:
        """The fields that every request on the river has."""
        case = self.case
        return {
            "watercourse": case.network.watercourse,
            "state": state,
            "horizon": as_horizon(steps),
            "options": case.options,
        }

    def steps_from(self, edge: int, count: int) -> Steps:
        """More steps like the horizon's long ones, past its end if need be."""
        if self.span.day_count is None:
            return Steps(
                self.horizon.edges[edge] + int(self.step.total_seconds()) * np.arange(count + 1), self.horizon.zone
            )
        return calendar_steps(self.horizon.local(edge), self.step.days * np.arange(count + 1))


def calendar_steps(start: datetime, days: Ints) -> Steps:
    """Steps whose edges lie these many days after a local time, or before it."""
    assert isinstance(start.tzinfo, ZoneInfo)
    return Steps(np.array([int((start + timedelta(days=int(day))).timestamp()) for day in days]), start.tzinfo)


def as_horizon(steps: Steps) -> Horizon:
    runs = groupby(np.diff(steps.edges).tolist())
    spans = tuple(Span(step=timedelta(seconds=seconds), step_count=len(list(run))) for seconds, run in runs)
    return Horizon(start_time=steps.time(0), time_zone=steps.zone.key, spans=spans)


@dataclass
class Caller:
    """Gives each solve a time limit of its own within the call's, and notes what the user should hear."""

    setting: Setting
    budget: Budget
    warnings: list[str] = field(default_factory=list)

    def fresh_budget(self) -> Budget:
        limit = self.setting.case.options.time_limit
        seconds = min(limit.total_seconds() if limit else DEFAULT_SECONDS, self.budget.left)
        return replace(self.budget.unwatched(), seconds=seconds, started=time.monotonic(), repeatable=True)

    def attempt(self, solve: Callable[[Request, Budget], Result], request: Request) -> Result:
        budget = self.fresh_budget()
        result = solve(request, budget)
        if budget.elapsed > _HURRIED_SHARE * budget.seconds:
            self.warnings.append(HURRIED)
        return result

    def call(self, solve: Callable[[Request, Budget], Result], request: Request) -> Result:
        return usable(self.attempt(solve, request))


def usable(result: Result) -> Result:
    if result.report.status not in ("optimal", "feasible"):
        raise StoppedError(result.report)
    return result


class Backtest(Protocol):
    """A daily or a long-term backtest. Strategies are told by their place in `names`."""

    @property
    def setting(self) -> Setting: ...

    @property
    def names(self) -> list[str]: ...

    @property
    def batch_seconds(self) -> float:
        """How long it takes for a period to lose most of its bearing on later ones."""

    def prepare(self, progress: BacktestProgress, caller: Caller) -> BacktestProgress:
        """Adds what all strategies need for the next period, if that is not there yet."""

    def run(self, progress: BacktestProgress, strategy: int, caller: Caller) -> StrategyProgress:
        """One strategy through one more period."""

    def benchmarks(self, progress: BacktestProgress, caller: Caller) -> list[StrategyProgress]:
        """Results that are not found period by period."""
