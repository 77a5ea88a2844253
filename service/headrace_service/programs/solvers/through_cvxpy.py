"""Any solver that CVXPY finds."""

import warnings
from functools import cache
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers import defines

from headrace_service.domain.base import Floats
from headrace_service.programs.budget import Budget
from headrace_service.programs.program import Ending, Form, Solution
from headrace_service.programs.solvers.base import INTERIOR_POINT_ROWS, Branching, Solver

# The replay judges every plan, so CVXPY's doubts about accuracy need not reach the log.
warnings.filterwarnings("ignore", message="Solution may be inaccurate")


@cache
def installed() -> list[str]:
    return [name.lower() for name in defines.INSTALLED_SOLVERS]


def _settings(name: str, form: Form, seconds: float, seed: int, gap: float) -> dict[str, Any]:
    """Each solver's own names for the time limit, seed, gap and accuracy."""
    method = "ipm" if len(form.row_lower) >= INTERIOR_POINT_ROWS else "simplex"
    highs = {"time_limit": seconds, "random_seed": seed, "threads": 1, "solver": method}
    known: dict[str, dict[str, Any]] = {
        "highs": {"highs_options": highs},
        "scipy": {"scipy_options": {"method": "highs", "time_limit": seconds, "mip_rel_gap": 1e-9}},
        "clarabel": {"time_limit": seconds, "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-11, "tol_feas": 1e-11},
        "scs": {"time_limit_secs": seconds, "eps": 1e-9},
        "osqp": {"time_limit": seconds, "eps_abs": 1e-9, "eps_rel": 1e-9, "max_iter": 10**7},
        "gurobi": {"TimeLimit": seconds, "Seed": seed, "MIPGap": 0, "MIPGapAbs": gap},
        "cplex": {"cplex_params": {"timelimit": seconds, "mip.tolerances.mipgap": 0, "mip.tolerances.absmipgap": gap}},
        "xpress": {"maxtime": -max(int(seconds), 1), "miprelstop": 0, "mipabsstop": gap},
        "mosek": {"mosek_params": {"MSK_DPAR_OPTIMIZER_MAX_TIME": seconds, "MSK_DPAR_MIO_TOL_REL_GAP": 0}},
    }
    return known.get(name, {})


class ThroughCvxpy(Solver):
    def __init__(self, name: str, seed: int = 0) -> None:
        super().__init__(seed)
        self.name = name
        self.takes_integers = name.upper() in defines.INSTALLED_MI_SOLVERS

    def solve(self, form: Form, budget: Budget) -> Solution:
        return self._solve(form, budget, None)

    def branch(self, form: Form, budget: Budget, branching: Branching) -> Solution:
        return self._solve(form, budget, branching)

    def _solve(self, form: Form, budget: Budget, branching: Branching | None) -> Solution:
        if budget.spent:
            return Solution.none(Ending.NOTHING)
        whole = (np.flatnonzero(form.integer),) if branching and form.integer.any() else False
        columns = cp.Variable(len(form.gain), bounds=[form.lower, form.upper], integer=whole)
        rows = _rows(form, columns)
        problem = cp.Problem(cp.Maximize(form.gain @ columns), [constraint for constraint, _, _ in rows])
        gap = branching.gap if branching else 0.0
        try:
            problem.solve(self.name.upper(), **_settings(self.name, form, min(budget.left, 1e7), self.seed, gap))
        except (cp.SolverError, ValueError):
            return Solution.none(Ending.NOTHING)
        if "infeasible" in problem.status:
            return Solution.none(Ending.INFEASIBLE)
        # At a limit CVXPY may hand back zeros as if they were a solution.
        if columns.value is None or not (problem.status == cp.OPTIMAL or _holds(form, columns.value)):
            return Solution.none(Ending.NOTHING)
        values = np.clip(columns.value, form.lower, form.upper)
        if problem.status == cp.USER_LIMIT or (whole and problem.status != cp.OPTIMAL):
            return Solution(Ending.STOPPED, values, form.value(values)) if whole else Solution.none(Ending.NOTHING)
        duals = None if whole else _duals(form, rows)
        return Solution(Ending.OPTIMAL, values, form.value(values), duals, form.value(values) + gap)


def _rows(form: Form, columns: cp.Variable) -> list[tuple[cp.Constraint, Any, int]]:
    """Each constraint, with the rows that it holds and the sign of their duals."""
    equal = form.row_lower == form.row_upper
    capped, floored = np.isfinite(form.row_upper) & ~equal, np.isfinite(form.row_lower) & ~equal
    rows = []
    if equal.any():
        rows.append((form.matrix[equal] @ columns == form.row_upper[equal], equal, 1))
    if capped.any():
        rows.append((form.matrix[capped] @ columns <= form.row_upper[capped], capped, 1))
    if floored.any():
        rows.append((form.matrix[floored] @ columns >= form.row_lower[floored], floored, -1))
    return rows


def _duals(form: Form, rows: list[tuple[cp.Constraint, Any, int]]) -> Floats | None:
    duals = np.zeros(len(form.row_lower))
    for constraint, held, sign in rows:
        if constraint.dual_value is None:
            return None
        duals[held] += sign * np.asarray(constraint.dual_value)
    return duals


def _holds(form: Form, values: Floats) -> bool:
    activity, slack = np.asarray(form.matrix @ values), 1e-5
    rows = np.all(activity >= form.row_lower - slack) and np.all(activity <= form.row_upper + slack)
    return bool(rows and np.all(values >= form.lower - slack) and np.all(values <= form.upper + slack))
