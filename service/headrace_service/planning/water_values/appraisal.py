"""What following a policy earns: exactly on a small lattice, and otherwise with an interval."""

from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from headrace_service.domain.base import Floats, Ints
from headrace_service.planning.optimise import NoPlanError
from headrace_service.planning.parallel import spread
from headrace_service.planning.water_values.figures import Money
from headrace_service.planning.water_values.study import Study
from headrace_service.planning.water_values.walks import Paths, Policy, Walk, all_paths, joined, stratified, walk
from headrace_service.programs.budget import Budget

MAX_LISTED_PATHS = 1000
MAX_TRACE_VALUES = 30_000_000
# Small, so that there is an answer even when time is short.
_FIRST_BATCH = 10
# Lots after the first may go to other cores or machines.
_BATCHES_IN_LOT = 5
# A horizon that repeats is followed for about so many stages, and for at least so many rounds.
_STAGES_FOLLOWED, _LEAST_ROUNDS = 100, 3


@dataclass(frozen=True)
class Batch:
    size: int
    seed: int


@dataclass(frozen=True, eq=False)
class Appraisal:
    """`first` is the first round of the horizon, and `weights` its paths' probabilities.

    `money` and `ending` are means over all rounds, and `total` is their sum with luck taken out. `value` is that total
    weighed by the risk aversion, and `margin` half the width of its 95% interval. None of the two counts `steering`.
    """

    first: Walk
    weights: Floats
    money: Floats
    ending: float
    total: float
    value: float
    margin: float
    steering: float
    exact: bool
    lax: bool

    @property
    def revenue(self) -> float:
        return float(self.money[Money.ENERGY] + self.money[Money.RESERVES])

    @property
    def scale(self) -> float:
        """What gaps are measured against."""
        return max(abs(self.revenue), 1.0)

    def gap(self, bound: float) -> float:
        """For a bound that counts steering, as the policy's own values do."""
        return max(bound - self.steering - self.value, 0.0) / self.scale

    def shows_gap(self, bound: float, wanted: float) -> bool:
        return self.gap(bound) + self.margin / self.scale <= wanted + 1e-9 + 1e-12 * abs(bound) / self.scale


def can_list_paths(study: Study) -> bool:
    chain, asked = study.chain, study.simulation.path_count
    most = min(asked or MAX_LISTED_PATHS, most_paths(study))
    return not chain.repeats and chain.path_count <= most


def most_paths(study: Study) -> int:
    """As many as there is room to keep the traces of."""
    return max(MAX_TRACE_VALUES // (study.case.steps.count * (2 * len(study.storage) + 1)), 2)


def appraise(policy: Policy, count: int, batch: int, random: np.random.Generator, budget: Budget) -> Appraisal:
    """Draws `count` paths, `batch` at a time, or as many as there is time for."""
    study = policy.study
    if can_list_paths(study):
        return _along_all_paths(policy, budget)
    count = min(count, most_paths(study))
    sizes = np.diff([0, *range(_FIRST_BATCH, count, batch), count]).tolist() if count > batch else [count]
    wanted = [Batch(*each) for each in zip(sizes, random.integers(2**62, size=len(sizes)).tolist(), strict=True)]
    first, *lots = (wanted[at : at + _BATCHES_IN_LOT] for at in range(0, len(wanted), _BATCHES_IN_LOT))
    if not (batches := _follow_lot(policy, first, budget)):
        raise NoPlanError(infeasible=False)
    if lots and not budget.spent:
        batches += [batch for lot in spread(_follow_afresh, policy, lots, budget) for batch in lot]
    plain, tilted = ([joined(each) for each in zip(*kind, strict=True)] for kind in zip(*batches, strict=True))
    return estimate(study, plain, tilted)


def _follow_lot(policy: Policy, lot: list[Batch], budget: Budget) -> list[tuple[list[Walk], list[Walk]]]:
    """As many of the batches as there is time for."""
    done = []
    with suppress(NoPlanError):
        for batch in lot:
            done.append(follow(policy, batch, budget))
    return done


def _follow_afresh(policy: Policy, lot: list[Batch], budget: Budget) -> list[tuple[list[Walk], list[Walk]]]:
    """A copy warms solvers of its own, so a lot's paths are the same wherever, and after whatever, it runs."""
    return _follow_lot(copy(policy), lot, replace(budget, cores=1))


def follow(policy: Policy, batch: Batch, budget: Budget) -> tuple[list[Walk], list[Walk]]:
    """The rounds of a batch, plain and tilted. With a copy of the policy, any process can do this."""
    random = np.random.default_rng(batch.seed)
    plain = _rounds(policy, batch.size, random, budget, tilted=False)
    return plain, _rounds(policy, batch.size, random, budget, tilted=True) if policy.study.averse else plain


def estimate(study: Study, plain: list[Walk], tilted: list[Walk]) -> Appraisal:
    """From the rounds of paths that were drawn by their probabilities, and by the risk aversion's weights."""
    shares, count = _round_shares(study, len(plain)), len(plain[0].luck)
    money = np.tensordot(shares, [each.money.mean(axis=0) for each in plain], 1)
    values, steering = _values(study, tilted)
    margin = float(stdtrit(count - 1, 0.975) * values.std(ddof=1) / np.sqrt(count)) if count > 1 else np.inf
    ending = 0.0 if study.chain.repeats else float(plain[0].ending.mean())
    total, lax = float(_values(study, plain)[0].mean()), any(each.lax for each in (*plain, *tilted))
    weights = np.full(count, 1 / count)
    return Appraisal(plain[0], weights, money, ending, total, float(values.mean()), margin, steering, False, lax)


def _values(study: Study, rounds: list[Walk]) -> tuple[Floats, float]:
    """Each path's money less its luck, and the mean steering that this leaves out."""
    shares = _round_shares(study, len(rounds))
    guided = rounds[0].promised - shares @ np.array([each.shortfall for each in rounds])
    steering = shares @ np.array([each.money[:, Money.STEERING] for each in rounds])
    luck = shares @ np.array([each.luck for each in rounds])
    if steering.std() > 0 and luck.std() > 0:  # part of the luck is then steering's, and must stay with it
        steering = steering - luck * np.cov(steering, luck)[0, 1] / luck.var(ddof=1)
    return guided - steering, float(steering.mean())


def _round_shares(study: Study, count: int) -> Floats:
    """Each round's discount. Where the horizon repeats, the last round also stands for all that follow it."""
    shares = study.discount[-1] ** np.arange(count, dtype=float)
    if study.chain.repeats:
        shares[-1] /= 1 - study.discount[-1]
    return np.asarray(shares)


def _rounds(policy: Policy, count: int, random: np.random.Generator, budget: Budget, *, tilted: bool) -> list[Walk]:
    study, stage_count = policy.study, len(policy.study.chain.stages)
    rounds = [walk(policy, Paths.drawn(policy, count, random, tilted=tilted), budget)]
    wanted = max(_STAGES_FOLLOWED // stage_count, _LEAST_ROUNDS) if study.chain.repeats else 1
    while len(rounds) < wanted:
        paths = rounds[-1].onward(study.chain, stratified(count, stage_count, random), tilted=tilted)
        rounds.append(walk(policy, paths, budget))
    return rounds


def _along_all_paths(policy: Policy, budget: Budget) -> Appraisal:
    study = policy.study
    nodes, weights = all_paths(study.chain)
    starts, chances = np.tile(policy.start, (len(nodes), 1)), np.tile(study.chain.initial, (len(nodes), 1))
    found = walk(policy, replace(Paths(0, starts, chances, np.empty(0)), nodes=nodes, tilted=True), budget)
    guided = found.money.sum(axis=1) + found.ending
    totals = guided - found.money[:, Money.STEERING]
    value, ending, total = _nested(study, nodes, totals), float(weights @ found.ending), float(weights @ totals)
    steering = _nested(study, nodes, guided) - value
    return Appraisal(found, weights, weights @ found.money, ending, total, value, 0.0, steering, True, found.lax)


def _nested(study: Study, nodes: Ints, totals: Floats) -> float:
    """The paths' totals, with the risk aversion applied at each branching from the last to the first."""
    chain = study.chain
    for stage in reversed(range(nodes.shape[1])):
        forks = np.append(True, (np.diff(nodes[:, :stage], axis=0) != 0).any(axis=1))
        values = np.zeros((forks.sum(), chain.stages[stage].node_count))
        values[forks.cumsum() - 1, nodes[:, stage]] = totals
        nodes = nodes[forks]
        totals = study.adjusted(values, chain.stages[stage - 1].onward[nodes[:, stage - 1]] if stage else chain.initial)
    return float(totals[0])
