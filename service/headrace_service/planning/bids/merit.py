"""The merit order: what each unit would run at any price, if water kept the value it has in the mean plan."""

from dataclasses import dataclass

import numpy as np

from headrace_service.domain.base import MM3_PER_M3S_HOUR, Floats
from headrace_service.planning.bids.desk import Desk
from headrace_service.planning.marginals import Margins
from headrace_service.planning.optimise import NoPlanError, solver_for
from headrace_service.programs.budget import Budget
from headrace_service.programs.program import Ending
from headrace_service.river.curves import operating_points
from headrace_service.river.model import RiverModel


@dataclass(frozen=True, eq=False)
class MeritOrder:
    """Above its break-even price in a step, each slice adds its MW to `base`, at which every pump runs."""

    base: float
    slices_mw: Floats
    break_evens: Floats

    def volume(self, step: int, prices: Floats) -> Floats:
        return np.asarray(self.base + (prices[:, None] > self.break_evens[:, step]) @ self.slices_mw)

    def thresholds(self, step: int, shares: Floats) -> Floats:
        """The prices at which those shares of all slices are in."""
        order = np.argsort(self.break_evens[:, step])
        reached = np.cumsum(self.slices_mw[order])
        places = np.minimum(np.searchsorted(reached, shares * self.slices_mw.sum()), len(order) - 1)
        return self.break_evens[order[places], step] if len(order) else np.empty(0)


def merit_order(desk: Desk, budget: Budget) -> MeritOrder:
    model = RiverModel(desk.case.under(desk.case.outlook.mean()))
    desk.deliver_load(model)
    form = model.compile()
    solution = solver_for(desk.case).solve(form, budget)
    if not solution and solution.ending is not Ending.INFEASIBLE:
        raise NoPlanError(infeasible=False)
    values = {
        name: np.full(len(desk.day), slope) for name, slope in zip(model.stores, model.planes.slopes[0], strict=True)
    }
    if solution.duals is not None and not model.steering.columns.size:
        values = {
            name: it[desk.day] for name, it in Margins(model, form, solution, solution.duals).water_values().items()
        }
    base, slices, break_evens = 0.0, [], []
    for machine in desk.case.network.machines.values():
        points = operating_points(machine, model.heads.net(machine))
        lost = values[machine.route.source] - values.get(machine.route.destination, 0.0)
        for discharge, power in _best_moves(points.discharge[:, 0], machine.sign * points.power[:, 0]):
            base += min(power, 0.0)
            slices.append(abs(power))
            break_evens.append(lost * MM3_PER_M3S_HOUR * discharge / power)
    return MeritOrder(base, np.array(slices), np.reshape(break_evens, (len(slices), len(desk.day))))


def _best_moves(discharge: Floats, power: Floats) -> list[tuple[float, float]]:
    """Steps of discharge and power from standstill, each the most efficient that is left."""
    moves, at = [], (0.0, 0.0)
    while (ahead := np.flatnonzero((discharge > at[0] + 1e-9) & (np.abs(power) > abs(at[1]) + 1e-9))).size:
        best = ahead[np.argmax((power[ahead] - at[1]) / (discharge[ahead] - at[0]))]
        moves.append((discharge[best] - at[0], power[best] - at[1]))
        at = (discharge[best], power[best])
    return moves
