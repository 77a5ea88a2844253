"""Bid curves as staircases: volumes that the units can run, each offered from its own price."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial, reduce
from itertools import compress

import numpy as np

from headrace_service.domain.base import Floats
from headrace_service.planning.bids.auction import Auction, Block
from headrace_service.planning.bids.desk import Desk
from headrace_service.planning.bids.merit import MeritOrder
from headrace_service.planning.bids.price_points import with_tails
from headrace_service.river.curves import operating_points
from headrace_service.river.fleets import out_of_service
from headrace_service.river.head import Heads

_MAX_STAIRS = 24
_TINY_MW = 1e-6


@dataclass(frozen=True, eq=False)
class Staircase:
    """By step of the day and stair: above `prices[t, k]`, step t sells `volumes[t, k + 1]`. Both rise with k."""

    prices: Floats
    volumes: Floats

    @classmethod
    def of(cls, merit: MeritOrder) -> "Staircase":
        order = np.argsort(merit.break_evens, axis=0, kind="stable")
        prices, slices = (np.take_along_axis(it, order, axis=0) for it in (merit.break_evens, merit.slices_mw))
        return cls(prices.T, np.cumsum(np.vstack([merit.base, slices]), axis=0).T)

    def sold(self, prices: Floats) -> Floats:
        """The last axis of `prices` holds the day's steps."""
        return np.asarray(self.volumes[np.arange(len(self.volumes)), (prices[..., None] > self.prices).sum(axis=-1)])


def as_curves(desk: Desk, staircase: Staircase, given: Floats, blocks: Sequence[Block]) -> tuple[Auction, Floats]:
    """The auction, and the volumes of its curves. Each stair is one tick wide, unless the prices are `given`."""
    out = [out_of_service(desk.case, it)[desk.day] for it in desk.case.network.machines.values()]
    runnable, points, volumes = cache(partial(_runnable_ranges, desk)), [], []
    for step, (prices, own) in enumerate(zip(staircase.prices, staircase.volumes, strict=True)):
        prices, own = _on_ticks(desk, prices, _nearest(runnable(tuple(not it[step] for it in out)), own))
        if given.size or desk.rules.max_point_count < 4:
            points.append(with_tails(desk, step, given if given.size else prices[:1], None))
        else:
            prices, own = _fewer(prices, own, min(_MAX_STAIRS, desk.rules.max_point_count // 2 - 1))
            points.append(with_tails(desk, step, np.append(prices, prices + desk.rules.price_tick_per_mwh), None))
        volumes.append(own[np.searchsorted(prices, points[-1])])
    return Auction(desk, points, blocks), np.concatenate(volumes)


def _on_ticks(desk: Desk, prices: Floats, volumes: Floats) -> tuple[Floats, Floats]:
    """The stairs that rise, at the last tick before each pays, within the market's limits."""
    rules, tick = desk.rules, desk.rules.price_tick_per_mwh
    prices = desk.on_tick(np.minimum(np.floor(prices / tick + 1e-3) * tick, rules.max_price_per_mwh - tick))
    last = np.flatnonzero(np.diff(prices, append=np.inf) > 0)
    prices, volumes = prices[last], np.append(volumes[0], volumes[last + 1])
    rises = np.diff(volumes) > _TINY_MW
    return prices[rises], np.append(volumes[0], volumes[1:][rises])


def _fewer(prices: Floats, volumes: Floats, most: int) -> tuple[Floats, Floats]:
    """Until few enough are left, a small stair goes to the price of a larger neighbour, where that costs least."""
    while len(prices) > most:
        rises = np.diff(volumes)
        at = int(np.argmin(np.diff(prices) * np.minimum(rises[:-1], rises[1:])))
        prices, volumes = np.delete(prices, at + int(rises[at] >= rises[at + 1])), np.delete(volumes, at + 1)
    return prices, volumes


def _runnable_ranges(desk: Desk, available: Sequence[bool]) -> Floats:
    """The least and most of each stretch of net power that some choice of machines can run, on the volume's ticks."""
    network, tick = desk.case.network, desk.rules.volume_tick_mw
    heads, by_sign = Heads.at_start(desk.case), {sign: np.zeros((1, 2)) for sign in (1, -1)}
    for machine in compress(network.machines.values(), available):
        points = operating_points(machine, heads.net(machine))
        own = np.sort(machine.sign * np.column_stack([points.lowest[:, 0], points.top[:, 0]]), axis=1)
        by_sign[machine.sign] = _summed(by_sign[machine.sign], np.vstack([own, [0, 0]]))
    apart = any(network.opposed(machine) for machine in network.machines.values())
    ranges = _joined(np.vstack(list(by_sign.values()))) if apart else reduce(_summed, by_sign.values())
    inward = np.column_stack([np.ceil(ranges[:, 0] / tick - 1e-6), np.floor(ranges[:, 1] / tick + 1e-6)]) * tick
    return np.where((inward[:, :1] <= inward[:, 1:]), inward, np.round(ranges / tick) * tick)


def _summed(one: Floats, other: Floats) -> Floats:
    """Sums that differ by less than a kW count as one, which bounds their number."""
    return _joined((one[:, None] + other).reshape(-1, 2).round(3))


def _joined(ranges: Floats) -> Floats:
    ranges = ranges[np.argsort(ranges[:, 0], kind="stable")]
    firsts = np.flatnonzero(np.append(True, ranges[1:, 0] > np.maximum.accumulate(ranges[:-1, 1]) + _TINY_MW))
    return np.column_stack([ranges[firsts, 0], np.maximum.reduceat(ranges[:, 1], firsts)])


def _nearest(ranges: Floats, volumes: Floats) -> Floats:
    nearest = np.searchsorted((ranges[:-1, 1] + ranges[1:, 0]) / 2, volumes)
    return np.asarray(np.clip(volumes, ranges[nearest, 0], ranges[nearest, 1]))
