"""RunBacktest: what strategies would have earned over a stretch of history."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

from headrace_service.domain.backtest import BacktestProgress, StrategyProgress
from headrace_service.domain.faults import quoted
from headrace_service.domain.horizon import iso
from headrace_service.domain.requests import RunBacktestRequest
from headrace_service.domain.results import Report
from headrace_service.planning.backtest.checks import check
from headrace_service.planning.backtest.comparison import Comparison, StrategyResult, compare, result_of
from headrace_service.planning.backtest.setting import Backtest, Caller, StoppedError
from headrace_service.planning.parallel import spread
from headrace_service.programs.budget import Budget

__all__ = ["BacktestResult", "check", "solve"]

# No turn begins with less time left than this many times the longest so far, so that a deadline hurries none.
_RESERVE = 4.0


@dataclass(frozen=True, eq=False)
class BacktestResult:
    status: Literal["finished", "unfinished", "failed"]
    done_period_count: int
    period_count: int
    results: Sequence[StrategyResult]
    comparisons: Sequence[Comparison]
    warnings: Sequence[str]
    failure: Report | None
    progress: BacktestProgress


@dataclass(frozen=True, eq=False)
class _Turn:
    """A strategy after one more period, or the report of the solve that stopped it."""

    outcome: StrategyProgress | Report
    warnings: list[str]


def solve(request: RunBacktestRequest, budget: Budget) -> BacktestResult:
    checked = check(request)
    piece = _Piece(checked.backtest, checked.progress, budget)
    count = checked.backtest.setting.period_count
    end = min(checked.progress.done + (request.piece_period_count or count), count)
    piece.run(end, request.piece_time.total_seconds() if request.piece_time else math.inf)
    return piece.result()


def _take_turn(shared: tuple[Backtest, BacktestProgress], strategy: int, budget: Budget) -> _Turn:
    backtest, progress = shared
    caller = Caller(backtest.setting, budget)
    try:
        return _Turn(backtest.run(progress, strategy, caller), caller.warnings)
    except StoppedError as error:
        return _Turn(error.report, caller.warnings)


class _Piece:
    """All that one turn hands to the next is in `progress`, so a run in pieces is the same as a run in one."""

    def __init__(self, backtest: Backtest, progress: BacktestProgress, budget: Budget) -> None:
        self.backtest, self.progress, self.budget = backtest, progress, budget
        self.failure: Report | None = None
        self.why: list[str] = []

    def run(self, end: int, seconds: float) -> None:
        budget, longest = self.budget, 0.0
        singly = budget.cores == 1 and not budget.cluster and min(seconds, budget.seconds) < math.inf
        while self.progress.done < end and self.failure is None:
            budget.tell("replaying history", done=self.progress.done / end)
            started = budget.elapsed
            self._advance(singly=singly)
            budget.keep(partial(self._resumable, self.progress))
            longest = max(longest, budget.elapsed - started)
            if budget.elapsed >= seconds or budget.left < _RESERVE * longest:
                break

    def _resumable(self, progress: BacktestProgress) -> BacktestResult:
        """Enough for the next piece to go on from."""
        warning = "The call was stopped by force, so it has no results. Send its progress back to go on."
        count = self.backtest.setting.period_count
        return BacktestResult("unfinished", progress.done, count, (), (), [warning], None, progress)

    def _advance(self, *, singly: bool) -> None:
        before, caller = self.progress, Caller(self.backtest.setting, self.budget)
        try:
            self.progress = self.backtest.prepare(before, caller)
        except StoppedError as error:
            self._fail("The water values", before.done, error.report)
        self._note(caller.warnings)
        if self.failure or self.progress.water_values != before.water_values:
            return
        strategies = list(self.progress.strategies)
        due = [at for at, it in enumerate(strategies) if len(it.periods) == before.done][: 1 if singly else None]
        for at, turn in zip(due, spread(_take_turn, (self.backtest, self.progress), due, self.budget), strict=True):
            self._note(turn.warnings)
            if isinstance(turn.outcome, Report):
                self._fail(f"Strategy {quoted(strategies[at].id)}", before.done, turn.outcome)
            else:
                strategies[at] = turn.outcome
        self.progress = self.progress.model_copy(update={"strategies": tuple(strategies)})
        if self.progress.done > before.done:
            self.progress = self.progress.model_copy(update={"water_values": self.progress.water_values[1:]})

    def _note(self, warnings: Sequence[str]) -> None:
        if new := set(warnings) - set(self.progress.warnings):
            self.progress = self.progress.model_copy(
                update={"warnings": tuple(sorted({*self.progress.warnings, *new}))}
            )

    def _fail(self, what: str, period: int, report: Report) -> None:
        if self.failure is None:
            start = iso(self.backtest.setting.steps(period).time(0))
            self.failure, self.why = report, [f"{what} got no plan for the period from {start}. See `failure`."]

    def result(self) -> BacktestResult:
        backtest, progress, case = self.backtest, self.progress, self.backtest.setting.case
        caller, done, count = Caller(backtest.setting, self.budget), progress.done, backtest.setting.period_count
        strategies = [*progress.strategies, *backtest.benchmarks(progress, caller)] if done else []
        results = [result_of(strategy, done) for strategy in strategies]
        comparisons = [compare(it, results[0], backtest.batch_seconds, on_off=case.on_off) for it in results[1:]]
        warnings = list(dict.fromkeys([*self.why, *case.warnings, *progress.warnings, *caller.warnings]))
        result = BacktestResult("unfinished", done, count, results, comparisons, warnings, self.failure, progress)
        if self.failure or done == count:
            return replace(result, status="failed" if self.failure else "finished")
        return result
