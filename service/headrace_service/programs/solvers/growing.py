"""HiGHS kept warm on a small program whose rows come and go, with as little work between solves as can be."""

import highspy
import numpy as np

from headrace_service.domain.base import Floats, Ints
from headrace_service.programs.program import Form
from headrace_service.programs.solvers.highs import load

# The caller scales the program. Devex pricing, unlike steepest edge, costs nothing to set up after a new row.
_OPTIONS: dict[str, bool | int | str] = {
    "output_flag": False,
    "threads": 1,
    "solver": "simplex",
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,
}
# What to try, from a cold start, when a solve goes wrong.
_RETRIES: tuple[dict[str, bool | int | str], ...] = (
    {},
    {"simplex_scale_strategy": 2, "presolve": "on"},
    {"solver": "ipm", "presolve": "on"},
)


class GrowingProgram:
    """Added rows all lie in the same `columns`, and have only an upper bound. They are numbered from 0."""

    def __init__(self, form: Form, columns: Ints) -> None:
        self._highs = highspy.Highs()
        self._set(_OPTIONS)
        load(self._highs, form, integers=False)
        self._columns, self._own_rows = columns.astype(np.int32), len(form.row_lower)

    def bound(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._highs.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)

    def set_gain(self, columns: Ints, gain: Floats) -> None:
        self._highs.changeColsCost(len(columns), columns.astype(np.int32), gain)

    def add_row(self, factors: Floats, upper: float) -> None:
        self._highs.addRow(-np.inf, upper, len(self._columns), self._columns, factors)

    def drop_rows(self, rows: Ints) -> None:
        self._highs.deleteRows(len(rows), (rows + self._own_rows).astype(np.int32))

    def solve(self, seconds: float) -> Floats | None:
        """The columns' values, or None if there is no optimum or no time."""
        highs = self._highs
        highs.setOptionValue("time_limit", highs.getRunTime() + seconds)  # its clock never restarts
        highs.run()
        status = highs.getModelStatus()
        for options in _RETRIES:
            if status in (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kTimeLimit):
                break
            highs.clearSolver()
            self._set(options)
            highs.run()
            status = highs.getModelStatus()
            self._set(_OPTIONS)
        if status != highspy.HighsModelStatus.kOptimal:
            return None
        self._solution = highs.getSolution()
        return np.array(self._solution.col_value)

    def reduced_gains(self, count: int) -> Floats:
        """Of the first `count` columns, in the last solution."""
        return np.array(self._solution.col_dual[:count])

    def row_duals(self) -> Floats:
        """Of the added rows, in the last solution."""
        return np.array(self._solution.row_dual[self._own_rows :])

    def _set(self, options: dict[str, bool | int | str]) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)
