"""One node's program, kept warm, with only the cuts that it has lately needed."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from headrace_service.domain.base import Floats, Ints
from headrace_service.planning.optimise import NoPlanError
from headrace_service.planning.water_values.sddp.programs import NodeProgram
from headrace_service.programs.budget import Budget
from headrace_service.programs.solvers.growing import GrowingProgram

# From a state with a 1 after it, to the plane that touches the value of what follows there.
Ahead = Callable[[Floats], Floats]

_IDLE_SOLVES = 20
_MAX_ROUNDS = 200
_APART = 1e-6


@dataclass(frozen=True, eq=False)
class Decision:
    """`value` and `slopes` make a plane above the node's value. `earned` is what the decision is worth by the cuts."""

    columns: Floats
    value: float
    earned: float
    slopes: Floats


class Node:
    """`weights` says how much each part of the money counts."""

    def __init__(self, program: NodeProgram, weights: Floats) -> None:
        self.program, frame, width = program, program.frame, len(program.form.gain)
        self.gain = np.append((weights @ program.gains)[:-1], frame.discount * frame.worth)
        self.constant = float(weights @ program.constants)
        self._incoming = np.arange(len(frame.units))
        self._outgoing = slice(width - len(frame.out_units) - 1, width)
        self._solver = GrowingProgram(program.form, np.arange(width)[self._outgoing])
        self._solver.set_gain(np.arange(width), self.gain / frame.worth)
        self._to_row = -np.append(frame.out_units, 1.0) / frame.worth
        self._point = np.append(np.zeros(len(frame.out_units)), 1.0)
        self._last_used: list[int] = []
        self._held, self._solves = np.empty((0, len(self._point))), 0
        self._water: Floats | None = None
        self._closed: Ints = np.empty(0, dtype=np.int64)

    def solve(self, state: Floats, ahead: Ahead, tolerance: float, budget: Budget) -> Decision:
        """Adds cuts until what follows is overrated by at most `tolerance`."""
        frame = self.program.frame
        fixed = (state - frame.origins) / frame.units
        self._solver.bound(self._incoming, fixed, fixed)
        self._anticipate(state[: frame.reservoir_count], ahead, tolerance)
        return self._settle(ahead, tolerance, budget)

    def solve_freely(self, lower: Floats, upper: Floats, prices: Floats, ahead: Ahead, budget: Budget) -> float:
        """The most that the node can earn if it may buy its state at `prices`, between the bounds."""
        frame, gain = self.program.frame, self.gain[self._incoming]
        self._solver.bound(self._incoming, (lower - frame.origins) / frame.units, (upper - frame.origins) / frame.units)
        self._solver.set_gain(self._incoming, (gain - prices * frame.units) / frame.worth)
        found = self._settle(ahead, 0.0, budget)
        return float(found.value - prices @ (frame.origins + frame.units * found.columns[self._incoming]))

    def keep_apart(self, found: Decision, ahead: Ahead, tolerance: float, budget: Budget) -> Decision:
        """From the last decision to one with no spill below a crest, and no pump beside its turbines."""
        closed: list[Ints] = []
        try:
            while self.program.apart and (broken := self.broken(found)).size and len(closed) < _MAX_ROUNDS:
                tried = []
                for side in (each[broken[:1]].indices.astype(np.int64) for each in self.program.apart):
                    self._close(closed, side)
                    with suppress(NoPlanError):  # there may be too little water to fill the reservoir
                        tried.append((self._settle(ahead, tolerance, budget), side))
                    if tried and tried[0][0].earned >= found.earned - tolerance - 1e-10 * abs(found.earned):
                        break
                if not tried:
                    break
                found, side = max(tried, key=lambda each: each[0].earned)
                closed.append(side)
        finally:
            self._close([])
        return found

    def broken(self, found: Decision) -> Ints:
        """The pairs that should be apart and are not."""
        if self.program.apart is None:
            return np.empty(0, dtype=np.int64)
        first, second = (np.asarray(side @ found.columns) for side in self.program.apart)
        return np.flatnonzero(np.minimum(first, second) > _APART)

    def state_after(self, columns: Floats) -> Floats:
        return columns[..., self._outgoing][..., :-1] * self.program.frame.out_units

    def drop_idle_cuts(self) -> None:
        idle = np.array(self._last_used) < self._solves - _IDLE_SOLVES
        if idle.sum() > 4:
            self._solver.drop_rows(np.flatnonzero(idle))
            self._held, self._last_used = self._held[~idle], np.array(self._last_used)[~idle].tolist()

    def _anticipate(self, water: Floats, ahead: Ahead, tolerance: float) -> None:
        """Takes up the cut for where the last decision would lead from this water, which often saves a solve."""
        if self._water is not None:
            guess = self._point.copy()
            guess[: len(water)] = np.maximum(guess[: len(water)] + water - self._water, 0)
            plane = ahead(guess)
            if (self._held @ guess).min(initial=np.inf) > plane @ guess + tolerance:
                self._add_cut(plane)
        self._water = water.copy()

    def _close(self, closed: list[Ints], *more: Ints) -> None:
        """Holds these columns at zero, and frees those that were."""
        form, was = self.program.form, self._closed
        self._closed = np.unique(np.concatenate([was[:0], *closed, *more]))
        if was.size:
            self._solver.bound(was, form.lower[was], form.upper[was])
        if self._closed.size:
            self._solver.bound(self._closed, np.zeros(len(self._closed)), np.zeros(len(self._closed)))

    def _settle(self, ahead: Ahead, tolerance: float, budget: Budget) -> Decision:
        frame, point = self.program.frame, self._point
        if not self._last_used:
            self._add_cut(ahead(point))
        for rounds_left in reversed(range(_MAX_ROUNDS)):
            columns = self._optimum(budget)
            point[:-1] = self.state_after(columns)
            plane = ahead(point)
            overrated = columns[-1] * frame.worth - plane @ point
            if overrated <= tolerance + frame.worth * (2e-7 + 1e-12 * abs(columns[-1])) or not rounds_left:
                break
            self._add_cut(plane)
        self._solves += 1
        for row in np.flatnonzero(self._solver.row_duals()):
            self._last_used[row] = self._solves
        value = float(self.gain @ columns) + self.constant
        slopes = self._solver.reduced_gains(len(frame.units)) * (frame.worth / frame.units)
        return Decision(columns, value, value - frame.discount * overrated, slopes)

    def _optimum(self, budget: Budget) -> Floats:
        if (columns := self._solver.solve(budget.left)) is None:
            raise NoPlanError(infeasible=False)
        return columns

    def _add_cut(self, plane: Floats) -> None:
        factors = plane * self._to_row
        upper, factors[-1] = -factors[-1], 1.0
        self._solver.add_row(factors, upper)
        self._held = np.concatenate([self._held, plane[None]])
        self._last_used.append(self._solves)
