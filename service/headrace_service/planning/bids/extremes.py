"""What the river can do if a whole day clears at the highest price, or at the lowest."""

from dataclasses import replace
from functools import partial

import numpy as np

from headrace_service.domain.base import Floats
from headrace_service.domain.case import Case
from headrace_service.domain.outlook import Outlook
from headrace_service.planning.bids.desk import Desk
from headrace_service.planning.optimise import Effort, optimise, solver_for, unless_time_runs_out
from headrace_service.programs.budget import Budget
from headrace_service.programs.program import Ending
from headrace_service.river.model import RiverModel
from headrace_service.river.plan import Plan

_EFFORT = Effort(gap=1e-2, thorough=False)
# What has been offered comes before any other gain, by this many times the price.
_PRIORITY = 20.0


def _extreme_case(desk: Desk, price: float, inflow: Floats) -> Case:
    """With one price for all of the day. A trace of the expected price puts what must be run in the dearest steps."""
    prices = desk.case.outlook.mean().price
    prices[desk.day] = price + 1e-3 * prices[desk.day]
    options = desk.case.options.model_copy(update={"relative_gap": None})
    return replace(desk.case, outlook=Outlook.certain("extreme", prices, inflow), options=options)


def spike_case(desk: Desk, price: float) -> Case:
    return _extreme_case(desk, price, desk.sure_inflow)


def with_sure_inflow(desk: Desk, budget: Budget) -> Desk:
    """Each step's least inflow in any scenario. If no plan keeps the hard limits on that, the driest scenario's."""
    inflows = desk.inflows[desk.possible]
    least = replace(desk, sure_inflow=inflows.min(axis=0))
    if (inflows == least.sure_inflow).all(axis=(1, 2)).any():
        return least
    form = RiverModel(spike_case(least, 0.0)).compile()
    if solver_for(desk.case, looping=True).solve(form, budget).ending is not Ending.INFEASIBLE:
        return least
    return replace(desk, sure_inflow=inflows[_water(desk, inflows).argmin()])


def _water(desk: Desk, inflows: Floats) -> Floats:
    """By scenario, the inflow until the day ends."""
    end = desk.day[-1] + 1
    return np.asarray(inflows[..., :end].sum(axis=1) @ desk.case.steps.hours[:end])


def net_power(desk: Desk, plan: Plan) -> Floats:
    """In each step of the day."""
    machines = desk.case.network.machines
    own = [machines[name].sign * it.power[desk.day] for name, it in plan.machines.items()]
    return np.asarray(np.sum([np.zeros(len(desk.day)), *own], axis=0))


def _hold_to(desk: Desk, volumes: Floats, sign: int, model: RiverModel) -> None:
    """Before any other gain, net power is at least the volumes for +1, and at most for -1."""
    expected, day = sign * desk.case.outlook.mean().price[desk.day], desk.day
    dearness = 1 + 0.05 * (expected - expected.min()) / max(np.ptp(expected), 1.0)  # the least useful steps give way
    program = model.ledger.program
    missed = program.add_columns("missed", len(day))
    program.require("offered", (model.net_power[day] - volumes) * float(sign) + missed >= 0.0)
    program.earn(-_PRIORITY * _dearest_power(desk, model) * dearness * desk.hours * missed)
    keep_load(desk, model)


def _dearest_power(desk: Desk, model: RiverModel) -> float:
    return max(abs(desk.rules.max_price_per_mwh), abs(desk.rules.min_price_per_mwh), model.dearest_water / 100)


def keep_load(desk: Desk, model: RiverModel) -> None:
    """What is already sold goes before what is offered, so no offer counts on water that is saved by imbalance."""
    if (steps := np.flatnonzero(~np.isnan(desk.load))).size:
        program = model.ledger.program
        over, under = (program.add_columns(name, len(steps)) for name in ("over the load", "under the load"))
        program.require("load", (model.net_power[steps] - over + under).equals(desk.load[steps]))
        program.earn(-2 * _PRIORITY * _dearest_power(desk, model) * model.slots.hours[steps] * (over + under))


def in_a_spike(desk: Desk, offered: Floats, budget: Budget) -> Floats:
    """Net power of a schedule that comes as near to `offered` as it can, and then makes the most."""
    case = spike_case(desk, max(desk.rules.max_price_per_mwh, 1.0))
    return net_power(desk, optimise(case, partial(_hold_to, desk, offered, 1), _EFFORT, budget).plan)


def in_a_glut(desk: Desk, most: Floats, budget: Budget) -> Floats:
    """Net power at the lowest price, which as far as it can stays within `most`. No power if that plan is not found."""
    inflows = desk.inflows[desk.possible]
    with unless_time_runs_out():
        case = _extreme_case(desk, desk.rules.min_price_per_mwh, inflows[_water(desk, inflows).argmax()])
        return net_power(desk, optimise(case, partial(_hold_to, desk, most, -1), _EFFORT, budget).plan)
    return np.zeros(len(desk.day))
