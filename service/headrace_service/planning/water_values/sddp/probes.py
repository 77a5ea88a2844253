"""States that the policy seldom reaches, but that water values are given for."""

from contextlib import suppress

import numpy as np

from headrace_service.domain.base import Floats
from headrace_service.planning.optimise import NoPlanError
from headrace_service.planning.water_values.cuts import FILLINGS, Tangents, just_inside
from headrace_service.planning.water_values.sddp.policy import CutPolicy
from headrace_service.planning.water_values.walks import Paths, Walk, stratified, walk
from headrace_service.programs.budget import Budget

_PROBES_AT_ONCE = 6
# Widening may take this share of the solves that training took, or else so many.
_SHARE_OF_WORK, _LEAST_SOLVES = 0.15, 4000
_VISITS_KEPT = 60
# A reservoir with less than this share of the largest storage is probed alone only when empty and when full.
_SMALL = 0.05


def nudged_start(policy: CutPolicy) -> Floats:
    """With a little more in every reservoir, so that at a kink the slope is that of one Mm3 more."""
    state, count = policy.start.copy(), len(policy.study.storage)
    state[:count] += 1e-4 * np.maximum(policy.study.storage, policy.problem.programs[0][0].frame.units[:count])
    return state


def probes(policy: CutPolicy, centre: Floats) -> tuple[Floats, Floats]:
    """States with all reservoirs from empty to full together, and with each alone."""
    study, count = policy.study, len(policy.study.storage)
    levels = study.lowest + just_inside(FILLINGS)[:, None] * study.storage
    together, alone = np.tile(centre, (len(levels), 1)), [np.empty((0, len(centre)))]
    together[:, :count] = np.where(study.storage > 0, levels, centre[:count])
    for row in np.flatnonzero(study.storage) if np.count_nonzero(study.storage) > 1 else ():
        own = levels[:, row] if study.storage[row] >= _SMALL * study.storage.max() else levels[[0, 5, -1], row]
        alone.append(np.tile(centre, (len(own), 1)))
        alone[-1][:, row] = own
    return together, np.vstack(alone)


def widen(policy: CutPolicy, seen: Walk, allowed: float, random: np.random.Generator, budget: Budget) -> None:
    """Passes from the probes of each value time, until those fall short by at most `allowed` or the work is used."""
    study, stage_count = policy.study, len(policy.study.chain.stages)
    edges = {edge % stage_count for edge in study.value_edges if edge < stage_count or study.chain.repeats}
    found = {edge: probes(policy, seen.states[edge].mean(axis=0)) for edge in sorted(edges)}
    lots = [(0, np.tile(nudged_start(policy), (2, 1)))]
    for kind in range(2):
        own = [(edge, lot) for edge, each in found.items() for lot in _lots(each[kind])]
        lots += [own[at] for at in random.permutation(len(own))]
    last, calm = policy.solve_count + max(_SHARE_OF_WORK * policy.solve_count, _LEAST_SOLVES), 0
    try:
        while calm < 2:
            shortfalls = []
            for edge, states in lots:
                if policy.solve_count >= last:
                    return
                shortfalls.append(_pass_from(policy, edge, states, random, budget))
            calm = calm + 1 if max(shortfalls) <= allowed else 0
    except NoPlanError:
        return


def _lots(states: Floats) -> list[Floats]:
    count = -(-len(states) // _PROBES_AT_ONCE)
    return [states[first::count] for first in range(count)]


def _pass_from(policy: CutPolicy, edge: int, states: Floats, random: np.random.Generator, budget: Budget) -> float:
    chain = policy.study.chain
    draws, chances = stratified(len(states), len(chain.stages), random), np.tile(chain.chances[edge], (len(states), 1))
    found = walk(policy, Paths(edge, states, chances, draws), budget)
    for stage in reversed(range(edge, len(chain.stages))):
        policy.cut(stage, found.states[stage - edge], budget)
    return float(found.shortfall.max())


def tangents_at(policy: CutPolicy, edge: int, visited: Floats, centre: Floats, budget: Budget) -> Tangents:
    """Planes over stored water, with the rest of the state held at its `centre`. Out of time, the cuts must do."""
    study, count, stored = policy.study, len(policy.study.storage), policy.problem.layouts[edge].stored
    near = np.tile(centre, (min(len(visited), _VISITS_KEPT) + 1, 1))
    near[1:, :count] += (visited[np.linspace(0, len(visited) - 1, len(near) - 1).astype(int)] - centre) @ stored.T
    far = np.vstack(probes(policy, centre))
    between = centre + 0.15 * (far[: len(FILLINGS)] - centre)
    states = np.vstack([near, between, far])
    with suppress(NoPlanError):
        policy.cut(edge % len(study.chain.stages), np.vstack([centre, between, far]), budget)
    values, slopes = policy.pools[edge].tangents(states)
    reach = np.abs(states - centre)[:, :count].sum(axis=1) / max(study.storage.sum(), 1e-9)
    reach[: len(near)] = 0
    return Tangents(states @ stored.T, values, slopes[..., :count], reach)
