"""The planes that lie above the value of one edge."""

import numpy as np

from headrace_service.domain.base import Floats, Ints

_FIRST_PRUNING = 100
_STATES_AT_ONCE = 200


def lowest_at(planes: Floats, point: Floats) -> tuple[Floats, Floats]:
    """Of a pool's planes, each node's lowest and its height, at a state with a 1 after it."""
    heights = planes @ point
    lowest = (np.arange(len(planes)), heights.argmin(axis=1))
    return planes[lowest], heights[lowest]


class Pool:
    """For each state that was tried, one plane for each node of the stage that starts at the edge.

    The nodes' planes are kept apart. A node before the edge mixes, for each of them, the plane that is lowest where it
    stands, which is tighter than mixing the planes of one trial.
    """

    def __init__(self, node_count: int, part_count: int) -> None:
        self.states: Floats = np.empty((0, part_count))
        # By node and trial: the slopes, then the intercept.
        self.planes: Floats = np.empty((node_count, 0, part_count + 1))
        self._nodes, self._prune_at = np.arange(node_count), _FIRST_PRUNING

    def __len__(self) -> int:
        return len(self.states)

    def add(self, states: Floats, values: Floats, slopes: Floats) -> None:
        """`values` is by node and state, and `slopes` by node, state and part."""
        intercepts = values - np.einsum("nsp,sp->ns", slopes, states)
        self.states = np.concatenate([self.states, states])
        self.planes = np.concatenate([self.planes, np.dstack([slopes, intercepts])], axis=1)
        if len(self) >= self._prune_at:
            self.prune()

    def clear(self) -> None:
        self.states, self.planes = self.states[:0], self.planes[:, :0]

    def prune(self) -> None:
        """Drops the trials whose planes are the lowest at none of the states."""
        kept = np.unique(self._lowest(self.states))
        self.states, self.planes = self.states[kept], np.ascontiguousarray(self.planes[:, kept])
        self._prune_at = max(_FIRST_PRUNING, int(1.5 * len(self)))

    def tangents(self, states: Floats) -> tuple[Floats, Floats]:
        """Values by state and node, and slopes by state, node and part."""
        planes = self.planes[self._nodes, self._lowest(states)]
        return np.einsum("snp,sp->sn", planes[..., :-1], states) + planes[..., -1], planes[..., :-1]

    def _lowest(self, states: Floats) -> Ints:
        """By state and node, the trial with the lowest plane."""
        points = np.column_stack([states, np.ones(len(states))])
        lots = [points[first : first + _STATES_AT_ONCE] for first in range(0, len(points), _STATES_AT_ONCE)]
        return np.concatenate([(lot @ self.planes.transpose(0, 2, 1)).argmin(axis=2).T for lot in lots])
