"""Limits, ramping, targets and reserve obligations."""

from dataclasses import dataclass

import numpy as np

from headrace_service.domain.base import MM3_PER_M3S_HOUR, Bools, Ints
from headrace_service.domain.coupling import StepTarget
from headrace_service.domain.handover import value_before
from headrace_service.domain.limits import StepLimit
from headrace_service.domain.markets import StepReserve
from headrace_service.programs.linear import Linear, Numbers
from headrace_service.river import breaches
from headrace_service.river.ledger import Ledger


@dataclass(frozen=True, eq=False)
class Bound:
    """The rows of one side of a rule, and the cell of each. One more in their bounds relaxes it by one unit."""

    id: str
    kind: str
    unit: str
    rows: Ints
    cells: Ints


def _cells(ledger: Ledger, where: Bools) -> Ints:
    chosen = np.flatnonzero(where)
    return chosen if len(where) == ledger.slots.cell_count else ledger.slots.cell[chosen]


def add_bounds(ledger: Ledger, limit: StepLimit, least: Linear, most: Linear) -> list[Bound]:
    """By cell for a volume, and otherwise by slot. `least` and `most` are the quantity with its reserves called."""
    slots, bounds = ledger.slots, []
    step, hours = (
        (ledger.case.outlook.step, slots.cell_hours) if limit.quantity == "volume" else (slots.step, slots.hours)
    )
    sides = (
        ("min", breaches.below(limit.quantity), -1.0, limit.lowest[step], least),
        ("max", breaches.above(limit.quantity), 1.0, limit.highest[step], most),
    )
    for kind, side, sign, bound, quantity in sides:
        if (applies := np.isfinite(bound)).any():
            missed = ledger.slack(limit.id, side, applies, hours, limit.penalty)
            rows = ledger.program.require(
                f"{limit.id} {kind}", (sign * quantity - missed)[applies] <= sign * bound[applies]
            )
            bounds.append(Bound(limit.id, kind, side.unit, rows, _cells(ledger, applies)))
    return bounds


def add_ramping(ledger: Ledger, limit: StepLimit, quantity: Linear) -> list[Bound]:
    """|quantity[t] - quantity[t-1]| <= the step's allowed change, on each cell's mean."""
    outlook, before, side = ledger.case.outlook, value_before(limit, ledger.case), breaches.too_fast(limit.quantity)
    allowed, first = limit.max_change[outlook.step], outlook.previous < 0
    applies = np.isfinite(allowed) & (~first | (before is not None))
    if not applies.any():
        return []
    change = quantity - quantity[outlook.previous] - np.where(first, before or 0.0, 0.0)
    missed = ledger.slack(limit.id, side, applies, 1.0, limit.penalty)
    either = Linear.stack((sign * change - missed - np.where(applies, allowed, 0))[applies] for sign in (1.0, -1.0))
    cells = np.tile(np.flatnonzero(applies), 2)
    rows = ledger.program.require(f"{limit.id} ramping", either / ledger.slots.cell_hours[cells] <= 0.0)
    return [Bound(limit.id, "ramping", f"{side.unit} per hour", rows, cells)]


def add_target(ledger: Ledger, target: StepTarget, quantity: Linear) -> Bound:
    """`quantity` is each cell's mean, or its end volume. The target holds in every scenario."""
    outlook, hours = ledger.case.outlook, ledger.slots.cell_hours
    ends = outlook.step == target.end - 1
    cells = outlook.paths[outlook.scenario_of[ends], target.first : target.end]
    scales: dict[str, Numbers] = {"volume": 1.0, "flow": MM3_PER_M3S_HOUR * hours, "power": hours}
    amounts = quantity * scales[target.quantity]
    reached = amounts[cells.ravel()].summed_into(np.repeat(np.arange(len(cells)), cells.shape[1]), len(cells))
    short = ledger.slack(target.id, breaches.off_target(target.unit, over=False), ends, 1.0, target.penalty)
    over = ledger.slack(target.id, breaches.off_target(target.unit, over=True), ends, 1.0, target.penalty)
    rows = ledger.program.require(f"{target.id} target", (reached + (short - over)[ends]).equals(target.amount))
    return Bound(target.id, "target", target.unit, rows, np.flatnonzero(ends))


def sell_reserve(ledger: Ledger, market: StepReserve, held: Linear) -> list[Bound]:
    """held = obligation + offer, and only the offer is paid."""
    slots, program, earnings = ledger.slots, ledger.program, market.price[ledger.slots.step] * ledger.slots.hours
    if not market.ties_units:
        ledger.sell(held * earnings)
        return []
    obligation = market.obligation[slots.step]
    offer = program.add_columns(f"{market.id} offer", slots.count, upper=market.max_offer[slots.step])
    ledger.offers[market.id] = offer
    short = ledger.slack(market.id, breaches.RESERVE_SHORT, obligation > 0, slots.hours, None)
    rows = program.require(f"{market.id} held", (offer - held - short).equals(-obligation))
    ledger.sell(offer * earnings)
    previous = ledger.case.outlook.previous[slots.cell]
    if (repeats := market.repeats[slots.step] & (previous >= 0)).any():
        earlier = (previous * slots.block_count + slots.block)[repeats]
        program.require(f"{market.id} period", offer[repeats].equals(offer[earlier]))
    return [Bound(market.id, "obligation", "MW", rows, slots.cell)]
