"""The orders that may be placed, and what they commit the producer to at any prices."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from headrace_service.domain.base import Floats, Ints
from headrace_service.domain.clearing import accepts
from headrace_service.domain.outlook import Outlook
from headrace_service.planning.bids.desk import Desk
from headrace_service.programs.linear import Linear, Matrix
from headrace_service.programs.program import Program


@dataclass(frozen=True)
class Block:
    first: int
    end: int
    price: float


@dataclass(frozen=True, eq=False)
class Exposure:
    """The places in an outlook where a volume is committed. `clearing` takes the orders' volumes to theirs.

    A place is a cell, unless a block's fate is still open there: then each scenario has its own, and pays for it in
    its last cell. `mass` is hours times probability, and `places` gives the place of each scenario and step.
    """

    cells: Ints
    payers: Ints
    mass: Floats
    places: Ints
    clearing: Matrix


@dataclass(frozen=True, eq=False)
class Auction:
    """The volumes of all orders form one vector: each step's curve points, then the blocks."""

    desk: Desk
    prices: Sequence[Floats]
    blocks: Sequence[Block]

    @cached_property
    def starts(self) -> Ints:
        """Where each curve begins, and last where the blocks do."""
        return np.cumsum([0, *map(len, self.prices)])

    @property
    def size(self) -> int:
        return int(self.starts[-1]) + len(self.blocks)

    def curves(self, volumes: Floats) -> list[Floats]:
        """Views into `volumes`."""
        return np.split(volumes[: self.starts[-1]], self.starts[1:-1])

    @cached_property
    def block_cover(self) -> Matrix:
        """Takes the volumes to the sum of the blocks in each step."""
        cover = sparse.lil_array((len(self.desk.day), self.size))
        for index, block in enumerate(self.blocks, start=self.starts[-1]):
            cover[block.first : block.end, index] = 1.0
        return sparse.csr_array(cover)

    @cached_property
    def at_cap(self) -> Matrix:
        """Takes the volumes to what each step sells at the highest price."""
        steps = np.arange(len(self.desk.day))
        tops = sparse.csr_array((np.ones(len(steps)), (steps, self.starts[1:] - 1)), (len(steps), self.size))
        return sparse.csr_array(tops + self.block_cover)

    def add_orders(self, program: Program) -> Linear:
        """Columns for the volumes, under the exchange's rules and the cap on blocks."""
        desk, is_block = self.desk, np.arange(self.size) >= self.starts[-1]
        lower = np.where(is_block, 0.0, -desk.capacity(-1))
        upper = np.minimum(desk.capacity(1), np.where(is_block, desk.rules.max_block_volume_mw, np.inf))
        volumes = program.add_columns("orders", self.size, lower=lower, upper=upper)
        later = np.setdiff1d(np.arange(self.starts[-1]), self.starts)
        program.require("curves rise", volumes[later] >= volumes[later - 1])
        if self.blocks:
            offered = volumes.mixed(self.at_cap)
            program.require("capacity", offered <= desk.capacity(1))
            if desk.max_block_share is not None:
                program.require("block share", volumes.mixed(self.block_cover) <= desk.max_block_share * offered)
        return volumes

    def exposure(self, outlook: Outlook) -> Exposure:
        paths = outlook.paths[:, self.desk.day]
        scenarios, steps = (grid.ravel() for grid in np.indices(paths.shape))
        taken = np.array([accepts(self.desk.mean_prices(outlook, it.first, it.end), it.price) for it in self.blocks])
        sold = self.block_cover[steps].tocoo()
        fates = taken[sold.col - self.starts[-1], scenarios[sold.row]] if self.blocks else sold.data
        blocks = sparse.csr_array((fates, (sold.row, sold.col)), sold.shape)
        cells, firsts, places = np.unique(paths.ravel(), return_index=True, return_inverse=True)
        payers = cells
        if (blocks - blocks[firsts[places]]).count_nonzero():
            cells, payers = paths.ravel(), outlook.last_cells[scenarios]
            firsts = places = np.arange(paths.size)
        mass = self.desk.hours[steps[firsts]] * outlook.probability[payers]
        clearing = sparse.csr_array(self._interpolation(steps[firsts], outlook.price[cells]) + blocks[firsts])
        return Exposure(cells, payers, mass, places.reshape(paths.shape), clearing)

    def _interpolation(self, steps: Ints, cleared: Floats) -> Matrix:
        below, share = np.empty(len(steps), dtype=np.int64), np.empty(len(steps))
        for step, prices in enumerate(self.prices):
            position = np.interp(cleared[steps == step], prices, np.arange(len(prices)))
            piece = np.minimum(position.astype(int), len(prices) - 2)
            below[steps == step], share[steps == step] = self.starts[step] + piece, position - piece
        rows, columns = np.tile(np.arange(len(steps)), 2), np.concatenate([below, below + 1])
        return sparse.csr_array((np.concatenate([1 - share, share]), (rows, columns)), (len(steps), self.size))
