"""A tree from paths, by forward construction: stage by stage, each node's scenarios are split among its children."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from headrace_service.domain.base import Floats, Ints
from headrace_service.domain.forecasts import ScenarioTree, TreeNode
from headrace_service.scenarios.extremes import add_extremes
from headrace_service.scenarios.paths import Paths, coordinates
from headrace_service.scenarios.selection import Selection, mean_distances


@dataclass(frozen=True)
class Reduced:
    tree: ScenarioTree
    relative_distance: float


def build_tree(
    paths: Paths,
    hours: Floats,
    step_counts: Sequence[int],
    node_counts: Sequence[int | None],
    *,
    tolerance: float = 0,
    extremes: bool = False,
    inflow_weight: float = 1,
) -> Reduced:
    """A level grows until it has its count of nodes, or is within its share of the tolerance.

    Two paths are as far apart as the sum of their distances in each stage.
    """
    paths = paths if paths.chances.all() else paths.take(np.flatnonzero(paths.chances))
    spans = list(pairwise([0, *accumulate(step_counts)]))
    scaled = coordinates(paths, hours, inflow_weight)
    points = [scaled[:, :, first:end].reshape(paths.count, -1) for first, end in spans]
    best = np.argmin(sum(mean_distances(each, paths.chances) for each in points))
    alone = np.array([paths.chances @ np.linalg.norm(each - each[best], axis=1) for each in points])
    parents: dict[str, Ints] = {"": np.arange(paths.count)}
    nodes, distance = [], 0.0
    for level, (first, end) in enumerate(spans):
        selections = [Selection(members, points[level], paths.chances) for members in parents.values()]
        _grow(selections, node_counts[level] or paths.count, tolerance * alone[: level + 1].sum() - distance, tolerance)
        stage = paths.between(first, end)
        children: dict[str, Ints] = {}
        for (parent, members), selection in zip(parents.items(), selections, strict=True):
            for scenario, own in selection.children():
                name = f"{level + 1}-{len(children) + 1}"
                children[name], chance = own, paths.chances[own].sum() / paths.chances[members].sum()
                forecast = stage.forecast(scenario)
                nodes.append(
                    TreeNode(id=name, parent=parent, probability=chance, step_count=end - first, forecast=forecast)
                )
            distance += selection.distance
        parents = children
    if extremes:
        nodes = add_extremes(nodes, paths.between(*spans[0]), hours[: spans[0][1]])
    return Reduced(ScenarioTree(nodes=tuple(nodes)), float(distance / alone.sum()) if alone.any() else 0.0)


def _grow(selections: list[Selection], most: int, allowed: float, tolerance: float) -> None:
    """Each further node goes to the parent where it shortens the distance most."""
    distance = sum(each.distance for each in selections)
    queue = [(-each.best_gain, at) for at, each in enumerate(selections)]
    heapq.heapify(queue)
    for _ in range(most - len(selections)):
        loss, at = heapq.heappop(queue)
        if loss > 0 or (tolerance and distance <= allowed):
            break
        distance -= selections[at].distance
        selections[at].add_best()
        distance += selections[at].distance
        heapq.heappush(queue, (-selections[at].best_gain, at))
    for each in selections:
        each.settle()
