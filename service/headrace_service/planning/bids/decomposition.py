"""Bids by scenario decomposition (ADMM).

Each branch of the tree plans alone, pulled towards the current orders and paying a multiplier for what it sells. The
orders are then fitted to the plans, and the multipliers move with what still differs. With the multipliers alone,
the branches' optima bound what any bids can earn. In the last rounds the branches settle which units run, a few at a
time, so that the orders come to fit schedules that can be run.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial.distance import cdist

from headrace_service.domain.base import Floats
from headrace_service.planning.bids.auction import Auction
from headrace_service.planning.bids.branch import Response, Seller
from headrace_service.planning.bids.fitting import OrderFitter
from headrace_service.planning.bids.sellers import Outline, last_basis, outline, respond_from
from headrace_service.programs.budget import Budget
from headrace_service.programs.linear import applied
from headrace_service.programs.teams import Tasks, Team
from headrace_service.river.objective import risk_weights

# The pull's cost for each MWh when a branch strays by all its capacity, in spreads of the price among scenarios.
STIFFNESS = 2.0


class Decomposition:
    def __init__(self, auction: Auction, team: Team, budget: Budget) -> None:
        desk, outlook = auction.desk, auction.desk.case.outlook
        self.auction, self.team, count = auction, team, len(outlook.tops)
        self.sellers = team.ask(outline, dict.fromkeys(range(count if desk.may_overcommit else count + 1), ()), budget)
        self.branches = self.sellers[:count]
        self.chances = self.weights = outlook.node_probability[outlook.tops]
        self.fitter = OrderFitter(auction, [seller.clearing for seller in self.sellers])
        self.splits = np.cumsum([len(seller.mass) for seller in self.sellers])[:-1]
        self.multiplier = np.zeros(self.fitter.clearing.shape[0])
        self.volumes, self.bound, self.rounds = np.zeros(auction.size), np.inf, 0
        # After the last round: the mean MW between branches and orders, and a branch's fractional on/off values.
        self.straying = self.loose = np.inf
        spread = float(np.std(outlook.price[outlook.paths[:, desk.day]], axis=0).mean())
        self.stiffness = STIFFNESS * max(spread, 1.0) / max(desk.capacity(1) + desk.capacity(-1), 1e-3)

    def begin(self, volumes: Floats, budget: Budget) -> None:
        """The first round, from a guess. It goes in waves, so that most branches start from the basis of a like one."""
        branches, terms, responses = self.branches, self._terms(volumes), dict[int, Response]()
        for number, wave in enumerate(_waves(self.branches)):
            likes = dict.fromkeys(wave.values(), ())
            bases = dict(zip(likes, self.team.ask(last_basis, likes, budget), strict=True))
            starts = {at: bases[like] for at, like in wave.items() if branches[at].shape == branches[like].shape}
            asked = [*wave, *(() if number else range(len(self.branches), len(self.sellers)))]
            tasks = {at: (starts.get(at), *terms[at]) for at in asked}
            responses |= dict(zip(asked, self.team.ask(respond_from, tasks, budget), strict=True))
        self.volumes = volumes
        self._coordinate([responses[at] for at in range(len(self.sellers))])

    def step(self, budget: Budget, *, choosing: bool = False) -> None:
        """One round. While `choosing`, each branch also holds some more of its units on or off."""
        respond = Seller.choose if choosing else Seller.respond
        self._coordinate(self.team.ask(respond, self._terms(self.volumes), budget))

    def tighten_bound(self, budget: Budget) -> None:
        multipliers = {at: (own,) for at, own in enumerate(self._parts(self.multiplier))}
        values = self.team.ask(Seller.best_at, multipliers, budget)
        weights = self._with_spike(self.weights)
        pay = np.concatenate([weight * seller.mass for weight, seller in zip(weights, self.sellers, strict=True)])
        bound = weights @ values + self.fitter.most_paid(pay * self.multiplier, budget)
        self.bound = min(self.bound, float(bound))

    def _terms(self, volumes: Floats) -> Tasks:
        """Each seller's target, multiplier and stiffness."""
        targets, multipliers = self._parts(applied(self.fitter.clearing, volumes)), self._parts(self.multiplier)
        return {at: (targets[at], multipliers[at], self.stiffness) for at in range(len(self.sellers))}

    def _coordinate(self, responses: Sequence[Response]) -> None:
        self._reweigh(responses)
        sold, mass = np.concatenate([each.sold for each in responses]), self._mass
        self.volumes = self.fitter.nearest(sold + self.multiplier / self.stiffness, mass, self.volumes)
        straying = sold - self.fitter.clearing @ self.volumes
        self.multiplier = self.multiplier + self.stiffness * straying
        self.straying = float(np.average(np.abs(straying), weights=mass))
        self.loose = float(np.mean([each.loose for each in responses]))

    @property
    def _mass(self) -> Floats:
        weights = self._with_spike(np.maximum(self.weights, 1e-3 * self.chances + 1e-9))
        return np.concatenate([weight * seller.mass for weight, seller in zip(weights, self.sellers, strict=True)])

    def _with_spike(self, weights: Floats) -> Floats:
        return np.append(weights, np.full(len(self.sellers) - len(weights), 1 / len(weights)))

    def _parts(self, joined: Floats) -> list[Floats]:
        return np.split(joined, self.splits)

    def _reweigh(self, responses: Sequence[Response]) -> None:
        """With risk aversion, the running mean of the worst-case weights. Any such mean keeps the bound true."""
        self.rounds += 1
        values = np.array([each.value for each in responses[: len(self.branches)]])
        worst = risk_weights(values, self.chances, self.auction.desk.case.risk)
        self.weights = self.weights + (worst - self.weights) * 2 / (self.rounds + 1)


def _waves(branches: Sequence[Outline]) -> Iterator[dict[int, int]]:
    """Ever larger groups of branches, each with the earlier one whose prices are most like its own."""
    prices = np.array([branch.prices for branch in branches])
    done = [int(np.abs(prices - prices.mean(axis=0)).sum(axis=1).argmin())]
    yield {done[0]: done[0]}
    while left := sorted(set(range(len(branches))) - set(done)):
        distances = cdist(prices[left], prices[done], "cityblock")
        spread = np.unique(np.linspace(0, len(left) - 1, 2 * len(done)).astype(int))
        wave = np.argsort(prices[left].mean(axis=1), kind="stable")[spread]
        yield {left[at]: done[distances[at].argmin()] for at in wave}
        done += [left[at] for at in wave]
