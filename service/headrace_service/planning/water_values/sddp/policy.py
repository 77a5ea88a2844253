"""The policy that a set of cuts makes, and the pass that improves it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from headrace_service.domain.base import Floats, Ints
from headrace_service.planning.optimise import LONG_STEPS, NoPlanError, no_market, optimise
from headrace_service.planning.water_values.figures import Money
from headrace_service.planning.water_values.sddp.crew import Crew, Terms
from headrace_service.planning.water_values.sddp.node import Decision, Node
from headrace_service.planning.water_values.sddp.parts import Layout
from headrace_service.planning.water_values.sddp.pool import Pool
from headrace_service.planning.water_values.sddp.programs import NodeProgram, split
from headrace_service.planning.water_values.sddp.stages import StageModel
from headrace_service.planning.water_values.study import Study
from headrace_service.planning.water_values.walks import Moves
from headrace_service.programs.aides import Aide
from headrace_service.programs.budget import Budget
from headrace_service.river.breaches import Breach
from headrace_service.river.plan import Plan

Answer = TypeVar("Answer")


@dataclass(frozen=True, eq=False)
class Problem:
    """`layouts` is by edge, and `programs` by stage and node."""

    study: Study
    layouts: list[Layout]
    programs: list[list[NodeProgram]]

    @classmethod
    def of(cls, study: Study, budget: Budget) -> "Problem":
        layouts = [Layout(study, step) for step in study.chain.edge_steps]
        heads, programs = _plan_for_heads(study, budget.share(0.3)), []
        for stage, before, after in zip(study.chain.stages, layouts, layouts[1:], strict=False):
            if budget.spent:
                raise NoPlanError(infeasible=False)
            programs.append(split(StageModel(study, stage, before, after, heads)))
        return cls(study, layouts, programs)

    def end_pool(self, weight: float) -> Pool:
        """The request's end value, times `weight`."""
        layout, planes = self.layouts[-1], self.study.end_planes
        pool, counted = Pool(1, len(layout.parts)), layout.stored
        if self.study.case.end_value.exclude_water_in_transit:
            counted = np.eye(*counted.shape)
        pool.planes = weight * np.column_stack([planes.slopes @ counted, planes.intercepts])[None]
        return pool


def _plan_for_heads(study: Study, budget: Budget) -> Plan | None:
    """The plan for the mean of the lattice. Where the horizon repeats, its water is worth the mean price at the end."""
    case = study.case
    if not case.network.follows_head:
        return None
    if study.chain.repeats:
        price = {"energy_price_per_mwh": float(np.average(case.outlook.price, weights=case.steps.hours))}
        case = replace(case, end_value=case.end_value.model_copy(update=price))
    try:
        return optimise(case, no_market, LONG_STEPS, budget).plan
    except NoPlanError:
        return None


class CutPolicy:
    """`pools` is by edge. A copy, pickled or not, has no aides and warms its solvers anew.

    Hard limits give way at `fine` times the dearest water. Without `money`, only those fines count. If `strict`,
    decisions keep spillways to their crests, which the cuts cannot.
    """

    def __init__(self, problem: Problem, fine: float, *, money: bool = True, aides: Sequence[Aide] = ()) -> None:
        self.problem, self.study, self.start = problem, problem.study, problem.layouts[0].start()
        self.pools = [
            Pool(len(it), len(layout.parts)) for it, layout in zip(problem.programs, problem.layouts, strict=False)
        ]
        self.pools.append(self.pools[0] if self.study.chain.repeats else problem.end_pool(float(money)))
        self.weights = np.full(len(Money), float(money))
        self.tolerance, self.strict, self.solve_count = 0.0, False, 0
        self._crew = Crew(self.study, problem.programs, aides)
        self.set_fine(fine)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_crew": Crew(self.study, self.problem.programs)}

    def set_fine(self, fine: float) -> None:
        """A higher fine only lowers values, so the cuts stay true."""
        self.fine = self.weights[Money.FINES] = fine

    @property
    def bound(self) -> float:
        return float(self.study.adjusted(self.values(0, self.start[None])[0], self.study.chain.initial))

    def values(self, edge: int, states: Floats) -> Floats:
        return self.pools[edge].tangents(states)[0]

    def cut(self, stage: int, states: Floats, budget: Budget) -> None:
        """Adds each node's plane at each state."""
        states = states[_distinct(states)[0]]
        self.pools[stage].add(states, *self.planes(stage, states, budget))

    def planes(self, stage: int, states: Floats, budget: Budget) -> tuple[Floats, Floats]:
        """Values by node and state, and slopes by node, state and part."""
        nodes = range(self.study.chain.stages[stage].node_count)
        values, slopes = zip(*self._ask(_plane, stage, dict.fromkeys(nodes, states), budget), strict=True)
        return np.array(values), np.array(slopes)

    def decide(self, stage: int, nodes: Ints, states: Floats, budget: Budget) -> Moves:
        firsts, copies = _distinct(np.column_stack([nodes, states]))
        groups = np.split(firsts, np.flatnonzero(np.diff(nodes[firsts])) + 1)
        moves = self._ask(_move, stage, {int(nodes[own[0]]): states[own] for own in groups}, budget)
        after, money, readings, lax = (np.concatenate(part)[copies] for part in zip(*moves, strict=True))
        frame = self.problem.programs[stage][0].frame
        readings = readings.reshape(len(nodes), -1, frame.step_count)
        traces, given = readings[:, : frame.trace_count].copy(), readings[:, frame.trace_count :]
        breaches: dict[int, list[Breach]] = {}
        for path, at in zip(*np.nonzero((given > Breach.tolerance).any(axis=2)), strict=True):
            name, side = frame.gives[at]
            breaches.setdefault(int(path), []).append(Breach(name, side, given[path, at].copy(), True))
        return Moves(after, money * self.weights, traces, breaches, bool(lax.any()))

    def _ask(self, work: Callable[..., Answer], stage: int, states: dict[int, Floats], budget: Budget) -> list[Answer]:
        """Only moves are strict, as planes must lie above every decision."""
        self.solve_count += sum(map(len, states.values()))
        strict = self.strict and work is _move
        terms = Terms(stage, self.pools[stage + 1].planes, self.weights, self.tolerance, strict, budget)
        return self._crew.ask(work, terms, states)


def _plane(node: Node, found: Sequence[Decision]) -> tuple[Floats, Floats]:
    return np.array([it.value for it in found]), np.array([it.slopes for it in found])


def _move(node: Node, found: Sequence[Decision]) -> tuple[Floats, Floats, Floats, Floats]:
    """By decision: the next state, each part of the money, the readings, and how many pairs are not apart."""
    columns, program = np.array([each.columns for each in found]), node.program
    money, lax = columns @ program.gains.T + program.constants, np.array([float(node.broken(it).size) for it in found])
    return node.state_after(columns), money, (program.readings @ columns.T).T + program.offsets, lax


def _distinct(rows: Floats) -> tuple[Ints, Ints]:
    """The first of each set of equal rows, in rising order, and for every row the place of its set."""
    order = np.lexsort(np.round(rows, 9).T[::-1])
    new = np.append(True, np.diff(np.round(rows[order], 9), axis=0).any(axis=1))
    places = np.empty(len(rows), dtype=np.int64)
    places[order] = new.cumsum() - 1
    return order[new], places
