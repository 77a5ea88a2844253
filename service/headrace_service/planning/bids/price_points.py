"""Which prices the curves and blocks get."""

import numpy as np

from headrace_service.domain.base import Floats
from headrace_service.domain.clearing import accepts
from headrace_service.planning.bids.auction import Auction, Block
from headrace_service.planning.bids.desk import Desk
from headrace_service.planning.bids.merit import MeritOrder

# More points than this among the scenarios only fit their noise.
_MAX_INNER_POINTS = 14
_MAX_BLOCK_PRICES = 6
_WIDE_GAP = 5  # margins
_MERIT_SHARES = np.array([1.0, 0.0, 0.5, 0.75, 0.25])


def open_auction(desk: Desk, given: Floats, merit: MeritOrder) -> Auction:
    outlook = desk.case.outlook
    possible = outlook.paths[desk.possible]
    inner = [given if given.size else _among(desk, outlook.price[possible[:, step]]) for step in desk.day]
    if not given.size:
        inner = [
            np.append(it, _in_wide_gaps(it, merit.thresholds(step, _MERIT_SHARES))) for step, it in enumerate(inner)
        ]
    prices = [with_tails(desk, step, it, None if given.size else merit) for step, it in enumerate(inner)]
    return Auction(desk, prices, [it for period in desk.block_periods for it in _blocks(desk, *period, given)])


def _among(desk: Desk, prices: Floats) -> Floats:
    """From the lowest scenario to the highest, with at least two scenarios between neighbours."""
    prices, half_tick = np.unique(prices), 0.499 * desk.rules.price_tick_per_mwh
    gaps = max(min(len(prices) // 2, _MAX_INNER_POINTS - 1, desk.rules.max_point_count - 3), 1)
    splits = np.round(np.linspace(0, len(prices), gaps + 1)[1:-1]).astype(int)
    return np.array([prices[0] - half_tick, *((prices[splits - 1] + prices[splits]) / 2), prices[-1] + half_tick])


def _margin(prices: Floats) -> float:
    """How far on each side of a turn in the merit order its two points lie."""
    return 0.02 * max(float(np.abs(prices).mean()), 10.0)


def _in_wide_gaps(prices: Floats, turns: Floats) -> Floats:
    """Points around the turns that a straight line between two of the `prices` would blur."""
    margin, turns = _margin(prices), turns[(turns > prices[0]) & (turns < prices[-1])]
    blurred = turns[np.diff(prices)[np.searchsorted(prices, turns) - 1] > _WIDE_GAP * margin]
    return np.column_stack([blurred + margin, blurred - margin]).ravel()


def with_tails(desk: Desk, step: int, inner: Floats, merit: MeritOrder | None) -> Floats:
    """Adds the floor and the cap. With a merit order, also points beyond the others that let the curve follow it."""
    rules, inner = desk.rules, desk.on_tick(inner)
    wanted = [rules.min_price_per_mwh, rules.max_price_per_mwh, *inner]
    if merit is not None:
        margin, turns = _margin(inner), merit.thresholds(step, _MERIT_SHARES)
        beyond = np.column_stack([turns + margin, turns - margin]).ravel()
        beyond = beyond[(beyond > inner.max() + margin) | (beyond < inner.min() - margin)]
        wanted += [inner.max() + margin, inner.min() - margin, *beyond]
    return np.sort(list(dict.fromkeys(desk.on_tick(np.array(wanted))))[: rules.max_point_count])


def _blocks(desk: Desk, first: int, end: int, given: Floats) -> list[Block]:
    """One for each price that parts the scenarios in a way of its own. One that all accept adds nothing to a curve."""
    means = np.unique(desk.mean_prices(desk.case.outlook, first, end))
    splits = np.linspace(0, len(means), min(max(len(means) // 2, 2), _MAX_BLOCK_PRICES + 1) + 1)[1:-1]
    if len(means) <= _MAX_BLOCK_PRICES:
        splits = np.arange(1.0, len(means))
    at = np.round(splits).astype(int)
    prices = desk.on_tick(given if given.size else (means[at - 1] + means[at]) / 2)
    by_takers = {int(accepts(means, price).sum()): float(price) for price in prices}
    kept = [price for takers, price in by_takers.items() if 0 < takers < len(means)]
    return [Block(first, end, price) for price in kept] if desk.rules.max_block_count else []
