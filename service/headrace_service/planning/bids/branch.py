"""One top node of the tree with all that follows it, kept as a warm program."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from headrace_service.domain.base import Floats, Ints
from headrace_service.domain.case import Case
from headrace_service.planning.bids.auction import Auction
from headrace_service.planning.bids.extremes import keep_load, spike_case
from headrace_service.planning.bids.valuation import Delivery, deliver_sold, settle
from headrace_service.planning.optimise import Effort, NoPlanError, Optimum, search_model, solver_for
from headrace_service.programs.budget import Budget
from headrace_service.programs.dive import fractional, round_some
from headrace_service.programs.linear import Matrix, applied
from headrace_service.programs.program import Ending, Form, Solution
from headrace_service.programs.search import is_small
from headrace_service.river.model import RiverModel

# The pull towards the curves is a parabola in straight pieces, which end at these shares of the capacity.
_PULL_ENDS = np.array([0.002, 0.01, 0.05, 0.25, 1.0])
# How many of a branch's fractional on/off values one round makes whole.
_ROUNDED_SHARE, _LEAST_ROUNDED = 1 / 3, 4


@dataclass(frozen=True, eq=False)
class Response:
    sold: Floats
    value: float
    # How many on/off values are fractional.
    loose: int = 0


class Seller:
    """A program whose sold volume is a target plus pieces of pull, each of which the coordinator prices."""

    clearing: Matrix
    mass: Floats
    form: Form
    rows: Ints

    def __init__(self, auction: Auction, case: Case, place_count: int) -> None:
        self.auction, self.model, self.solver = auction, RiverModel(case), solver_for(case, looping=True)
        self.lowest = -auction.desk.capacity(-1)
        ends = _PULL_ENDS * max(auction.desk.capacity(1) - self.lowest, 1e-3)
        widths = np.diff(ends, prepend=0)
        self.widths = np.repeat(np.tile(widths, 2), place_count)
        self.middles = np.repeat(np.tile(ends - widths / 2, 2), place_count)
        self.signs = np.repeat([1.0, -1.0], len(ends) * place_count)
        self.place_of = np.tile(np.arange(place_count), 2 * len(ends))
        pieces = self.model.ledger.program.add_columns("pull", len(self.signs), upper=0.0)
        self.pieces, self.pull = pieces.columns, (pieces * self.signs).summed_into(self.place_of, place_count)
        # The form with the on/off choices made so far, if any, and the last response's columns.
        self.chosen: Form | None = None
        self._last = np.empty(0)

    def respond(self, target: Floats, multiplier: Floats, stiffness: float, budget: Budget) -> Response:
        """The best sold volume, when each MWh pays `multiplier` and straying from `target` costs its square."""
        form = self._priced(self.chosen or self.form, target, multiplier, stiffness * self.middles, self.widths)
        return self._response(form, target, self._solve(form, budget))

    def choose(self, target: Floats, multiplier: Floats, stiffness: float, budget: Budget) -> Response:
        """Responds with some more of its units held on or off."""
        if loose := len(fractional(self.form, self._last)):
            form = self._priced(self.chosen or self.form, target, multiplier, stiffness * self.middles, self.widths)
            count = max(int(loose * _ROUNDED_SHARE), _LEAST_ROUNDED)
            rounded, solution = round_some(form, self._last, count, self.solver, budget)
            if solution:
                whole = np.flatnonzero(form.integer)
                self.chosen = self.form.bounded(whole, rounded.lower[whole], rounded.upper[whole])
                return self._response(form, target, solution)
        return self.respond(target, multiplier, stiffness, budget)

    def best_at(self, multiplier: Floats, budget: Budget) -> float:
        """The value with no pull, after paying the multiplier. No bids let the branch do better."""
        lowest = np.full(len(self.mass), self.lowest)
        form = self._priced(self.form, lowest, multiplier, 0 * self.middles, self.widths * (self.signs > 0))
        return float(self._solve(form, budget).objective - (self.mass * multiplier) @ lowest)

    def _priced(self, form: Form, target: Floats, multiplier: Floats, strain: Floats, widths: Floats) -> Form:
        gain = -self.mass[self.place_of] * (self.signs * multiplier[self.place_of] + strain)
        return form.shifted(self.rows, target).bounded(self.pieces, 0.0, widths).with_gain(self.pieces, gain)

    def _response(self, form: Form, target: Floats, solution: Solution) -> Response:
        self._last = values = solution.values
        value = solution.objective - float(form.gain[self.pieces] @ values[self.pieces])
        return Response(target + self.pull.at(values), value, len(fractional(form, values)))

    def _solve(self, form: Form, budget: Budget) -> Solution:
        if not (solution := self.solver.solve(form, budget)):
            raise NoPlanError(infeasible=solution.ending is Ending.INFEASIBLE)
        return solution


class Branch(Seller):
    def __init__(self, auction: Auction, top: int) -> None:
        case = auction.desk.case.under(auction.desk.case.outlook.given(top))
        self.exposure = auction.exposure(case.outlook)
        self.clearing, self.mass = self.exposure.clearing, np.maximum(self.exposure.mass, 1e-9)
        super().__init__(auction, case, len(self.mass))
        self.rows = deliver_sold(auction.desk, self.exposure, self.pull, self.model)
        self.form = self.model.compile()

    def run(self, volumes: Floats, effort: Effort, budget: Budget) -> Delivery:
        """Clears the orders, and schedules what they commit it to with units on or off."""
        committed, desk = applied(self.clearing, volumes), self.auction.desk
        return settle(desk, self.exposure, committed, self._schedule(committed, effort, budget), effort, budget)

    def _schedule(self, committed: Floats, effort: Effort, budget: Budget) -> Optimum[Ints]:
        """Keeps the on/off choices that the orders were fitted to, unless it is small enough to choose exactly."""

        def within(form: Form) -> Optimum[Ints]:
            return search_model(self.model, self.rows, form.shifted(self.rows, committed), self.solver, effort, budget)

        if self.chosen and not is_small(self.form, thorough=effort.thorough):
            with suppress(NoPlanError):
                return within(self.chosen)
        return within(self.form)


class Spike(Seller):
    """A day that clears at the cap throughout. It earns nothing, but must be able to deliver what is offered."""

    def __init__(self, auction: Auction) -> None:
        desk = auction.desk
        self.clearing, self.mass = auction.at_cap, desk.case.steps.hours[desk.day]
        super().__init__(auction, spike_case(desk, 0.0), len(desk.day))
        keep_load(desk, self.model)
        program = self.model.ledger.program
        made, unused = self.model.net_power[desk.day], program.add_columns("unused", len(desk.day))
        self.rows = program.require("offered", (made - unused).equals(self.pull))
        form = program.compile()
        self.form = replace(form, integer=np.zeros_like(form.integer))
