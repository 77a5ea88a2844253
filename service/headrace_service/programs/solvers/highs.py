"""HiGHS kept warm: a form that shares its matrix with the last one starts from the last basis."""

from dataclasses import replace

import highspy
import numpy as np

from headrace_service.programs.budget import Budget
from headrace_service.programs.program import Ending, Form, Solution
from headrace_service.programs.solvers.base import Branching, Solver
from headrace_service.programs.solvers.basis import Basis

_Status = highspy.HighsModelStatus
_INFEASIBLE = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)
_FEASIBLE_SOLUTION = 2
# By default HiGHS leaves these programs unscaled, and then takes twice as long.
_SCALE_BY_LARGEST = 4
# Whether to start from the guess at the duals, and whether to go by interior point.
_OTHER_PATHS = ((True, False), (False, False), (False, True))


class WarmHighs(Solver):
    name = "highs"

    def __init__(self, seed: int = 0) -> None:
        super().__init__(seed)
        self._highs = self._new()
        self._highs.setOptionValue("presolve", "off")  # it finds too little in a river to pay for itself
        self._loaded: Form | None = None
        self._basis: highspy.HighsBasis | None = None
        self._warm = False

    def solve(self, form: Form, budget: Budget) -> Solution:
        if budget.spent:
            return Solution.none(Ending.NOTHING)
        self._update(form)
        guessed = 0 if form.dual_guess is None else np.count_nonzero(form.dual_guess)
        interior = not self._warm and len(form.row_lower) - int(guessed) >= self.interior_point_rows
        if not self._warm and not interior:
            self._start_from_guess(form, budget)
        status = self._persist(self._run(budget, interior=interior), form, budget)
        self._warm = self._warm or status == _Status.kOptimal
        if status != _Status.kOptimal:
            return Solution.none(Ending.INFEASIBLE if status in _INFEASIBLE else Ending.NOTHING)
        found = self._highs.getSolution()
        values = np.array(found.col_value)
        return Solution(Ending.OPTIMAL, values, form.value(values), np.array(found.row_dual), form.value(values))

    def branch(self, form: Form, budget: Budget, branching: Branching) -> Solution:
        if budget.spent:
            return Solution.none(Ending.NOTHING)
        highs = self._new()
        load(highs, form, integers=True)
        highs.setOptionValue("time_limit", budget.left)
        highs.setOptionValue("mip_rel_gap", 0.0)
        highs.setOptionValue("mip_abs_gap", branching.gap)
        if branching.max_nodes is not None:
            highs.setOptionValue("mip_max_nodes", branching.max_nodes)
        if branching.start is not None:
            highs.setSolution(len(branching.start), np.arange(len(branching.start), dtype=np.int32), branching.start)
        highs.run()
        status, info = highs.getModelStatus(), highs.getInfo()
        bound = info.mip_dual_bound + form.offset if np.isfinite(info.mip_dual_bound) else np.inf
        if info.primal_solution_status != _FEASIBLE_SOLUTION:
            return Solution.none(Ending.INFEASIBLE if status in _INFEASIBLE else Ending.NOTHING, bound)
        values = np.array(highs.getSolution().col_value)
        ending = Ending.OPTIMAL if status == _Status.kOptimal else Ending.STOPPED
        return Solution(ending, values, form.value(values), bound=bound)

    def last_basis(self) -> object:
        return Basis(self._highs.getBasis()) if self._warm else None

    def start_from(self, basis: object) -> None:
        if isinstance(basis, Basis):
            self._basis = basis.statuses

    def _persist(self, status: highspy.HighsModelStatus, form: Form, budget: Budget) -> highspy.HighsModelStatus:
        """Numerical trouble belongs to one path through the program, so other paths are tried from a cold start."""
        for guess, interior in _OTHER_PATHS:
            if status in (_Status.kOptimal, _Status.kTimeLimit, _Status.kInfeasible):
                break
            self._highs.clearSolver()
            if guess:
                self._start_from_guess(form, budget)
            status = self._run(budget, interior=interior)
        return status

    def _start_from_guess(self, form: Form, budget: Budget) -> None:
        """Pricing the equalities into the gains leaves the optimum where it is, and moves the starting duals."""
        if form.dual_guess is not None and len(form.dual_guess) == len(form.row_lower):
            priced = np.asarray((form.dual_guess * (form.row_lower == form.row_upper)) @ form.matrix)
            self._update(replace(form, gain=form.gain - priced))
            self._run(budget, interior=False)
            self._update(form)

    def _new(self) -> highspy.Highs:
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 1)
        highs.setOptionValue("random_seed", self.seed)
        highs.setOptionValue("simplex_scale_strategy", _SCALE_BY_LARGEST)
        return highs

    def _run(self, budget: Budget, *, interior: bool) -> highspy.HighsModelStatus:
        self._highs.setOptionValue("solver", "ipm" if interior else "simplex")
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + budget.left)  # its clock never restarts
        self._highs.run()
        return self._highs.getModelStatus()

    def _update(self, form: Form) -> None:
        last, self._loaded = self._loaded, form
        if last is not None and last.matrix is form.matrix:
            _load_changes(self._highs, last, form)
            return
        if self._basis is None and self._warm and last is not None and last.matrix.shape == form.matrix.shape:
            self._basis = self._highs.getBasis()
        load(self._highs, form, integers=False)
        self._warm = self._basis is not None and self._highs.setBasis(self._basis) == highspy.HighsStatus.kOk
        self._basis = None


def load(highs: highspy.Highs, form: Form, *, integers: bool) -> None:
    matrix, (row_count, column_count) = form.matrix, form.matrix.shape
    rowwise, maximise = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMaximize)
    highs.passModel(
        column_count, row_count, matrix.nnz, rowwise, maximise, 0.0,
        form.gain, form.lower, form.upper, form.row_lower, form.row_upper,
        matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data,
        (form.integer & integers).astype(np.int32),
    )  # fmt: skip


def _load_changes(highs: highspy.Highs, last: Form, form: Form) -> None:
    if (columns := np.flatnonzero(last.gain != form.gain).astype(np.int32)).size:
        highs.changeColsCost(len(columns), columns, form.gain[columns])
    if (columns := np.flatnonzero((last.lower != form.lower) | (last.upper != form.upper)).astype(np.int32)).size:
        highs.changeColsBounds(len(columns), columns, form.lower[columns], form.upper[columns])
    moved = (last.row_lower != form.row_lower) | (last.row_upper != form.row_upper)
    if (rows := np.flatnonzero(moved).astype(np.int32)).size:
        highs.changeRowsBounds(len(rows), rows, form.row_lower[rows], form.row_upper[rows])  # type: ignore[attr-defined]
