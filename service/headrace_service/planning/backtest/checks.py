"""What a request for a backtest must meet. All that a later period could be refused for is found before the first."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial

import numpy as np

from headrace_service.domain import sizes
from headrace_service.domain.backtest import (
    FORESIGHT,
    BacktestProgress,
    BidStrategy,
    DailyBacktest,
    LongTermBacktest,
    LongTermStrategy,
    StrategyProgress,
)
from headrace_service.domain.base import SECONDS_PER_DAY, SECONDS_PER_HOUR, Ints
from headrace_service.domain.case import Case, read_case
from headrace_service.domain.coupling import EndValue, check_end_value
from headrace_service.domain.faults import Findings, InvalidRequestError, Reason, quoted
from headrace_service.domain.forecasts import Forecast
from headrace_service.domain.happenings import Happenings, read_course, read_happenings
from headrace_service.domain.horizon import Steps, iso, lay_out_steps
from headrace_service.domain.limits import read_limits
from headrace_service.domain.outlook import Outlook
from headrace_service.domain.requests import DayAheadRequest, OptimizeBidsRequest, RunBacktestRequest, SeasonalRequest
from headrace_service.domain.series import Series
from headrace_service.planning import bids
from headrace_service.planning.backtest.daily import PLAN_DAYS, Daily
from headrace_service.planning.backtest.days import WEEK
from headrace_service.planning.backtest.long_term import LongTerm
from headrace_service.planning.backtest.noon import after_noon
from headrace_service.planning.backtest.progress import read_progress
from headrace_service.planning.backtest.seasons import INFLOW_DAYS, PRICE_DAYS
from headrace_service.planning.backtest.setting import Backtest, Setting, calendar_steps
from headrace_service.planning.optimise import check_solver

MAX_STRATEGIES = 20
MAX_SCENARIOS = 365
MAX_NODES = 100
MAX_PLAN_STEPS = 1_000
_LEAST_STEP = timedelta(minutes=5)
_ANY_PRICE = Forecast(price_per_mwh=Series(values=(0.0,)))
_USED_BY = {
    "node_count": ("sdp", "sddp"),
    "ignore_correlation": ("sdp", "sddp"),
    "max_pass_count": ("sddp",),
    "price_uncertainty": ("decision_rules",),
    "inflow_uncertainty": ("decision_rules",),
}


@dataclass(frozen=True, eq=False)
class Checked:
    backtest: Backtest
    progress: BacktestProgress

    @property
    def case(self) -> Case:
        return self.backtest.setting.case


def check(request: RunBacktestRequest) -> Checked:
    findings = Findings()
    steps = lay_out_steps(request.horizon, findings)
    if len(request.horizon.spans) > 1:
        findings.add("horizon.spans", Reason.INCONSISTENT, f"has {len(request.horizon.spans)} spans. Give one.")
        steps = None
    check_solver(request.options, findings)
    findings.at_least("piece_period_count", request.piece_period_count, 1)
    if request.piece_time is not None:
        findings.above("piece_time", request.piece_time.total_seconds(), 0)
    if request.long_term:
        backtest: Backtest = _long_term(request, request.long_term, steps, findings)
    elif request.daily:
        backtest = _daily(request, request.daily, steps, findings)
    else:
        findings.add("daily", Reason.MISSING, "is not set, and nor is long_term. Give one: {} takes the defaults.")
        raise InvalidRequestError(findings.faults)
    return Checked(backtest, read_progress(request, backtest))


def _daily(request: RunBacktestRequest, plan: DailyBacktest, steps: Steps | None, findings: Findings) -> Daily:
    marks = _days(steps, findings) if steps else None
    steps = None if marks is None else steps
    _check_names("daily", plan.strategies, findings)
    for index, strategy in enumerate(plan.strategies):
        _check_bid_strategy(f"daily.strategies[{index}]", strategy, steps, findings)
    names, own = [reservoir.id for reservoir in request.watercourse.reservoirs], Findings()
    check_end_value(plan.water_value or EndValue(), names, own)
    findings.faults += [replace(it, field=it.field.replace("end_value", "daily.water_value", 1)) for it in own.faults]
    given, forecast = plan.price_forecast_per_mwh, None
    if given:
        forecast = read_course("daily.price_forecast_per_mwh", given, sizes.PRICE, steps, WEEK, findings)
    elif "error_scaling" in plan.model_fields_set:
        description = "is set, but it scales the errors of price_forecast_per_mwh. Give that, or leave this out."
        findings.add("daily.error_scaling", Reason.INCONSISTENT, description)
    happenings = read_happenings(request.history, names, steps, (WEEK if given else 2 * WEEK, 2), findings)
    if steps and plan.water_value is None:
        _check_reach(request, calendar_steps(steps.local(steps.count), PLAN_DAYS - 1), findings)
        _warn_of_short_history(happenings, steps, findings)
    setting = _setting(request, happenings, steps, marks, findings)
    daily = Daily(setting, plan, request.end_value, forecast)
    if plan.bid_from_noon and setting.period_count == 1:
        findings.warn("daily.bid_from_noon has no effect on one day, as the first day's bids start from `state`.")
    _check_day_of_bids(daily, 0, StrategyProgress(state=request.state), findings)
    if plan.bid_from_noon and setting.period_count > 1:
        unsold = (0.0,) * after_noon(setting.steps(0)).count
        _check_day_of_bids(daily, 1, StrategyProgress(noon_state=request.state, load_mw=unsold), findings)
    return replace(daily, setting=_with_warnings(setting, findings))


def _check_day_of_bids(daily: Daily, period: int, before: StrategyProgress, findings: Findings) -> None:
    """Raises if any strategy's request for that day would be refused."""
    day, value = daily.setting.steps(period), daily.plan.water_value or EndValue(energy_price_per_mwh=0)
    for index, strategy in enumerate(daily.plan.strategies):
        scenarios = daily.scenarios(strategy, day)
        if period == 0 and len(scenarios.prices) < (strategy.scenario_count or 0):
            findings.warn(
                f"{quoted(strategy.id)} begins with {len(scenarios.prices)} scenarios, as the history holds no more."
            )
        asked = daily.bids_request(strategy, before, day, value, scenarios)
        _as_part_of("daily", index, strategy, partial(_check_bids, asked), findings)
    findings.refuse_if_any()


def _check_bids(request: OptimizeBidsRequest) -> Case:
    return bids.check(request).case


def _days(steps: Steps, findings: Findings) -> Ints | None:
    """The edges at midnight, if the horizon is of whole days."""
    step, start = int(steps.edges[1] - steps.edges[0]), steps.local(0)
    if SECONDS_PER_HOUR % step or step < _LEAST_STEP.total_seconds():
        mend = "Give the market's, such as 900s: at least 300s, and a whole number of them in an hour."
        findings.add("horizon.spans[0].step", Reason.OUT_OF_RANGE, f"is {step}s. {mend}")
        return None
    if (start.hour, start.minute, start.second) != (0, 0, 0):
        description = f"is {iso(start)}, which is {start:%H:%M} in {steps.zone.key}. Give a midnight."
        findings.add("horizon.start_time", Reason.INCONSISTENT, description)
        return None
    count = round(int(steps.edges[-1] - steps.edges[0]) / SECONDS_PER_DAY)
    midnights = calendar_steps(start, np.arange(count + 1)).edges
    if midnights[-1] != steps.edges[-1] or not np.isin(midnights, steps.edges).all():
        description = f"ends at {iso(steps.time(steps.count))}, after no whole number of days. Give day_count."
        findings.add("horizon.spans[0]", Reason.INCONSISTENT, description)
        return None
    return np.searchsorted(steps.edges, np.unique(midnights))


def _check_bid_strategy(field: str, strategy: BidStrategy, steps: Steps | None, findings: Findings) -> None:
    findings.within(f"{field}.scenario_count", strategy.scenario_count, 1, MAX_SCENARIOS)
    if strategy.block_length is not None and steps:
        seconds, step = strategy.block_length.total_seconds(), steps.edges[1] - steps.edges[0]
        if seconds <= 0 or seconds % step:
            description = f"is {seconds:g}s. Give one or more whole steps of {step}s."
            findings.add(f"{field}.block_length", Reason.OUT_OF_RANGE, description)


def _warn_of_short_history(happenings: Happenings, steps: Steps, findings: Findings) -> None:
    wanted = [(happenings.price, PRICE_DAYS), *((course, INFLOW_DAYS) for course in happenings.inflows.values())]
    if any(course.breaks[0] > steps.edges[0] - days * SECONDS_PER_DAY + SECONDS_PER_HOUR for course, days in wanted):
        findings.warn(
            f"Seasons need {PRICE_DAYS} days of prices and {INFLOW_DAYS} of inflow. With less, "
            "water values take that series to stay at the mean of its last four weeks."
        )


def _long_term(
    request: RunBacktestRequest, plan: LongTermBacktest, steps: Steps | None, findings: Findings
) -> LongTerm:
    step = request.horizon.spans[0].step if steps else None
    if step and step not in (timedelta(days=1), timedelta(weeks=1)):
        description = f"is {step.total_seconds():g}s. Give a day, 86400s, or a week, 604800s."
        findings.add("horizon.spans[0].step", Reason.OUT_OF_RANGE, description)
        steps = None
    week = WEEK // step.days if steps and step else 1
    period = 4 * week if plan.period_step_count is None else plan.period_step_count
    ahead = min(max(52 * week, 2 * period), MAX_PLAN_STEPS) if plan.plan_step_count is None else plan.plan_step_count
    findings.within("long_term.period_step_count", period, 1, MAX_PLAN_STEPS)
    findings.within("long_term.plan_step_count", ahead, min(max(period, 1), MAX_PLAN_STEPS), MAX_PLAN_STEPS)
    _check_names("long_term", plan.strategies, findings)
    for index, strategy in enumerate(plan.strategies):
        _check_long_term_strategy(f"long_term.strategies[{index}]", strategy, findings)
    names = [reservoir.id for reservoir in request.watercourse.reservoirs]
    happenings = read_happenings(request.history, names, steps, (PRICE_DAYS, INFLOW_DAYS), findings)
    marks = np.append(np.arange(0, steps.count, max(period, 1)), steps.count) if steps else None
    setting = _setting(request, happenings, steps, marks, findings)
    _check_reach(request, setting.steps_from(setting.marks[-2], ahead), findings)
    findings.refuse_if_any()
    backtest = LongTerm(setting, plan.strategies, ahead, request.end_value)
    for index, strategy in enumerate(plan.strategies if request.resume_from is None else ()):
        _as_part_of("long_term", index, strategy, backtest.planning(strategy, request.state, 0).check, findings)
    findings.refuse_if_any()
    return backtest


def _check_long_term_strategy(field: str, strategy: LongTermStrategy, findings: Findings) -> None:
    findings.within(f"{field}.node_count", strategy.node_count, 1, MAX_NODES)
    findings.at_least(f"{field}.max_pass_count", strategy.max_pass_count, 1)
    findings.within(f"{field}.price_uncertainty", strategy.price_uncertainty, 0, 1)
    findings.within(f"{field}.inflow_uncertainty", strategy.inflow_uncertainty, 0, 1)
    for name, methods in _USED_BY.items():
        if name in strategy.model_fields_set and strategy.method not in methods:
            mend = f"Leave it out, or use {' or '.join(f'METHOD_{it.upper()}' for it in methods)}."
            description = f"is set, but the method is METHOD_{strategy.method.upper()}. {mend}"
            findings.add(f"{field}.{name}", Reason.INCONSISTENT, description)


def _check_names(kind: str, strategies: Sequence[BidStrategy | LongTermStrategy], findings: Findings) -> None:
    ids = {f"{kind}.strategies[{index}].id": strategy.id for index, strategy in enumerate(strategies)}
    findings.unique(ids.items())
    for field in (field for field, name in ids.items() if name == FORESIGHT):
        findings.add(field, Reason.DUPLICATE, f"is {quoted(FORESIGHT)}, which every backtest adds. Use another id.")
    if len(strategies) > MAX_STRATEGIES:
        description = f"has {len(strategies)} strategies. Give at most {MAX_STRATEGIES}."
        findings.add(f"{kind}.strategies", Reason.TOO_LARGE, description)


def _check_reach(request: RunBacktestRequest, steps: Steps, findings: Findings) -> None:
    """Limits with times must hold as far as the last plan looks."""
    read_limits(request.watercourse, steps, own := Findings(), whole_steps=False)
    why = "Plans look that far past the horizon."
    known = {fault.field for fault in findings.faults} | {field for field, _ in _listed_by_step(request)}
    late = [it for it in own.faults if it.reason is Reason.WRONG_LENGTH and it.field not in known]
    findings.faults += [replace(it, description=f"{it.description} {why}") for it in late]


def _listed_by_step(request: RunBacktestRequest) -> Iterator[tuple[str, Series]]:
    for index, limit in enumerate(request.watercourse.limits):
        for side, series in (("min", limit.min), ("max", limit.max)):
            if series and len(series.values) > 1 and not series.times:
                yield f"watercourse.limits[{index}].{side}", series


def _setting(
    request: RunBacktestRequest, happenings: Happenings, steps: Steps | None, marks: Ints | None, findings: Findings
) -> Setting:
    """Raises if `findings` holds a fault once the river's are added."""
    own, first = Findings(), steps
    kind = DayAheadRequest if request.daily else SeasonalRequest
    value = request.end_value or EndValue(energy_price_per_mwh=0)
    river = kind(watercourse=request.watercourse, state=request.state, end_value=value, options=request.options)
    listed = dict(_listed_by_step(request))
    for field, series in listed.items():
        mend = "Plans have steps of their own, so give one value, or values with times."
        findings.add(field, Reason.INCONSISTENT, f"has {len(series.values)} values and no times. {mend}")
    if request.daily and steps and marks is not None:
        read_limits(request.watercourse, steps, own, whole_steps=True)
        first = steps.between(0, marks[1])
    findings.faults += [fault for fault in own.faults if fault.field not in listed]
    case = read_case(river, _ANY_PRICE, None if findings.faults else first, findings)
    assert steps and marks is not None
    inflows = dict(zip(happenings.inflows, happenings.inflow_over(case.steps), strict=True))
    inflow = np.array([inflows.get(name, np.zeros(case.steps.count)) for name in case.network.reservoirs])
    case = case.under(Outlook.certain("history", happenings.price.over(case.steps), inflow))
    return Setting(case, happenings, steps, request.horizon.spans[0], marks)


def _with_warnings(setting: Setting, findings: Findings) -> Setting:
    return replace(setting, case=replace(setting.case, warnings=tuple(findings.warnings)))


def _as_part_of(
    kind: str,
    index: int,
    strategy: BidStrategy | LongTermStrategy,
    checking: Callable[[], Case | None],
    findings: Findings,
) -> None:
    """Checks a strategy's first request, and names each fault by the backtest's own field."""
    try:
        for warning in case.warnings if (case := checking()) else ():
            findings.warn(warning)
    except InvalidRequestError as error:
        field = f"{kind}.strategies[{index}]"
        for fault in error.faults:
            head = re.split(r"[.\[]", fault.field)[0]
            if head in type(strategy).model_fields:
                findings.add(f"{field}.{fault.field}", fault.reason, fault.description)
            elif head in DailyBacktest.model_fields:
                findings.add(f"{kind}.{fault.field}", fault.reason, fault.description)
            else:
                findings.add(field, fault.reason, f"({quoted(strategy.id)}) cannot plan: {fault}")
