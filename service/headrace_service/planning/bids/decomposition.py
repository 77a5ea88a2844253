"""Bids by scenario decomposition (ADMM).

Each branch of the tree plans alone, pulled towards the current orders and paying a multiplier for what it sells. The
orders are then fitted to the plans, and the multipliers move with what still differs. With the multipliers alone,
the branches' optima bound what any bids can earn.
"""

from collections.abc import Sequence

import numpy as np

from headrace_service.domain.base import Floats
from headrace_service.planning.bids.auction import Auction
from headrace_service.planning.bids.branch import Branch, Response, Seller, Spike
from headrace_service.planning.bids.fitting import OrderFitter
from headrace_service.planning.parallel import in_parallel
from headrace_service.programs.budget import Budget
from headrace_service.river.objective import risk_weights

# The pull's cost for each MWh when a branch strays by all its capacity, in spreads of the price among scenarios.
STIFFNESS = 2.0


class Decomposition:
    def __init__(self, auction: Auction, branches: Sequence[Branch]) -> None:
        desk, outlook = auction.desk, auction.desk.case.outlook
        self.auction, self.branches = auction, branches
        self.sellers: list[Seller] = [*branches, *([] if desk.may_overcommit else [Spike(auction)])]
        self.chances = self.weights = outlook.node_probability[outlook.tops]
        self.fitter = OrderFitter(auction, [seller.clearing for seller in self.sellers])
        self.splits = np.cumsum([len(seller.mass) for seller in self.sellers])[:-1]
        self.multiplier = np.zeros(self.fitter.clearing.shape[0])
        self.volumes, self.bound, self.rounds = np.zeros(auction.size), np.inf, 0
        spread = float(np.std(outlook.price[outlook.paths[:, : desk.day]], axis=0).mean())
        self.stiffness = STIFFNESS * max(spread, 1.0) / max(desk.capacity(1) + desk.capacity(-1), 1e-3)

    def begin(self, budget: Budget) -> None:
        """Fits the orders to what each branch would sell if it knew its prices."""
        first = self.sellers[0]
        first.best_at(0 * first.mass, budget)
        for branch in self.branches[1:]:
            if branch.form.matrix.shape == first.form.matrix.shape:
                branch.solver.start_from(first.solver)
        responses = self.tighten_bound(budget)
        mass = self._mass
        mass[sum(len(branch.mass) for branch in self.branches) :] = 0
        self.volumes = self.fitter.nearest(np.concatenate([each.made for each in responses]), mass, self.volumes)
        self._reweigh(responses)

    def step(self, budget: Budget, *, whole: bool = False) -> float:
        """One round. Gives the mean MW by which the branches still differ from the orders."""
        targets, multipliers = self._parts(self.fitter.clearing @ self.volumes), self._parts(self.multiplier)
        responses = in_parallel(
            lambda at: self.sellers[at].respond(targets[at], multipliers[at], self.stiffness, budget, whole=whole),
            range(len(self.sellers)),
            budget,
        )
        self._reweigh(responses)
        sold, mass = np.concatenate([each.sold for each in responses]), self._mass
        self.volumes = self.fitter.nearest(sold + self.multiplier / self.stiffness, mass, self.volumes)
        straying = sold - self.fitter.clearing @ self.volumes
        self.multiplier = self.multiplier + self.stiffness * straying
        return float(np.average(np.abs(straying), weights=mass))

    def tighten_bound(self, budget: Budget) -> list[Response]:
        multipliers = self._parts(self.multiplier)
        responses = in_parallel(
            lambda at: self.sellers[at].best_at(multipliers[at], budget), range(len(self.sellers)), budget
        )
        weights = self._with_spike(self.weights)
        pay = np.concatenate([weight * seller.mass for weight, seller in zip(weights, self.sellers, strict=True)])
        bound = weights @ [each.value for each in responses] + self.fitter.most_paid(pay * self.multiplier, budget)
        self.bound = min(self.bound, float(bound))
        return responses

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
