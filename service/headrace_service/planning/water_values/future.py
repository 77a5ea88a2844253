"""The value of the rest of a horizon, as a function of the water stored when it begins."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from headrace_service.domain.base import Floats
from headrace_service.domain.case import Case
from headrace_service.domain.watercourse import State
from headrace_service.planning.marginals import TRICKLE, balance_rows, start_values
from headrace_service.planning.optimise import LONG_STEPS, NoPlanError, no_market, optimise, solver_for
from headrace_service.programs.budget import Budget
from headrace_service.programs.program import Ending
from headrace_service.river.head import Around
from headrace_service.river.model import RiverModel
from headrace_service.river.valuation import stored_water

# From volumes with no plan, hard limits give way at this many times the dearest water. Cuts then steer clear.
_ELASTIC = 20.0


@dataclass(frozen=True, eq=False)
class Plane:
    """value + slopes @ (stored - reference)."""

    value: float
    reference: Floats
    slopes: Floats

    def at(self, stored: Floats) -> float:
        return float(self.value + self.slopes @ (stored - self.reference))


class _Program:
    """The linear program of the future. With spillways free it is concave, so its planes lie above it."""

    def __init__(self, case: Case, around: Around | None, elastic: float | None) -> None:
        self.model = RiverModel(case, around=around, elastic=elastic)
        self.form, self.solver = self.model.compile(), solver_for(case, looping=True)

    def plane(self, stored: Floats, extra: Floats, budget: Budget) -> Plane:
        model, case, rows = self.model, self.model.case, balance_rows(self.model)
        columns = np.array([store.extra.columns[0] for store in model.stores.values()])
        form = self.form.fixed(columns, extra / np.array([store.unit for store in model.stores.values()]))
        for trickle in (TRICKLE, 0.0):
            solution = self.solver.solve(form.shifted(rows, trickle), budget)
            if solution and solution.duals is not None:
                left_out = case.discount[-1] * model.planes.value(stored_water(case, case.state))
                value = solution.objective - trickle * solution.duals[rows].sum() + left_out
                return Plane(value, stored, start_values(model, form, solution))
        raise NoPlanError(infeasible=solution.ending is Ending.INFEASIBLE)


class Future:
    """What follows edge `first` once a node is known, from around the state that the seasonal plan reaches."""

    def __init__(self, case: Case, node: int, first: int, state: State, budget: Budget) -> None:
        reservoirs = case.network.reservoirs.values()
        self.lowest = np.array([reservoir.min_volume_mm3 for reservoir in reservoirs])
        self.highest = np.array([reservoir.max_volume_mm3 for reservoir in reservoirs])
        volumes = np.clip([state.volume(reservoir) for reservoir in reservoirs], self.lowest, self.highest)
        state = state.model_copy(update={"volumes_mm3": dict(zip(case.network.reservoirs, volumes, strict=True))})
        self.case = replace(case.between(first, case.steps.count, case.outlook.given(node, first)), state=state)
        self.stored = stored_water(self.case, state)
        self.in_transit = self.stored - volumes
        self._around = None
        if case.network.follows_head:
            self._around = Around(optimise(self.case, no_market, LONG_STEPS, budget).plan, head_reach=10.0)
        self._strict = _Program(self.case, self._around, None)

    @cached_property
    def _elastic(self) -> _Program:
        return _Program(self.case, self._around, _ELASTIC)

    def plane(self, stored: Floats, budget: Budget) -> Plane:
        """The tangent at the nearest volumes that the reservoirs can hold."""
        stored = np.clip(stored - self.in_transit, self.lowest, self.highest) + self.in_transit
        try:
            return self._strict.plane(stored, stored - self.stored, budget)
        except NoPlanError:
            return self._elastic.plane(stored, stored - self.stored, budget)
