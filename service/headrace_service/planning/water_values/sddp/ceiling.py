"""First planes for a horizon that repeats, which has no end to work back from."""

import numpy as np

from headrace_service.domain.base import Floats
from headrace_service.planning.water_values.sddp.node import Node
from headrace_service.planning.water_values.sddp.policy import CutPolicy
from headrace_service.programs.budget import Budget

_PRICE_QUANTILES = (0.15, 0.35, 0.5, 0.65, 0.85)


def add_ceilings(policy: CutPolicy, budget: Budget) -> None:
    """If water can be bought and sold at one price, the stages come apart, and no policy earns more than they do."""
    study = policy.study
    prices = np.quantile(np.concatenate([stage.price.ravel() for stage in study.chain.stages]), _PRICE_QUANTILES)
    to_sea = np.array(list(study.energy.to_sea.values()))
    for price in np.unique([0.0, *np.maximum(prices, 0) * policy.weights[0]]):
        slopes = [price * to_sea @ layout.stored for layout in policy.problem.layouts]
        gains = [_gains(policy, stage, slopes[stage], slopes[stage + 1], budget) for stage in range(len(slopes) - 1)]
        for pool, slope, values in zip(policy.pools, slopes, _for_ever(policy, gains), strict=False):
            pool.add(np.zeros((1, len(slope))), values[:, None], np.tile(slope, (len(values), 1, 1)))


def _gains(policy: CutPolicy, stage: int, buying: Floats, selling: Floats, budget: Budget) -> Floats:
    """By node: the most that it earns from any state."""
    lower = np.array(
        [0.0 if part.kind in ("water", "arriving") else -np.inf for part in policy.problem.layouts[stage].parts]
    )
    upper, plane = np.full(len(lower), np.inf), np.append(selling, 0.0)

    nodes = (Node(program, policy.weights) for program in policy.problem.programs[stage])
    return np.array([node.solve_freely(lower, upper, buying, lambda _: plane, budget) for node in nodes])


def _for_ever(policy: CutPolicy, gains: list[Floats]) -> list[Floats]:
    """By stage and node, the expected sum of all gains from there on."""
    study, count = policy.study, len(gains[0])
    discounts = study.discount[1:] / study.discount[:-1]
    moves = [discount * stage.onward for discount, stage in zip(discounts, study.chain.stages, strict=True)]
    once, again = np.zeros(count), np.eye(count)
    for gain, move in zip(reversed(gains), reversed(moves), strict=True):
        once, again = gain + move @ once, move @ again
    values: list[Floats] = [np.linalg.solve(np.eye(count) - again, once).astype(float)]
    for gain, move in zip(reversed(gains), reversed(moves), strict=True):
        values.append(gain + move @ values[-1])
    return values[:0:-1]
