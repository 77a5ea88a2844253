"""Volumes, and the balance of water in each reservoir."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from functools import cache

import numpy as np

from headrace_service.domain.base import Floats, Ints
from headrace_service.domain.case import Case
from headrace_service.domain.watercourse import Reservoir
from headrace_service.programs.linear import Linear
from headrace_service.river import breaches
from headrace_service.river.ledger import Ledger
from headrace_service.river.travel import Passage, earlier_arrivals, on_its_way, passage


@dataclass(eq=False)
class Store:
    """One reservoir's columns. `extra` is water added to its start volume, fixed at none.

    Its columns count `unit` Mm3, what one m3/s brings in the shortest step, so that they are scaled like flows.
    """

    reservoir: Reservoir
    unit: float
    extra: Linear
    volume: Linear
    before: Linear
    # What is missing for it to be full. None for a junction.
    room: Linear | None


@dataclass(frozen=True, eq=False)
class Balance:
    """A reservoir's rows, in m3/s, and the cell of each. `arriving` is the Mm3 under way at each scenario's end."""

    rows: Ints
    cells: Ints
    arriving: Linear


def is_junction(case: Case, name: str) -> bool:
    reservoir = case.network.reservoirs[name]
    return reservoir.min_volume_mm3 == reservoir.max_volume_mm3 == case.state.volume(reservoir)


def add_store(ledger: Ledger, reservoir: Reservoir, urgency: float) -> Store:
    """A reservoir that starts outside its bounds may stay there, at `urgency` for each Mm3 and step."""
    case, program, count, name = ledger.case, ledger.program, ledger.slots.cell_count, reservoir.id
    unit, start, previous = float(ledger.slots.cell_mm3.min()), case.state.volume(reservoir), case.outlook.previous
    extra, room = program.add_columns(f"{name} extra", 1, upper=0.0), None
    volume = Linear.of(np.full(count, reservoir.max_volume_mm3))
    if not is_junction(case, name):
        room = program.add_columns(f"{name} room", count, upper=reservoir.storage_mm3 / unit)
        if (lacking := reservoir.min_volume_mm3 - start) > 0:
            room += (deficit := program.add_columns(f"{name} deficit", count, upper=lacking / unit))
            ledger.steer(deficit * (unit * urgency))
        if start > reservoir.max_volume_mm3:
            volume += (excess := unit * program.add_columns(f"{name} excess", count))
            ledger.steer(excess * urgency)
        everywhere = np.ones(count, dtype=bool)
        room += ledger.slack(name, breaches.DRY, everywhere, 1.0, None) / unit
        volume += ledger.slack(name, breaches.OVERFLOW, everywhere, 1.0, None) - unit * room
    before = volume[previous] + (start + unit * extra)[np.where(previous < 0, 0, -1)]
    return Store(reservoir, unit, extra, volume, before, room)


def balance_water(ledger: Ledger, stores: Mapping[str, Store], flows: Mapping[str, Linear]) -> dict[str, Balance]:
    """volume - volume before = inflow + arrivals - releases. `flows` is by route and slot."""
    case, slots = ledger.case, ledger.slots

    @cache
    def passage_of(delay: timedelta) -> Passage:
        return passage(case, delay)

    balances = {}
    for (name, store), inflow in zip(stores.items(), case.outlook.inflow, strict=True):
        by_slot = store.room is None
        cells = slots.cell if by_slot else np.arange(slots.cell_count)
        kept = [((store.volume - store.before) / slots.cell_mm3 - inflow)[cells]]
        arriving = [Linear.of(np.zeros(len(case.outlook.leaves)))]
        for route in case.network.routes.values():
            if name in (route.source, route.destination):
                flow = flows[route.id] if by_slot else slots.mean(flows[route.id])
                if route.source == name or not route.delay:
                    kept.append(flow if route.source == name else -flow)
                    continue
                way, (earlier, left) = passage_of(route.delay), _from_before(case, route.id, route.delay)
                kept.append(-flow.mixed(way.arriving, len(cells) // slots.cell_count) - earlier[cells])
                arriving.append(slots.mean(flows[route.id]).mixed(way.left) + left)
        if by_slot:
            everywhere = np.ones(slots.count, dtype=bool)
            kept.append(ledger.slack(name, breaches.NO_WAY_OUT, everywhere, slots.hours, None))
            kept.append(-ledger.slack(name, breaches.NO_WATER, everywhere, slots.hours, None))
        rows = ledger.program.require(f"{name} balance", Linear.total(kept, len(cells)).equals(0.0))
        balances[name] = Balance(rows, cells, Linear.total(arriving, len(arriving[0])))
    return balances


def _from_before(case: Case, route: str, delay: timedelta) -> tuple[Floats, float]:
    """What was released before the horizon: the m3/s that arrive in each cell, and the Mm3 that never do."""
    if (history := case.state.recent_flows.get(route)) is None:
        return np.zeros(case.outlook.cell_count), 0.0
    length = float(case.steps.edges[-1] - case.steps.edges[0])
    return earlier_arrivals(history, delay, case.steps)[case.outlook.step], on_its_way(history, delay, length)
