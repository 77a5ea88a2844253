"""The policy that a set of cuts makes, and the pass that improves it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from headrace_service.domain.base import Floats, Ints
from headrace_service.planning.optimise import LONG_STEPS, NoPlanError, no_market, optimise
from headrace_service.planning.water_values.figures import Money
from headrace_service.planning.water_values.sddp.lanes import in_lanes
from headrace_service.planning.water_values.sddp.node import Ahead, Decision, Node
from headrace_service.planning.water_values.sddp.parts import Layout
from headrace_service.planning.water_values.sddp.pool import Pool
from headrace_service.planning.water_values.sddp.programs import NodeProgram, split
from headrace_service.planning.water_values.sddp.stages import StageModel
from headrace_service.planning.water_values.study import Study
from headrace_service.planning.water_values.walks import Moves
from headrace_service.programs.budget import Budget
from headrace_service.river.breaches import Breach
from headrace_service.river.plan import Plan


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
    """`pools` is by edge. It can be pickled, and then warms its solvers anew.

    Hard limits give way at `fine` times the dearest water. Without `money`, only those fines count. If `strict`,
    decisions keep spillways to their crests, which the cuts cannot.
    """

    def __init__(self, problem: Problem, fine: float, *, money: bool = True) -> None:
        self.problem, self.study, self.start = problem, problem.study, problem.layouts[0].start()
        self.pools = [
            Pool(len(it), len(layout.parts)) for it, layout in zip(problem.programs, problem.layouts, strict=False)
        ]
        self.pools.append(self.pools[0] if self.study.chain.repeats else problem.end_pool(float(money)))
        self.weights = np.full(len(Money), float(money))
        self.tolerance, self.strict, self.solve_count = 0.0, False, 0
        self.set_fine(fine)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_nodes": {}}

    def set_fine(self, fine: float) -> None:
        """A higher fine only lowers values, so the cuts stay true."""
        self.fine = self.weights[Money.FINES] = fine
        self._nodes: dict[tuple[int, int], Node] = {}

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
        found = in_lanes(lambda node: self._solve(stage, node, states, False, budget), nodes, budget)
        self.solve_count += len(nodes) * len(states)
        return np.array([[it.value for it in own] for own in found]), np.array(
            [[it.slopes for it in own] for own in found]
        )

    def decide(self, stage: int, nodes: Ints, states: Floats, budget: Budget) -> Moves:
        firsts, copies = _distinct(np.column_stack([nodes, states]))
        groups = np.split(firsts, np.flatnonzero(np.diff(nodes[firsts])) + 1)
        moves = in_lanes(lambda own: self._move(stage, int(nodes[own[0]]), states[own], budget), groups, budget)
        self.solve_count += len(firsts)
        after, money, readings, lax = (np.concatenate(part)[copies] for part in zip(*moves, strict=True))
        frame = self.problem.programs[stage][0].frame
        readings = readings.reshape(len(nodes), -1, frame.step_count)
        traces, given = readings[:, : frame.trace_count].copy(), readings[:, frame.trace_count :]
        breaches: dict[int, list[Breach]] = {}
        for path, at in zip(*np.nonzero((given > Breach.tolerance).any(axis=2)), strict=True):
            name, side = frame.gives[at]
            breaches.setdefault(int(path), []).append(Breach(name, side, given[path, at].copy(), True))
        return Moves(after, money, traces, breaches, bool(lax.any()))

    def ahead(self, stage: int, node: int) -> Ahead:
        return partial(_mixed_plane, self.study, self.pools[stage + 1], self.study.chain.stages[stage].onward[node])

    def _move(self, stage: int, node: int, states: Floats, budget: Budget) -> tuple[Floats, Floats, Floats, Floats]:
        found, solver = self._solve(stage, node, states, self.strict, budget), self._nodes[stage, node]
        columns, program = np.array([each.columns for each in found]), solver.program
        money = (columns @ program.gains.T + program.constants) * self.weights
        lax = np.array([float(solver.broken(each).size) for each in found])
        return solver.state_after(columns), money, (program.readings @ columns.T).T + program.offsets, lax

    def _solve(self, stage: int, node: int, states: Floats, strict: bool, budget: Budget) -> Sequence[Decision]:
        if (stage, node) not in self._nodes:
            self._nodes[stage, node] = Node(self.problem.programs[stage][node], self.weights)
        solver, ahead, found = self._nodes[stage, node], self.ahead(stage, node), []
        for state in states:
            if budget.spent:
                raise NoPlanError(infeasible=False)
            solver.drop_idle_cuts()
            decision = solver.solve(state, ahead, self.tolerance, budget)
            found.append(solver.keep_apart(decision, ahead, self.tolerance, budget) if strict else decision)
        return found


def _mixed_plane(study: Study, pool: Pool, chances: Floats, point: Floats) -> Floats:
    planes, heights = pool.at(point)
    return np.asarray(study.weigh(heights, chances) @ planes)


def _distinct(rows: Floats) -> tuple[Ints, Ints]:
    """The first of each set of equal rows, in rising order, and for every row the place of its set."""
    order = np.lexsort(np.round(rows, 9).T[::-1])
    new = np.append(True, np.diff(np.round(rows[order], 9), axis=0).any(axis=1))
    places = np.empty(len(rows), dtype=np.int64)
    places[order] = new.cumsum() - 1
    return order[new], places
