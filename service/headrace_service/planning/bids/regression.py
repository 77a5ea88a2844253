"""From the marginal costs on many price paths to the price from which each volume pays.

A volume should be offered from the price p at which its expected marginal cost, given that the step clears at p, is p.
That expectation is a kernel regression over nearby prices and nearby steps.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import isotonic_regression

from headrace_service.domain.base import Floats
from headrace_service.planning.bids.merit import MeritOrder
from headrace_service.planning.bids.staircase import Staircase
from headrace_service.programs.linear import Matrix, applied

# The kernel's width in price, as a share of the scenarios' spread, and in time.
BANDWIDTH = 0.15
BANDWIDTH_HOURS = 1.5
# Steps whose limits differ by this share of the capacity have little to say about each other.
_UNLIKE = 0.05
_EVEN_LEVELS, _COMMON_LEVELS = 64, 16
_GRID_PRICES = 36
# A price that no path came near still counts this much, beside the most likely one.
_LEAST_DENSITY = 1e-5


def volume_levels(merit: MeritOrder, most: float) -> Floats:
    """Edges that cut net power into even levels, and also at the volumes that the merit order and plan most use."""
    stairs = np.append(Staircase.of(merit).volumes, merit.planned).round(6)
    volumes, counts = np.unique(stairs, return_counts=True)
    common = volumes[np.argsort(-counts, kind="stable")[:_COMMON_LEVELS]]
    even = np.linspace(volumes[0], max(most, volumes[0] + 1e-3), _EVEN_LEVELS + 1)
    apart = np.abs(even[:, None] - common).min(axis=1) > 0.4 * (even[1] - even[0])
    return np.union1d(common, [even[0], *even[apart], even[-1]])


class Regression:
    """Keeps the kernel's sums by step, grid price and level, so that paths can be added in batches."""

    def __init__(self, merit: MeritOrder, reach: Floats, prices: Floats, far_prices: Floats, spread: float) -> None:
        """`reach` is net power that each step is known to reach, also where the merit order ends below it."""
        self.desk = desk = merit.program.hours.desk
        self.least, self.most = merit.base, np.maximum(merit.base + merit.slices_mw.sum(axis=0), reach)
        self.edges, self.spread = volume_levels(merit, float(self.most.max())), spread
        self.levels = (self.edges[:-1] + self.edges[1:]) / 2
        among, evenly = (
            np.quantile(prices, np.linspace(0, 1, _GRID_PRICES)),
            np.linspace(prices.min(), prices.max(), 12),
        )
        self.grid = np.unique(np.concatenate([among, evenly, far_prices.mean(axis=1)]).round(6))
        self.nearness = self._nearness()
        self.weight, self.weighted = np.zeros((2, len(desk.day), len(self.grid), len(self.levels)))

    def _nearness(self) -> Matrix:
        times = np.cumsum(self.desk.hours)
        unlike = sum(np.abs(it[:, None] - it) for it in (self.least, self.most)) / (_UNLIKE * np.ptp(self.edges))
        nearness = np.exp(-0.5 * ((times[:, None] - times) / BANDWIDTH_HOURS) ** 2 - unlike**2)
        return sparse.csr_array(nearness * (nearness > 0.01))

    def add(self, prices: Floats, marginal: Floats, weight: float) -> None:
        """By path and step of the day: the price, and on a last axis each level's marginal cost. Each has `weight`.

        A volume that is sold at a loss is bought back as imbalance, so no path loses more than the penalty by it.
        That makes the mean a Huber mean.
        """
        penalties, day = self.desk.penalties, self.desk.day
        prices, marginal = prices.T, marginal.transpose(1, 0, 2)
        margin = prices[:, :, None] - marginal
        most = np.where(margin > 0, penalties.surplus[day, None, None], penalties.shortfall[day, None, None])
        most = np.maximum(most, 1e-3 * self.spread)
        huber = (most / np.maximum(np.abs(margin), most)).astype(np.float32)
        distance = (self.grid[:, None] - prices[:, None]).astype(np.float32) / (BANDWIDTH * self.spread)
        near = 1 / (1 + distance * distance / 3)
        kernel = near * near * near + 1e-25  # Student's t, whose tails reach every price
        self.weight += weight * (kernel @ huber).astype(float)
        self.weighted += weight * (kernel @ (huber * marginal.astype(np.float32))).astype(float)

    def staircase(self) -> Staircase:
        prices = np.array([isotonic_regression(it, weights=np.diff(self.edges)).x for it in self._break_evens()])
        return Staircase(prices, np.clip(self.edges, self.least[:, None], self.most[:, None]))

    def _break_evens(self) -> Floats:
        """By step and level: of the prices at which the expected margin turns positive, the one that earns the most."""
        sums = (self.weight, self.weighted)
        weight, weighted = (applied(self.nearness, it.reshape(len(it), -1)).reshape(it.shape) for it in sums)
        grid, margin = self.grid, self.grid[:, None] - weighted / weight
        density = weight / weight.max(axis=1, keepdims=True) + _LEAST_DENSITY
        earned = np.cumsum((margin * density * np.gradient(grid)[:, None])[:, ::-1], axis=1)[:, ::-1]
        first = np.concatenate([earned, np.zeros_like(earned[:, :1])], axis=1).argmax(axis=1)
        low, high = np.maximum(first - 1, 0), np.minimum(first, len(grid) - 1)
        below, above = (np.take_along_axis(margin, it[:, None], axis=1)[:, 0] for it in (low, high))
        slope = np.where(above > below, (above - below) / np.maximum(grid[high] - grid[low], 1e-9), 1.0)
        return np.asarray(grid[low] - below / slope)
