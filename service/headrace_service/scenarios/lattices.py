"""A lattice from paths: each stage is clustered by k-means, and the moves between clusters are counted."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
from scipy import sparse
from scipy.cluster.vq import vq

from headrace_service.domain.base import Floats, Ints
from headrace_service.domain.lattice import Lattice, LatticeNode, LatticeStage
from headrace_service.scenarios.paths import Paths, coordinates

_MOST_ROUNDS = 30
_LEAST_GAIN = 1e-3


@dataclass(frozen=True, eq=False)
class Clustered:
    """`stages` holds each stage's nodes with their chances. `moves[s]` is from stage s to the next, row to column."""

    stages: list[Paths]
    moves: list[Floats]
    relative_distance: float


def build_lattice(
    paths: Paths, hours: Floats, step_counts: Sequence[int], node_counts: Sequence[int], inflow_weight: float = 1
) -> Clustered:
    """A node is the mean of its paths, so the lattice has the paths' mean in every step."""
    paths = paths if paths.chances.all() else paths.take(np.flatnonzero(paths.chances))
    rng = np.random.default_rng(0)
    stages: list[Paths] = []
    moves, before, lost, whole = [], np.zeros(0, dtype=np.int64), 0.0, 0.0
    for (first, end), most in zip(pairwise([0, *accumulate(step_counts)]), node_counts, strict=True):
        stage = paths.between(first, end)
        points = coordinates(stage, hours[first:end], inflow_weight).reshape(paths.count, -1)
        labels, miss = _cluster(np.ascontiguousarray(points), paths.chances, most, rng)
        nodes, labels = _nodes(stage, labels)
        if stages:
            joint = sparse.coo_array((paths.chances, (before, labels))).toarray()
            moves.append(joint / joint.sum(axis=1, keepdims=True))
        stages.append(nodes)
        before = labels
        lost += hours[first:end].sum() * miss
        whole += hours[first:end].sum() * (paths.chances @ (points**2).sum(axis=1))
    return Clustered(stages, moves, float(np.sqrt(lost / whole)) if whole else 0.0)


def _cluster(points: Floats, chances: Floats, most: int, rng: np.random.Generator) -> tuple[Ints, float]:
    """Each point's cluster, and the mean squared distance to the clusters' centres."""
    centres, miss = _first_centres(points, chances, most, rng), np.inf
    for _ in range(_MOST_ROUNDS):
        labels, distances = vq(points, centres, check_finite=False)
        members = _members(labels.astype(np.int64), chances)
        centres = members @ points
        miss, before = float(chances @ distances**2), miss
        if miss >= before * (1 - _LEAST_GAIN):
            break
    ranks = _ranks(labels.astype(np.int64))
    return ranks, float(chances @ ((points - centres[ranks]) ** 2).sum(axis=1))


def _first_centres(points: Floats, chances: Floats, most: int, rng: np.random.Generator) -> Floats:
    """By k-means++: each next centre is drawn by its squared distance from those before."""
    chosen: list[int] = []
    nearest, odds = np.full(len(points), np.inf), chances
    while len(chosen) < most and odds.sum() > 1e-18:
        running = np.cumsum(odds)
        chosen.append(int(np.searchsorted(running, rng.random() * running[-1], side="right")))
        offsets = points - points[chosen[-1]]
        nearest = np.minimum(nearest, np.einsum("pc,pc->p", offsets, offsets))
        odds = chances * nearest
    return points[chosen]


def _ranks(labels: Ints) -> Ints:
    """The labels, numbered without the empty clusters."""
    return np.asarray((np.cumsum(np.bincount(labels) > 0) - 1)[labels])


def _members(labels: Ints, chances: Floats) -> sparse.csc_array:
    """By cluster and path: the path's share of the cluster."""
    labels = _ranks(labels)
    shares = chances / np.bincount(labels, chances)[labels]
    return sparse.csc_array((shares, labels, np.arange(len(labels) + 1)))


def _nodes(stage: Paths, labels: Ints) -> tuple[Paths, Ints]:
    """The clusters' means, by rising price and then inflow, and each path's node."""
    members = _members(labels, stage.chances)
    price = None if stage.price is None else members @ stage.price
    inflow = (members @ stage.inflow.reshape(stage.count, -1)).reshape(members.shape[0], *stage.inflow.shape[1:])
    order = np.lexsort([inflow.sum(axis=(1, 2)), *([] if price is None else [price.sum(axis=1)])])
    nodes = Paths(price, inflow, stage.sites, np.bincount(labels, stage.chances).astype(np.float64))
    return nodes.take(order), np.argsort(order)[labels]


def as_lattice(clustered: Clustered, *, repeats: bool = False) -> Lattice:
    """Where the horizon `repeats`, each round starts afresh."""
    first, last = clustered.stages[0], clustered.stages[-1]
    onward = [*clustered.moves, np.tile(first.chances if repeats else [], (last.count, 1))]
    stages = []
    for stage, moves in zip(clustered.stages, onward, strict=True):
        pairs = zip(stage.forecasts(), moves.tolist(), strict=True)
        nodes = tuple(LatticeNode(forecast=forecast, transition_probabilities=row) for forecast, row in pairs)
        stages.append(LatticeStage(step_count=stage.inflow.shape[2], nodes=nodes))
    return Lattice(stages=tuple(stages), initial_probabilities=tuple(first.chances.tolist()))
