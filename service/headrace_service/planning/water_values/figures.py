"""What a policy is judged by, read off the river's program."""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from headrace_service.domain.base import Floats
from headrace_service.programs.linear import Linear
from headrace_service.programs.program import Form
from headrace_service.river.model import RiverModel


class Money(IntEnum):
    """The parts of a stage's gain. Costs are negative."""

    ENERGY = 0
    RESERVES = 1
    TOLLS = 2
    PENALTIES = 3
    # For hard limits that give way. With them, no state is left without a decision.
    FINES = 4
    # What only guides a reservoir that starts outside its bounds back within them.
    STEERING = 5


@dataclass(frozen=True, eq=False)
class Figures:
    """By cell. `money` has an entry for each part of `Money`, and `spills` one for each reservoir."""

    money: list[Linear]
    volumes: list[Linear]
    power: Linear
    spills: list[Linear]


def read_figures(model: RiverModel, dearest_water: float) -> Figures:
    """For a model with an elasticity of 1. Fines and steering are scaled to the dearest water of the whole study."""
    case, slots, ledger = model.case, model.slots, model.ledger
    discount, count = case.discount[case.outlook.step], slots.cell_count
    energy = slots.mean(model.net_power * slots.price) * (slots.cell_hours * discount)
    ways = case.network.waterways.values()
    tolls = Linear.total((slots.mean(model.flows[way.id]) * -way.cost_per_mm3 for way in ways), count)
    tolls, revenue, guiding = tolls * (slots.cell_mm3 * discount), ledger.revenue, ledger.steering
    guiding, weights = guiding * (-dearest_water / model.dearest_water), _fine_weights(model)[guiding.columns]
    money = [energy, revenue - energy, tolls, ledger.income - revenue - tolls, _scaled(guiding, weights)]
    spills = [slots.mean(model.total("flow", [way.id for way in ways if way.source == name])) for name in model.stores]
    volumes = [store.volume for store in model.stores.values()]
    return Figures([*money, _scaled(guiding, 1.0 * (weights == 0))], volumes, slots.mean(model.net_power), spills)


def compile_for(model: RiverModel, figures: Figures) -> Form:
    """The model's rows and columns, with the figures' money as its gain."""
    form, money = model.ledger.program.compile(), Linear.stack(figures.money)
    gain: Floats = np.bincount(money.columns, money.factors, len(form.gain)).astype(float)
    return replace(form, gain=gain, offset=0.0)


def _fine_weights(model: RiverModel) -> Floats:
    """By column, and 0 where nothing gives way. A breach must cost more than it can earn over a whole step."""
    weights, hours = np.zeros(model.ledger.program.column_count), float(model.slots.cell_hours.max())
    per_mwh = max(1000 / max(*model.energy.to_sea.values(), 1.0), 1.0)
    for give in model.ledger.gives:
        lasts = not give.side.summed and give.side.unit not in ("Mm3", "MWh")
        weights[give.amount.columns] = (max(hours, 1) if lasts else 1) * (1 if "m3" in give.side.unit else per_mwh)
    return weights


def _scaled(linear: Linear, weights: Floats) -> Linear:
    """Each term times its weight."""
    return Linear(linear.entries, linear.columns, linear.factors * weights, np.zeros(len(linear)))
