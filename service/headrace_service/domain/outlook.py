"""Prices and inflows to come: one forecast or a scenario tree, laid out as cells."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from headrace_service.domain.base import Floats, Ints


@dataclass(frozen=True, eq=False)
class Node:
    """A run of steps. `parent` is a position in the outlook's nodes, and `inflow` is by reservoir and step."""

    id: str
    parent: int | None
    probability: float
    first_step: int
    price: Floats
    inflow: Floats

    @property
    def step_count(self) -> int:
        return len(self.price)

    @property
    def end_step(self) -> int:
        return self.first_step + self.step_count

    def between(self, first: int, end: int) -> "Node":
        kept = slice(max(first - self.first_step, 0), end - self.first_step)
        start = max(self.first_step - first, 0)
        return replace(self, first_step=start, price=self.price[kept], inflow=self.inflow[:, kept])


class Outlook:
    """A cell is one step of one node. Parents come before their children, among nodes and among cells."""

    def __init__(self, nodes: Sequence[Node]) -> None:
        self.nodes = tuple(nodes)
        lengths = [node.step_count for node in nodes]
        self.offsets = np.cumsum([0, *lengths])
        self.cell_count = int(self.offsets[-1])
        self.node_of: Ints = np.repeat(np.arange(len(nodes)), lengths)
        self.step: Ints = np.concatenate([np.arange(node.first_step, node.end_step) for node in nodes])
        self.price: Floats = np.concatenate([node.price for node in nodes])
        self.inflow: Floats = np.concatenate([node.inflow for node in nodes], axis=1)
        self.previous: Ints = np.arange(self.cell_count) - 1
        self.children: dict[int | None, list[int]] = defaultdict(list)
        self.node_probability: Floats = np.ones(len(nodes))
        for index, node in enumerate(nodes):
            self.children[node.parent].append(index)
            self.previous[self.offsets[index]] = -1 if node.parent is None else self.offsets[node.parent + 1] - 1
            above = 1 if node.parent is None else self.node_probability[node.parent]
            self.node_probability[index] = above * node.probability
        self.leaves = [index for index in range(len(nodes)) if not self.children[index]]
        self.probability: Floats = self.node_probability[self.node_of]
        self.last_cells: Ints = self.offsets[np.array(self.leaves) + 1] - 1

    @classmethod
    def certain(cls, name: str, price: Floats, inflow: Floats) -> "Outlook":
        return cls([Node(name, None, 1.0, 0, price, inflow)])

    @property
    def tops(self) -> list[int]:
        return self.children[None]

    @property
    def scenarios(self) -> list[str]:
        return [self.nodes[leaf].id for leaf in self.leaves]

    @cached_property
    def paths(self) -> Ints:
        """The cell of each scenario and step."""
        paths = np.empty((len(self.leaves), self.step[self.last_cells[0]] + 1), dtype=np.int64)
        for scenario, leaf in enumerate(self.leaves):
            index: int | None = leaf
            while index is not None:
                node = self.nodes[index]
                paths[scenario, node.first_step : node.end_step] = np.arange(*self.offsets[index : index + 2])
                index = node.parent
        return paths

    @cached_property
    def scenario_of(self) -> Ints:
        """One scenario through each cell."""
        through = np.empty(self.cell_count, dtype=np.int64)
        through[self.paths] = np.arange(len(self.leaves))[:, None]
        return through

    def mean(self) -> "Outlook":
        chances = self.node_probability[self.leaves]
        return self.certain("mean", chances @ self.price[self.paths], chances @ self.inflow[:, self.paths])

    def scenario(self, index: int) -> "Outlook":
        cells = self.paths[index]
        return self.certain(self.nodes[self.leaves[index]].id, self.price[cells], self.inflow[:, cells])

    def nodes_in(self, step: int) -> list[int]:
        return [index for index, node in enumerate(self.nodes) if node.first_step <= step < node.end_step]

    def until(self, end: int) -> "Outlook":
        return self._keep([index for index, node in enumerate(self.nodes) if node.first_step < end], 0, end)

    def given(self, known: int, first: int = 0) -> "Outlook":
        """What is left from step `first` on, once node `known` has come about."""
        kept = [known]
        for index in kept:
            kept.extend(self.children[index])
        if self.nodes[known].end_step <= first:
            return self._keep(sorted(kept[1:]), first, self.paths.shape[1])
        top, *rest = self._keep(sorted(kept), first, self.paths.shape[1]).nodes
        return Outlook([replace(top, probability=1.0), *rest])

    def _keep(self, kept: list[int], first: int, end: int) -> "Outlook":
        place: dict[int | None, int] = {old: new for new, old in enumerate(kept)}
        nodes = [self.nodes[index] for index in kept]
        return Outlook([replace(node.between(first, end), parent=place.get(node.parent)) for node in nodes])
