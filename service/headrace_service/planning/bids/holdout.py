"""Scenarios that are kept out of a fit, and what its bids earn on them."""

from dataclasses import dataclass, replace

import numpy as np

from headrace_service.domain.base import Floats
from headrace_service.domain.outlook import Outlook
from headrace_service.planning.bids.desk import Desk
from headrace_service.planning.bids.finishing import Orders
from headrace_service.planning.bids.valuation import Holdout, Valuer
from headrace_service.programs.budget import Budget

# One in so many of the day's price paths is held out, and no more than so many.
_ONE_IN, _MOST = 4, 5


@dataclass(frozen=True, eq=False)
class Split:
    """The scenarios' chances in two parts. Those that share the day's prices stay together.

    `tested` has one scenario for each price path that is held out, with the chance of them all.
    """

    training: Floats
    held_out: Floats
    tested: dict[int, float]


def split_scenarios(desk: Desk) -> Split:
    """The held-out paths are spread evenly from cheap days to dear ones."""
    outlook = desk.case.outlook
    chances = outlook.node_probability[outlook.leaves]
    paths, path_of = np.unique(desk.prices(outlook), axis=0, return_inverse=True)
    path_chances = np.bincount(path_of, chances)
    ranked = [at for at in np.argsort(paths @ desk.hours, kind="stable") if path_chances[at] > 0]
    count = min(len(ranked) // _ONE_IN, _MOST)
    held = [ranked[int((at + 0.5) * len(ranked) / count)] for at in range(count)]
    tested = {int(np.argmax(chances * (path_of == at))): float(path_chances[at]) for at in held}
    return Split(chances * ~np.isin(path_of, held), chances * np.isin(path_of, held), tested)


def as_fan(outlook: Outlook, chances: Floats) -> Outlook:
    """The scenarios that have a chance, each as a top node of its own."""
    nodes = [(outlook.scenario(at).nodes[0], chances[at] / chances.sum()) for at in np.flatnonzero(chances).tolist()]
    return Outlook([replace(node, probability=float(chance)) for node, chance in nodes])


def value_held_out(valuer: Valuer, split: Split, fitted: Orders, plain: Orders, budget: Budget) -> Holdout:
    outlook, chances = fitted.auction.desk.case.outlook, np.array(list(split.tested.values()))
    deliveries = valuer.deliver([fitted, plain], [outlook.scenario(at) for at in split.tested], budget)
    totals = np.array([[it.reviewed[0].breakdown.total for it in each] for each in deliveries])
    chances, gains, count = chances / chances.sum(), totals[:, 0] - totals[:, 1], len(chances)
    squares = np.sum((chances * (gains - chances @ gains)) ** 2)
    error = float(np.sqrt(squares * count / (count - 1))) if count > 1 else None
    value, plain_value = (chances @ totals).tolist()
    return Holdout([outlook.scenarios[at] for at in split.tested], value, plain_value, error)
