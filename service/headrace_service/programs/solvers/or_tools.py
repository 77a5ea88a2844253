"""GLOP, PDLP and SCIP, through OR-Tools MathOpt."""

from datetime import timedelta

import numpy as np
from ortools.math_opt import model_pb2
from ortools.math_opt.python import mathopt

from headrace_service.programs.budget import Budget
from headrace_service.programs.program import Ending, Form, Solution
from headrace_service.programs.solvers.base import Branching, Solver

SOLVERS = {"glop": mathopt.SolverType.GLOP, "pdlp": mathopt.SolverType.PDLP, "scip": mathopt.SolverType.GSCIP}
_Reason = mathopt.TerminationReason


class OrTools(Solver):
    def __init__(self, name: str, seed: int = 0) -> None:
        super().__init__(seed)
        self.name = name
        self.takes_integers = name == "scip"

    def solve(self, form: Form, budget: Budget) -> Solution:
        # SCIP gives no duals, so its linear programs go to GLOP.
        return self._solve("glop" if self.name == "scip" else self.name, form, budget, None)

    def branch(self, form: Form, budget: Budget, branching: Branching) -> Solution:
        return self._solve(self.name, form, budget, branching)

    def _solve(self, name: str, form: Form, budget: Budget, branching: Branching | None) -> Solution:
        if budget.spent:
            return Solution.none(Ending.NOTHING)
        model = mathopt.Model.from_model_proto(_model(form, integers=branching is not None))
        variables, hints = list(model.variables()), mathopt.ModelSolveParameters()
        if branching and branching.start is not None:
            hints.solution_hints.append(mathopt.SolutionHint(dict(zip(variables, branching.start, strict=True))))
        parameters = self._parameters(name, budget, branching)
        result = mathopt.solve(model, SOLVERS[name], params=parameters, model_params=hints)
        reason, bound = result.termination.reason, result.termination.objective_bounds.dual_bound + form.offset
        if reason in (_Reason.INFEASIBLE, _Reason.INFEASIBLE_OR_UNBOUNDED):
            return Solution.none(Ending.INFEASIBLE)
        if reason != _Reason.OPTIMAL and not (branching and reason == _Reason.FEASIBLE):
            return Solution.none(Ending.NOTHING)
        values = np.clip(result.variable_values(variables), form.lower, form.upper)
        if branching:
            ending = Ending.OPTIMAL if reason == _Reason.OPTIMAL else Ending.STOPPED
            return Solution(ending, values, form.value(values), bound=bound)
        duals = np.array(result.dual_values(list(model.linear_constraints())))
        return Solution(Ending.OPTIMAL, values, form.value(values), duals, form.value(values))

    def _parameters(self, name: str, budget: Budget, branching: Branching | None) -> mathopt.SolveParameters:
        parameters = mathopt.SolveParameters(time_limit=timedelta(seconds=min(budget.left, 1e7)))
        if name == "pdlp":
            criteria = parameters.pdlp.termination_criteria.simple_optimality_criteria
            criteria.eps_optimal_absolute, criteria.eps_optimal_relative = 1e-9, 1e-11
        else:
            parameters.random_seed = self.seed
        if branching:
            parameters.absolute_gap_tolerance, parameters.relative_gap_tolerance = branching.gap, 0.0
            parameters.node_limit = branching.max_nodes
        return parameters


def _model(form: Form, *, integers: bool) -> model_pb2.ModelProto:
    model, (row_count, column_count) = model_pb2.ModelProto(), form.matrix.shape
    model.variables.ids.extend(range(column_count))
    model.variables.lower_bounds.extend(form.lower.tolist())
    model.variables.upper_bounds.extend(form.upper.tolist())
    model.variables.integers.extend((form.integer & integers).tolist())
    model.objective.maximize = True
    model.objective.linear_coefficients.ids.extend(np.flatnonzero(form.gain).tolist())
    model.objective.linear_coefficients.values.extend(form.gain[form.gain != 0].tolist())
    model.linear_constraints.ids.extend(range(row_count))
    model.linear_constraints.lower_bounds.extend(form.row_lower.tolist())
    model.linear_constraints.upper_bounds.extend(form.row_upper.tolist())
    cells = form.matrix.sorted_indices().tocoo()
    model.linear_constraint_matrix.row_ids.extend(cells.row.tolist())
    model.linear_constraint_matrix.column_ids.extend(cells.col.tolist())
    model.linear_constraint_matrix.coefficients.extend(cells.data.tolist())
    return model
