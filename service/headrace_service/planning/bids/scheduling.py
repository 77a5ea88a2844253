"""Quick schedules for many scenarios of short steps, each for what has been sold in it."""

from contextlib import suppress

import numpy as np

from headrace_service.domain.base import Floats, Ints
from headrace_service.domain.outlook import Outlook
from headrace_service.planning.bids.hourly import HourlyProgram, at_outcome
from headrace_service.planning.delivery import deliver
from headrace_service.planning.optimise import NoPlanError, Optimum, solver_for
from headrace_service.programs.budget import Budget
from headrace_service.programs.dive import Incumbent, dive
from headrace_service.programs.linear import Linear
from headrace_service.programs.program import Form
from headrace_service.programs.solvers import Solver
from headrace_service.river.model import RiverModel
from headrace_service.river.reading import read_plan

# How many of the fractional on/off values each move of a dive rounds.
_ROUNDED_SHARE, _LEAST_ROUNDED = 2 / 3, 16
# Units are chosen again where imbalance is above this share of the capacity. Less costs little, and much time to mend.
_IMBALANCE_SHARE = 0.03


class Template:
    """One model for every scenario. It is built for the highest prices, so that its penalties outweigh them all."""

    def __init__(self, hourly: HourlyProgram) -> None:
        self.hourly, desk = hourly, hourly.hours.desk
        outlook = desk.case.outlook
        highest = Outlook.certain("highest", np.abs(outlook.price[outlook.paths]).max(axis=0), desk.inflows[0])
        self.model = model = RiverModel(desk.case.under(highest))
        desk.deliver_load(model)
        self.rows = deliver(model, desk.penalties, Linear.of(np.zeros(len(desk.day))), desk.day)
        self.form, self.fleets = model.compile(), [fleet for fleet in model.fleets if fleet.whole]
        self.running = np.array([it.running.columns for it in self.fleets], dtype=np.int64).reshape(
            -1, model.slots.count
        )


class Scheduler:
    """Commits the units by the hour, and chooses them again only in the steps that this leaves with much imbalance."""

    def __init__(self, template: Template) -> None:
        self.template, self.desk = template, template.hourly.hours.desk
        self.by_hour, self.by_step, self.free = (solver_for(self.desk.case, looping=True) for _ in range(3))

    def foresight(self, outlook: Outlook, budget: Budget) -> float:
        """The relaxation's value with nothing sold beforehand."""
        return optimum_of(self._form(outlook).freed(self.template.rows), self.free, budget)

    def schedule(self, outlook: Outlook, sold: Floats, budget: Budget) -> Optimum[Ints] | None:
        """None if the hours' units cannot run the steps."""
        template, model = self.template, self.template.model.under(outlook)
        form = self._form(outlook).shifted(template.rows, sold)
        with suppress(NoPlanError):
            counts, columns = self._commit_by_hour(outlook, sold, budget), template.running
            if not (first := self.by_step.solve(form.fixed(columns.ravel(), counts.ravel()), budget)):
                return None
            imbalance = np.nan_to_num(model.net_power.at(first.values) - self.desk.committed(sold))
            kept = np.abs(imbalance) <= _IMBALANCE_SHARE * self.desk.capacity(1)
            best = _dive(form.fixed(columns[:, kept].ravel(), counts[:, kept].ravel()), self.by_step, budget)
            return Optimum(model, template.rows, best, self.by_step, read_plan(model, form, best.values), 0.0)
        return None

    def _form(self, outlook: Outlook) -> Form:
        return at_outcome(self.template.model, self.template.form, outlook.price, outlook.inflow)

    def _commit_by_hour(self, outlook: Outlook, sold: Floats, budget: Budget) -> Floats:
        """How many machines of each fleet run in each step."""
        hourly, widths = self.template.hourly, np.diff(self.template.hourly.hours.edges)
        values = _dive(hourly.form_for(outlook.price, outlook.inflow, sold), self.by_hour, budget).values
        running = {
            it.id: fleet.running.at(values) / fleet.size for fleet in hourly.model.fleets for it in fleet.machines
        }
        counts = [np.sum([running[it.id] for it in fleet.machines], axis=0) for fleet in self.template.fleets]
        return np.repeat(np.reshape(counts, (-1, len(widths))).round(), widths, axis=1)


def optimum_of(form: Form, solver: Solver, budget: Budget) -> float:
    """Of the relaxation, and infinite if it is not found."""
    solution = solver.solve(form, budget)
    return solution.objective if solution else np.inf


def _dive(form: Form, solver: Solver, budget: Budget) -> Incumbent:
    relaxed = solver.solve(form, budget)
    if relaxed and (found := dive(form, relaxed, solver, budget, _ROUNDED_SHARE, _LEAST_ROUNDED)):
        return found
    raise NoPlanError(infeasible=False)
