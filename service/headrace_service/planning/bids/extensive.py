"""Bids from the whole tree as one program. Exact, and slow beyond small requests."""

import numpy as np

from headrace_service.domain.base import Floats
from headrace_service.domain.case import Case
from headrace_service.planning.bids.auction import Auction
from headrace_service.planning.bids.extremes import keep_load, spike_case
from headrace_service.planning.bids.valuation import deliver_sold
from headrace_service.planning.optimise import Effort, search_model, solver_for
from headrace_service.programs.budget import Budget
from headrace_service.programs.linear import Linear
from headrace_service.river.model import RiverModel

# For each MW of a block: of two equal answers, take the one that a curve gives.
_BLOCK_RELUCTANCE = 1e-6
# Up to this many unit-steps in the tree, the extensive form is quick.
_SMALL_UNIT_STEPS = 300


def is_small(case: Case) -> bool:
    return case.outlook.cell_count * len(case.network.machines) <= _SMALL_UNIT_STEPS


def extensive_form(auction: Auction, effort: Effort, budget: Budget) -> tuple[Floats, float]:
    """The best volumes found, and a bound on what the program can be worth."""
    model = RiverModel(auction.desk.case)
    volumes = place_orders(auction, model)
    found = search_model(model, volumes, model.compile(), solver_for(model.case), effort, budget)
    return volumes.at(found.best.values), found.best.objective + found.slack


def place_orders(auction: Auction, model: RiverModel) -> Linear:
    desk, program, exposure = auction.desk, model.ledger.program, auction.exposure(model.case.outlook)
    volumes = auction.add_orders(program)
    deliver_sold(desk, exposure, volumes.mixed(exposure.clearing), model)
    program.earn(-_BLOCK_RELUCTANCE * volumes[np.arange(auction.starts[-1], auction.size)])
    if not desk.may_overcommit:
        spike = RiverModel(spike_case(desk, 0.0), program=program)
        keep_load(desk, spike)
        program.require("deliverable", volumes.mixed(auction.at_cap) <= spike.net_power[desk.day])
    return volumes
