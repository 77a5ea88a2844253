"""Made-up prices and inflows with the look of Nordic ones. They are fitted to no data."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from headrace_service.demo.rivers import River

Floats = NDArray[np.float64]

QUARTERS_PER_DAY = 96
_YEAR = 365


def seasonal_price(river: River, days: Floats) -> Floats:
    """By day of the year: dearest in late January."""
    return river.mean_price * (1 + 0.22 * np.cos(2 * np.pi * (days - 25) / _YEAR))


def seasonal_inflow(river: River, days: Floats) -> Floats:
    """By day of the year, as a multiple of the mean: a spring flood, and rain that peaks in autumn."""
    flood = _YEAR * _bump((days - river.flood_day + _YEAR / 2) % _YEAR - _YEAR / 2, 20) / (20 * np.sqrt(2 * np.pi))
    rain = 1 + 0.55 * np.cos(2 * np.pi * (days - 285) / _YEAR)
    return np.asarray(river.snowmelt * flood + (1 - river.snowmelt) * rain)


def season(river: River, days: Floats, wetness: float, random: Generator) -> tuple[Floats, Floats]:
    """Price and relative inflow on those days. `wetness` is in standard deviations, and a wet year is a cheap one."""
    price = seasonal_price(river, days) * np.exp(-0.1 * wetness + _drift(len(days), 0.7, 0.07, random))
    inflow = seasonal_inflow(river, days) * np.exp(0.18 * wetness + _drift(len(days), 0.5, 0.25, random))
    return price, inflow


def day_prices(level: float, random: Generator) -> Floats:
    """By quarter-hour: a cheap night and two peaks, with a level, a swing and noise of the day's own."""
    hours = (np.arange(QUARTERS_PER_DAY) + 0.5) / 4
    shape = 0.22 * _bump(hours - 8.5, 1.6) + 0.3 * _bump(hours - 17.5, 2.0) - 0.2 * _bump(hours - 3, 2.5)
    swing, shift = random.lognormal(0, 0.35), random.normal(0, 0.12)
    noise = _drift(len(hours), 0.9, 0.04, random)
    return np.asarray(np.round(level * np.exp(shift + swing * (shape - shape.mean()) + noise), 2))


def _bump(distance: Floats, width: float) -> Floats:
    return np.asarray(np.exp(-0.5 * (distance / width) ** 2))


def _drift(count: int, memory: float, spread: float, random: Generator) -> Floats:
    """Autoregressive noise with that standard deviation."""
    values = random.normal(0, spread, count)
    for step in range(1, count):
        values[step] = memory * values[step - 1] + np.sqrt(1 - memory**2) * values[step]
    return values
