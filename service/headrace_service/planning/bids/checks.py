"""Finds the faults that only a request for bids can have."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from headrace_service.domain.base import Floats
from headrace_service.domain.clearing import check_period, read_load
from headrace_service.domain.faults import Findings, Reason
from headrace_service.domain.horizon import MARKET_ZONE, Steps, iso
from headrace_service.domain.orders import MarketRules
from headrace_service.domain.requests import OptimizeBidsRequest

MAX_PRICE_FACTORS = 50
MAX_BLOCK_PERIODS = 1_000


def read_delivery_day(request: OptimizeBidsRequest, steps: Steps | None, findings: Findings) -> tuple[int, int] | None:
    """The first step that is bid for, and the first that begins on a later calendar day."""
    if steps is None or (first := _first_step(request.delivery_start_time, steps, findings)) is None:
        return None
    end = _midnight(steps.local(first)) + timedelta(days=1)
    if request.delivery_start_time and steps.edges[-1] < end.timestamp():
        findings.warn(f"The horizon ends before the delivery day does, so the bids end at {iso(steps.times[-1])}.")
    return first, int(np.searchsorted(steps.edges[:-1], end.timestamp()))


def _midnight(local: datetime) -> datetime:
    return local.replace(hour=0, minute=0, second=0, microsecond=0, fold=0)


def _first_step(start: datetime | None, steps: Steps, findings: Findings) -> int | None:
    field = "delivery_start_time"
    if start is None:
        return 0
    if not steps.edges[0] <= start.timestamp() < steps.edges[-1]:
        within = f"from {iso(steps.time(0))} to before {iso(steps.time(steps.count))}"
        findings.add(field, Reason.OUT_OF_RANGE, f"is {iso(start)}. Give a midnight in the horizon, {within}.")
        return None
    if start.timestamp() != (midnight := _midnight(start.astimezone(steps.zone))).timestamp():
        mend = f"Give {midnight.isoformat()}, or another midnight."
        findings.add(field, Reason.INCONSISTENT, f"is {iso(start)}, which is not midnight in {steps.zone.key}. {mend}")
        return None
    return steps.find_edge(field, start, findings)


def read_sold_load(request: OptimizeBidsRequest, steps: Steps, first: int, findings: Findings) -> Floats:
    """By step of the horizon, and NaN where nothing is sold yet. `first` is the first step that is bid for."""
    load, given = np.full(steps.count, np.nan), request.load_mw
    if given and not first:
        mend = "Set delivery_start_time to a later midnight, or leave load_mw out."
        findings.add(
            "load_mw", Reason.INCONSISTENT, f"is for steps before the delivery day, and there are none. {mend}"
        )
    elif given:
        load[:first] = read_load(given, steps.between(0, first), findings)
        if given.times and given.times[-1] >= steps.time(first):
            findings.warn("load_mw is for steps before delivery_start_time, so its later values are left out.")
    if unsold := int(np.isnan(load[:first]).sum()):
        findings.warn(f"No load_mw covers {unsold} of the steps before delivery_start_time, so they sell freely.")
    return load


def check_bid_request(request: OptimizeBidsRequest, day: Steps | None, findings: Findings) -> list[tuple[int, int]]:
    """Gives the first and the end step of each block period, among those of the delivery day."""
    if _sound_rules(request.market_rules, findings):
        _check_price_points(request.price_points_per_mwh, request.market_rules, findings)
    findings.within("max_block_share", request.max_block_share, 0, 1)
    if request.max_block_share is not None and not request.block_periods:
        findings.warn("max_block_share has no effect without block_periods.")
    _check_method(request, findings)
    if len(request.block_periods) > MAX_BLOCK_PERIODS:
        description = f"has {len(request.block_periods):,} periods. Give at most {MAX_BLOCK_PERIODS:,}."
        findings.add("block_periods", Reason.TOO_LARGE, description)
    if day is None:
        return []
    _check_day(day, findings)
    return _read_block_periods(request, day, findings)


def _on_tick(value: float, tick: float) -> bool:
    return abs(value / tick - round(value / tick)) < 1e-6


def _sound_rules(rules: MarketRules, findings: Findings) -> bool:
    before = len(findings.faults)
    findings.above("market_rules.max_price_per_mwh", rules.max_price_per_mwh, rules.min_price_per_mwh)
    findings.at_least("market_rules.price_tick_per_mwh", rules.price_tick_per_mwh, 1e-6)
    findings.at_least("market_rules.volume_tick_mw", rules.volume_tick_mw, 1e-6)
    findings.at_least("market_rules.max_point_count", rules.max_point_count, 2)
    findings.at_least("market_rules.max_block_volume_mw", rules.max_block_volume_mw, 0)
    findings.at_least("market_rules.max_block_count", rules.max_block_count, 0)
    if len(findings.faults) == before:
        _check_tick("market_rules.min_price_per_mwh", rules.min_price_per_mwh, rules, findings)
        _check_tick("market_rules.max_price_per_mwh", rules.max_price_per_mwh, rules, findings)
    return len(findings.faults) == before


def _check_tick(field: str, price: float, rules: MarketRules, findings: Findings) -> None:
    if not _on_tick(price, tick := rules.price_tick_per_mwh):
        mend = f"Give {round(price / tick) * tick:.10g}, or another multiple."
        findings.add(field, Reason.INCONSISTENT, f"is {price:.10g}, which is off the price tick of {tick:g}. {mend}")


def _check_price_points(prices: tuple[float, ...], rules: MarketRules, findings: Findings) -> None:
    field, floor, cap = "price_points_per_mwh", rules.min_price_per_mwh, rules.max_price_per_mwh
    findings.rising(field, prices, "price")
    for index, price in enumerate(prices):
        findings.within(f"{field}[{index}]", price, floor, cap)
    ticks = np.round(np.array([floor, *prices, cap]) / rules.price_tick_per_mwh)
    if not all(_on_tick(price, rules.price_tick_per_mwh) for price in prices):
        findings.warn(f"{field} are rounded to the price tick of {rules.price_tick_per_mwh:g}.")
    if (count := len(np.unique(ticks))) > rules.max_point_count:
        description = f"makes {count} points with the floor and the cap. Give at most {rules.max_point_count} in all."
        findings.add(field, Reason.TOO_LARGE, description)


def _check_method(request: OptimizeBidsRequest, findings: Findings) -> None:
    scaled, factors = request.method == "scaled_forecast", request.price_factors
    findings.rising("price_factors", factors, "size")
    findings.at_least("price_factors[0]", factors[0] if factors else None, 0)
    if len(factors) > MAX_PRICE_FACTORS:
        findings.add("price_factors", Reason.TOO_LARGE, f"has {len(factors)}. Give at most {MAX_PRICE_FACTORS}.")
    if factors and not scaled:
        description = "are set, but the method is stochastic. Leave them out, or use METHOD_SCALED_FORECAST."
        findings.add("price_factors", Reason.INCONSISTENT, description)
    if scaled and request.block_periods:
        description = "are set, but METHOD_SCALED_FORECAST makes curves only. Leave them out, or change the method."
        findings.add("block_periods", Reason.INCONSISTENT, description)
    if scaled and request.risk_aversion.weight:
        findings.warn("With METHOD_SCALED_FORECAST, risk_aversion weighs the report but does not shape the bids.")


def _check_day(steps: Steps, findings: Findings) -> None:
    minutes, start = steps.hours * 60, steps.local(0)
    if not np.isin(minutes, (15, 30, 60)).all() or np.ptp(minutes) > 0:
        findings.warn("The Nordic auction takes curves of 15, 30 or 60 minutes, all of one length. These are not.")
    if start.utcoffset() != start.astimezone(ZoneInfo(MARKET_ZONE)).utcoffset():
        findings.warn(
            f"The bids end at midnight in {steps.zone.key}, but the Nordic delivery day follows {MARKET_ZONE}."
        )


def _read_block_periods(request: OptimizeBidsRequest, day: Steps, findings: Findings) -> list[tuple[int, int]]:
    periods = []
    for index, period in enumerate(request.block_periods):
        field = f"block_periods[{index}]"
        if not check_period(field, period, findings) or period.start_time is None or period.end_time is None:
            continue
        if period.end_time > day.time(day.count):
            description = f"is {iso(period.end_time)}. End by {iso(day.time(day.count))}, with the day of the bids."
            findings.add(f"{field}.end_time", Reason.OUT_OF_RANGE, description)
            continue
        first = day.find_edge(f"{field}.start_time", period.start_time, findings)
        end = day.find_edge(f"{field}.end_time", period.end_time, findings, first=1)
        if first is not None and end is not None:
            periods.append((first, end))
    return list(dict.fromkeys(periods))
