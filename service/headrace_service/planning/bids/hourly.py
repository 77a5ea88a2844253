"""The river by the hour with on/off relaxed: a small program that is solved for many prices and inflows."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from headrace_service.domain.base import SECONDS_PER_HOUR, Floats, Ints
from headrace_service.domain.case import Case
from headrace_service.domain.clearing import Penalties
from headrace_service.domain.horizon import Steps
from headrace_service.domain.network import Network
from headrace_service.domain.outlook import Outlook
from headrace_service.domain.watercourse import Plant, Pump
from headrace_service.planning.bids.desk import Desk
from headrace_service.planning.delivery import deliver
from headrace_service.planning.marginals import balance_rows
from headrace_service.planning.optimise import NoPlanError, solver_for
from headrace_service.programs.budget import Budget
from headrace_service.programs.dive import WHOLE
from headrace_service.programs.linear import Linear, Matrix, applied
from headrace_service.programs.program import Ending, Form, Solution
from headrace_service.programs.solvers import Solver
from headrace_service.river.fleets import Fleet
from headrace_service.river.model import RiverModel
from headrace_service.river.travel import passage

# A horizon with no more steps than this is quick as it is.
_FEW_STEPS = 48


@dataclass(frozen=True, eq=False)
class Dispatch:
    """By hour of the day: net power, and for each plant and pump the value that one Mm3 loses by passing it.

    `target_costs` are by machine: what each MWh costs the production targets, negative where it helps to meet one.
    """

    power: Floats
    water_costs: Floats
    target_costs: Floats
    value: float


class Hours:
    """The desk's steps, joined within each hour as far as the same rules hold in them."""

    def __init__(self, desk: Desk) -> None:
        self.desk, self.firsts = desk, _first_steps(desk)
        self.edges = np.append(self.firsts, desk.case.steps.count)
        hour = np.searchsorted(self.firsts, desk.day, side="right") - 1
        # The hours of the day, and for each of its steps the place among them.
        self.day, self.of_step = np.unique(hour), hour - hour[0]

    def mean(self, by_step: Floats) -> Floats:
        """Along the last axis, which holds the horizon's steps."""
        hours = self.desk.case.steps.hours
        return np.asarray(np.add.reduceat(by_step * hours, self.firsts, -1) / np.add.reduceat(hours, self.firsts))

    def day_mean(self, by_step: Floats) -> Floats:
        """The same for the day's steps alone."""
        firsts, hours = self.firsts[self.day] - self.desk.day[0], self.desk.hours
        return np.asarray(np.add.reduceat(by_step * hours, firsts, -1) / np.add.reduceat(hours, firsts))

    def hourly_desk(self, outlook: Outlook) -> Desk:
        """`outlook` has one scenario."""
        desk, hourly = self.desk, Outlook.certain("mean", self.mean(outlook.price), self.mean(outlook.inflow))
        penalties = Penalties(self.mean(desk.penalties.shortfall), self.mean(desk.penalties.surplus), assumed=False)
        case = self._joined(desk.case).under(hourly)
        return replace(desk, case=case, day=self.day, load=self.mean(desk.load), penalties=penalties, block_periods=())

    def _joined(self, case: Case) -> Case:
        at, edge = self.firsts, {int(step): hour for hour, step in enumerate(self.edges)}
        return replace(
            case,
            steps=Steps(case.steps.edges[self.edges], case.steps.zone),
            limits=[
                replace(it, lowest=it.lowest[at], highest=it.highest[at], max_change=np.add.reduceat(it.max_change, at))
                for it in case.limits
            ],
            targets=[replace(it, first=edge[it.first], end=edge[it.end]) for it in case.targets],
            blocks=[replace(it, own_price=it.own_price[at]) for it in case.blocks],
            reserves=[
                replace(
                    it,
                    price=self.mean(it.price),
                    obligation=it.obligation[at],
                    max_offer=it.max_offer[at],
                    repeats=it.repeats[at],
                )
                for it in case.reserves
            ],
        )


def _first_steps(desk: Desk) -> Ints:
    case = desk.case
    if case.steps.count <= _FEW_STEPS:
        return np.arange(case.steps.count)
    rules = [case.steps.edges[:-1] // SECONDS_PER_HOUR, np.isnan(desk.load)]
    rules += [bound for it in case.limits for bound in (it.lowest, it.highest)]
    rules += [bound for it in case.reserves for bound in (it.obligation, it.max_offer)]
    table = np.array(rules, dtype=float)
    changes = 1 + np.flatnonzero((table[:, 1:] != table[:, :-1]).any(axis=0))
    fixed = [0, desk.day[0], desk.day[-1] + 1, *(edge for it in case.targets for edge in (it.first, it.end))]
    return np.setdiff1d(np.union1d(changes, fixed), [case.steps.count])


class HourlyProgram:
    """Only gains and bounds differ between outcomes, so a solver goes from one to the next in few pivots."""

    def __init__(self, hours: Hours, outlook: Outlook, *, elastic: float | None = None) -> None:
        self.hours, self.desk = hours, hours.hourly_desk(outlook)
        self.model = model = RiverModel(self.desk.case, elastic=elastic)
        self.desk.deliver_load(model)
        self.rows = deliver(model, self.desk.penalties, Linear.of(np.zeros(len(hours.day))), hours.day)
        self.form, self._passing = model.compile(), _passing(model)
        self._targets = np.array([row for it in model.bounds if it.kind == "target" for row in it.rows], dtype=np.int64)

    def form_for(self, price: Floats, inflow: Floats, sold: Floats | None) -> Form:
        """`price` and `inflow` are by step of the horizon, and `sold` of the day. Without it, all sells freely."""
        form = at_outcome(self.model, self.form, self.hours.mean(price), self.hours.mean(inflow))
        return form.freed(self.rows) if sold is None else form.shifted(self.rows, self.hours.day_mean(sold))

    def dispatch(self, price: Floats, inflow: Floats, sold: Floats | None, solver: Solver, budget: Budget) -> Dispatch:
        if not (solution := solver.solve(self.form_for(price, inflow, sold), budget)):
            raise NoPlanError(infeasible=solution.ending is Ending.INFEASIBLE)
        power = sum((_on_curve(it, solution.values) for it in self.model.fleets), np.zeros(self.model.slots.count))
        costs = applied(self._passing, self._water_values(solution).ravel()).reshape(-1, self.model.slots.count)
        day = self.hours.day
        return Dispatch(power[day], costs[:, day], self._target_costs(solution)[:, day], solution.objective)

    def _target_costs(self, solution: Solution) -> Floats:
        """The targets' duals, as they fall on each machine at full load."""
        model, names = self.model, list(self.model.case.network.machines)
        costs = np.zeros((len(names), model.slots.count))
        if self._targets.size and solution.duals is not None:
            charged = np.asarray(solution.duals[self._targets] @ self.form.matrix[self._targets])
            for fleet in model.fleets:
                mwh = fleet.lead.sign * fleet.lead.max_power_mw * model.slots.hours
                costs[[names.index(it.id) for it in fleet.machines]] = charged[fleet.weights[-1].columns] / mwh
        return costs

    def _water_values(self, solution: Solution) -> Floats:
        """By reservoir and hour, and last as the horizon ends: the slopes of the cut that binds there."""
        model, planes = self.model, self.model.planes
        ends = np.array([it.at(solution.values)[0] for it in model.end_water])
        slopes = planes.slopes[(planes.intercepts + planes.slopes @ ends).argmin()]
        values = np.tile(slopes[:, None], model.slots.count + 1)
        if solution.duals is not None:
            values[:, :-1] = solution.duals[balance_rows(model)].reshape(len(slopes), -1) / model.slots.cell_mm3
        return values


def _passing(model: RiverModel) -> Matrix:
    """Takes water values to what one Mm3 loses on each plant and pump in each hour, where and when it arrives."""
    case, mm3, count = model.case, model.slots.cell_mm3, model.slots.count
    counted, rows = (
        not case.end_value.exclude_water_in_transit,
        [sparse.csr_array((0, len(model.stores) * (count + 1)))],
    )
    for route in machine_routes(case.network):
        way = passage(case, route.delay)
        arriving = sparse.vstack([sparse.diags_array(mm3) @ way.arriving, counted * way.left]).T.multiply(
            1 / mm3[:, None]
        )
        at_source, at_end = (
            np.array([[name == it for name in model.stores]], dtype=np.float64)
            for it in (route.source, route.destination)
        )
        leaving = sparse.kron(at_source, sparse.eye_array(count, count + 1))
        rows.append(sparse.csr_array(leaving - sparse.kron(at_end, sparse.csr_array(arriving))))
    return sparse.csr_array(sparse.vstack(rows))


def machine_routes(network: Network) -> list[Plant | Pump]:
    return [*network.watercourse.plants, *network.watercourse.pumps]


def _on_curve(fleet: Fleet, values: Floats) -> Floats:
    """Net power with whole units on their curves, as the relaxation may run a part of one at its best point."""
    assert fleet.points is not None
    count = np.maximum(np.ceil(fleet.running.at(values) - WHOLE), 1)
    flows, powers = (np.append(0.0, it[:, 0]) for it in (fleet.points.discharge, fleet.points.power))
    return np.asarray(fleet.lead.sign * count * np.interp(fleet.discharge.at(values) / count, flows, powers))


def at_outcome(model: RiverModel, form: Form, price: Floats, inflow: Floats) -> Form:
    """The form of a model with one scenario, for another price and inflow."""
    outlook, sales = model.case.outlook, model.net_power * ((price - model.case.outlook.price) * model.slots.hours)
    form = replace(form, gain=form.gain + np.bincount(sales.columns, sales.factors, len(form.gain)))
    return form.shifted(balance_rows(model), (inflow - outlook.inflow).ravel())


def open_program(desk: Desk, outlook: Outlook, budget: Budget) -> tuple[HourlyProgram, Dispatch]:
    """With the plan for `outlook`. Where that cannot keep the hard limits by the hour, they give way at a cost."""
    hours, elastic_in_turn = Hours(desk), list[float | None]([None, 1.0])
    for elastic in elastic_in_turn:
        program, solver = HourlyProgram(hours, outlook, elastic=elastic), solver_for(desk.case, looping=True)
        try:
            return program, program.dispatch(outlook.price, outlook.inflow, None, solver, budget)
        except NoPlanError as error:
            if not error.infeasible:
                raise
    raise NoPlanError(infeasible=True)
