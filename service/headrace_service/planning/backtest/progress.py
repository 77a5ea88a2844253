"""The progress that a backtest starts from: none, or an earlier reply's."""

import hashlib
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import orjson

from headrace_service.domain.backtest import FORESIGHT, FORMAT_VERSION, BacktestProgress, StrategyProgress
from headrace_service.domain.coupling import check_end_value
from headrace_service.domain.faults import Fault, Findings, InvalidRequestError, Reason
from headrace_service.domain.requests import RunBacktestRequest
from headrace_service.domain.watercourse_checks import check_state
from headrace_service.planning.backtest.noon import after_noon
from headrace_service.planning.backtest.setting import Backtest, Setting

_MEND = "Send the progress as it was returned."


def fingerprint(request: RunBacktestRequest) -> str:
    """Of the fields that were set, so that new fields in later versions do not change it."""
    free: Any = {"resume_from": True, "piece_period_count": True, "piece_time": True, "options": True}
    fields = request.model_dump(mode="json", exclude_unset=True, exclude=free)
    fields["options"] = request.options.model_dump(mode="json", exclude_unset=True, exclude={"time_limit"})
    return hashlib.sha256(orjson.dumps(fields, option=orjson.OPT_SORT_KEYS)).hexdigest()


def read_progress(request: RunBacktestRequest, backtest: Backtest) -> BacktestProgress:
    given, digest = request.resume_from, fingerprint(request)
    if given is None:
        strategies = tuple(StrategyProgress(id=name, state=request.state) for name in backtest.names)
        return BacktestProgress(format_version=FORMAT_VERSION, fingerprint=digest, strategies=strategies)
    if given.format_version != FORMAT_VERSION:
        mend = "Resume on the service that made it, or leave resume_from out to start again."
        description = f"is {given.format_version}, and this service reads {FORMAT_VERSION}. {mend}"
        raise InvalidRequestError([Fault("resume_from.format_version", Reason.OUT_OF_RANGE, description)])
    if given.fingerprint != digest:
        mend = "Send the request that it came from, or leave resume_from out to start again."
        raise InvalidRequestError(
            [Fault("resume_from", Reason.INCONSISTENT, f"is the progress of another request. {mend}")]
        )
    if faults := list(_damage(given, backtest, from_noon=bool(request.daily and request.daily.bid_from_noon))):
        raise InvalidRequestError(faults)
    return given


def _damage(given: BacktestProgress, backtest: Backtest, *, from_noon: bool) -> Iterator[Fault]:
    setting, network = backtest.setting, backtest.setting.case.network
    if [strategy.id for strategy in given.strategies] != backtest.names:
        yield Fault("resume_from.strategies", Reason.INCONSISTENT, f"are not those of the request. {_MEND}")
        return
    times = [setting.horizon.time(mark) for mark in setting.marks]
    for index, strategy in enumerate(given.strategies):
        field, found = f"resume_from.strategies[{index}]", Findings()
        periods = [(period.start_time, period.end_time) for period in strategy.periods]
        if periods != list(pairwise(times))[: min(len(periods), given.done + 1)]:
            yield Fault(f"{field}.periods", Reason.INCONSISTENT, f"do not follow the horizon. {_MEND}")
        else:
            yield from _noon_damage(field, strategy, setting, due=from_noon and strategy.id != FORESIGHT)
        check_state(strategy.state, network.watercourse, found)
        yield from (replace(fault, field=f"{field}.{fault.field}") for fault in found.faults)
    for index, value in enumerate(given.water_values):
        check_end_value(value, network.reservoirs, found := Findings())
        field = f"resume_from.water_values[{index}]"
        yield from (replace(fault, field=fault.field.replace("end_value", field, 1)) for fault in found.faults)


def _noon_damage(field: str, strategy: StrategyProgress, setting: Setting, *, due: bool) -> Iterator[Fault]:
    count = after_noon(setting.steps(len(strategy.periods) - 1)).count if due and strategy.periods else 0
    if len(strategy.load_mw) != count:
        description = f"has {len(strategy.load_mw)} values, and should have {count}. {_MEND}"
        yield Fault(f"{field}.load_mw", Reason.WRONG_LENGTH, description)
    if (strategy.noon_state is not None) != bool(count):
        description = "is not set" if count else "is set, but the next bids do not start at noon"
        yield Fault(f"{field}.noon_state", Reason.INCONSISTENT, f"{description}. {_MEND}")
    elif strategy.noon_state is not None:
        check_state(strategy.noon_state, setting.case.network.watercourse, found := Findings())
        yield from (replace(fault, field=f"{field}.noon_{fault.field}") for fault in found.faults)
