"""Passes forward and back, until the gap is shown, progress stalls, or time or work runs out."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from headrace_service.domain.base import Floats
from headrace_service.planning.optimise import NoPlanError
from headrace_service.planning.water_values.appraisal import Appraisal, appraise, estimate
from headrace_service.planning.water_values.results import Stop
from headrace_service.planning.water_values.sddp.ceiling import add_ceilings
from headrace_service.planning.water_values.sddp.policy import CutPolicy
from headrace_service.planning.water_values.sddp.probes import widen
from headrace_service.planning.water_values.walks import Paths, Walk, stratified, walk
from headrace_service.programs.budget import Budget

PATHS_IN_PASS = 4
_DEFAULT_PATHS, _PATHS_AT_ONCE = 200, 50
# The share of the gap that may be lost by leaving cuts out of the nodes' programs.
_LOOSENESS = 0.2
# Unless a gap is asked for, work goes on towards this one while it has been cheap.
_FINE_GAP, _CHEAP_SOLVES = 1e-6, 4000
_RECENT_PASSES, _STALL_PASSES = 3, 20


class Training:
    """`appraisal` is of the policy as it stands, or None. `latest` is the rough one that each pass gives."""

    def __init__(self, policy: CutPolicy, on_pass: Callable[[CutPolicy, Appraisal, int], None] | None = None) -> None:
        self.policy, self.study, self._on_pass = policy, policy.study, on_pass
        self.random = np.random.default_rng(self.study.case.options.seed)
        self.appraisal: Appraisal | None = None
        self.latest: Appraisal | None = None
        self.pass_count = 0
        self._last: Walk | None = None
        self._bounds: list[float] = []
        self._gaps: list[float] = []
        self._scales: list[float] = []
        self._next_appraisal, self._widened = 0, False

    @property
    def aim(self) -> float:
        cheap = self.study.case.options.relative_gap is None and self.policy.solve_count < _CHEAP_SOLVES
        return _FINE_GAP if cheap else self.study.wanted_gap

    def begin(self, states: Sequence[Floats | None], budget: Budget) -> None:
        """Cuts each stage at its `states`, and one with no cuts at all at the request's own volumes."""
        policy, count = self.policy, len(self.study.storage)
        if self.study.chain.repeats and not len(policy.pools[0]):
            add_ceilings(policy, budget)
        for stage in reversed(range(len(states))):
            own = np.zeros((1, len(policy.problem.layouts[stage].parts)))
            own[0, :count] = self.study.case.start_volumes
            if (given := states[stage]) is not None or not len(policy.pools[stage]):
                policy.cut(stage, own if given is None else given, budget)
        policy.cut(0, policy.start[None], budget)

    def run(self, budget: Budget) -> Stop:
        """Leaves a share of the time for the last appraisal."""
        self._bounds, self._gaps, self.appraisal = [], [], None
        try:
            stop = self._improve(budget.share(0.8))
        except NoPlanError:
            stop, self.appraisal = "time_limit" if budget.left < 0.25 * budget.seconds else "stall", None
        try:
            if stop != "gap" and not self._widened:
                self._widen(budget.share(0.3))
            self.appraisal = self.appraisal or self.appraise(budget.share(0.7))
        except NoPlanError:
            if self.latest is None:
                raise
            self.appraisal = self.latest
        return stop

    def appraise(self, budget: Budget) -> Appraisal:
        count = self.study.simulation.path_count or _DEFAULT_PATHS
        return appraise(self.policy, count, _PATHS_AT_ONCE, self.random, budget)

    def go_forward(self, last: Walk | None, budget: Budget) -> Walk:
        """With risk aversion, every other pass draws by its weights. Where the horizon repeats, most paths go on."""
        study, tilted = self.study, self.pass_count % 2 == 0
        paths = Paths.drawn(self.policy, PATHS_IN_PASS, self.random, tilted=tilted)
        if study.chain.repeats and last:
            onward = last.onward(study.chain, paths.draws, tilted=tilted)
            stays = stratified(PATHS_IN_PASS, 1, self.random) < min(study.discount[-1], 0.9)
            states, chances = (
                np.where(stays, onward.states, paths.states),
                np.where(stays, onward.chances, paths.chances),
            )
            paths = replace(paths, states=states, chances=chances)
        return walk(self.policy, paths, budget)

    def go_back(self, states: Sequence[Floats], budget: Budget) -> None:
        self.appraisal = None
        for stage in reversed(range(len(self.study.chain.stages))):
            own = states[stage] if stage else np.vstack([states[0], self.policy.start])
            self.policy.cut(stage, own, budget)
        self.pass_count += 1

    def _improve(self, budget: Budget) -> Stop:
        found, most = None, self.study.sddp.max_pass_count
        while True:
            found = self.go_forward(found, budget)
            self._note(found)
            budget.tell("making cuts", gap=max(float(np.mean(self._gaps[-_RECENT_PASSES:])), 0.0) / self._scale)
            states, stalled = found.states, self._stalled()
            if stalled or self._looks_done():
                if not self._widened:
                    self._widen(budget)
                appraisal = self.appraisal = self.appraise(budget)
                if appraisal.shows_gap(self.policy.bound, self.study.wanted_gap if stalled else self.aim):
                    return "gap"
                if stalled:
                    return "stall"
                self._next_appraisal = self.pass_count + 1 + (0 if appraisal.exact else self.pass_count // 4)
                worst = np.argsort(-appraisal.first.shortfall, kind="stable")[: 2 * PATHS_IN_PASS]
                states = [
                    np.vstack([own, each[worst]]) for own, each in zip(states, appraisal.first.states, strict=True)
                ]
            if most is not None and self.pass_count >= most:
                return "work_limit"
            self.go_back(states, budget)

    def _note(self, found: Walk) -> None:
        study, self._last = self.study, found
        rough = estimate(study, [found], [found])
        if not study.chain.repeats or self.latest is None:
            self.latest = rough
        if self._on_pass and self.latest:
            self._on_pass(self.policy, self.latest, self.pass_count)
        self._bounds.append(self.policy.bound)
        self._scales.append(rough.scale)
        if not study.averse or self.pass_count % 2 == 0:
            self._gaps.append(float(found.promised.mean()) - rough.value - rough.steering)
        rounds = 1 / (1 - study.discount[-1]) if study.chain.repeats else 1.0
        self.policy.tolerance = _LOOSENESS * self.aim * self._scale / (rounds * len(study.chain.stages))

    @property
    def _scale(self) -> float:
        return float(np.mean(self._scales[-10:]))

    def _looks_done(self) -> bool:
        near = np.mean(self._gaps[-_RECENT_PASSES:]) <= (0.95 * self.aim + 1e-9) * self._scale
        return bool(near and self.pass_count >= self._next_appraisal)

    def _stalled(self) -> bool:
        """The bound has all but stood still for the last third of the passes, and the gap has not narrowed."""
        span = max(_STALL_PASSES, len(self._bounds) // 3)
        if len(self._bounds) <= span:
            return False
        still = self._bounds[-span] - self._bounds[-1] <= (0.01 * self.aim + 1e-10) * self._scale
        earlier, later = np.array_split(np.array(self._gaps[-span:]), 2)
        return bool(still and later.mean() >= 0.9 * earlier.mean() - 1e-10 * self._scale)

    def _widen(self, budget: Budget) -> None:
        self._widened, self.appraisal = True, None
        if self._last:
            widen(self.policy, self._last, self.aim * self._scale, self.random, budget)
