"""A fleet that nothing ties to others, reduced to its best income by discharge.

Over a long step its choices of load and reserves form a polytope. Prices pick, among the corners, an upper concave
hull of income by discharge, and the hull's segments become bounded columns that need no rows at all.
"""

from functools import lru_cache
from itertools import combinations, pairwise, product

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from headrace_service.domain.base import Floats, Ints
from headrace_service.domain.case import Case
from headrace_service.domain.markets import StepReserve
from headrace_service.domain.network import Machine
from headrace_service.programs.linear import Linear
from headrace_service.river.curves import operating_points
from headrace_service.river.fleets import Fleet, markets_of
from headrace_service.river.ledger import Ledger

_MAX_MARKETS = 4
_MAX_CORNER_VALUES = 30_000_000
_DISCHARGE, _POWER, _RUNNING, _RESERVES = 0, 1, 2, 3

# For each reserve: the most MW, and whether it needs room upwards and downwards.
_Holds = tuple[tuple[float, bool, bool], ...]


def stands_alone(machine: Machine, case: Case) -> bool:
    """Whether its power and reserves matter only through what they earn."""
    markets = markets_of(machine, case)
    limits = [limit for limit in case.limits if machine.id in limit.members]
    return not (
        case.on_off
        or machine.follows_head
        or case.network.opposed(machine)
        or len(markets) > _MAX_MARKETS
        or len(machine.curves[0].points) * 4 ** len(markets) * case.outlook.cell_count > _MAX_CORNER_VALUES
        or any(market.ties_units for market in markets)
        or any(limit.quantity == "power" or (markets and (limit.highest <= 0).any()) for limit in limits)
        or any(target.quantity == "power" and machine.id in target.members for target in case.targets)
    )


def add_envelope(ledger: Ledger, machines: list[Machine]) -> Fleet:
    slots, lead = ledger.slots, machines[0]
    markets = markets_of(lead, ledger.case)
    corners = len(machines) * _corners(lead, markets)
    prices = np.column_stack([lead.sign * slots.price, *(market.price[slots.step] for market in markets)])
    chain = _upper_hull(corners[:, _DISCHARGE], prices @ np.delete(corners, [_DISCHARGE, _RUNNING], axis=1).T)
    parts = [Linear.of(first) for first in corners[chain[0]].T]
    segments = []
    for before, after in pairwise(chain):
        used = np.flatnonzero(after != before)
        move = corners[after[used]] - corners[before[used]]
        flow = ledger.program.add_columns(f"{lead.id} segment", len(used), upper=move[:, _DISCHARGE])
        rates = (move / move[:, [_DISCHARGE]]).T
        parts = [part + (flow * rate).summed_into(used, slots.count) for part, rate in zip(parts, rates, strict=True)]
        segments.append(np.full(slots.count, -1))
        segments[-1][used] = flow.columns
    reserves = {market.id: part for market, part in zip(markets, parts[_RESERVES:], strict=True)}
    return Fleet(machines, parts[_DISCHARGE], parts[_POWER], parts[_RUNNING], reserves, segments=segments)


def fill_in_order(fleet: Fleet, values: Floats, upper: Floats) -> None:
    """Moves each slot's discharge to its first segments, where a tie let the solver use later ones."""
    left = fleet.discharge.at(values)
    for columns in fleet.segments:
        used = columns >= 0
        values[columns[used]] = np.clip(left[used], 0, upper[columns[used]])
        left[used] -= values[columns[used]]


def _upper_hull(discharge: Floats, income: Floats) -> list[Ints]:
    """For each slot, the corners of the hull from no discharge to the most. One that is done repeats its last."""
    chain = [np.where(discharge == 0, income, -np.inf).argmax(axis=1)]
    slots = np.arange(len(income))
    while (discharge[chain[-1]] < discharge.max() - 1e-6).any():
        further = discharge - discharge[chain[-1], None]
        gained = income - income[slots, chain[-1], None]
        slope = np.where(further > 1e-6, gained / np.maximum(further, 1e-6), -np.inf)
        steepest = slope.max(axis=1, keepdims=True)
        ties = np.isclose(slope, steepest, rtol=1e-11, atol=1e-11) & (further > 1e-6)
        chain.append(np.where(ties.any(axis=1), np.where(ties, further, -1).argmax(axis=1), chain[-1]))
    return chain


def _corners(machine: Machine, markets: list[StepReserve]) -> Floats:
    """Rows of discharge, power, running and each reserve, for one machine. Standstill comes first."""
    points = operating_points(machine, cross_zones=True)
    holds = tuple((machine.max_reserves_mw[market.id], market.up, market.down) for market in markets)
    return _corners_of(tuple(zip(points.discharge[:, 0], points.power[:, 0], strict=True)), holds)


@lru_cache(maxsize=256)  # Each stage of a lattice asks for the same ones.
def _corners_of(points: tuple[tuple[float, float], ...], holds: _Holds) -> Floats:
    curve, corners = np.array(points), [np.zeros(_RESERVES + len(holds))]
    for one, other in _outline(curve):
        for mix, *held in _ways_to_hold(holds, curve[one, 1], curve[other, 1], curve[:, 1]):
            corners.append(np.array([*(curve[one] + mix * (curve[other] - curve[one])), 1.0, *held]))
    _, firsts = np.unique(np.round(corners, 9) + 0.0, axis=0, return_index=True)
    return np.array(corners)[np.sort(firsts)]


def _outline(curve: Floats) -> list[tuple[int, int]]:
    """The edges of the convex hull of a curve's points."""
    try:
        return [(one, other) for one, other in ConvexHull(curve).simplices]
    except QhullError:  # they lie on one line
        return [(0, len(curve) - 1)]


def _ways_to_hold(holds: _Holds, start: float, end: float, powers: Floats) -> Floats:
    """The corners of (share of the way from power `start` to `end`, each reserve), under both rules for room."""
    table = np.array([(1.0, end - start, start - end), *holds])
    most, rules = table[:, 0], table[:, 1:].T
    room = np.array([powers.max() - start, start - powers.min()])
    boxed = np.array(list(product((0.0, 1.0), repeat=len(most)))) * most
    found = [boxed]
    for tight in ([0], [1], [0, 1]):
        for free in map(list, combinations(range(len(most)), len(tight))):
            if abs(np.linalg.det(square := rules[np.ix_(tight, free)])) > 1e-9:
                moved = boxed.copy()
                moved[:, free] += np.linalg.solve(square, (room[tight] - boxed @ rules[tight].T).T).T
                found.append(moved)
    ways = np.vstack(found)
    inside = (
        (ways >= -1e-9).all(axis=1) & (ways <= most + 1e-9).all(axis=1) & (ways @ rules.T <= room + 1e-9).all(axis=1)
    )
    return np.asarray(np.clip(ways[inside], 0, most))
