"""The market rule that bids and allocation share: deliver what was sold, or pay for the difference."""

from collections.abc import Sequence

import numpy as np

from headrace_service.domain.base import Ints
from headrace_service.domain.clearing import DEFAULT_IMBALANCE_PENALTY, Penalties
from headrace_service.planning.review import Reviewed
from headrace_service.programs.linear import Linear
from headrace_service.river.accounts import Sold
from headrace_service.river.model import RiverModel


def deliver(
    model: RiverModel, penalties: Penalties, committed: Linear, cells: Ints, payers: Ints | None = None
) -> Ints:
    """net power - surplus + shortfall = committed, in each of `cells`. Gives the rows.

    The model already earns the price for all it delivers, so only the penalties are charged, in the `payers` cells.
    """
    program, steps = model.ledger.program, model.case.outlook.step[cells]
    surplus, shortfall = (program.add_columns(name, len(cells)) for name in ("surplus", "shortfall"))
    fines = (surplus * penalties.surplus[steps] + shortfall * penalties.shortfall[steps]) * model.slots.hours[cells]
    unsold = (surplus - shortfall) * (model.slots.price * model.slots.hours)[cells]
    payers = cells if payers is None else payers
    model.ledger.earn(-fines.summed_into(payers, model.slots.cell_count))
    model.ledger.unsell(unsold.summed_into(payers, model.slots.cell_count))
    return program.require("delivery", (model.net_power[cells] - surplus + shortfall).equals(committed))


def imbalance_warnings(penalties: Penalties, sold: Sequence[Sold], reviewed: Sequence[Reviewed]) -> list[str]:
    pairs = zip(sold, reviewed, strict=True)
    if penalties.assumed and any(np.any(np.abs(it.imbalance(each.schedule)) > 1e-3) for it, each in pairs):
        return [f"Imbalance is priced with the default imbalance_penalty_per_mwh of {DEFAULT_IMBALANCE_PENALTY:g}."]
    return []
