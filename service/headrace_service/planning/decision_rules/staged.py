"""The river's program, with when each column is decided and what the band's factors do to it."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta
from functools import cached_property

import numpy as np
from scipy import sparse

from headrace_service.domain.band import Band
from headrace_service.domain.base import Bools, Floats, Ints
from headrace_service.domain.case import Case
from headrace_service.planning.decision_rules.heads import guard_against_head
from headrace_service.programs.exclusions import close
from headrace_service.programs.linear import Linear, Matrix
from headrace_service.programs.program import Form
from headrace_service.river.head import Around
from headrace_service.river.model import RiverModel


class Staged:
    """For factors f, the gains are form.gain + gains @ f and the rows' bounds move by supplies @ f.

    A unit's segments were chosen at the forecast price. They hold in the whole band, because without reserves only
    the price's sign decides them, and a band of at most 100% never changes that.
    """

    def __init__(
        self, case: Case, band: Band, around: Around | None = None, full: Mapping[str, Bools] | None = None
    ) -> None:
        """`full` says in which steps a reservoir is held full. In the others its spillways carry nothing."""
        self.case, self.band = case, band
        self.model = RiverModel(case, around=around)
        guard_against_head(self.model)
        self.form = self.model.compile()
        self.row_count, self.column_count = self.form.matrix.shape
        for crest in self.form.exclusions:
            if (steps := {f"{name} crest": it for name, it in (full or {}).items()}.get(crest.name)) is not None:
                self.form = close(close(self.form, crest.second, steps), crest.first, ~steps)

    @cached_property
    def column_steps(self) -> Ints:
        """The step in which each column is decided. One that only counts money belongs to the step that pays it."""
        steps = np.full(self.column_count, self.case.steps.count - 1)
        for by_step in (self.model.ledger.income, *self._decisions):
            steps[by_step.columns] = by_step.entries
        return steps

    @cached_property
    def row_steps(self) -> Ints:
        cells, steps = self.form.matrix.tocoo(), np.zeros(self.row_count, dtype=np.int64)
        np.maximum.at(steps, cells.row, self.column_steps[cells.col])
        for balance in self.model.balances.values():
            steps[balance.rows] = balance.cells
        return steps

    @cached_property
    def gains(self) -> Matrix:
        revenue = self.model.ledger.revenue * self.band.shares[: self.band.step_count]
        return sparse.csr_array(
            (revenue.factors, (revenue.columns, revenue.entries)), (self.column_count, len(self.band.shares))
        )

    @cached_property
    def supplies(self) -> Matrix:
        count, balances = self.band.step_count, self.model.balances.values()
        added = (self.case.outlook.inflow * self.band.shares[count:]).ravel()
        rows, steps = np.concatenate([it.rows for it in balances]), np.concatenate([it.cells for it in balances])
        return sparse.csr_array((added, (rows, count + steps)), (self.row_count, 2 * count))

    @cached_property
    def movable(self) -> Bools:
        return self.form.lower < self.form.upper

    @cached_property
    def equalities(self) -> Bools:
        return np.asarray(self.form.row_lower == self.form.row_upper)

    @cached_property
    def limiting(self) -> Bools:
        """The rows that are limits of the river. Those on head only keep a linearisation near its plan."""
        limiting = ~self.equalities
        names = {f"{fleet.lead.id} head" for fleet in self.model.fleets}
        for name, rows in self.model.ledger.program.rows:
            limiting[rows] &= name not in names
        return limiting

    @cached_property
    def end_value_columns(self) -> Ints:
        """The column that stays below every cut, if there are several."""
        return np.flatnonzero(np.isinf(self.form.lower))

    @cached_property
    def summing_columns(self) -> Ints:
        """Those that count money for all that went before: the end value, and what a target is missed by."""
        rows = np.concatenate([[], *(bound.rows for bound in self.model.bounds if bound.kind == "target")])
        in_targets = self.form.matrix[rows.astype(np.int64)].indices
        return np.union1d(self.end_value_columns, np.setdiff1d(in_targets, Linear.stack(self._decisions).columns))

    @cached_property
    def _decisions(self) -> list[Linear]:
        machines = [part for fleet in self.model.fleets for part in (fleet.discharge, *fleet.weights)]
        return [*self.model.flows.values(), *(store.volume for store in self.model.stores.values()), *machines]

    def stores(self) -> list[tuple[Ints, timedelta]]:
        """Each run of columns by step that holds a volume, and the longest travel time to its reservoir."""
        routes, runs = self.case.network.routes.values(), []
        for name, store in self.model.stores.items():
            delay = max((route.delay for route in routes if route.destination == name), default=timedelta())
            runs += [(columns, delay) for columns in np.unique(store.volume.columns).reshape(-1, self.band.step_count)]
        return runs

    def matrix_of(self, expression: Linear) -> Matrix:
        cells = (expression.entries, expression.columns)
        return sparse.csr_array((expression.factors, cells), (len(expression), self.column_count))

    def when(self, factors: Floats) -> Form:
        """The program of someone who knows the outcome from the start, but for a constant in its objective."""
        form = self.form.shifted(np.arange(self.row_count), np.asarray(self.supplies @ factors))
        return replace(form, gain=form.gain + self.gains @ factors)
