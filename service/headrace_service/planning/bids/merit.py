"""The merit order: the slices of power that the machines can add, and the price from which each pays for its water."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from headrace_service.domain.base import MM3_PER_M3S_HOUR, Bools, Floats, Ints
from headrace_service.domain.case import Case
from headrace_service.domain.coupling import EndValue
from headrace_service.domain.network import Machine
from headrace_service.planning.bids.desk import Desk
from headrace_service.planning.bids.hourly import Dispatch, HourlyProgram, at_outcome, machine_routes, open_program
from headrace_service.planning.optimise import solver_for
from headrace_service.programs.budget import Budget
from headrace_service.programs.dive import dive
from headrace_service.river.curves import Points, operating_points
from headrace_service.river.model import RiverModel
from headrace_service.river.reading import read_plan

# Discharge and power.
Move = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Slices:
    """By slice and hour. Each adds its MW to `base`, at which every pump runs, and only units that must.

    `mm3_per_mwh` is the water that it takes beyond what passes in any case, and `start_cost` is for each MW.
    """

    base: Floats
    mw: Floats
    mm3_per_mwh: Floats
    start_cost: Floats
    machines: Ints
    routes: Ints
    # By machine and hour.
    must_run: Bools

    def break_evens(self, plan: Dispatch) -> Floats:
        return np.asarray(plan.water_costs[self.routes] * self.mm3_per_mwh + plan.target_costs[self.machines])


@dataclass(frozen=True, eq=False)
class MeritOrder:
    """By slice and step of the day, with water at the value that it has in the plan for the mean.

    `planned` is the net power of that plan.
    """

    program: HourlyProgram
    slices: Slices
    planned: Floats
    base: Floats
    slices_mw: Floats
    break_evens: Floats

    def volume(self, step: int, prices: Floats) -> Floats:
        return np.asarray(self.base[step] + (prices[:, None] > self.break_evens[:, step]) @ self.slices_mw[:, step])

    def guess(self, points: Sequence[Floats], block_count: int) -> Floats:
        """The volumes of an auction with those price points, and nothing in its blocks."""
        return np.concatenate([*map(self.volume, range(len(points)), points), np.zeros(block_count)])

    def thresholds(self, step: int, shares: Floats) -> Floats:
        """The prices at which those shares of all slices are in."""
        there = self.slices_mw[:, step] > 0
        order = np.flatnonzero(there)[np.argsort(self.break_evens[there, step])]
        reached = np.cumsum(self.slices_mw[order, step])
        places = np.minimum(np.searchsorted(reached, shares * self.slices_mw[:, step].sum()), len(order) - 1)
        return self.break_evens[order[places], step] if len(order) else np.empty(0)


def merit_order(desk: Desk, budget: Budget) -> MeritOrder:
    program, plan = open_program(desk, desk.case.outlook.mean(), budget)
    slices, at = _find_slices(program, budget), program.hours.of_step
    return MeritOrder(
        program, slices, plan.power[at], slices.base[at], slices.mw[:, at], slices.break_evens(plan)[:, at]
    )


def _find_slices(program: HourlyProgram, budget: Budget) -> Slices:
    network, ranges = program.model.case.network, _discharge_ranges(program, budget)
    base, tables, owners = np.zeros(len(program.hours.day)), [np.empty((0, len(program.hours.day), 3))], []
    routes = [route.id for route in machine_routes(network)]
    for number, machine in enumerate(network.machines.values()):
        points = operating_points(machine, program.model.heads.net(machine))
        slices_within = cache(partial(_slices_within, machine, points))
        by_hour = [slices_within(*each) for each in ranges[machine.id].T.round(6).tolist()]
        base += [least for least, _ in by_hour]
        tables.append(table := np.zeros((max(len(own) for _, own in by_hour), len(base), 3)))
        for hour, (_, own) in enumerate(by_hour):
            table[: len(own), hour] = np.reshape(own, (-1, 3))
        owners += [(number, routes.index(machine.route.id))] * len(table)
    mw, mm3_per_mwh, start_cost = np.moveaxis(np.concatenate(tables), -1, 0)
    owned, must_run = np.array(owners, dtype=np.int64).reshape(-1, 2), np.array([it[0] > 0 for it in ranges.values()])
    return Slices(base, mw, mm3_per_mwh, start_cost, owned[:, 0], owned[:, 1], must_run.reshape(-1, len(base)))


def _slices_within(
    machine: Machine, points: Points, least: float, passing: float, most: float
) -> tuple[float, list[tuple[float, float, float]]]:
    """What the machine adds to the base, and the MW, water and start cost of each slice, between those discharges."""
    flows, powers = points.discharge[:, 0], machine.sign * points.power[:, 0]
    within = np.append(flows[flows < most], most) if most else np.empty(0)
    lowest, free = (float(np.interp(it, flows, powers)) if it else 0.0 for it in (least, passing))
    moves = [(0.0, free - lowest)] if free > lowest else []
    moves += _best_moves(within, np.interp(within, flows, powers), (passing, free))
    starts = [machine.spec.start_cost + machine.spec.stop_cost if not least else 0.0, *[0.0] * len(moves)]
    own = [
        (abs(mw), MM3_PER_M3S_HOUR * flow / mw, cost / abs(mw)) for (flow, mw), cost in zip(moves, starts, strict=False)
    ]
    return lowest + sum(min(mw, 0.0) for _, mw in moves), own


def _best_moves(discharge: Floats, power: Floats, at: Move) -> list[Move]:
    """Steps of discharge and power from a point, each the most efficient that is left."""
    moves = []
    while (ahead := np.flatnonzero((discharge > at[0] + 1e-6) & (np.abs(power) > abs(at[1]) + 1e-6))).size:
        best = ahead[np.argmax((power[ahead] - at[1]) / (discharge[ahead] - at[0]))]
        moves.append((float(discharge[best] - at[0]), float(power[best] - at[1])))
        at = (discharge[best], power[best])
    return moves


def _discharge_ranges(program: HourlyProgram, budget: Budget) -> dict[str, Floats]:
    """For each machine and hour of the day: its least discharge, that of water that must pass, and its most.

    They are those of plans at the market's floor, at a price that pays for no stored water, and at its cap, in a river
    whose lakes never fill or empty. So they follow from the limits within a step, and not from the day's course.
    """
    desk, day = program.desk, program.hours.day
    worth = float(np.abs(desk.case.outlook.price).mean()) + 1
    model = RiverModel(_within_steps(program, worth))
    form = model.compile()
    stored = [model.balances[name].rows for name, store in model.stores.items() if store.room is not None]
    assert form.dual_guess is not None
    rows = np.concatenate([np.empty(0, dtype=np.int64), *stored])
    form = replace(form, gain=form.gain - form.dual_guess[rows] @ form.matrix[rows]).freed(rows)
    inflows = program.hours.mean(program.hours.desk.inflows[program.hours.desk.possible])
    extreme = max(desk.rules.max_price_per_mwh, -desk.rules.min_price_per_mwh, 10 * worth)
    solver, plans, machines = solver_for(desk.case, looping=True), [], desk.case.network.machines
    for price, inflow in (
        (-extreme, inflows.min(axis=0)),
        (worth / 2, inflows.min(axis=0)),
        (extreme, inflows.max(axis=0)),
    ):
        priced = at_outcome(model, form, np.full(desk.case.steps.count, price), inflow)
        if not (relaxed := solver.solve(priced, budget)) or not (found := dive(priced, relaxed, solver, budget, 1 / 2)):
            return {name: np.outer([0, 0, it.max_discharge_m3s], np.ones(len(day))) for name, it in machines.items()}
        plans.append(read_plan(model, priced, found.values))
    ranges = {name: np.array([plan.machines[name].discharge[day] for plan in plans]) for name in machines}
    return {
        name: np.array([it.min(axis=0), it[1] if machines[name].sign > 0 else it.min(axis=0), it.max(axis=0)])
        for name, it in ranges.items()
    }


def _within_steps(program: HourlyProgram, energy_price: float) -> Case:
    """Without the rules that tie steps together through the water, and with reserves that earn nothing."""
    case = program.desk.case
    limits = [replace(it, max_change=it.max_change + np.inf) for it in case.limits if it.quantity != "volume"]
    reserves = [replace(it, price=0 * it.price) for it in case.reserves]
    end_value = EndValue(energy_price_per_mwh=energy_price)
    return replace(case, limits=limits, targets=[], reserves=reserves, end_value=end_value)
