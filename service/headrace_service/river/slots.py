"""The grid that a river's program is written on."""

import numpy as np

from headrace_service.domain.base import MM3_PER_M3S_HOUR, Floats, Ints
from headrace_service.domain.case import Case
from headrace_service.programs.linear import Linear


class Slots:
    """A slot is one load block of one cell. Flows and power are by slot, and volumes by cell."""

    def __init__(self, case: Case) -> None:
        outlook, self.block_count = case.outlook, len(case.blocks)
        self.cell_count = outlook.cell_count
        self.count = outlook.cell_count * self.block_count
        self.cell: Ints = np.arange(self.count) // self.block_count
        self.block: Ints = np.arange(self.count) % self.block_count
        self.step: Ints = outlook.step[self.cell]
        self.share: Floats = case.shares[self.block]
        self.cell_hours: Floats = case.steps.hours[outlook.step]
        self.cell_mm3: Floats = MM3_PER_M3S_HOUR * self.cell_hours  # what one m3/s brings in a cell
        self.hours: Floats = self.cell_hours[self.cell] * self.share
        factor = np.array([block.factor for block in case.blocks])[self.block]
        own_price = np.array([block.own_price for block in case.blocks])[self.block, self.step]
        self.price: Floats = factor * outlook.price[self.cell] + own_price

    def mean(self, by_slot: Linear) -> Linear:
        return by_slot if self.block_count == 1 else (by_slot * self.share).summed_into(self.cell, self.cell_count)

    def spread(self, by_cell: Linear) -> Linear:
        return by_cell if self.block_count == 1 else by_cell[self.cell]

    def of_cells(self, cells: Ints) -> Ints:
        """One row of slots for each cell."""
        return cells[:, None] * self.block_count + np.arange(self.block_count)
