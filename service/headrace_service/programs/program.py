"""A sparse program to maximise, built from named blocks of columns and rows."""

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np
from scipy import sparse

from headrace_service.domain.base import Bools, Floats, Ints
from headrace_service.programs.linear import Constraint, Linear, Matrix, Numbers


@dataclass(frozen=True, eq=False)
class Exclusion:
    """In each entry, `first` or `second` must be zero. Both are sums of columns that cannot be negative.

    A linear program seldom breaks these, so they are left out until a solution does. `first` gives way where
    `lean` is not above zero, and the more readily the larger its `urgency`.
    """

    name: str
    first: Linear
    second: Linear
    first_most: Numbers
    second_most: Numbers
    lean: Linear | None = None
    urgency: Numbers = 1.0
    # Whether to settle it before the whole numbers, and in all entries at once.
    early: bool = False
    # False if it also rules out some plans that could be run, so that no bound may rest on it.
    exact: bool = True


@dataclass(frozen=True, eq=False)
class Form:
    """Maximise gain @ x + offset, with row_lower <= matrix @ x <= row_upper and lower <= x <= upper.

    Variants made with `dataclasses.replace` share the matrix, which lets a warm solver load only what changed.
    """

    matrix: Matrix
    gain: Floats
    offset: float
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    integer: Bools
    exclusions: tuple[Exclusion, ...] = ()
    # By row. It changes no answer, but a cold simplex that starts from it is up to three times as fast.
    dual_guess: Floats | None = None

    def value(self, values: Floats) -> float:
        return float(self.gain @ values + self.offset)

    def bounded(self, columns: Ints, lower: Numbers, upper: Numbers) -> "Form":
        return replace(self, lower=_patched(self.lower, columns, lower), upper=_patched(self.upper, columns, upper))

    def fixed(self, columns: Ints, values: Numbers) -> "Form":
        return self.bounded(columns, values, values)

    def with_gain(self, columns: Ints, gain: Numbers) -> "Form":
        return replace(self, gain=_patched(self.gain, columns, gain))

    def freed(self, rows: Ints) -> "Form":
        """Without those rows' bounds."""
        lower, upper = _patched(self.row_lower, rows, -np.inf), _patched(self.row_upper, rows, np.inf)
        return replace(self, row_lower=lower, row_upper=upper)

    def shifted(self, rows: Ints, amount: Numbers) -> "Form":
        """With both bounds of the rows moved by `amount`."""
        lower = _patched(self.row_lower, rows, self.row_lower[rows] + amount)
        return replace(self, row_lower=lower, row_upper=_patched(self.row_upper, rows, self.row_upper[rows] + amount))


def _patched(array: Floats, places: Ints, values: Numbers) -> Floats:
    patched = array.copy()
    patched[places] = values
    return patched


class Ending(Enum):
    OPTIMAL = auto()
    # Branch and bound was stopped, with a solution.
    STOPPED = auto()
    INFEASIBLE = auto()
    # Out of time, or the solver gave up.
    NOTHING = auto()


@dataclass(frozen=True, eq=False)
class Solution:
    """`duals` holds the gain from raising each row's bounds by one, where the solver gives it."""

    ending: Ending
    values: Floats
    objective: float = -np.inf
    duals: Floats | None = None
    bound: float = np.inf

    @classmethod
    def none(cls, ending: Ending, bound: float = np.inf) -> "Solution":
        return cls(ending, np.empty(0), bound=bound)

    def __bool__(self) -> bool:
        return self.ending in (Ending.OPTIMAL, Ending.STOPPED)

    def reduced_gains(self, form: Form) -> Floats:
        """The gain from raising each column by one."""
        return form.gain if self.duals is None else np.asarray(form.gain - self.duals @ form.matrix)


class Program:
    """Gathers columns, rows and gains. `columns` and `rows` list the blocks by name."""

    def __init__(self) -> None:
        self.column_count = self.row_count = 0
        self.columns: list[tuple[str, Ints]] = []
        self.rows: list[tuple[str, Ints]] = []
        self.exclusions: list[Exclusion] = []
        self._bounds: list[tuple[Floats, Floats, Bools]] = []
        self._constraints: list[Constraint] = []
        self._gains: list[Linear] = []

    def add_columns(
        self, name: str, size: int, *, lower: Numbers = 0.0, upper: Numbers = np.inf, integer: bool = False
    ) -> Linear:
        entries, zeros = np.arange(size), np.zeros(size)
        self.columns.append((name, self.column_count + entries))
        self._bounds.append((zeros + lower, zeros + upper, np.full(size, integer)))
        self.column_count += size
        return Linear(entries, self.columns[-1][1], np.ones(size), zeros)

    def require(self, name: str, constraint: Constraint) -> Ints:
        """Adds one row for each entry, and gives their numbers."""
        self.rows.append((name, self.row_count + np.arange(len(constraint.expression))))
        self._constraints.append(constraint)
        self.row_count += len(constraint.expression)
        return self.rows[-1][1]

    def earn(self, gain: Linear) -> None:
        """Adds the sum of the entries to the objective."""
        self._gains.append(gain)

    def compile(self) -> Form:
        rows, gain = Linear.stack(each.expression for each in self._constraints), Linear.stack(self._gains)
        matrix = sparse.csr_array((rows.factors, (rows.entries, rows.columns)), (self.row_count, self.column_count))
        matrix.data[np.abs(matrix.data) < 1e-11] = 0
        matrix.eliminate_zeros()
        lower, upper, integer = (np.concatenate(part) for part in zip(*self._bounds, strict=True))
        row_lower = np.concatenate([[], *(each.lowest - each.expression.constant for each in self._constraints)])
        row_upper = np.concatenate([[], *(each.highest - each.expression.constant for each in self._constraints)])
        gains = np.bincount(gain.columns, gain.factors, self.column_count).astype(float)
        offset = float(gain.constant.sum())
        return Form(matrix, gains, offset, lower, upper, row_lower, row_upper, integer, tuple(self.exclusions))

    @classmethod
    def extending(cls, form: Form) -> "Program":
        """A program that starts out as `form`."""
        program, cells = cls(), form.matrix.tocoo()
        columns = program.add_columns("earlier columns", len(form.gain))
        program._bounds = [(form.lower, form.upper, form.integer)]
        rows = Linear(cells.row.astype(np.int64), cells.col.astype(np.int64), cells.data, np.zeros(len(form.row_lower)))
        program.require("earlier rows", rows.within(form.row_lower, form.row_upper))
        program.earn(Linear.stack([columns * form.gain, Linear.of(np.array([form.offset]))]))
        program.exclusions = list(form.exclusions)
        return program
