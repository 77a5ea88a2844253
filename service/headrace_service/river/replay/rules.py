"""Holds a schedule against the limits, targets and reserve obligations."""

from collections.abc import Iterator, Sequence

import numpy as np

from headrace_service.domain.base import MM3_PER_M3S_HOUR, Floats
from headrace_service.domain.case import Case
from headrace_service.domain.coupling import StepTarget
from headrace_service.domain.handover import value_before
from headrace_service.domain.limits import StepLimit
from headrace_service.domain.results import Schedule
from headrace_service.domain.watercourse import Quantity
from headrace_service.river import breaches
from headrace_service.river.breaches import Breach
from headrace_service.river.replay.machines import HEAD_TOLERANCE, POWER_TOLERANCE
from headrace_service.river.replay.water import FLOW_TOLERANCE, VOLUME_TOLERANCE, flow_of


def find_breaches(case: Case, schedule: Schedule) -> Iterator[Breach]:
    for limit in case.limits:
        yield from _limit_breaches(case, schedule, limit)
    for target in case.targets:
        yield from _target_breaches(case, schedule, target)
    for market in case.reserves:
        held = _held(case, schedule, list(case.network.machines), [market.id])
        short = (market.obligation - held).max(axis=0)
        yield Breach(market.id, breaches.RESERVE_SHORT, short, True, tolerance=POWER_TOLERANCE)
        over = (held - market.obligation - market.max_offer).max(axis=0)
        yield Breach(market.id, breaches.above("power"), over, True, tolerance=POWER_TOLERANCE)
    for name, reservoir in case.network.reservoirs.items():  # the water's replay allows this only from the start
        volume = schedule.reservoirs[name].volume_mm3
        yield Breach(name, breaches.OVERFLOW, volume - reservoir.max_volume_mm3, False)
        yield Breach(name, breaches.DRY, reservoir.min_volume_mm3 - volume, False)


def _measure(case: Case, schedule: Schedule, quantity: Quantity, members: Sequence[str], *, signed: bool) -> Floats:
    """By load block and step."""
    total = np.zeros((len(case.blocks), case.steps.count))
    for name in members:
        if quantity == "volume":
            total += schedule.reservoirs[name].volume_mm3
        elif quantity == "flow":
            total += [flow_of(case, block, name) for block in schedule.blocks]
        else:
            sign = case.network.machines[name].sign if signed else 1
            total += [sign * block.units[name].power_mw for block in schedule.blocks]
    return total


def _held(case: Case, schedule: Schedule, members: Sequence[str], markets: Sequence[str]) -> Floats:
    total = np.zeros((len(case.blocks), case.steps.count))
    for index, block in enumerate(schedule.blocks):
        for name in members:
            total[index] += sum(held.values for it, held in block.units[name].reserves_mw.items() if it in markets)
    return total


def _tolerance(case: Case, quantity: Quantity, members: Sequence[str]) -> float:
    if quantity != "power":
        return VOLUME_TOLERANCE if quantity == "volume" else FLOW_TOLERANCE
    machines = [case.network.machines[name] for name in members]
    return POWER_TOLERANCE + 0.1 * HEAD_TOLERANCE * sum(it.max_power_mw for it in machines if it.follows_head)


def _limit_breaches(case: Case, schedule: Schedule, limit: StepLimit) -> Iterator[Breach]:
    least = most = measured = _measure(case, schedule, limit.quantity, limit.members, signed=False)
    if limit.quantity == "power" and limit.hard:
        least = measured - _held(case, schedule, limit.members, [it.id for it in case.reserves if it.down])
        most = measured + _held(case, schedule, limit.members, [it.id for it in case.reserves if it.up])
    means, before = case.shares @ measured, value_before(limit, case)
    change = np.abs(np.diff(means, prepend=means[0] if before is None else before))
    sides = (
        (breaches.below(limit.quantity), case.shares @ np.maximum(limit.lowest - least, 0), case.steps.hours),
        (breaches.above(limit.quantity), case.shares @ np.maximum(most - limit.highest, 0), case.steps.hours),
        (breaches.too_fast(limit.quantity), np.maximum(change - limit.max_change, 0), 1.0),
    )
    tolerance = _tolerance(case, limit.quantity, limit.members)
    for side, amounts, hours in sides:
        yield Breach(limit.id, side, amounts, limit.hard, amounts * hours * (limit.penalty or 0), tolerance)


def _target_breaches(case: Case, schedule: Schedule, target: StepTarget) -> Iterator[Breach]:
    means = case.shares @ _measure(case, schedule, target.quantity, target.members, signed=True)
    scale = {"volume": 0 * means + 1, "flow": MM3_PER_M3S_HOUR * case.steps.hours, "power": case.steps.hours}
    weights = scale[target.quantity][target.first : target.end]
    missed = np.zeros(case.steps.count)
    missed[target.end - 1] = means[target.first : target.end] @ weights - target.amount
    tolerance = max(_tolerance(case, target.quantity, target.members) * weights.sum(), VOLUME_TOLERANCE)
    for over, amounts in ((True, np.maximum(missed, 0)), (False, np.maximum(-missed, 0))):
        side = breaches.off_target(target.unit, over=over)
        yield Breach(target.id, side, amounts, target.penalty is None, amounts * (target.penalty or 0), tolerance)
