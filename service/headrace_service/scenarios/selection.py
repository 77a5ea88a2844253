"""Forward selection after Heitsch and Römisch: the few scenarios that lie nearest to all."""

import numpy as np
from numpy.typing import NDArray

from headrace_service.domain.base import Floats, Ints

_BLOCK = 256


def distances(rows: Floats, columns: Floats) -> Floats:
    squares = (rows**2).sum(axis=1)[:, None] + (columns**2).sum(axis=1) - 2 * rows @ columns.T
    return np.asarray(np.sqrt(np.maximum(squares, 0, out=squares), out=squares))


def mean_distances(points: Floats, chances: Floats) -> Floats:
    """From each point to all of them."""
    unique, twins = np.unique(points, axis=0, return_inverse=True)
    weights = np.bincount(twins, chances)
    blocks = [distances(unique[first : first + _BLOCK], unique) @ weights for first in range(0, len(unique), _BLOCK)]
    return np.asarray(np.concatenate(blocks)[twins])


class Selection:
    """The scenarios of one parent node, of which some are chosen as its children. It starts with the best one."""

    def __init__(self, members: Ints, points: Floats, chances: Floats) -> None:
        unique, firsts, self.twins = np.unique(points[members], axis=0, return_index=True, return_inverse=True)
        self.members, self.scenarios = members, members[firsts]
        self.weights = np.bincount(self.twins, chances[members]).astype(np.float64)
        self.apart: NDArray[np.float32] = np.empty((len(unique), len(unique)), dtype=np.float32)
        unique -= unique[0].copy()
        for first in range(0, len(unique), _BLOCK):
            self.apart[first : first + _BLOCK] = distances(unique[first : first + _BLOCK], unique)
        np.fill_diagonal(self.apart, 0)
        everyone = np.arange(len(unique))
        self.chosen = [self._middle(everyone)]
        self.nearest = self.apart[self.chosen[0]].copy()
        self.gains = self._gains(everyone, self.nearest)

    @property
    def distance(self) -> float:
        return float(self.weights @ self.nearest)

    @property
    def best_gain(self) -> float:
        """How much one more would shorten the distance. Negative when all are chosen."""
        return float(np.where(self.nearest > 0, np.maximum(self.gains, 0), -1).max())

    def add_best(self) -> None:
        best = int(np.argmax(np.where(self.nearest > 0, self.gains, -np.inf)))
        moved = np.flatnonzero(self.apart[best] < self.nearest)
        self.gains -= self._gains(moved, self.nearest)
        self.nearest[moved] = self.apart[best, moved]
        self.gains += self._gains(moved, self.nearest)
        self.chosen.append(best)

    def settle(self) -> None:
        """Moves each choice to the middle of those nearest to it, which mends early choices."""
        for _ in range(20):
            middles = [self._middle(group) for group in self._groups()]
            if middles == self.chosen:
                break
            self.chosen = middles
        self.nearest = self.apart[self.chosen].min(axis=0)

    def children(self) -> list[tuple[int, Ints]]:
        """Each chosen scenario with the scenarios that it stands for."""
        pairs = zip(self.chosen, self._groups(), strict=True)
        children = [(int(self.scenarios[one]), self.members[np.isin(self.twins, group)]) for one, group in pairs]
        return sorted(children, key=lambda child: child[0])

    def _groups(self) -> list[Ints]:
        owners = self.apart[self.chosen].argmin(axis=0)
        owners[self.chosen] = np.arange(len(self.chosen))
        return [np.flatnonzero(owners == at) for at in range(len(self.chosen))]

    def _middle(self, group: Ints) -> int:
        blocks = np.array_split(group, len(group) // _BLOCK + 1)
        sums = np.concatenate([self.apart[np.ix_(block, group)] @ self.weights[group] for block in blocks])
        return int(group[np.argmin(sums)])

    def _gains(self, rows: Ints, nearest: NDArray[np.float32]) -> Floats:
        """What these rows would gain from each scenario as a new choice."""
        gains = np.zeros(len(nearest))
        for block in np.array_split(rows, len(rows) // _BLOCK + 1):
            gains += self.weights[block] @ np.maximum(nearest[block, None] - self.apart[block], 0)
        return gains
