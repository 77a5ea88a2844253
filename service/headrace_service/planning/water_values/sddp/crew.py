"""The warm programs of all nodes, shared out among this process and its aides.

A node always goes to the same process, and its answers depend only on what it was asked before. So they are the same
with any number of aides.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from headrace_service.domain.base import Floats
from headrace_service.planning.optimise import NoPlanError
from headrace_service.planning.water_values.sddp.node import Decision, Node
from headrace_service.planning.water_values.sddp.pool import lowest_at
from headrace_service.planning.water_values.sddp.programs import NodeProgram
from headrace_service.planning.water_values.study import Study
from headrace_service.programs.aides import Aide, AideLostError, hired
from headrace_service.programs.budget import Budget

Answer = TypeVar("Answer")

# Below this many nodes' steps times reservoirs and machines, the search ends about as soon as an aide has started.
WORTH_AN_AIDE = 4_000
# Each takes about 200 MB, and a stage seldom has the nodes to keep more of them busy.
_MAX_AIDES = 4


@dataclass(frozen=True, eq=False)
class Terms:
    """What a stage's nodes are solved on. `ahead` has the planes of the pool after it."""

    stage: int
    ahead: Floats
    weights: Floats
    tolerance: float
    strict: bool
    budget: Budget


class WarmNodes:
    """One process's share. `programs` is by stage and node."""

    def __init__(self, study: Study, programs: Sequence[Sequence[NodeProgram]]) -> None:
        self.study, self.programs = study, programs
        self._nodes: dict[tuple[int, int], Node] = {}
        self._weights = np.empty(0)

    def each(self, work: Callable[..., Answer], terms: Terms, states: Mapping[int, Floats]) -> dict[int, Answer]:
        """What `work` reads from each node's decisions at its states."""
        if not np.array_equal(terms.weights, self._weights):
            self._nodes, self._weights = {}, terms.weights.copy()
        return {node: work(*self._solve(node, terms, own)) for node, own in states.items()}

    def _solve(self, node: int, terms: Terms, states: Floats) -> tuple[Node, list[Decision]]:
        if (key := (terms.stage, node)) not in self._nodes:
            self._nodes[key] = Node(self.programs[terms.stage][node], terms.weights)
        chances = self.study.chain.stages[terms.stage].onward[node]
        solver, ahead, found = self._nodes[key], partial(_mixed_plane, self.study, terms.ahead, chances), []
        for state in states:
            if terms.budget.spent:
                raise NoPlanError(infeasible=False)
            solver.drop_idle_cuts()
            decision = solver.solve(state, ahead, terms.tolerance, terms.budget)
            found.append(
                solver.keep_apart(decision, ahead, terms.tolerance, terms.budget) if terms.strict else decision
            )
        return solver, found


def _mixed_plane(study: Study, planes: Floats, chances: Floats, point: Floats) -> Floats:
    lowest, heights = lowest_at(planes, point)
    return np.asarray(study.weigh(heights, chances) @ lowest)


def hire_for(study: Study, budget: Budget) -> AbstractContextManager[list[Aide]]:
    stages, network = study.chain.stages, study.case.network
    size = sum(it.node_count * it.step_count for it in stages) * (len(network.reservoirs) + len(network.machines))
    count = min(budget.cores - 1, max(it.node_count for it in stages) - 1, _MAX_AIDES)
    return hired(count if size >= WORTH_AN_AIDE else 0, __name__)


class Crew:
    """If an aide is lost, this process takes its nodes over."""

    def __init__(self, study: Study, programs: Sequence[Sequence[NodeProgram]], aides: Sequence[Aide] = ()) -> None:
        self._own, self._aides, self._count = WarmNodes(study, programs), dict(enumerate(aides, 1)), len(aides) + 1
        for aide in aides:
            aide.keep(self._own)

    def ask(self, work: Callable[..., Answer], terms: Terms, states: Mapping[int, Floats]) -> list[Answer]:
        """As `WarmNodes.each`, in the order of `states`."""
        shares = {at: {node: it for node, it in states.items() if node % self._count == at} for at in self._aides}
        shares = {at: share for at, share in shares.items() if share}
        sent = replace(terms, budget=Budget(terms.budget.seconds, started=terms.budget.started))
        for at, share in shares.items():
            self._aides[at].begin(WarmNodes.each, work, sent, share)
        try:
            found = self._own.each(work, terms, {n: it for n, it in states.items() if n % self._count not in shares})
        finally:
            answers = [self._answer(at) for at in shares]
        for answer in answers:
            if isinstance(answer, Exception):
                raise answer
            found |= answer
        found |= self._own.each(work, terms, {node: it for node, it in states.items() if node not in found})
        return [found[node] for node in states]

    def _answer(self, at: int) -> dict[int, Any] | Exception:
        """An error waits until all have answered, as each aide must be free for the next task."""
        try:
            return dict(self._aides[at].answer())
        except AideLostError:
            del self._aides[at]
            return {}
        except Exception as error:
            return error
