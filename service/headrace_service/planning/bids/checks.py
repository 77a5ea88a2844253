"""Finds the faults that only a request for bids can have."""

from datetime import UTC, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from headrace_service.domain.clearing import check_period
from headrace_service.domain.faults import Findings, Reason
from headrace_service.domain.horizon import MARKET_ZONE, Steps, iso
from headrace_service.domain.orders import MarketRules
from headrace_service.domain.requests import OptimizeBidsRequest

MAX_PRICE_FACTORS = 50
MAX_BLOCK_PERIODS = 1_000


def day_step_count(steps: Steps) -> int:
    """How many steps begin on the horizon's first calendar day."""
    midnight = steps.local(0).replace(hour=0, minute=0, second=0, fold=0) + timedelta(days=1)
    return int(np.searchsorted(steps.edges[:-1], midnight.astimezone(UTC).timestamp()))


def check_bid_request(request: OptimizeBidsRequest, steps: Steps | None, findings: Findings) -> list[tuple[int, int]]:
    """Gives the first and the end step of each block period."""
    if _sound_rules(request.market_rules, findings):
        _check_price_points(request.price_points_per_mwh, request.market_rules, findings)
    findings.within("max_block_share", request.max_block_share, 0, 1)
    if request.max_block_share is not None and not request.block_periods:
        findings.warn("max_block_share has no effect without block_periods.")
    _check_method(request, findings)
    if len(request.block_periods) > MAX_BLOCK_PERIODS:
        description = f"has {len(request.block_periods):,} periods. Give at most {MAX_BLOCK_PERIODS:,}."
        findings.add("block_periods", Reason.TOO_LARGE, description)
    if steps is None:
        return []
    _check_day(steps, findings)
    return _read_block_periods(request, steps, findings)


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
    count, start = day_step_count(steps), steps.local(0)
    minutes = steps.hours[:count] * 60
    if not np.isin(minutes, (15, 30, 60)).all() or np.ptp(minutes) > 0:
        findings.warn("The Nordic auction takes curves of 15, 30 or 60 minutes, all of one length. These are not.")
    if start.utcoffset() != start.astimezone(ZoneInfo(MARKET_ZONE)).utcoffset():
        findings.warn(
            f"The bids end at midnight in {steps.zone.key}, but the Nordic delivery day follows {MARKET_ZONE}."
        )


def _read_block_periods(request: OptimizeBidsRequest, steps: Steps, findings: Findings) -> list[tuple[int, int]]:
    day, periods = steps.between(0, day_step_count(steps)), []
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
