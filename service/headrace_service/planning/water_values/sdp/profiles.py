"""The best gain of each cell as a concave function of one quantity, drawn from the river's program."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from headrace_service.domain.base import Floats, Ints
from headrace_service.planning.optimise import NoPlanError
from headrace_service.programs.budget import Budget
from headrace_service.programs.linear import Linear
from headrace_service.programs.program import Form
from headrace_service.programs.solvers import Solver

# The first two figures of a point. The rest are the caller's.
QUANTITY, GAIN = 0, 1


@dataclass(frozen=True, eq=False)
class Profile:
    """`corners` is by cell, corner and figure, in rising order of quantity. A cell with few corners repeats some."""

    corners: Floats

    @classmethod
    def of(cls, first: Floats, pieces: Floats) -> "Profile":
        """From the first corner, by cell and figure, and pieces in any order."""
        slopes = np.where(pieces[..., QUANTITY] > 0, _slopes(pieces), -np.inf)
        order = np.argsort(-slopes, axis=1, kind="stable")[:, : max((slopes > -np.inf).sum(axis=1).max(), 1)]
        steps = np.take_along_axis(pieces, order[..., None], axis=1)
        return cls(np.concatenate([first[:, None], steps], axis=1).cumsum(axis=1))

    def pieces(self, cells: Ints) -> tuple[Floats, Floats]:
        """Widths and slopes."""
        steps = np.diff(self.corners[cells, :, :2], axis=1)
        return steps[..., QUANTITY], _slopes(steps)

    def at(self, cells: Ints, quantities: Floats) -> Floats:
        """All the figures, for each pair of a cell and a quantity."""
        piece = (self.corners[cells, 1:-1, QUANTITY] < quantities[:, None]).sum(axis=1)
        low, high = self.corners[cells, piece], self.corners[cells, piece + 1]
        share = (quantities - low[:, QUANTITY]) / np.maximum(high[:, QUANTITY] - low[:, QUANTITY], 1e-300)
        return np.asarray(low + np.clip(share, 0, 1)[:, None] * (high - low))


def _slopes(pieces: Floats) -> Floats:
    return np.asarray(pieces[..., GAIN] / np.where(pieces[..., QUANTITY] > 0, pieces[..., QUANTITY], 1.0))


def trace(
    form: Form, figures: Sequence[Linear], steepest: float, solver: Solver, budget: Budget
) -> tuple[Floats, Floats]:
    """The first corner and the pieces, for a program whose cells share nothing and whose quantity is bounded.

    A column in no row is a piece by itself. The others are solved for, all cells at once, as far as
    their slopes are within `steepest`.
    """
    count, width = len(figures[0]), len(form.gain)
    rates, cells = np.zeros((width, len(figures))), np.zeros(width, dtype=np.int64)
    for place, figure in enumerate(figures):
        rates[:, place], cells[figure.columns] = np.bincount(figure.columns, figure.factors, width), figure.entries
    tied = np.bincount(form.matrix.indices, minlength=width) > 0
    moving = rates[:, QUANTITY] != 0
    start = np.where(np.where(moving, rates[:, QUANTITY] < 0, rates[:, GAIN] > 0), form.upper, form.lower)
    first = np.column_stack([figure.at(np.where(tied, 0.0, start)) for figure in figures])
    loose = np.flatnonzero(moving & ~tied)
    loose = loose[np.argsort(cells[loose], kind="stable")]
    places = np.arange(len(loose)) - np.searchsorted(cells[loose], cells[loose])
    pieces = np.zeros((count, places.max(initial=0) + 1, len(figures)))
    lengths = (form.upper - form.lower)[loose] * np.sign(rates[loose, QUANTITY])
    pieces[cells[loose], places] = rates[loose] * lengths[:, None]
    if not tied.any():
        return first, pieces
    own = replace(form, lower=np.where(tied, form.lower, 0.0), upper=np.where(tied, form.upper, 0.0))
    worth = max(1e-6 * steepest * np.abs(rates[:, QUANTITY]).max(), 1e-6)
    corners = _Sandwich(own, rates * tied[:, None], cells, worth, solver, budget).corners(np.full(count, steepest))
    return first + corners[:, 0], np.concatenate([pieces, np.diff(corners, axis=1)], axis=1)


@dataclass(frozen=True, eq=False)
class _Sandwich:
    """At the price of the chord between two corners, the program shows a corner between them if there is one."""

    form: Form
    rates: Floats
    cells: Ints
    worth: float
    solver: Solver
    budget: Budget

    def corners(self, steepest: Floats) -> Floats:
        everyone, found = np.arange(len(steepest)), [self._best_at(steepest)]
        stack, depth = self._best_at(-steepest)[None], np.zeros(len(steepest), dtype=np.int64)
        while (depth >= 0).any():
            left, right = found[-1], np.where((depth >= 0)[:, None], stack[depth, everyone], found[-1])
            wide = right[:, QUANTITY] - left[:, QUANTITY] > 1e-9
            price = np.where(wide, _slopes(right - left), 0.0)
            between = self._best_at(price)
            rise = (between - left)[:, GAIN] - price * (between - left)[:, QUANTITY]
            inside = (left[:, QUANTITY] + 1e-10 < between[:, QUANTITY]) & (
                between[:, QUANTITY] < right[:, QUANTITY] - 1e-10
            )
            new = inside & (rise > 1e-7 + 1e-11 * (np.abs(left[:, GAIN]) + np.abs(right[:, GAIN])))
            depth += np.where(new, 1, np.where(depth >= 0, -1, 0))
            stack = np.concatenate([stack, stack[:1]]) if depth.max() == len(stack) else stack
            stack[depth[new], everyone[new]] = between[new]
            found.append(np.where(new[:, None], left, right))
        return np.stack(found, axis=1)

    def _best_at(self, price: Floats) -> Floats:
        gain = self.rates[:, GAIN] - price[self.cells] * self.rates[:, QUANTITY]
        solution = self.solver.solve(replace(self.form, gain=gain / self.worth), self.budget)
        if not solution:
            raise NoPlanError(infeasible=False)
        return np.column_stack([np.bincount(self.cells, rate * solution.values, len(price)) for rate in self.rates.T])
