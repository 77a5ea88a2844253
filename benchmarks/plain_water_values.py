"""The baselines for water values: SDDP and SDP as a textbook has them, on one core."""

import time
from unittest import mock

import numpy as np

from benchmarks.harness import Json, as_model
from benchmarks.plain import Baseline
from headrace_service.domain.base import MM3_PER_M3S_HOUR, Floats
from headrace_service.planning import water_values
from headrace_service.planning.water_values.figures import Money
from headrace_service.planning.water_values.sddp.policy import Problem
from headrace_service.planning.water_values.sddp.programs import NodeProgram
from headrace_service.planning.water_values.sdp.profiles import GAIN
from headrace_service.planning.water_values.sdp.steps import StepGains
from headrace_service.planning.water_values.study import Study
from headrace_service.programs.budget import Budget
from headrace_service.programs.solvers.growing import GrowingProgram

_FINE = 3.0
_RELEASES = 21


class _PlainNode:
    """Kept warm, with every cut that it was ever given."""

    def __init__(self, program: NodeProgram) -> None:
        self.frame, width = program.frame, len(program.form.gain)
        weights = np.where(np.arange(len(Money)) == Money.FINES, _FINE, 1.0)
        self.gain, self.constant = weights @ program.gains, weights @ program.constants
        self.gain[-1] = self.frame.discount * self.frame.worth
        self.outgoing = np.arange(width - len(self.frame.out_units) - 1, width)
        self.solver = GrowingProgram(program.form, self.outgoing)
        self.solver.set_gain(np.arange(width), self.gain / self.frame.worth)

    def add_cut(self, plane: Floats) -> None:
        factors = np.append(-plane[:-1] * self.frame.out_units / self.frame.worth, 1.0)
        self.solver.add_row(factors, plane[-1] / self.frame.worth)

    def solve(self, state: Floats) -> tuple[Floats, Floats]:
        """The plane at the state, and the next state."""
        fixed = (state - self.frame.origins) / self.frame.units
        self.solver.bound(np.arange(len(state)), fixed, fixed)
        columns = self.solver.solve(np.inf)
        assert columns is not None
        slopes = self.solver.reduced_gains(len(state)) * self.frame.worth / self.frame.units
        plane = np.append(slopes, self.gain @ columns + self.constant - slopes @ state)
        return plane, columns[self.outgoing[:-1]] * self.frame.out_units


def _study(request: Json) -> Study:
    study = water_values.check(as_model("ComputeWaterValues", request)).study
    if study is None or study.averse:
        raise ValueError("The baselines take a lattice, and no risk aversion.")
    return study


def sddp_bound(request: Json, pass_count: int) -> Baseline:
    """One path a pass, one cut from it for every node, and all units' points. Only the passes are timed."""
    study, random = _study(request), np.random.default_rng(0)
    with mock.patch("headrace_service.river.model.stands_alone", return_value=False):
        problem = Problem.of(study, Budget())
    stages, nodes = study.chain.stages, [[_PlainNode(each) for each in own] for own in problem.programs]
    for node in nodes[-1]:
        for plane in problem.end_pool(1.0).planes[0]:
            node.add_cut(plane)
    start, started = problem.layouts[0].start(), time.perf_counter()
    states = [
        np.append(study.case.start_volumes, np.zeros(len(it.parts) - len(study.storage))) for it in problem.layouts
    ]
    for _ in range(pass_count):
        for stage in range(len(stages) - 1, 0, -1):
            planes = stages[stage - 1].onward @ np.array([node.solve(states[stage])[0] for node in nodes[stage]])
            for node, plane in zip(nodes[stage - 1], planes, strict=True):
                node.add_cut(plane)
        states, chances = [start], study.chain.initial
        for own, drawn in zip(nodes, stages, strict=True):
            at = random.choice(len(own), p=chances)
            states.append(own[at].solve(states[-1])[1])
            chances = drawn.onward[at]
    bound = study.chain.initial @ np.array([node.solve(start)[0] for node in nodes[0]]) @ np.append(start, 1.0)
    return Baseline(float(bound), time.perf_counter() - started)


def sdp_value(request: Json, tolerance: float) -> Baseline:
    """Value iteration over even releases, in NumPy, until what is left to add is within `tolerance` of the value."""
    study = _study(request)
    gains, chain = StepGains(study, 100.0, Budget()), study.chain
    volumes = np.linspace(gains.lowest, gains.highest, study.sdp.volume_count or 200)
    most = sum(machine.max_discharge_m3s for machine in study.case.network.machines.values())
    releases = np.outer(most * MM3_PER_M3S_HOUR * study.case.steps.hours, np.linspace(0, 1, _RELEASES))
    values, started = np.zeros((len(chain.initial), len(volumes))), time.perf_counter()
    while True:
        before = values
        for stage in reversed(chain.stages):
            values = stage.onward @ values
            for step in reversed(range(stage.first, stage.end)):
                for node, cell in enumerate(gains.cells(step, np.arange(stage.node_count))):
                    ends = volumes[:, None] + gains.inflow[cell] - releases[step]
                    earned = np.interp(releases[step], *gains.releases.corners[cell, :, : GAIN + 1].T)
                    kept = np.interp(ends, volumes, values[node], left=-np.inf)
                    values[node] = gains.discount[step] * (earned + kept).max(axis=1)
        if np.abs(values - before).max() <= tolerance * (1 - study.discount[-1]) * values.max():
            break
    value = chain.initial @ [np.interp(study.case.start_volumes[0], volumes, own) for own in values]
    return Baseline(float(value), time.perf_counter() - started)
