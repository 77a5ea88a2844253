"""A policy followed along paths through the lattice."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from headrace_service.domain.base import Floats, Ints
from headrace_service.domain.lattice import Chain
from headrace_service.planning.optimise import NoPlanError
from headrace_service.planning.water_values.figures import Money
from headrace_service.planning.water_values.study import Study
from headrace_service.programs.budget import Budget
from headrace_service.river.breaches import Breach


@dataclass(frozen=True, eq=False)
class Moves:
    """One stage, by path. `money` is in that of the stage's start.

    `traces` has a row for each reservoir's volume, one for net power and one for each reservoir's spill, by step.
    `breaches` has the hard limits that gave way, by path. `lax` says that a spillway ran below its crest, or a pump
    beside its turbines.
    """

    states: Floats
    money: Floats
    traces: Floats
    breaches: dict[int, list[Breach]] = field(default_factory=dict)
    lax: bool = False


class Policy(Protocol):
    """A state is a row of numbers that one stage hands to the next."""

    study: Study
    start: Floats

    def values(self, edge: int, states: Floats) -> Floats:
        """What the policy takes all from the edge on to be worth, by state and by the node that comes next."""

    def decide(self, stage: int, nodes: Ints, states: Floats, budget: Budget) -> Moves: ...


@dataclass(frozen=True, eq=False)
class Paths:
    """Paths that set out from an edge with `states`, and with `chances` for the next node.

    Each takes the `nodes` that are given for it, or else those that its `draws`, from 0 to 1, fall on. If `tilted`,
    those fall by the weights of the risk aversion and not by the probabilities. Both are by path and stage.
    """

    edge: int
    states: Floats
    chances: Floats
    draws: Floats
    nodes: Ints | None = None
    tilted: bool = False

    @classmethod
    def drawn(cls, policy: Policy, count: int, random: np.random.Generator, *, tilted: bool = False) -> "Paths":
        chain = policy.study.chain
        states, chances = np.tile(policy.start, (count, 1)), np.tile(chain.initial, (count, 1))
        return cls(0, states, chances, stratified(count, len(chain.stages), random), tilted=tilted)


def stratified(count: int, stage_count: int, random: np.random.Generator) -> Floats:
    """Each stage's draws fall one in each of `count` equal parts, so that a few paths see many nodes."""
    parts = random.permuted(np.tile(np.arange(count), (stage_count, 1)), axis=1).T
    return np.asarray((parts + random.random(parts.shape)) / count)


def all_paths(chain: Chain) -> tuple[Ints, Floats]:
    """The nodes of every path that can happen, in their order, and its probability."""
    nodes, chances = np.flatnonzero(chain.initial)[:, None], chain.initial[chain.initial > 0]
    for stage in chain.stages[:-1]:
        onward = stage.onward[nodes[:, -1]]
        path, node = np.nonzero(onward)
        nodes, chances = np.column_stack([nodes[path], node]), chances[path] * onward[path, node]
    return nodes, chances


@dataclass(frozen=True, eq=False)
class Walk:
    """By path, in the money of the edge that the paths set out from. `states` is by edge from there on.

    `promised` is the policy's own value at the outset, and `ending` that at the horizon's end. `luck` sums, over the
    stages, the value of the node that came less the mean over those that could have. Its own mean is zero.
    """

    nodes: Ints
    states: list[Floats]
    money: Floats
    traces: Floats
    promised: Floats
    ending: Floats
    luck: Floats
    breaches: dict[int, list[tuple[int, Breach]]]
    lax: bool

    @property
    def shortfall(self) -> Floats:
        """By how much each path earned less than was promised, luck apart."""
        return np.asarray(self.promised + self.luck - self.money.sum(axis=1) - self.ending)

    def onward(self, chain: Chain, draws: Floats, *, tilted: bool) -> Paths:
        """The same paths, as the horizon begins again."""
        return Paths(0, self.states[-1], chain.stages[-1].onward[self.nodes[:, -1]], draws, tilted=tilted)


def walk(policy: Policy, paths: Paths, budget: Budget) -> Walk:
    study, chances, count = policy.study, paths.chances, len(paths.states)
    discount, everyone = study.discount / study.discount[paths.edge], np.arange(count)
    nodes, states, traces, expected = [], [paths.states], [], []
    money, luck, lax = np.zeros((count, len(Money))), np.zeros(count), False
    breaches: dict[int, list[tuple[int, Breach]]] = {}
    for edge in range(paths.edge, len(study.chain.stages) + 1):
        values = policy.values(edge, states[-1])
        weights = study.weigh(values, chances) if paths.tilted else chances
        expected.append(discount[edge] * np.einsum("pn,pn->p", weights, values))
        if edge == len(study.chain.stages):
            break
        if budget.spent:
            raise NoPlanError(infeasible=False)
        nodes.append(_fallen_on(weights, paths.draws[:, edge]) if paths.nodes is None else paths.nodes[:, edge])
        luck += discount[edge] * values[everyone, nodes[-1]] - expected[-1]
        moves = policy.decide(edge, nodes[-1], states[-1], budget)
        money += discount[edge] * moves.money
        states.append(moves.states)
        traces.append(moves.traces)
        for path, found in moves.breaches.items():
            breaches.setdefault(path, []).extend((edge, breach) for breach in found)
        chances, lax = study.chain.stages[edge].onward[nodes[-1]], lax or moves.lax
    by_step = np.concatenate(traces, axis=2)
    return Walk(np.column_stack(nodes), states, money, by_step, expected[0], expected[-1], luck, breaches, lax)


def _fallen_on(weights: Floats, draws: Floats) -> Ints:
    reached = weights.cumsum(axis=1)
    return np.asarray((reached > draws[:, None] * reached[:, -1:] * (1 - 1e-12)).argmax(axis=1))


def joined(walks: Sequence[Walk]) -> Walk:
    """Walks over the same stages, as one."""
    firsts = np.cumsum([0, *(len(each.luck) for each in walks)])

    def stacked(name: str) -> Floats:
        return np.concatenate([getattr(each, name) for each in walks])

    return Walk(
        np.concatenate([each.nodes for each in walks]),
        [np.concatenate(states) for states in zip(*(each.states for each in walks), strict=True)],
        stacked("money"),
        stacked("traces"),
        stacked("promised"),
        stacked("ending"),
        stacked("luck"),
        {first + path: found for first, it in zip(firsts, walks, strict=False) for path, found in it.breaches.items()},
        any(each.lax for each in walks),
    )
