"""What one MW more or less in a step costs, for intraday trading."""

from dataclasses import replace

import numpy as np

from headrace_service.domain.base import Floats, Ints
from headrace_service.domain.clearing import Penalties
from headrace_service.planning.marginals import settled_form
from headrace_service.planning.optimise import Optimum
from headrace_service.programs.budget import Budget
from headrace_service.programs.dive import solve_like
from headrace_service.programs.program import Form, Program


def marginal_costs(
    found: Optimum[Ints], penalties: Penalties, covered: Ints, budget: Budget
) -> tuple[Floats, Floats] | None:
    """Up and down, by step: the loss from one MW more or less to deliver, with the same units running.

    A step that sold freely is held to its planned power. What the units cannot follow goes to imbalance, so no cost
    lies beyond the price with its penalty. None if time runs out.
    """
    model, hours = found.model, found.model.slots.hours
    form, rows, anchor = _with_free_steps(found, penalties, covered)
    if (base := solve_like(form, anchor, found.solver, budget)) is None:
        return None
    costs = np.empty((2, len(rows)))
    planned = model.net_power.at(base.values) - model.net_power.constant
    for step, row in enumerate(rows):
        held = form if step in covered else _held(form, row, planned[step])
        for side, sign in enumerate((1.0, -1.0)):
            if (moved := solve_like(held.shifted(np.array([row]), sign), anchor, found.solver, budget)) is None:
                return None
            costs[side, step] = model.slots.price[step] + sign * (base.objective - moved.objective) / hours[step]
    up, down = np.round(costs, 4) + 0.0
    return up, down


def _with_free_steps(found: Optimum[Ints], penalties: Penalties, covered: Ints) -> tuple[Form, Ints, Floats]:
    """The plan's program with a delivery row for every step. Those of free steps do not bind yet."""
    model, free = found.model, np.setdiff1d(np.arange(found.model.slots.count), covered)
    settled = settled_form(found) if found.model.steering.columns.size else found.best.form
    program = Program.extending(settled)
    surplus, shortfall = (program.add_columns(name, len(free)) for name in ("surplus", "shortfall"))
    program.earn(-(surplus * penalties.surplus[free] + shortfall * penalties.shortfall[free]) * model.slots.hours[free])
    rows = np.empty(model.slots.count, dtype=np.int64)
    rows[covered] = found.market
    rows[free] = program.require("delivery", (model.net_power[free] - surplus + shortfall).within(-np.inf, np.inf))
    return program.compile(), rows, np.concatenate([found.best.values, np.zeros(2 * len(free))])


def _held(form: Form, row: int, activity: float) -> Form:
    lower, upper = form.row_lower.copy(), form.row_upper.copy()
    lower[row] = upper[row] = activity
    return replace(form, row_lower=lower, row_upper=upper)
