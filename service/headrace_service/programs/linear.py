"""Vectors of linear expressions in a program's columns."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse

from headrace_service.domain.base import Bools, Floats, Ints

Numbers: TypeAlias = Floats | float
Matrix: TypeAlias = "sparse.csr_array[np.float64]"
_NONE = np.empty(0, dtype=np.int64)


def applied(matrix: Matrix, vector: Floats) -> Floats:
    """matrix @ vector, typed as the dense vector that it is."""
    return np.asarray(matrix @ vector)


class Linear:
    """Entry i is constant[i] plus factors[k] * column[columns[k]] for each k with entries[k] == i."""

    __array_ufunc__ = None  # so that `array * linear` comes to __rmul__
    __slots__ = ("columns", "constant", "entries", "factors")

    def __init__(self, entries: Ints, columns: Ints, factors: Floats, constant: Floats) -> None:
        self.entries, self.columns, self.factors, self.constant = entries, columns, factors, constant

    @staticmethod
    def of(constant: Floats) -> "Linear":
        return Linear(_NONE, _NONE, np.empty(0), np.asarray(constant, dtype=float))

    @staticmethod
    def total(terms: Iterable["Linear"], size: int) -> "Linear":
        listed = [Linear.of(np.zeros(size)), *terms]
        return Linear(
            np.concatenate([term.entries for term in listed]),
            np.concatenate([term.columns for term in listed]),
            np.concatenate([term.factors for term in listed]),
            np.sum([term.constant for term in listed], axis=0),
        )

    @staticmethod
    def stack(parts: Iterable["Linear"]) -> "Linear":
        listed = [Linear.of(np.empty(0)), *parts]
        starts = np.cumsum([0] + [len(part) for part in listed])
        return Linear(
            np.concatenate([part.entries + start for part, start in zip(listed, starts, strict=False)]),
            np.concatenate([part.columns for part in listed]),
            np.concatenate([part.factors for part in listed]),
            np.concatenate([part.constant for part in listed]),
        )

    def __len__(self) -> int:
        return len(self.constant)

    def __add__(self, other: "Linear | Numbers") -> "Linear":
        if isinstance(other, Linear):
            return Linear.total((self, other), len(self))
        return Linear(self.entries, self.columns, self.factors, self.constant + other)

    def __mul__(self, scale: Numbers) -> "Linear":
        each = scale[self.entries] if isinstance(scale, np.ndarray) else scale
        return Linear(self.entries, self.columns, self.factors * each, self.constant * scale)

    def __radd__(self, other: Numbers) -> "Linear":
        return self + other

    def __rmul__(self, scale: Numbers) -> "Linear":
        return self * scale

    def __truediv__(self, scale: Numbers) -> "Linear":
        return self * (1 / scale)

    def __neg__(self) -> "Linear":
        return self * -1.0

    def __sub__(self, other: "Linear | Numbers") -> "Linear":
        return self + -other

    def __rsub__(self, other: Numbers) -> "Linear":
        return -self + other

    def __getitem__(self, chosen: Ints | Bools) -> "Linear":
        """The chosen entries, in that order. An index of -1 gives zero."""
        index = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        order = np.argsort(self.entries, kind="stable")
        counts = np.bincount(self.entries + 1, minlength=len(self) + 1)
        taken = counts[index + 1]
        offsets = (np.cumsum(counts) - counts)[index + 1] - (np.cumsum(taken) - taken)
        terms = order[np.repeat(offsets, taken) + np.arange(taken.sum())]
        entries = np.repeat(np.arange(len(index)), taken)
        return Linear(entries, self.columns[terms], self.factors[terms], np.append(self.constant, 0.0)[index])

    def summed_into(self, places: Ints, size: int) -> "Linear":
        """`size` entries, with entry i added to entry places[i]."""
        constant = np.bincount(places, self.constant, size).astype(float)
        return Linear(places[self.entries], self.columns, self.factors, constant)

    def mixed(self, weights: Matrix, width: int = 1) -> "Linear":
        """weights @ self, with the entries read as rows of `width`."""
        cells = weights.tocoo()
        to, taken = ((it.astype(np.int64)[:, None] * width + np.arange(width)).ravel() for it in (cells.row, cells.col))
        return (self[taken] * np.repeat(cells.data, width)).summed_into(to, weights.shape[0] * width)

    def at(self, values: Floats) -> Floats:
        """The value of each entry when the columns take `values`."""
        return self.constant + np.bincount(self.entries, self.factors * values[self.columns], len(self))

    def __ge__(self, other: "Linear | Numbers") -> "Constraint":
        return Constraint(self - other, 0.0, np.inf)

    def __le__(self, other: "Linear | Numbers") -> "Constraint":
        return Constraint(self - other, -np.inf, 0.0)

    def equals(self, other: "Linear | Numbers") -> "Constraint":
        return Constraint(self - other, 0.0, 0.0)

    def within(self, lowest: Numbers, highest: Numbers) -> "Constraint":
        return Constraint(self, lowest, highest)


@dataclass(frozen=True, eq=False)
class Constraint:
    expression: Linear
    lowest: Numbers
    highest: Numbers
