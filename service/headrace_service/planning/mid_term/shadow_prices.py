"""What one more unit of each limit and capacity would earn, from the plan's duals."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from headrace_service.domain.base import Floats, Ints
from headrace_service.planning.marginals import Margins
from headrace_service.programs.linear import Linear
from headrace_service.river.fleets import Fleet
from headrace_service.river.reservoirs import Store

_AT_BOUND = 1e-7


@dataclass(frozen=True, eq=False)
class ShadowPrice:
    id: str
    kind: str
    unit: str
    by_step: Floats
    total: float


def shadow_prices(margins: Margins) -> list[ShadowPrice]:
    model, reader = margins.model, _Reader(margins)
    return [
        *(price for store in model.stores.values() for price in reader.of_store(store)),
        *(price for fleet in model.fleets for price in reader.of_fleet(fleet)),
        *reader.of_waterways(),
        *reader.of_rules(),
    ]


class _Reader:
    """Duals are already discounted and weighed by probability, so the cells of a step just add up."""

    def __init__(self, margins: Margins) -> None:
        self.model, self.case, self.duals = margins.model, margins.model.case, margins.duals
        self.values, self.gains = margins.solution.values, margins.solution.reduced_gains(margins.form)
        self.weights = self.model.weighing.cell_weights(margins.solution) * self.case.discount[self.case.outlook.step]

    def of_store(self, store: Store) -> Iterator[ShadowPrice]:
        if store.room is None:
            return
        reservoir, cells = store.reservoir, np.arange(self.model.slots.cell_count)
        columns = store.room.columns[: len(cells)]  # its own, without any that let it leave its bounds
        gains, room = self.gains[columns] / store.unit, self.values[columns] * store.unit
        lowered = np.where(room >= reservoir.storage_mm3 - _AT_BOUND, np.maximum(gains, 0), 0.0)
        if not self.case.end_value.cuts:  # the end value then counts from the minimum
            slope = self.model.planes.slopes[0, list(self.model.stores).index(reservoir.id)]
            lowered[self.case.outlook.last_cells] += slope * self.weights[self.case.outlook.last_cells]
        yield self._price(reservoir.id, "min", "Mm3", cells, lowered)
        yield self._price(reservoir.id, "max", "Mm3", cells, np.where(room <= _AT_BOUND, -gains, 0.0))

    def of_fleet(self, fleet: Fleet) -> Iterator[ShadowPrice]:
        """A fleet that grows in proportion earns that much more of its profit, with water at its value."""
        slots, profit = self.model.slots, np.zeros(self.model.slots.count)
        for part in [*fleet.weights, *fleet.reserves.values()] if fleet.weights else [fleet.discharge]:
            profit += np.bincount(part.entries, (self.gains * self.values)[part.columns], slots.count)
        for rows, own in fleet.time_rows:
            profit += self.duals[rows] * own.at(self.values)
        for market in (market for market in self.case.reserves if market.id in fleet.reserves):
            idling = fleet.reserves[market.id].constant
            profit += idling * market.price[slots.step] * slots.hours * self.weights[slots.cell]
        for machine in fleet.machines:
            yield self._price(
                machine.id, "capacity", "m3/s", slots.cell, profit / fleet.size / machine.max_discharge_m3s
            )

    def of_waterways(self) -> Iterator[ShadowPrice]:
        for name, way in self.case.network.waterways.items():
            if way.max_flow_m3s is not None:
                yield self._of_upper_bound(name, "capacity", "m3/s", self.model.flows[name], way.max_flow_m3s)

    def of_rules(self) -> Iterator[ShadowPrice]:
        for bound in self.model.bounds:
            yield self._price(bound.id, bound.kind, bound.unit, bound.cells, self.duals[bound.rows])
        for market in self.case.reserves:
            if np.isfinite(market.max_offer).any():
                offer, most = self.model.ledger.offers[market.id], market.max_offer[self.model.slots.step]
                yield self._of_upper_bound(market.id, "offer", "MW", offer, most)

    def _of_upper_bound(self, name: str, kind: str, unit: str, by_slot: Linear, most: Floats | float) -> ShadowPrice:
        columns, firsts = np.unique(by_slot.columns, return_index=True)  # load blocks may share a column
        slots = by_slot.entries[firsts]
        binds = (by_slot.at(self.values) >= most - _AT_BOUND)[slots]
        return self._price(name, kind, unit, self.model.slots.cell[slots], np.maximum(self.gains[columns], 0) * binds)

    def _price(self, name: str, kind: str, unit: str, cells: Ints, gains: Floats) -> ShadowPrice:
        by_step = np.round(np.bincount(self.case.outlook.step[cells], gains, self.case.steps.count), 6).astype(float)
        return ShadowPrice(name, kind, unit, by_step, float(by_step.sum()))
