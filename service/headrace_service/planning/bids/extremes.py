"""What the river can do if a whole day clears at the highest price, or at the lowest."""

from dataclasses import replace

import numpy as np

from headrace_service.domain.base import Floats
from headrace_service.domain.case import Case
from headrace_service.domain.outlook import Outlook
from headrace_service.planning.bids.auction import Desk
from headrace_service.planning.optimise import Effort, NoPlanError, optimise
from headrace_service.programs.budget import Budget
from headrace_service.river.model import RiverModel
from headrace_service.river.plan import Plan

_EFFORT = Effort(gap=1e-2, thorough=False)
# What has been offered comes before any other gain, by this many times the price.
_PRIORITY = 20.0


def extreme_case(desk: Desk, price: float, *, wet: bool) -> Case:
    """The wettest or the driest scenario, with one price for all of the day."""
    case, outlook = desk.case, desk.case.outlook
    water = outlook.inflow[:, outlook.paths[:, : desk.day]].sum(axis=0) @ case.steps.hours[: desk.day]
    cells = outlook.paths[np.argmax(water) if wet else np.argmin(water)]
    prices = np.where(np.arange(len(cells)) < desk.day, price, outlook.price[cells])
    options = case.options.model_copy(update={"relative_gap": None})
    return replace(case, outlook=Outlook.certain("extreme", prices, outlook.inflow[:, cells]), options=options)


def net_power(desk: Desk, plan: Plan) -> Floats:
    """In each step of the day."""
    machines = desk.case.network.machines
    own = [machines[name].sign * it.power[: desk.day] for name, it in plan.machines.items()]
    return np.asarray(np.sum([np.zeros(desk.day), *own], axis=0))


def in_a_spike(desk: Desk, offered: Floats, budget: Budget, *, wet: bool) -> Floats:
    """Net power of a schedule that comes as near to `offered` as it can, and then makes the most."""
    cap, expected = max(desk.rules.max_price_per_mwh, 1.0), desk.case.outlook.mean().price[: desk.day]
    dearness = 1 + 0.05 * (expected - expected.min()) / max(np.ptp(expected), 1.0)  # the cheapest steps give way first

    def market(model: RiverModel) -> None:
        program, hours = model.ledger.program, model.slots.hours[: desk.day]
        shortfall = program.add_columns("shortfall", desk.day)
        program.require("offered", model.net_power[np.arange(desk.day)] + shortfall >= offered)
        program.earn(-_PRIORITY * max(cap, model.dearest_water / 100) * dearness * hours * shortfall)

    return net_power(desk, optimise(extreme_case(desk, cap, wet=wet), market, _EFFORT, budget).plan)


def in_a_glut(desk: Desk, budget: Budget) -> Floats:
    """Net power at the lowest price, or none if that plan is not found."""
    try:
        case = extreme_case(desk, desk.rules.min_price_per_mwh, wet=True)
        plan = optimise(case, lambda model: None, _EFFORT, budget).plan
    except NoPlanError as error:
        if error.infeasible:
            raise
        return np.zeros(desk.day)
    return net_power(desk, plan)
