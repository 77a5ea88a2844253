"""From volumes to orders that are safe at any price and that the exchange accepts."""

from dataclasses import dataclass, replace

import numpy as np

from headrace_service.domain.base import Bools, Floats, Ints
from headrace_service.domain.orders import BidCurve, Bids, BlockBid, BlockPeriod
from headrace_service.planning.bids.auction import Auction
from headrace_service.planning.bids.guard import Guard, find_guard
from headrace_service.planning.bids.merit import MeritOrder
from headrace_service.programs.budget import Budget
from headrace_service.programs.linear import applied


@dataclass(frozen=True, eq=False)
class Orders:
    """Volumes that the exchange accepts as they are."""

    auction: Auction
    volumes: Floats
    warnings: list[str]

    def without_flat_points(self) -> "Orders":
        """Without those that have the same volume as both their neighbours."""
        auction, curves = self.auction, self.auction.curves(self.volumes)
        kept = [np.concatenate([[True], it[:-2] < it[2:], [True]]) for it in curves]
        fewer = replace(auction, prices=[prices[own] for prices, own in zip(auction.prices, kept, strict=True)])
        return Orders(fewer, self.volumes[np.concatenate([*kept, np.ones(len(auction.blocks), bool)])], self.warnings)

    def as_bids(self) -> Bids:
        auction, day = self.auction, self.auction.desk.day
        time = auction.desk.case.steps.between(day[0], day[-1] + 1).time
        curves = [
            BidCurve(start_time=time(at), end_time=time(at + 1), prices_per_mwh=tuple(prices), volumes_mw=tuple(curve))
            for at, (prices, curve) in enumerate(zip(auction.prices, auction.curves(self.volumes), strict=True))
        ]
        periods = [BlockPeriod(start_time=time(it.first), end_time=time(it.end)) for it in auction.blocks]
        blocks = [
            BlockBid(period=period, price_per_mwh=it.price, volume_mw=mw)
            for it, period, mw in zip(auction.blocks, periods, self.volumes[auction.starts[-1] :], strict=True)
            if mw > 0
        ]
        return Bids(curves=tuple(curves), blocks=tuple(blocks))


def finish_optimum(
    auction: Auction, volumes: Floats, merit: MeritOrder, budget: Budget, settled: Bools | None = None
) -> Orders:
    """`settled` marks the curve points that some scenario's price bears on. An optimum says nothing of the others."""
    if settled is None:
        exposure = auction.exposure(auction.desk.case.outlook)
        settled = np.asarray(exposure.mass @ exposure.clearing) > 1e-12
    volumes, marks = _rounded(auction, volumes), [np.flatnonzero(it) for it in auction.curves(settled.astype(float))]
    for prices, curve, mark in zip(auction.prices, auction.curves(volumes), marks, strict=True):
        curve[:] = np.maximum.accumulate(np.interp(prices, prices[mark], curve[mark]))
    guard = find_guard(auction.desk, merit, volumes[auction.starts[:-1]], applied(auction.at_cap, volumes), budget)
    for step, (prices, curve, mark) in enumerate(zip(auction.prices, auction.curves(volumes), marks, strict=True)):
        beyond = merit.volume(step, prices)
        curve[: mark[0]] = np.minimum(beyond[: mark[0]], curve[mark[0]])
        curve[mark[-1] + 1 :] = np.maximum(beyond[mark[-1] + 1 :], curve[mark[-1]])
    return _guarded(auction, volumes, marks, guard)


def finish_staircase(auction: Auction, volumes: Floats, guard: Guard) -> Orders:
    marks = [
        np.clip([np.searchsorted(points, low, "right") - 1, np.searchsorted(points, high)], 0, len(points) - 1)
        for points, low, high in zip(auction.prices, *auction.desk.price_range, strict=True)
    ]
    return _guarded(auction, _rounded(auction, volumes), marks, guard)


def _rounded(auction: Auction, volumes: Floats) -> Floats:
    """On the ticks, and with no more blocks than the exchange takes. What is far below every minimum load is noise."""
    rules, machines = auction.desk.rules, auction.desk.case.network.machines.values()
    noise = 0.05 * min((curve.points[0].power_mw for it in machines for curve in it.curves), default=0.0)
    volumes = np.round(volumes / rules.volume_tick_mw) * rules.volume_tick_mw * (np.abs(volumes) >= noise)
    blocks = volumes[auction.starts[-1] :]
    np.minimum(blocks, _down_to_tick(auction, rules.max_block_volume_mw), out=blocks)
    energy = blocks * np.array([block.end - block.first for block in auction.blocks])
    blocks[np.argsort(-energy, kind="stable")[rules.max_block_count :]] = 0
    return np.asarray(volumes)


def _guarded(auction: Auction, volumes: Floats, marks: list[Ints], guard: Guard) -> Orders:
    """Beyond its first and last mark, a curve goes out to the least and the most that can be run, and no further."""
    desk, tick = auction.desk, auction.desk.rules.volume_tick_mw
    allowed = guard.ceiling
    _cut_blocks(auction, volumes, _down_to_tick(auction, allowed + desk.capacity(-1)))
    blocks, least = applied(auction.block_cover, volumes), -_down_to_tick(auction, -guard.least)
    ceilings = _down_to_tick(auction, allowed - blocks)
    most = _down_to_tick(auction, np.minimum(guard.day_long, guard.one_step) - blocks)
    for step, (curve, mark) in enumerate(zip(auction.curves(volumes), marks, strict=True)):
        low, high = mark[0], mark[-1]
        curve[high + 1 :] = np.maximum(np.minimum(np.append(curve[high + 1 : -1], np.inf), most[step]), curve[high])
        curve[:low] = np.minimum(np.maximum(np.append(-np.inf, curve[1:low]), least[step]), curve[low])
        curve[:] = np.minimum(np.round(curve / tick) * tick, ceilings[step])
    if (share := desk.max_block_share) is not None and share < 1:
        _cut_blocks(auction, volumes, volumes[auction.starts[1:] - 1] * share / (1 - share))
    return Orders(auction, np.round(volumes, 9) + 0.0, guard.warnings(desk, applied(auction.at_cap, volumes)))


def _down_to_tick(auction: Auction, volumes: Floats | float) -> Floats:
    tick = auction.desk.rules.volume_tick_mw
    return np.asarray(np.floor(volumes / tick + 1e-4) * tick)


def _cut_blocks(auction: Auction, volumes: Floats, most: Floats) -> None:
    """Scales blocks down until their sum in each step is within `most`."""
    offered = applied(auction.block_cover, volumes)
    share = np.where(offered > most + 1e-9, np.maximum(most, 0) / np.maximum(offered, 1e-9), 1.0)
    for index, block in enumerate(auction.blocks, start=auction.starts[-1]):
        volumes[index] = _down_to_tick(auction, volumes[index] * share[block.first : block.end].min())
