"""A bound on every policy, from dual rules: a price on each of the river's rows, affine in what has been seen.

With the rows priced, each column is left to itself. Its reduced gain, as expected when it is decided, is a mean plus
reactions to the news so far, and the most that it can earn follows from that gain's mean, variance and range. Any
prices give a true bound, so the search for good ones may be rough, and may stop at any time.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import optimize, sparse, special

from headrace_service.domain.band import Band
from headrace_service.domain.base import Floats, Ints
from headrace_service.planning.decision_rules.spillways import largest_flows
from headrace_service.planning.decision_rules.staged import Staged
from headrace_service.programs.budget import Budget
from headrace_service.programs.linear import Matrix

# The search smooths each kink over these shares of a typical gain, one after another.
_BLURS = (1e-2, 2e-3, 4e-4, 5e-5)
_ITERATIONS = 100
_LAST_TERM = 63


@dataclass(frozen=True, eq=False)
class News:
    """What each step adds to what was known, as items of variance 1: factors = effects @ news, news = recipe @ factors.

    An item is taken to have mean zero whatever came before it, as with independent or autoregressive outcomes.
    """

    steps: Ints
    effects: Floats
    recipe: Floats
    uniform: bool


def news_of(band: Band) -> News:
    count = band.step_count
    linked = band.covariance is not None and band.covariance[:count, count:].any()
    if band.budget_mm3 is not None and not linked:  # a budget ties each inflow to the earlier ones in no stated way
        band = band.without(inflow=True)
    live = band.live[np.argsort(band.steps[band.live], kind="stable")]
    left, lower, kept = band.covariances(live[:, None], live), np.zeros((len(live), len(live))), []
    for at in range(len(live)):  # Cholesky's method, passing over what the past already tells
        column = left[at:, at] - lower[at:, :at] @ lower[at, :at]
        if column[0] > 1e-9 + 1e-4 * left[at, at]:
            lower[at:, at] = column / np.sqrt(column[0])
            kept.append(at)
    effects = np.zeros((2 * count, len(kept)))
    effects[live] = lower[:, kept]
    return News(
        band.steps[live[kept]], effects, np.linalg.inv(lower[np.ix_(kept, kept)]).astype(float), band.covariance is None
    )


def most_excess(mean: Floats, deviation: Floats, reach: Floats) -> Floats:
    """The most of E max(x, 0), over all x of that mean and deviation that stay within `reach` of their mean.

    That is Scarf's bound, or that of two points where the reach cuts his off.
    """
    distance, variance = np.abs(mean), deviation**2
    excess = np.where(
        2 * reach * distance <= reach**2 - variance,
        (np.hypot(mean, deviation) - distance) / 2,
        np.maximum(reach - distance, 0) * variance / np.maximum(reach**2 + variance, 1e-300),
    )
    return np.asarray(np.maximum(mean, 0) + excess)


def uniform_excess(mean: Floats, widths: Floats) -> Floats:
    """E max(x, 0) from above, for x = mean + a sum of independent uniforms with a row's half widths.

    Over its range |x| is a cosine series, and each cosine's mean is a product of sincs. The terms left out are bounded
    by |sin(a) / a| <= 1 / sqrt(1 + a^2 / 3).
    """
    extent = np.abs(mean) + np.abs(widths).sum(axis=1)
    shares, phase = widths / extent[:, None], np.pi * mean / extent
    series = sum(np.cos(n * phase) * np.sinc(n * shares).prod(axis=1) / n**2 for n in range(1, _LAST_TERM + 1, 2))
    rest = (1 / np.sqrt(1 + (_LAST_TERM * np.pi * shares) ** 2 / 3)).prod(axis=1) / (2 * _LAST_TERM)
    return np.asarray((mean + extent * (0.5 - 4 / np.pi**2 * (series - rest))) / 2)


class DualRules:
    """Each limiting row gets a column for its activity, so that all rows are equalities and all columns are boxed."""

    def __init__(self, staged: Staged) -> None:
        form, self.news = staged.form, news_of(staged.band)
        self.rows = rows = np.flatnonzero(staged.equalities | staged.limiting)
        lower, upper = _boxes(staged)
        slack, matrix = np.flatnonzero(staged.limiting[rows]), form.matrix[rows]
        least, most = np.clip(
            _activity(matrix[slack], lower, upper), *(it[rows[slack]] for it in (form.row_lower, form.row_upper))
        )
        columns = sparse.hstack([matrix, -sparse.eye_array(len(rows), format="csr")[:, slack]])
        self.matrix, self.transposed = sparse.csr_array(columns), sparse.csr_array(columns.T)
        self.lower, self.span = np.concatenate([lower, least]), np.concatenate([upper - lower, most - least])
        self.offset, self.gain = form.offset, np.concatenate([form.gain, 0 * least])
        self.sides = np.where(staged.equalities, form.row_upper, 0.0)[rows]
        self.gains = np.vstack(
            [np.asarray(staged.gains @ self.news.effects), np.zeros((len(slack), len(self.news.steps)))]
        )
        self.supplies: Floats = np.asarray(staged.supplies[rows] @ self.news.effects)
        row_steps = staged.row_steps[rows]
        self.known = np.concatenate([staged.column_steps, row_steps[slack]])[:, None] >= self.news.steps
        self.read = row_steps[:, None] >= self.news.steps

    def search(self, duals: Floats, budget: Budget) -> float:
        """The least bound found, starting from the duals of the plan for the forecast."""
        prices: Floats = np.concatenate([duals[self.rows], np.zeros(self.read.sum())])
        best, money = self.bound(prices), np.abs(self.gain) + abs(self.transposed) @ np.abs(duals[self.rows])
        typical = float(np.median(money[money > 0])) if money.any() else 1.0

        def stop_in_time(xk: Floats) -> None:
            if budget.spent:
                raise StopIteration

        for blur in _BLURS:
            if budget.spent or not self.read.any():
                break
            prices = optimize.minimize(
                partial(self._smooth, blur=blur * typical),
                prices,
                jac=True,
                method="L-BFGS-B",
                callback=stop_in_time,
                options={"maxiter": _ITERATIONS, "maxcor": 6, "ftol": 0.0, "gtol": 0.0},
            ).x
            best = min(best, self.bound(prices))
        return best

    def bound(self, prices: Floats) -> float:
        fixed, mean, reactions = self._reduced(prices)
        on_factors = reactions @ self.news.recipe
        excess = most_excess(mean, np.linalg.norm(reactions, axis=1), np.abs(on_factors).sum(axis=1))
        if self.news.uniform:
            open_ = (excess > np.maximum(mean, 0)) & (self.span > 0)
            excess[open_] = np.minimum(excess[open_], uniform_excess(mean[open_], on_factors[open_]))
        return float(fixed + self.span @ excess)

    def _reduced(self, prices: Floats) -> tuple[float, Floats, Floats]:
        """What the bound is with every column at its lowest, and each reduced gain's mean and reactions."""
        means, reactions = prices[: len(self.rows)], np.zeros(self.read.shape)
        reactions[self.read] = prices[len(self.rows) :]
        mean = self.gain - self.transposed @ means
        fixed = self.offset + means @ self.sides + np.vdot(reactions, self.supplies) + self.lower @ mean
        return float(fixed), mean, (self.gains - self.transposed @ reactions) * self.known

    def _smooth(self, prices: Floats, blur: float) -> tuple[float, Floats]:
        """The bound as if each reduced gain were normal, which is smooth and convex, and its gradient."""
        fixed, mean, reactions = self._reduced(prices)
        deviation = np.sqrt(np.einsum("ij,ij->i", reactions, reactions) + blur**2)
        score = mean / deviation
        chance, density = special.ndtr(score), np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)
        by_mean = self.sides - self.matrix @ (self.lower + self.span * chance)
        reactions *= (self.span * density / deviation)[:, None]
        gradient = np.concatenate([by_mean, np.asarray(self.supplies - self.matrix @ reactions)[self.read]])
        return float(fixed + self.span @ (mean * chance + deviation * density)), gradient


def _activity(matrix: Matrix, lower: Floats, upper: Floats) -> Floats:
    middle, half = matrix @ ((lower + upper) / 2), abs(matrix) @ ((upper - lower) / 2)
    return np.array([middle - half, middle + half])


def _boxes(staged: Staged) -> tuple[Floats, Floats]:
    """Finite bounds on every column, which the best policy keeps."""
    form, model, case = staged.form, staged.model, staged.case
    lower, upper, floods = form.lower.copy(), form.upper.copy(), largest_flows(case, staged.band)
    for name, flow in model.flows.items():
        upper[flow.columns] = np.minimum(upper[flow.columns], floods[case.network.waterways[name].source])
    for name, store in model.stores.items():
        excess = store.volume.columns[np.isinf(upper[store.volume.columns])]
        upper[excess] = floods[name]
    # What is left only counts money, and need go no further than it takes to meet its rows alone.
    loose = np.isinf(upper)
    least, most = _activity(form.matrix, np.where(loose, 0, lower), np.where(loose, 0, upper))
    side = np.where(np.isfinite(form.row_upper), form.row_upper, form.row_lower)
    cells, furthest = form.matrix.tocoo(), np.zeros(len(upper))
    np.maximum.at(
        furthest, cells.col, np.maximum(np.abs(side - least), np.abs(side - most))[cells.row] / np.abs(cells.data)
    )
    return np.where(np.isinf(lower), -furthest, lower), np.where(loose, furthest, upper)
