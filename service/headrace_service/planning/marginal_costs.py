"""What one MW more or less in a step costs, for intraday trading."""

from dataclasses import dataclass, replace

import numpy as np

from headrace_service.domain.base import Bools, Floats, Ints
from headrace_service.domain.clearing import Penalties
from headrace_service.planning.marginals import settled_form
from headrace_service.planning.optimise import Market, Optimum
from headrace_service.programs.budget import Budget
from headrace_service.programs.dive import solve_like
from headrace_service.programs.exclusions import ZERO, broken, close
from headrace_service.programs.linear import Linear
from headrace_service.programs.program import Form, Program, Solution
from headrace_service.programs.solvers import Solver
from headrace_service.river.head import Around
from headrace_service.river.model import RiverModel

_OPEN, _FIRST_CLOSED, _SECOND_CLOSED = 0, 1, -1
_MAX_TURNS = 8
_HEAD_REACH = 0.05


@dataclass(frozen=True, eq=False)
class _Point:
    """A solution that breaks no exclusion, and for each entry of each, the side that was closed to get it."""

    solution: Solution
    closed: list[Ints]


def with_room_to_move(found: Optimum[Ints], market: Market[Ints], budget: Budget) -> Optimum[Ints]:
    """The same units running, on all of their curves. The last round of following head holds them close to the plan."""
    around = found.model.around
    if around is None or around.discharge_reach is None:
        return found
    model = RiverModel(found.model.case, around=Around(found.plan, _HEAD_REACH, discharge_reach=1.0))
    added = market(model)
    best = solve_like(model.compile(), _as_planned(model, found), found.solver, budget)
    return replace(found, model=model, market=added, best=best) if best else found


def _as_planned(model: RiverModel, found: Optimum[Ints]) -> Floats:
    """The plan in the columns of `model`, which differ from its own only in the points that they stand for."""
    values = found.best.values.copy()
    for fleet in model.fleets:
        if fleet.lead.follows_head and fleet.points:
            planned = found.plan.machines[fleet.lead.id]
            nearest = np.abs(fleet.points.discharge - planned.discharge).argmin(axis=0)
            for point, weight in enumerate(fleet.weights):
                values[weight.columns] = (nearest == point) & np.asarray(planned.running)
    return values


def marginal_costs(
    found: Optimum[Ints], penalties: Penalties, covered: Ints, budget: Budget
) -> tuple[Floats, Floats] | None:
    """Up and down, by step: the loss from one MW more or less to deliver, with the same units running.

    A step that sold freely is held to its planned power. What the units cannot follow goes to imbalance, so no cost
    lies beyond the price with its penalty. None if time runs out.
    """
    model, hours = found.model, found.model.slots.hours
    form, rows, anchor = _with_free_steps(found, penalties, covered)
    opened = [np.full(len(exclusion.first), _OPEN) for exclusion in form.exclusions]
    if (base := _climb(form, anchor, opened, found.solver, budget)) is None:
        return None
    values, objective = base.solution.values, base.solution.objective
    costs = np.empty((2, len(rows)))
    planned = model.net_power.at(values) - model.net_power.constant
    for step, row in enumerate(rows):
        held = form if step in covered else _held(form, row, planned[step])
        for side, sign in enumerate((1.0, -1.0)):
            moved = _climb(held.shifted(np.array([row]), sign), values, base.closed, found.solver, budget)
            if moved is None:
                return None
            costs[side, step] = model.slots.price[step] + sign * (objective - moved.solution.objective) / hours[step]
    up, down = np.round(costs, 4) + 0.0
    return up, down


def _climb(form: Form, anchor: Floats, closed: list[Ints], solver: Solver, budget: Budget) -> _Point | None:
    """The best point near `anchor`. A unit that stops at a bend of its curve may go on past it while that gains."""
    best = _settle(form, anchor, closed, solver, budget)
    for _ in range(_MAX_TURNS):
        if best is None or (turned := _turned(form, best)) is None:
            break
        further = _settle(form, best.solution.values, turned, solver, budget)
        if further is None or further.solution.objective <= best.solution.objective + 1e-6:
            break
        best = further
    return best


def _settle(form: Form, anchor: Floats, closed: list[Ints], solver: Solver, budget: Budget) -> _Point | None:
    """Closes, of each exclusion that breaks, a side that `anchor` does without."""
    while solution := solver.solve(_with_closed(form, closed), budget):
        breaks = [broken(it, solution.values) & (own == _OPEN) for it, own in zip(form.exclusions, closed, strict=True)]
        if not any(entries.any() for entries in breaks):
            return _Point(solution, closed)
        unused = [np.where(it.second.at(anchor) > ZERO, _FIRST_CLOSED, _SECOND_CLOSED) for it in form.exclusions]
        closed = [np.where(*choice) for choice in zip(breaks, unused, closed, strict=True)]
    return None


def _with_closed(form: Form, closed: list[Ints]) -> Form:
    for exclusion, own in zip(form.exclusions, closed, strict=True):
        form = close(close(form, exclusion.first, own == _FIRST_CLOSED), exclusion.second, own == _SECOND_CLOSED)
    return form


def _turned(form: Form, point: _Point) -> list[Ints] | None:
    """The other side closed wherever neither is in use and the closed one would gain. None if that is nowhere."""
    values, gains = point.solution.values, point.solution.reduced_gains(form)

    def tempts(side: Linear) -> Bools:
        return np.bincount(side.entries, gains[side.columns] > 1e-6, len(side)) > 0

    turns = [
        (np.maximum(it.first.at(values), it.second.at(values)) <= ZERO)
        & (((own == _FIRST_CLOSED) & tempts(it.first)) | ((own == _SECOND_CLOSED) & tempts(it.second)))
        for it, own in zip(form.exclusions, point.closed, strict=True)
    ]
    if not any(entries.any() for entries in turns):
        return None
    return [np.where(entries, -own, own) for entries, own in zip(turns, point.closed, strict=True)]


def _with_free_steps(found: Optimum[Ints], penalties: Penalties, covered: Ints) -> tuple[Form, Ints, Floats]:
    """The plan's program with a delivery row for every step. Those of free steps do not bind yet."""
    model, free = found.model, np.setdiff1d(np.arange(found.model.slots.count), covered)
    program = Program.extending(_same_units(found))
    surplus, shortfall = (program.add_columns(name, len(free)) for name in ("surplus", "shortfall"))
    program.earn(-(surplus * penalties.surplus[free] + shortfall * penalties.shortfall[free]) * model.slots.hours[free])
    rows = np.empty(model.slots.count, dtype=np.int64)
    rows[covered] = found.market
    rows[free] = program.require("delivery", (model.net_power[free] - surplus + shortfall).within(-np.inf, np.inf))
    return program.compile(), rows, np.concatenate([found.best.values, np.zeros(2 * len(free))])


def _same_units(found: Optimum[Ints]) -> Form:
    """The plan's program with its whole numbers fixed, and all of each curve open again."""
    settled, upper = settled_form(found), found.model.ledger.program.compile().upper
    kept = settled.integer | np.isin(np.arange(len(upper)), found.model.steering.columns)
    return replace(settled, upper=np.where(kept, settled.upper, upper))


def _held(form: Form, row: int, activity: float) -> Form:
    lower, upper = form.row_lower.copy(), form.row_upper.copy()
    lower[row] = upper[row] = activity
    return replace(form, row_lower=lower, row_upper=upper)
