"""Load blocks and reserve markets, laid over the steps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Literal

import numpy as np

from headrace_service.domain import sizes
from headrace_service.domain.base import SECONDS_PER_DAY, Bools, Floats, Model
from headrace_service.domain.faults import Findings, Reason, quoted
from headrace_service.domain.horizon import Steps, moment
from headrace_service.domain.series import Series, by_step, non_negative_by_step
from headrace_service.domain.watercourse import Watercourse

MAX_LOAD_BLOCKS = 200


class LoadBlock(Model):
    id: str = ""
    share: float = 0
    price_factor: float = 0
    price_per_mwh: Series | None = None


class ReserveMarket(Model):
    id: str = ""
    direction: Literal["up", "down", "both"] | None = None
    price_per_mw_hour: Series | None = None
    obligation_mw: Series | None = None
    max_offer_mw: Series | None = None
    period: timedelta | None = None


@dataclass(frozen=True, eq=False)
class StepBlock:
    """A load block. Its price is `factor` times the step's price, plus `own_price`."""

    id: str
    share: float
    factor: float
    own_price: Floats

    def between(self, first: int, end: int) -> "StepBlock":
        return replace(self, own_price=self.own_price[first:end])


@dataclass(frozen=True, eq=False)
class StepReserve:
    """A reserve market. `repeats` marks the steps whose offer must equal that of the step before."""

    id: str
    up: bool
    down: bool
    price: Floats
    obligation: Floats
    max_offer: Floats
    repeats: Bools
    periodic: bool = False

    @property
    def ties_units(self) -> bool:
        """Whether what one unit holds in one step bears on what others may hold."""
        capped = np.isfinite(self.max_offer).any()
        return bool(self.obligation.any() or capped or self.periodic)

    def between(self, first: int, end: int) -> "StepReserve":
        kept = slice(first, end)
        price, obligation, max_offer = self.price[kept], self.obligation[kept], self.max_offer[kept]
        return replace(self, price=price, obligation=obligation, max_offer=max_offer, repeats=self.repeats[kept])


def read_load_blocks(blocks: Sequence[LoadBlock], steps: Steps | None, findings: Findings) -> list[StepBlock]:
    """A request without load blocks gets one, with no id, that fills each step."""
    zeros = np.zeros(steps.count if steps else 1)
    if len(blocks) > MAX_LOAD_BLOCKS:
        findings.add("load_blocks", Reason.TOO_LARGE, f"has {len(blocks):,} blocks. Give at most {MAX_LOAD_BLOCKS}.")
    if not 0 < len(blocks) <= MAX_LOAD_BLOCKS:
        return [StepBlock("", 1.0, 1.0, zeros)]
    findings.unique((f"load_blocks[{index}].id", block.id) for index, block in enumerate(blocks))
    total = sum(block.share for block in blocks)
    if abs(total - 1) > 1e-4:
        findings.add("load_blocks", Reason.INCONSISTENT, f"have shares that sum to {total:.10g}. Make them sum to 1.")
    read = []
    for index, block in enumerate(blocks):
        field, series = f"load_blocks[{index}]", block.price_per_mwh
        findings.above(f"{field}.share", block.share, 0)
        sizes.PRICE_FACTOR.check(f"{field}.price_factor", block.price_factor, findings)
        sizes.PRICE.check_all(f"{field}.price_per_mwh.values", series.values if series else (), findings)
        if (series is None) == (block.price_factor == 0):
            found = f"is {block.price_factor:g}" + (", beside a price_per_mwh" if series else "")
            mend = "Give either a factor, such as 1.1, or a price_per_mwh."
            findings.add(f"{field}.price_factor", Reason.INCONSISTENT, f"{found}. {mend}")
        price = by_step(f"{field}.price_per_mwh", series, steps, findings) if series else zeros
        read.append(StepBlock(block.id, block.share / (total or 1), block.price_factor, price))
    return read


def read_reserve_markets(
    markets: Sequence[ReserveMarket], watercourse: Watercourse, steps: Steps | None, findings: Findings
) -> list[StepReserve]:
    findings.unique((f"reserve_markets[{index}].id", market.id) for index, market in enumerate(markets))
    held = dict.fromkeys(name for unit in watercourse.units for name in unit.max_reserves_mw)
    for market in markets:
        if market.id not in held:
            findings.warn(f"No unit has {quoted(market.id)} among its max_reserves_mw, so none of it can be held.")
    return [_read_market(f"reserve_markets[{index}]", market, steps, findings) for index, market in enumerate(markets)]


def _read_market(field: str, market: ReserveMarket, steps: Steps | None, findings: Findings) -> StepReserve:
    if market.direction is None:
        mend = "Give DIRECTION_UP, DIRECTION_DOWN or DIRECTION_BOTH."
        findings.add(f"{field}.direction", Reason.MISSING, f"is not set. {mend}")
    price = obligation = max_offer = np.zeros(steps.count if steps else 1)
    if market.obligation_mw:
        obligation = non_negative_by_step(f"{field}.obligation_mw", market.obligation_mw, steps, findings)
    if market.price_per_mw_hour:
        sizes.PRICE.check_all(f"{field}.price_per_mw_hour.values", market.price_per_mw_hour.values, findings)
        price = by_step(f"{field}.price_per_mw_hour", market.price_per_mw_hour, steps, findings)
        max_offer = max_offer + np.inf
    elif market.max_offer_mw or market.period or not market.obligation_mw:
        mend = "Give a price to offer at, or else an obligation_mw alone."
        findings.add(f"{field}.price_per_mw_hour", Reason.MISSING, f"is not set. {mend}")
    if market.max_offer_mw:
        max_offer = non_negative_by_step(f"{field}.max_offer_mw", market.max_offer_mw, steps, findings)
    repeats = _same_period(f"{field}.period", market.period, steps, findings)
    up, down = market.direction != "down", market.direction != "up"
    return StepReserve(market.id, up, down, price, obligation, max_offer, repeats, market.period is not None)


def _same_period(field: str, period: timedelta | None, steps: Steps | None, findings: Findings) -> Bools:
    """Marks each step that starts inside a period, where the offer may not change."""
    if period is None or steps is None:
        return np.zeros(steps.count if steps else 1, dtype=bool)
    seconds = period.total_seconds()
    if seconds < 1 or SECONDS_PER_DAY % seconds:
        findings.add(field, Reason.OUT_OF_RANGE, f'is {seconds:g}s. Give an even part of a day, such as "3600s".')
        return np.zeros(steps.count, dtype=bool)
    offsets = [(moment(edge).astimezone(steps.zone).utcoffset() or timedelta()).total_seconds() for edge in steps.edges]
    return np.asarray((steps.edges + np.array(offsets))[:-1] % seconds != 0)
