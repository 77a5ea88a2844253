"""Back through the steps on a grid of volumes, and round again to a steady state."""

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Literal

import numpy as np

from headrace_service.domain.base import Floats
from headrace_service.domain.lattice import Stage
from headrace_service.planning.optimise import NoPlanError
from headrace_service.planning.water_values.sdp.curves import Curves, Pieces, along, halfway
from headrace_service.planning.water_values.sdp.releases import merged, release_all_or_nothing
from headrace_service.planning.water_values.sdp.steps import MONEY, StepGains
from headrace_service.programs.budget import Budget

Kind = Literal["chords", "tangents", "all_or_nothing"]

# Volumes closer than this share of the storage count as one.
_SAME = 1e-8
# From this round on a grid keeps its volumes, or the rounds might never settle.
_FIXED_FROM_ROUND = 3
_MAX_ROUNDS = 5000


@dataclass(frozen=True, eq=False)
class Sweep:
    """`entries` is the value by edge, given the node that follows. `afters` is by step: that of its end volume."""

    entries: list[Curves]
    afters: list[Curves]


class Recursion:
    """Chords lie below a concave value and tangents above it, so one gives a policy and the other a bound.

    Each step adds to the even grid the volumes at which the value bends most. With few bends, both are then exact.
    """

    def __init__(self, gains: StepGains, kind: Kind, volume_count: int) -> None:
        self.gains, self.study, self.kind = gains, gains.study, kind
        self.grid = np.linspace(gains.lowest, gains.highest, volume_count)
        self.sweep_count = 0
        self._volumes: dict[int, Floats] = {}

    def to_the_end(self, budget: Budget) -> Sweep:
        """For a horizon that ends."""
        planes = self.study.end_planes
        order = np.argsort(-planes.slopes[:, 0])
        slopes, intercepts = planes.slopes[order, 0], planes.intercepts[order]
        volumes = self._with(-1, _crossings(slopes, intercepts))
        end = Curves(volumes, (intercepts + volumes[:, None] * slopes).min(axis=1)[None])
        return self.sweep(end.as_tangents() if self.kind == "tangents" else end, budget)

    def to_steady_state(self, guess: Curves | None, share: float, budget: Budget) -> tuple[Sweep, float]:
        """Also gives the most by which the steady state can lie above the sweep, after MacQueen.

        It stops when that, and the most by which it can lie below, are within `share` of the highest value.
        """
        study, volumes = self.study, self._with(-1, np.empty(0))
        end = guess or Curves(volumes, np.zeros((len(study.chain.initial), len(volumes))))
        end, rest = end.as_tangents() if self.kind == "tangents" else end, study.discount[-1] / (1 - study.discount[-1])
        while True:
            started, sweep = budget.elapsed, self.sweep(end, budget)
            changes, start = _changes(end, sweep.entries[0]), study.case.start_volumes
            by_node = (sweep.entries[0].at(start) - end.at(start))[0]
            level = float(study.chain.initial @ by_node)
            first = sweep.entries[0].raised(rest * level)
            settled = rest * np.ptp(changes) <= share * max(first.values.max(), 1.0)
            if settled or self.sweep_count >= _MAX_ROUNDS or budget.left < 2 * (budget.elapsed - started):
                return self._raised(sweep, (1 + rest) * level, first), float(rest * (changes.max() - level))
            end = first if study.averse else sweep.entries[0].raised((self._rounds_to_come @ by_node)[:, None])

    @cached_property
    def _rounds_to_come(self) -> Floats:
        """From what a round adds in each node, to what all later rounds would if they added the same."""
        moves = self.study.discount[-1] * reduce(np.matmul, (stage.onward for stage in self.study.chain.stages))
        return np.linalg.solve(np.eye(len(moves)) - moves, moves).astype(float)

    def sweep(self, end: Curves, budget: Budget) -> Sweep:
        entries, afters = [end], []
        self.sweep_count += 1
        for stage in reversed(self.study.chain.stages):
            curves = self._expected(stage, entries[-1])
            for step in reversed(range(stage.first, stage.end)):
                if budget.spent:
                    raise NoPlanError(infeasible=False)
                afters.append(self._with_volume_cost(step, curves))
                curves = self._step_back(step, afters[-1])
            entries.append(curves)
        return Sweep(entries[::-1], afters[::-1])

    def _raised(self, sweep: Sweep, amount: float, first: Curves) -> Sweep:
        """As it would be had it ended `amount` higher."""
        by_edge, by_step = (amount * each[-1] / each for each in (self.study.discount, self.study.case.discount))
        entries = [curves.raised(lift) for curves, lift in zip(sweep.entries, by_edge, strict=True)]
        afters = [curves.raised(lift) for curves, lift in zip(sweep.afters, by_step, strict=True)]
        return Sweep([*entries[:-1], first], afters)

    def _expected(self, stage: Stage, later: Curves) -> Curves:
        if not self.study.averse:
            slopes = None if later.slopes is None else stage.onward @ later.slopes
            return Curves(later.volumes, stage.onward @ later.values, slopes)
        weights = self.study.weigh(later.values.T, stage.onward[:, None])
        slopes = None if later.slopes is None else np.einsum("ivj,jv->iv", weights, later.slopes)
        return Curves(later.volumes, np.einsum("ivj,jv->iv", weights, later.values), slopes)

    def _with_volume_cost(self, step: int, curves: Curves) -> Curves:
        if self.gains.volumes is None:
            return curves
        cost = Curves(curves.volumes, np.array([self.gains.volume_cost(step, curves.volumes)]))
        if curves.slopes is None:
            return Curves(curves.volumes, curves.values + cost.values)
        return Curves(curves.volumes, curves.values + halfway(cost.values), curves.slopes + cost.pieces().slopes)

    def _step_back(self, step: int, after: Curves) -> Curves:
        gains, discount = self.gains, self.gains.discount[step]
        if self.kind == "all_or_nothing":
            volumes, count = self._with(step - 1, np.empty(0)), len(after.values)
            nodes = np.repeat(np.arange(count), len(volumes))
            ends, figures = release_all_or_nothing(gains, step, after, nodes, np.tile(volumes, count))
            return Curves(
                volumes, discount * (figures[:, MONEY].sum(axis=1) + after.own(nodes, ends)).reshape(count, -1)
            )
        pieces, start, _ = merged(gains, gains.releases, step, after.pieces())
        corners, values = pieces.corners(start)
        if self.sweep_count < _FIXED_FROM_ROUND:
            self._volumes[step] = self._with(step - 1, self._bends(pieces, corners))
        volumes = self._volumes[step]
        if self.kind == "chords":
            return Curves(volumes, discount * along(volumes, corners, values))
        middles = halfway(volumes)
        slopes = [own[np.searchsorted(at[1:-1], middles)] for at, own in zip(corners, pieces.slopes, strict=True)]
        return Curves(volumes, discount * along(middles, corners, values), discount * np.array(slopes))

    def _bends(self, pieces: Pieces, corners: Floats) -> Floats:
        """The corners that the even grid would cut most, for their slopes."""
        inner, slopes = corners[:, 1:-1], pieces.slopes
        place = np.clip((inner - self.grid[0]) / (self.grid[1] - self.grid[0]), 0, len(self.grid) - 1) % 1
        steepness = np.abs(slopes[:, 1:]) + np.abs(slopes[:, :-1]) + self.study.dearest_water
        cut = (np.abs(np.diff(slopes)) / steepness * place * (1 - place)).ravel()
        most = min(len(self.grid) // 2, cut.size)
        chosen = np.argpartition(-cut, most - 1)[:most]
        return np.asarray(inner.ravel()[chosen[cut[chosen] > 1e-11]])

    def _with(self, step: int, extra: Floats) -> Floats:
        """The grid for the end of a step, with the volumes at which its limits and targets begin to cost."""
        low, high = self.grid[0], self.grid[-1]
        same, extra = _SAME * (high - low), np.concatenate([extra, self.gains.volume_kinks(step)])
        volumes = np.sort(np.concatenate([self.grid, extra[(extra > low + 2 * same) & (extra < high - 2 * same)]]))
        return np.asarray(volumes[np.append(True, np.diff(volumes) > same)])


def _crossings(slopes: Floats, intercepts: Floats) -> Floats:
    """Where the lowest of some lines, in falling order of slope, changes."""
    line, found = int(np.lexsort((intercepts, -slopes))[0]), []
    while (flatter := np.flatnonzero(slopes < slopes[line])).size:
        crossings = (intercepts[flatter] - intercepts[line]) / (slopes[line] - slopes[flatter])
        line = int(flatter[crossings.argmin()])
        found.append(crossings.min())
    return np.array(found)


def _changes(before: Curves, after: Curves) -> Floats:
    """From one to the other, at every corner of both."""
    old, new, changes = before.pieces().corners(before.volumes[0]), after.pieces().corners(after.volumes[0]), []
    for node in range(len(after.values)):
        volumes = np.concatenate([old[0][node], new[0][node]])
        changes.append(np.interp(volumes, new[0][node], new[1][node]) - np.interp(volumes, old[0][node], old[1][node]))
    return np.concatenate(changes)
