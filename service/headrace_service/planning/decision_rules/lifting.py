"""The program of the best affine rules, lifted from the river's own.

Each column becomes its expected value plus a reaction to each factor that it may read. An equality must hold for each
factor by itself, which ties a volume's reactions to those of the releases. Each bound and inequality is a guard: it
keeps as much room as its summed reactions can take anywhere in the band, so reactions that cancel cost nothing.

The river's columns and rows keep their numbers and hold the expected values, so whatever reads a plan can read these.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from headrace_service.domain.base import Bools, Floats, Ints
from headrace_service.planning.decision_rules.staged import Staged
from headrace_service.programs.linear import Linear, Matrix
from headrace_service.programs.program import Form, Program


def spans(firsts: Ints, ends: Ints) -> tuple[Ints, Ints]:
    """Each pair of a position and a number in its range(first, end)."""
    counts = np.maximum(ends - firsts, 0)
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(counts.sum()) - (np.cumsum(counts) - counts - firsts)[owners]


def size_of(staged: Staged, memory: int) -> int:
    """About how many reactions and sums of them the lifted program has, without building it."""
    band, steps = staged.band, staged.column_steps[staged.movable]
    seen = np.append(0, np.cumsum(np.bincount(band.steps[band.live], minlength=band.step_count)))
    recent = seen[1:] - seen[np.maximum(np.arange(band.step_count) - memory, 0)]
    rows = staged.row_steps[staged.limiting]
    on_cuts = len(staged.end_value_columns) * len(staged.model.planes.slopes) * len(staged.stores()) * seen[-1] // 2
    on_budget = (band.budget_mm3 is not None) * len(staged.stores()) * seen.sum() // 2
    return int(recent[steps].sum() + recent[rows].sum() + on_cuts + on_budget)


@dataclass(frozen=True, eq=False)
class Terms:
    """Sums of reactions, one for each owner and factor that has any."""

    owners: Ints
    factors: Ints
    sums: Matrix


class Reactions:
    """The unknown reactions. `uses` marks, for each of the river's columns, those that are its own.

    Once the releases have forgotten a factor and their water has arrived, a volume's reaction to it stays as it is.
    All later volumes share that one unknown, so a short memory makes a program that grows only with the steps.
    """

    def __init__(self, staged: Staged, memory: int) -> None:
        band, steps, self.staged = staged.band, staged.column_steps, staged
        live = band.live[np.argsort(band.steps[band.live], kind="stable")]
        oldest, holders = steps - memory, np.arange(staged.column_count)
        oldest[np.concatenate([staged.summing_columns, *(run for run, _ in staged.stores())])] = 0
        ends = np.searchsorted(band.steps[live], steps, side="right") * staged.movable
        columns, places = spans(np.searchsorted(band.steps[live], oldest), ends)
        factors, holders = live[places], holders[columns]
        edges = staged.case.steps.edges
        forgotten = edges[np.minimum(band.steps + memory + 1, band.step_count)]
        for run, delay in staged.stores():
            settled = np.searchsorted(edges, forgotten + delay.total_seconds()) - 1
            own = slice(*np.searchsorted(columns, [run[0], run[-1] + 1]))
            holders[own] = run[np.minimum(steps[columns[own]], settled[factors[own]])]
        keys, unknowns = np.unique(holders * len(band.shares) + factors, return_inverse=True)
        self.count, self.factors = len(keys), keys % len(band.shares)
        self.uses = sparse.csr_array((np.ones(len(columns)), (columns, unknowns)), (staged.column_count, self.count))

    def terms(self, rows: Matrix) -> Terms:
        """How each of the rows, a sum of the river's columns, reacts to each factor."""
        cells, width = (rows @ self.uses).tocoo(), len(self.staged.band.shares)
        kept = np.abs(cells.data) > 1e-12
        keys, places = np.unique(cells.row[kept] * np.int64(width) + self.factors[cells.col[kept]], return_inverse=True)
        sums = sparse.csr_array((cells.data[kept], (places, cells.col[kept])), (len(keys), self.count))
        return Terms(keys // width, keys % width, sums)

    def by_factor(self, values: Floats) -> Matrix:
        """Each column's reaction to each factor, when the unknowns have these values."""
        shape = (self.count, len(self.staged.band.shares))
        return self.uses @ sparse.csr_array((values, (np.arange(self.count), self.factors)), shape)

    @cached_property
    def gains(self) -> Floats:
        """What each unknown earns on average: its factor's covariance with the prices that its columns sell at."""
        cells = (self.staged.gains.T @ self.uses).tocoo()
        covariances = self.staged.band.covariances(cells.row.astype(np.int64), self.factors[cells.col])
        return np.bincount(cells.col, cells.data * covariances, self.count).astype(float)


class Lifted:
    """With `stretching`, it finds the largest share of the band that any rules can cope with, and minds no money."""

    def __init__(self, staged: Staged, memory: int, *, stretching: bool = False) -> None:
        self.staged, self.memory, self.reactions = staged, memory, Reactions(staged, memory)
        form, count = staged.form, self.reactions.count
        self.program = program = Program.extending(replace(form, gain=0 * form.gain) if stretching else form)
        self.share = program.add_columns("share of the band", 1, lower=float(not stretching), upper=1.0)
        self._rising, self._falling = program.add_columns("rising", count), program.add_columns("falling", count)
        self.unknowns = self._rising - self._falling
        self._tie()
        self._guard()
        program.earn(self.share * 1e6 if stretching else self.unknowns * self.reactions.gains)
        self.form: Form = program.compile()

    def _tie(self) -> None:
        staged, width = self.staged, len(self.staged.band.shares)
        rows = np.flatnonzero(staged.equalities)
        terms, supplied = self.reactions.terms(staged.form.matrix[rows]), staged.supplies[rows].tocoo()
        keys = [terms.owners * width + terms.factors, supplied.row * np.int64(width) + supplied.col]
        distinct, places = np.unique(np.concatenate(keys), return_inverse=True)
        supply = self.share[np.zeros(supplied.nnz, dtype=np.int64)] * supplied.data
        sides = Linear.stack([self.unknowns.mixed(terms.sums), -supply])
        self.program.require("ties", sides.summed_into(places, len(distinct)).equals(0.0))

    def _guard(self) -> None:
        staged, form = self.staged, self.staged.form
        bounded = np.flatnonzero(staged.movable & np.isfinite(form.lower))
        own = sparse.eye_array(staged.column_count, format="csr")[bounded]
        guards = sparse.csr_array(sparse.vstack([own, form.matrix[np.flatnonzero(staged.limiting)]]))
        lowest = np.concatenate([form.lower[bounded], form.row_lower[staged.limiting]])
        highest = np.concatenate([form.upper[bounded], form.row_upper[staged.limiting]])
        terms, cells = self.reactions.terms(guards), guards.tocoo()
        expected = Linear(cells.row.astype(np.int64), cells.col.astype(np.int64), cells.data, np.zeros(len(lowest)))
        moves = np.bincount(terms.owners, minlength=len(lowest)) > 0
        low, high = moves & np.isfinite(lowest), moves & np.isfinite(highest)
        before = np.full(len(lowest), -1)
        for run, _ in staged.stores():
            places = np.flatnonzero(np.isin(bounded, run))
            before[places[1:]] = places[:-1]
        swing = self._named(self._swing(terms, len(lowest)), low & high, before)
        self.program.require("room below", (expected - swing)[low] >= lowest[low])
        self.program.require("room above", (expected + swing)[high] <= highest[high])

    def _swing(self, terms: Terms, count: int) -> Linear:
        """How far each guard can move: the sum of its reactions' sizes.

        Under a budget, a guard that reads all inflow so far may instead see some rate of its sum, which moves by no
        more than its reach, and take the sizes of what is left of each reaction. The program chooses the rate.
        """
        band, owners = self.staged.band, terms.owners
        water, steps = np.concatenate([0 * band.water_mm3, band.water_mm3])[terms.factors], band.steps[terms.factors]
        latest = np.zeros(count, dtype=np.int64)
        np.maximum.at(latest, owners, steps)
        reads_all = np.bincount(owners, water != 0, count) == np.cumsum(band.water_mm3 != 0)[latest]
        helped = reads_all & (band.reach_mm3 < np.cumsum(np.abs(band.water_mm3)))[latest]
        rated, unit = helped[owners] & (water != 0), np.abs(band.water_mm3).mean() or 1.0
        up, down = (self.program.add_columns(name, int(helped.sum())) for name in ("rate up", "rate down"))
        seen = (up - down)[(np.cumsum(helped) - 1)[owners[rated]]] * (water[rated] / unit)
        rest = self._absolute(self.unknowns.mixed(terms.sums[np.flatnonzero(rated)]) - seen)
        sizes = [
            self._sizes(terms.sums[np.flatnonzero(~rated)]),
            rest,
            (up + down) * (band.reach_mm3[latest[helped]] / unit),
        ]
        places = np.concatenate([owners[~rated], owners[rated], np.flatnonzero(helped)])
        return Linear.stack(sizes).summed_into(places, count)

    def _named(self, swing: Linear, chosen: Bools, before: Ints) -> Linear:
        """Gives the chosen swings columns. Each is defined by its change from the one `before`, which has few terms."""
        named = self.program.add_columns("swing", int(chosen.sum())).summed_into(np.flatnonzero(chosen), len(chosen))
        unmet = named - swing * chosen.astype(float)
        self.program.require("swing", (unmet - unmet[before])[chosen].equals(0.0))
        return named + swing * (~chosen).astype(float)

    def _sizes(self, sums: Matrix) -> Linear:
        """For each sum of unknowns, something no smaller than its absolute value. Equal sums share it."""
        sums.sort_indices()
        leads, lone = sums.data[sums.indptr[:-1]], np.diff(sums.indptr) == 1
        scaled = sparse.csr_array(sparse.diags_array(1 / leads[~lone]) @ sums[np.flatnonzero(~lone)])
        marks = scaled @ np.random.default_rng(0).random((self.reactions.count, 2))
        _, firsts, kinds = np.unique(marks[:, 0] + 1j * marks[:, 1], return_index=True, return_inverse=True)
        sizes = Linear.stack([self._rising + self._falling, self._absolute(self.unknowns.mixed(scaled[firsts]))])
        chosen = sums.indices[sums.indptr[:-1]].astype(np.int64)
        chosen[~lone] = self.reactions.count + kinds
        return sizes[chosen] * np.abs(leads)

    def _absolute(self, amount: Linear) -> Linear:
        above, below = (self.program.add_columns(name, len(amount)) for name in ("above", "below"))
        self.program.require("sizes", amount.equals(above - below))
        return above + below
