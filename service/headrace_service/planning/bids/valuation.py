"""What orders earn: they are cleared in each scenario, and the river is scheduled with its units on or off."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain, product

import numpy as np

from headrace_service.domain.base import Floats, Ints
from headrace_service.domain.outlook import Outlook
from headrace_service.planning.bids.auction import Exposure
from headrace_service.planning.bids.desk import Desk
from headrace_service.planning.bids.finishing import Orders
from headrace_service.planning.bids.hourly import HourlyProgram
from headrace_service.planning.bids.scheduling import Scheduler, Template, optimum_of
from headrace_service.planning.delivery import deliver
from headrace_service.planning.optimise import Effort, NoPlanError, Optimum, follow_head, search_model, solver_for
from headrace_service.planning.parallel import spread
from headrace_service.planning.reports import gap_of
from headrace_service.planning.review import Reviewed, review
from headrace_service.programs.budget import Budget
from headrace_service.programs.linear import Linear, applied
from headrace_service.river.accounts import Sold
from headrace_service.river.model import RiverModel
from headrace_service.river.objective import risk_weights

EFFORT = Effort(gap=1e-2)
FIRST_USABLE = replace(EFFORT, thorough=False)
# Up to so many schedules share warm solvers. It is fixed, so that the answer does not depend on the number of cores.
_WARM_RUN = 16


@dataclass(frozen=True, eq=False)
class Delivery:
    """How the river runs under given orders. `value` is its program's, and no orders lift that above `foresight`."""

    reviewed: list[Reviewed]
    sold: list[Sold]
    value: float
    foresight: float = np.inf


@dataclass(frozen=True)
class Holdout:
    """The mean value, on scenarios that were left out of the fit, of the fitted curves and of the plain staircase."""

    scenarios: Sequence[str]
    value: float
    cost_of_water_value: float
    standard_error: float | None


@dataclass(frozen=True, eq=False)
class Candidate:
    """`runs` are in the order of the tree's scenarios, or empty if time ran out before them.

    `value` and `bound` are in the terms of the top nodes' programs.
    """

    orders: Orders
    runs: Sequence[Reviewed] = ()
    sold: Sequence[Sold] = ()
    value: float = -np.inf
    bound: float = np.inf
    holdout: Holdout | None = None

    @property
    def slack(self) -> float:
        return max(self.bound - self.value, 0.0)

    @property
    def gap(self) -> float:
        return gap_of(self.runs, self.slack) if self.runs else np.inf

    def warned(self, warning: str) -> "Candidate":
        return replace(self, orders=replace(self.orders, warnings=[*self.orders.warnings, warning]))


def valued(orders: Orders, deliveries: Sequence[Delivery]) -> Candidate:
    """From the deliveries under the tree's top nodes."""
    case = orders.auction.desk.case
    chances = case.outlook.node_probability[case.outlook.tops]
    values, foresights = np.array([(each.value, each.foresight) for each in deliveries]).T
    bound = risk_weights(foresights, chances, case.risk) @ foresights if np.isfinite(foresights).all() else np.inf
    runs, sold = zip(*_by_scenario(case.outlook, deliveries), strict=True)
    return Candidate(orders, runs, sold, float(risk_weights(values, chances, case.risk) @ values), float(bound))


def _by_scenario(outlook: Outlook, deliveries: Sequence[Delivery]) -> Iterator[tuple[Reviewed, Sold]]:
    """A top node knows only the chances within it, so each run gets its chance in the whole tree."""
    runs = {it[0].schedule.scenario: it for each in deliveries for it in zip(each.reviewed, each.sold, strict=True)}
    for name, chance in zip(outlook.scenarios, outlook.node_probability[outlook.leaves], strict=True):
        run, sold = runs[name]
        yield replace(run, schedule=replace(run.schedule, probability=float(chance))), sold


class Valuer:
    """With an `effort`, each schedule gets a search of its own. Without, the first usable one will do."""

    def __init__(self, hourly: HourlyProgram, effort: Effort | None = None) -> None:
        self.hourly, self.desk, self.effort = hourly, hourly.hours.desk, effort

    @cached_property
    def template(self) -> Template | None:
        quick = self.effort is None and len(self.hourly.hours.firsts) < self.desk.case.steps.count
        return Template(self.hourly) if quick else None

    def on_tree(self, orders: Orders, budget: Budget, *, bounded: bool = True) -> Candidate:
        outlook = self.desk.case.outlook
        deliveries = self.deliver([orders], [outlook.given(top) for top in outlook.tops], budget, bounded=bounded)
        return valued(orders, [only for (only,) in deliveries])

    def deliver(
        self, orders: Sequence[Orders], outlooks: Sequence[Outlook], budget: Budget, *, bounded: bool = False
    ) -> list[list[Delivery]]:
        """By outlook, then for each of the orders. With `bounded`, each has its value with foresight."""
        tasks = sorted(product(range(len(outlooks)), range(len(orders))), key=lambda it: outlooks[it[0]].price.mean())
        count = min(2 * math.ceil(len(tasks) / (2 * _WARM_RUN)), len(tasks))
        runs = [tasks[first::count] for first in range(count)]
        shared = _Shared(orders, outlooks, self.template, self.effort or FIRST_USABLE, bounded)
        done = dict(zip(chain(*runs), chain(*spread(_deliver_in_turn, shared, runs, budget)), strict=True))
        return [[done[outlook, at] for at in range(len(orders))] for outlook in range(len(outlooks))]


@dataclass(frozen=True, eq=False)
class _Shared:
    orders: Sequence[Orders]
    outlooks: Sequence[Outlook]
    template: Template | None
    effort: Effort
    bounded: bool


def _deliver_in_turn(shared: _Shared, tasks: Sequence[tuple[int, int]], budget: Budget) -> list[Delivery]:
    desk, deliveries = shared.orders[0].auction.desk, []
    solver, scheduler = solver_for(desk.case, looping=True), shared.template and Scheduler(shared.template)
    for outlook, orders in ((shared.outlooks[one], shared.orders[other]) for one, other in tasks):
        if budget.spent:
            raise NoPlanError(infeasible=False)
        exposure = orders.auction.exposure(outlook)
        committed, quick = applied(exposure.clearing, orders.volumes), scheduler if len(outlook.leaves) == 1 else None
        if quick and (found := quick.schedule(outlook.scenario(0), committed, budget)):
            foresight = quick.foresight(outlook, budget) if shared.bounded else np.inf
        else:
            model = RiverModel(desk.case.under(outlook))
            rows, form = deliver_sold(desk, exposure, Linear.of(committed), model), model.compile()
            foresight = optimum_of(form.freed(rows), solver, budget) if shared.bounded else np.inf
            found = search_model(model, rows, form, solver, shared.effort, budget)
        deliveries.append(replace(settle(desk, exposure, committed, found, shared.effort, budget), foresight=foresight))
    return deliveries


def deliver_sold(desk: Desk, exposure: Exposure, committed: Linear, model: RiverModel) -> Ints:
    """Holds the model to the load and to what the orders sell. Gives the rows of the latter."""
    desk.deliver_load(model)
    return deliver(model, desk.penalties, committed, exposure.cells, exposure.payers)


def settle(
    desk: Desk, exposure: Exposure, committed: Floats, linear: Optimum[Ints], effort: Effort, budget: Budget
) -> Delivery:
    """From a schedule at the heads of the start to one at its own heads, replayed."""
    own = replace(linear, solver=solver_for(desk.case)) if desk.case.network.follows_head else linear
    found = follow_head(own, partial(deliver_sold, desk, exposure, Linear.of(committed)), effort, budget)
    penalties = (desk.penalties.shortfall, desk.penalties.surplus)
    sold = [Sold(desk.committed(committed[places]), *penalties) for places in exposure.places]
    return Delivery(review(found, sold), sold, linear.best.objective)
