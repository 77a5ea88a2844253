"""What a little more is worth, from a plan's duals."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from headrace_service.domain.base import Floats, Ints
from headrace_service.planning.optimise import Optimum
from headrace_service.programs.budget import Budget
from headrace_service.programs.exclusions import close_unused
from headrace_service.programs.program import Form, Solution
from headrace_service.river.model import RiverModel

# At a kink a dual may be the worth of one Mm3 less. This much more inflow, in m3/s, makes it that of one more.
TRICKLE = 1e-5


@dataclass(frozen=True, eq=False)
class Margins:
    """The duals of a plan, with the same units running and the same reservoirs spilling."""

    model: RiverModel
    form: Form
    solution: Solution
    duals: Floats

    def by_cell(self, rows: Ints, cells: Ints) -> Floats:
        """The duals of the rows in the money of their own step, given the scenario so far."""
        case = self.model.case
        weights = self.model.weighing.cell_weights(self.solution) * case.discount[case.outlook.step]
        return np.bincount(cells, self.duals[rows], case.outlook.cell_count) / weights

    def water_values(self) -> dict[str, Floats]:
        """For each Mm3, by reservoir and cell."""
        balances, mm3 = self.model.balances.items(), self.model.slots.cell_mm3
        return {name: np.round(self.by_cell(it.rows, it.cells) / mm3, 6) + 0.0 for name, it in balances}

    def start_values(self) -> Floats:
        return start_values(self.model, self.form, self.solution)


def start_values(model: RiverModel, form: Form, solution: Solution) -> Floats:
    """What one more Mm3 in each reservoir is worth as the horizon starts."""
    gains = solution.reduced_gains(form)
    return np.array([gains[store.extra.columns[0]] / store.unit for store in model.stores.values()])


def balance_rows(model: RiverModel) -> Ints:
    return np.concatenate([balance.rows for balance in model.balances.values()])


def settled_form(found: Optimum[Any]) -> Form:
    """The plan's own linear program, with what was only steered held where it is, and at no cost."""
    form, values, steering = close_unused(found.best.form, found.best.values), found.best.values, found.model.steering
    if not steering.columns.size:
        return form
    columns, model = np.unique(steering.columns), found.model
    trickled = 2 * TRICKLE * len(model.stores) * model.case.steps.hours.sum() / model.case.steps.hours.min()
    most = np.minimum(values[columns] + trickled * (values[columns] > 0), form.upper[columns])
    return form.bounded(columns, 0.0, most).with_gain(columns, 0.0)


def find_margins(found: Optimum[Any], budget: Budget) -> Margins | None:
    """None if the solver gives no duals."""
    form = settled_form(found)
    for tried in (form.shifted(balance_rows(found.model), TRICKLE), form):
        if (solution := found.solver.solve(tried, budget)) and solution.duals is not None:
            return Margins(found.model, tried, solution, solution.duals)
    solution = found.best.solution
    if solution.duals is None or found.model.steering.columns.size:
        return None
    return Margins(found.model, found.best.form, solution, solution.duals)
