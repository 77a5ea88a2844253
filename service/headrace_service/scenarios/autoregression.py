"""Autoregressions on series with gaps, by the Yule-Walker equations, which give only stable ones."""

import numpy as np
from scipy.signal import lfilter

from headrace_service.domain.base import Floats
from headrace_service.domain.scenario_model import Autoregression

_RESPONSE_PERIODS = 5000
_MOST_PARTIAL = 0.998


def fit_autoregression(values: Floats, order: int | None, most: int, spread: float = 1) -> Autoregression:
    """One whose values have the standard deviation `spread`. Without an `order`, the best up to `most`.

    The order is chosen by the Hannan-Quinn criterion.
    """
    count = int(np.isfinite(values).sum())
    correlations = _autocorrelations(values, min(most, count // 10 + 1) if order is None else order)
    coefficients, variance = np.zeros(0), 1.0
    fits = []
    for lag in range(1, len(correlations)):
        partial = (correlations[lag] - coefficients @ correlations[lag - 1 : 0 : -1]) / variance
        if lag > 1 and abs(partial) > _MOST_PARTIAL:  # gaps can give correlations that no process has
            break
        partial = np.clip(partial, -_MOST_PARTIAL, _MOST_PARTIAL)
        coefficients = np.append(coefficients - partial * coefficients[::-1], partial)
        variance *= 1 - partial**2
        fits.append((count * np.log(variance) + 2 * lag * np.log(np.log(count)), coefficients, variance))
    _, coefficients, variance = min(fits, key=lambda fit: fit[0]) if order is None else fits[-1]
    return Autoregression(coefficients=tuple(coefficients.tolist()), shock_spread=spread * np.sqrt(variance))


def _autocorrelations(values: Floats, most: int) -> Floats:
    """From the mean squared change over each lag, which gaps disturb far less than they do a mean product."""
    variance = np.nanvar(values)
    correlations = np.append(1.0, np.zeros(most))
    for lag in range(1, most + 1):
        changes = values[lag:] - values[:-lag]
        if variance > 1e-12 and np.isfinite(changes).any():
            correlations[lag] = 1 - np.nanmean(changes**2) / (2 * variance)
    return correlations


def shocks(process: Autoregression, values: Floats) -> Floats:
    """What the earlier values do not explain. NaN where this value or the one before is missing."""
    filled, weights = bridged(values), np.append(1, np.negative(process.coefficients))
    unexplained = np.convolve(filled, weights)[: len(values)]
    return np.where(np.isfinite(values + np.append(np.nan, values[:-1])), unexplained, np.nan)


def bridged(values: Floats) -> Floats:
    """With a straight line across each gap."""
    known = np.flatnonzero(np.isfinite(values))
    return np.interp(np.arange(len(values)), known, values[known]) if known.size else np.zeros(len(values))


def response(process: Autoregression) -> Floats:
    """What one shock adds, in its own period and in each that follows. Its norm is the process's spread."""
    impulse = np.append(process.shock_spread, np.zeros(_RESPONSE_PERIODS))
    return np.asarray(lfilter([1.0], np.append(1, np.negative(process.coefficients)), impulse), dtype=np.float64)


def correlation(one: Floats, other: Floats, fewest: int = 20) -> float:
    """Over the periods that both have. Zero if they are too few, or either is constant."""
    both = np.isfinite(one + other)
    if both.sum() < fewest or min(one[both].std(), other[both].std()) < 1e-9:
        return 0.0
    return float(np.corrcoef(one[both], other[both])[0, 1])
