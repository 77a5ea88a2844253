"""The orders that come nearest to what the branches would like to sell."""

from collections.abc import Sequence

import clarabel
import numpy as np
from scipy import sparse

from headrace_service.domain.base import Floats
from headrace_service.planning.bids.auction import Auction
from headrace_service.programs.budget import Budget
from headrace_service.programs.linear import Matrix
from headrace_service.programs.program import Program
from headrace_service.programs.solvers import open_solver

# Keeps a point that no price bears on where it was, as a share of the mean weight.
_INERTIA = 1e-7


class OrderFitter:
    """`clearings` take the orders' volumes to what each branch is committed to."""

    def __init__(self, auction: Auction, clearings: Sequence[Matrix]) -> None:
        self.auction, self.clearing = auction, sparse.csr_array(sparse.vstack(clearings))
        program = Program()
        auction.add_orders(program)
        self.form = form = program.compile()
        rows = sparse.vstack([form.matrix, sparse.eye_array(auction.size)])
        limits = np.concatenate([form.row_upper, form.upper, -form.row_lower, -form.lower])
        self.rules = sparse.csc_array(sparse.csr_array(sparse.vstack([rows, -rows]))[np.isfinite(limits)])
        self.limits = limits[np.isfinite(limits)]
        self.solver = open_solver("highs", looping=True)

    def nearest(self, wanted: Floats, weights: Floats, last: Floats) -> Floats:
        """By weighted least squares, among orders that obey the rules."""
        weighed = self.clearing.T @ sparse.diags_array(weights / weights.mean())
        curvature = sparse.triu(weighed @ self.clearing + _INERTIA * sparse.eye_array(len(last)), format="csc")
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        cones = [clarabel.NonnegativeConeT(len(self.limits))]
        solver = clarabel.DefaultSolver(
            curvature, -(weighed @ wanted) - _INERTIA * last, self.rules, self.limits, cones, settings
        )
        volumes = np.array(solver.solve().x)
        return np.clip(volumes, self.form.lower, self.form.upper) if np.isfinite(volumes).all() else last

    def most_paid(self, pay: Floats, budget: Budget) -> float:
        """The most that any orders could collect, at that pay for each MW committed."""
        solution = self.solver.solve(
            self.form.with_gain(np.arange(self.auction.size), np.asarray(pay @ self.clearing)), budget
        )
        return solution.objective if solution else np.inf
