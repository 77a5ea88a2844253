"""A quantity that is never negative: mean * exp(spread * anomaly - spread^2 / 2), for a standard normal anomaly."""

from dataclasses import dataclass

import numpy as np

from headrace_service.domain.base import Floats

LEAST_SPREAD = 1e-6
_VERY_LOW_ANOMALY, _VERY_LOW_SHARE = -3.5, 0.05
_LARGEST_ANOMALY = 10


@dataclass(frozen=True, eq=False)
class Lognormal:
    mean: Floats
    spread: Floats

    def values(self, anomalies: Floats) -> Floats:
        return self.mean * np.exp(np.minimum(self.spread * anomalies - self.spread**2 / 2, 20))

    def anomalies(self, values: Floats) -> Floats:
        """A reading of zero or less counts as one that is very low, both for the spread and beside the mean."""
        spread = np.maximum(self.spread, LEAST_SPREAD)
        logs = np.log(np.maximum(values / self.mean, 1e-300))
        lowest = np.clip(np.log(_VERY_LOW_SHARE) / spread, -_LARGEST_ANOMALY, _VERY_LOW_ANOMALY)
        return np.clip(logs / spread + spread / 2, lowest, _LARGEST_ANOMALY)

    def at(self, period: int) -> "Lognormal":
        """One period of arrays by period and site, ready for arrays by site and path."""
        return Lognormal(self.mean[period, ..., None], self.spread[period, ..., None])


def spread_of(relative_variance: Floats) -> Floats:
    """The spread that gives this variance of value / mean."""
    return np.sqrt(np.log1p(relative_variance))
