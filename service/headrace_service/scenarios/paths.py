"""Whole-horizon scenarios as arrays, and the distance between them."""

from dataclasses import dataclass, replace

import numpy as np

from headrace_service.domain.base import Floats, Ints
from headrace_service.domain.forecasts import Forecast
from headrace_service.domain.series import Series


@dataclass(frozen=True, eq=False)
class Paths:
    """`price` is by path and step, and `inflow` by path, site and step. `chances` sum to 1."""

    price: Floats | None
    inflow: Floats
    sites: tuple[str, ...]
    chances: Floats

    @property
    def count(self) -> int:
        return len(self.chances)

    def between(self, first: int, end: int) -> "Paths":
        price = None if self.price is None else self.price[:, first:end]
        return replace(self, price=price, inflow=self.inflow[:, :, first:end])

    def take(self, paths: Ints) -> "Paths":
        price = None if self.price is None else self.price[paths]
        return Paths(price, self.inflow[paths], self.sites, self.chances[paths])

    def forecast(self, path: int) -> Forecast:
        inflows = {site: _series(values) for site, values in zip(self.sites, self.inflow[path], strict=True)}
        return Forecast(price_per_mwh=None if self.price is None else _series(self.price[path]), inflows_m3s=inflows)

    def forecasts(self) -> tuple[Forecast, ...]:
        return tuple(self.forecast(path) for path in range(self.count))


def _series(values: Floats) -> Series:
    return Series(values=tuple(values.tolist()))


def coordinates(paths: Paths, hours: Floats, inflow_weight: float = 1) -> Floats:
    """By path, quantity and step, such that Euclidean distance is the distance between paths.

    The price, and the inflows together, are each divided by their spread about the mean path. So units do not
    matter, and a large river counts for more than a brook. A step counts by its length.
    """
    groups = [(paths.inflow, inflow_weight)]
    if paths.price is not None:
        groups.append((paths.price[:, None, :], 1))
    parts = []
    for values, weight in groups:
        deviations = values - values[0]  # exactly zero where all paths agree
        deviations -= np.tensordot(paths.chances, deviations, 1)
        deviations *= np.sqrt(hours / hours.sum())
        spread = np.sqrt(paths.chances @ np.einsum("pqs,pqs->p", deviations, deviations))
        deviations *= weight / spread if spread else 0
        parts.append(deviations)
    return np.concatenate(parts, axis=1)
