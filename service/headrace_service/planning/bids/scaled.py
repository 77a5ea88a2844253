"""Bids as most producers make them: one plan for each scaling of the mean price."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from headrace_service.domain.base import Bools, Floats
from headrace_service.domain.outlook import Outlook
from headrace_service.planning.bids.auction import Auction
from headrace_service.planning.bids.desk import Desk
from headrace_service.planning.bids.extremes import net_power
from headrace_service.planning.bids.merit import MeritOrder
from headrace_service.planning.bids.price_points import with_tails
from headrace_service.planning.optimise import Effort, optimise
from headrace_service.programs.budget import Budget
from headrace_service.river.model import RiverModel

# Agder Energi's factors, as Aasgård and Andersen report them.
DEFAULT_FACTORS = (0.83, 0.91, 0.94, 0.97, 1.0, 1.03, 1.06, 1.09, 1.17)


def scaled_forecast(
    desk: Desk, factors: Sequence[float], given: Floats, merit: MeritOrder, effort: Effort, budget: Budget
) -> tuple[Auction, Floats, Bools]:
    """The auction, its volumes, and which of its points the plans settle."""
    mean = desk.case.outlook.mean()
    prices = mean.price + np.outer(np.array(factors) - 1, np.abs(mean.price))  # so that a negative price rises too
    powers = [np.full(len(desk.day), -desk.capacity(-1))]
    for index, price in enumerate(prices):
        case = desk.case.under(Outlook.certain("scaled", price, mean.inflow))
        found = optimise(case, partial(_at_least, desk, powers[-1]), effort, budget.share(1 / (len(prices) - index)))
        powers.append(np.maximum(powers[-1], net_power(desk, found.plan)))
    planned = desk.on_tick(prices[:, desk.day]).T
    points = [
        with_tails(desk, step, given if given.size else it, None if given.size else merit)
        for step, it in enumerate(planned)
    ]
    volumes = [
        np.interp(own, it, power) for own, it, power in zip(points, planned, np.array(powers[1:]).T, strict=True)
    ]
    return Auction(desk, points, []), np.concatenate(volumes), np.concatenate(list(map(_spanned, points, planned)))


def _at_least(desk: Desk, power: Floats, model: RiverModel) -> None:
    """Each plan makes as much in every step as the one at the lower price did, so that the curves rise."""
    desk.deliver_load(model)
    program, day = model.ledger.program, desk.day
    less = program.add_columns("less", len(power))
    program.require("curves rise", model.net_power[day] + less >= power)
    program.earn(-model.dearest_water * model.slots.hours[day] * less)


def _spanned(points: Floats, planned: Floats) -> Bools:
    """The points among the planned prices, and the one nearest to their middle."""
    inside = (points >= planned[0]) & (points <= planned[-1])
    inside[np.abs(points - planned.mean()).argmin()] = True
    return np.asarray(inside)
