"""The policy that a sweep makes, and its tables."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from headrace_service.domain.base import MM3_PER_M3S_HOUR, Floats, Ints
from headrace_service.planning.water_values.cuts import Tangents
from headrace_service.planning.water_values.figures import Money
from headrace_service.planning.water_values.results import NodeTable, StageTable
from headrace_service.planning.water_values.sdp.curves import Curves, Pieces, halfway
from headrace_service.planning.water_values.sdp.recursion import Sweep
from headrace_service.planning.water_values.sdp.releases import release_all_or_nothing, release_any, spills_below_crest
from headrace_service.planning.water_values.sdp.steps import MONEY, POWER, SPILL, StepGains
from headrace_service.planning.water_values.study import Study
from headrace_service.planning.water_values.walks import Moves
from headrace_service.programs.budget import Budget

_MAX_TANGENTS = 1500


@dataclass(eq=False)
class GridPolicy:
    """Its state is the volume."""

    study: Study
    start: Floats
    gains: StepGains
    sweep: Sweep

    def values(self, edge: int, states: Floats) -> Floats:
        return self.sweep.entries[edge].at(states[:, 0])

    def decide(self, stage: int, nodes: Ints, states: Floats, budget: Budget) -> Moves:
        gains, steps, volumes = self.gains, self.study.chain.stages[stage], states[:, 0]
        release = release_all_or_nothing if self.study.sdp.all_or_nothing else release_any
        money, traces = np.zeros((len(nodes), len(Money))), np.empty((len(nodes), 3, steps.step_count))
        discount, lax = 1.0, False
        for at, step in enumerate(range(steps.first, steps.end)):
            volumes, figures = release(gains, step, self.sweep.afters[step], nodes, volumes)
            discount, lax = (
                discount * gains.discount[step],
                lax or bool(spills_below_crest(gains, volumes, figures).any()),
            )
            money += discount * figures[:, MONEY]
            if gains.volumes:
                money += discount * gains.volumes.at(np.full(len(nodes), step), volumes)[:, MONEY]
            traces[:, 0, at], traces[:, 1, at], traces[:, 2, at] = volumes, figures[:, POWER], figures[:, SPILL]
        return Moves(volumes[:, None], money, traces, lax=lax)

    def slopes(self, edge: int, volumes: Floats) -> Floats:
        """By volume and node: what one Mm3 more is worth."""
        curves = self._concave(edge)
        return curves.pieces().slopes[:, curves.piece_of(volumes + 1e-7 * self.study.storage[0])].T

    def tangents(self, edge: int, visited: Floats) -> Tangents:
        curves = self._concave(edge)
        kept = slice(None, None, -(-len(curves.volumes) // _MAX_TANGENTS))
        middles, slopes = halfway(curves.volumes)[kept], curves.pieces().slopes[:, kept]
        reach = np.maximum(np.maximum(visited.min() - middles, middles - visited.max()), 0) / self.study.storage[0]
        return Tangents(middles[:, None], halfway(curves.values)[:, kept].T, slopes.T[..., None], reach)

    def table(self, index: int, volumes: Floats, budget: Budget) -> StageTable:
        study, stage = self.study, self.study.chain.stages[index]
        nodes, starts = np.repeat(np.arange(stage.node_count), len(volumes)), np.tile(volumes, stage.node_count)
        moves = self.decide(index, nodes, starts[:, None], budget)
        mm3 = MM3_PER_M3S_HOUR * study.case.steps.hours[stage.first : stage.end]
        spills = moves.traces[:, 2] @ mm3
        releases = np.maximum(starts + (stage.inflow[:, 0] @ mm3)[nodes] - moves.states[:, 0] - spills, 0)
        columns = (self.slopes(index, volumes).T, *(each.reshape(-1, len(volumes)) for each in (releases, spills)))
        tables = [NodeTable(*own) for own in zip(*np.round(columns, 6), strict=True)]
        energies = (volumes - volumes[0]) * next(iter(study.energy.to_sea.values()))
        return StageTable(study.case.steps.time(stage.first), volumes, energies, tables)

    def _concave(self, edge: int) -> Curves:
        """All or nothing makes a value rise in stairs. Its water values are those of the hull above them."""
        curves = self.sweep.entries[edge]
        if not self.study.sdp.all_or_nothing:
            return curves
        pieces = curves.pieces()
        slopes = [
            isotonic_regression(own, weights=np.diff(curves.volumes), increasing=False).x for own in pieces.slopes
        ]
        return Curves(curves.volumes, Pieces(pieces.first, pieces.widths, np.array(slopes)).corners(0.0)[1])
