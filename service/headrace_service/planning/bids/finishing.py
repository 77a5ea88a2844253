"""From optimised volumes to orders that are safe at any price and that the exchange accepts."""

from functools import cached_property

import numpy as np

from headrace_service.domain.base import Bools, Floats, Ints
from headrace_service.domain.orders import BidCurve, Bids, BlockBid, BlockPeriod
from headrace_service.planning.bids.auction import Auction
from headrace_service.planning.bids.extremes import in_a_glut, in_a_spike
from headrace_service.planning.bids.merit import MeritOrder
from headrace_service.programs.budget import Budget
from headrace_service.programs.linear import applied


class Finisher:
    """`settled` marks the curve points that some scenario's price bears on. The optimum says nothing of the others."""

    def __init__(self, auction: Auction, merit: MeritOrder, budget: Budget, settled: Bools | None = None) -> None:
        self.auction, self.desk, self.merit, self.budget = auction, auction.desk, merit, budget
        exposure = auction.exposure(self.desk.case.outlook)
        self.settled = np.asarray(exposure.mass @ exposure.clearing) > 1e-12 if settled is None else settled
        self.warnings: list[str] = []

    @cached_property
    def _crumb(self) -> float:
        """A volume so far below every minimum load is noise from the rounds."""
        machines = self.desk.case.network.machines.values()
        return 0.05 * min((curve.points[0].power_mw for it in machines for curve in it.curves), default=0.0)

    def finish(self, volumes: Floats) -> Floats:
        auction, tick = self.auction, self.desk.rules.volume_tick_mw
        volumes = np.round(volumes / tick) * tick * (np.abs(volumes) >= self._crumb)
        self._drop_extra_blocks(volumes)
        curves, marks = auction.curves(volumes), auction.curves(self.settled.astype(float))
        for prices, curve, mark in zip(auction.prices, curves, marks, strict=True):
            curve[:] = np.maximum.accumulate(np.interp(prices, prices[mark > 0], curve[mark > 0]))
        allowed, spare = self._deliverable(applied(auction.at_cap, volumes))
        self._cut_blocks(volumes, self._down_to_tick(allowed + self.desk.capacity(-1)))
        blocks = applied(auction.block_cover, volumes)
        ceilings, most = self._down_to_tick(allowed - blocks), self._down_to_tick(spare - blocks)
        at_lowest = np.minimum(volumes[auction.starts[:-1]], ceilings)
        least = -self._down_to_tick(-in_a_glut(self.desk, at_lowest, self.budget))
        for step, (curve, mark) in enumerate(zip(curves, marks, strict=True)):
            self._extend(step, curve, np.flatnonzero(mark), least[step], most[step])
            curve[:] = np.minimum(np.round(curve / tick) * tick, ceilings[step])
        self._keep_block_share(volumes)
        self._warn_of_held_back(applied(auction.at_cap, volumes), spare)
        return np.round(volumes, 9) + 0.0

    def _down_to_tick(self, volumes: Floats) -> Floats:
        tick = self.desk.rules.volume_tick_mw
        return np.asarray(np.floor(volumes / tick + 1e-4) * tick)

    def _deliverable(self, offered: Floats) -> tuple[Floats, Floats]:
        """The most that may be offered at all, and how far a part that no scenario reached may be raised."""
        desk, tick = self.desk, self.desk.rules.volume_tick_mw
        dry, outlook = in_a_spike(desk, offered, self.budget, wet=False), desk.case.outlook
        if desk.may_overcommit:
            return np.full(len(desk.day), desk.capacity(1)), dry
        if (dry < offered - tick).any() and np.ptp(outlook.inflow[:, outlook.paths], axis=1).any():
            return in_a_spike(desk, np.maximum(offered, dry), self.budget, wet=True), dry
        return dry, dry

    def _extend(self, step: int, curve: Floats, settled: Ints, least: float, most: float) -> None:
        """Beyond the scenarios the curve follows the merit order, out to the least and the most that can be run."""
        low, high = int(settled[0]), int(settled[-1])
        merit = self.merit.volume(step, self.auction.prices[step])
        merit[0], merit[-1] = -np.inf, np.inf
        curve[high + 1 :] = np.maximum(np.minimum(merit[high + 1 :], most), curve[high])
        curve[:low] = np.minimum(np.maximum(merit[:low], least), curve[low])

    def _drop_extra_blocks(self, volumes: Floats) -> None:
        blocks, rules = volumes[self.auction.starts[-1] :], self.desk.rules
        np.minimum(blocks, self._down_to_tick(np.array([rules.max_block_volume_mw])), out=blocks)
        energy = blocks * np.array([block.end - block.first for block in self.auction.blocks])
        blocks[np.argsort(-energy, kind="stable")[rules.max_block_count :]] = 0

    def _cut_blocks(self, volumes: Floats, most: Floats) -> None:
        """Scales blocks down until their sum in each step is within `most`."""
        offered = applied(self.auction.block_cover, volumes)
        share = np.where(offered > most + 1e-9, np.maximum(most, 0) / np.maximum(offered, 1e-9), 1.0)
        for index, block in enumerate(self.auction.blocks, start=self.auction.starts[-1]):
            volumes[index] = self._down_to_tick(volumes[index : index + 1] * share[block.first : block.end].min())[0]

    def _keep_block_share(self, volumes: Floats) -> None:
        if (share := self.desk.max_block_share) is not None and share < 1:
            self._cut_blocks(volumes, volumes[self.auction.starts[1:] - 1] * share / (1 - share))

    def _warn_of_held_back(self, offered: Floats, spare: Floats) -> None:
        self.warnings, margin = [], 0.05 * self.desk.capacity(1)
        if (spare - offered > margin).any():
            self.warnings.append(
                "Some curves offer less at the highest price than the river could deliver, as scenarios lie above "
                "their last price point. Add a higher one."
            )
        if not self.desk.may_overcommit and np.mean(spare) < 0.8 * self.desk.capacity(1):
            self.warnings.append(
                "The river cannot run at full all day, so the bids offer only what it could deliver in a day-long "
                "spike. Set allow_overcommitment to lift that."
            )


def as_orders(auction: Auction, volumes: Floats) -> Bids:
    day = auction.desk.day
    time = auction.desk.case.steps.between(day[0], day[-1] + 1).time
    curves = [
        BidCurve(start_time=time(step), end_time=time(step + 1), prices_per_mwh=tuple(prices), volumes_mw=tuple(curve))
        for step, (prices, curve) in enumerate(zip(auction.prices, auction.curves(volumes), strict=True))
    ]
    blocks = [
        BlockBid(
            period=BlockPeriod(start_time=time(it.first), end_time=time(it.end)), price_per_mwh=it.price, volume_mw=mw
        )
        for it, mw in zip(auction.blocks, volumes[auction.starts[-1] :], strict=True)
        if mw > 0
    ]
    return Bids(curves=tuple(curves), blocks=tuple(blocks))
