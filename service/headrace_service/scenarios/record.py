"""History as arrays, by day or by a model's period. NaN is a gap."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from headrace_service.domain.base import Floats, Ints

DAYS_PER_YEAR = 365.2425
NEW_YEAR = date(2000, 1, 1)


@dataclass(frozen=True)
class Quote:
    """A forward price, seen on one day, for delivery from `first_day` to the day before `end_day`."""

    day: date
    first_day: date
    end_day: date
    price: float


@dataclass(frozen=True)
class Periods:
    """`count` periods of `length` days. Days are ordinals, as in `date.toordinal`."""

    first_day: int
    length: int
    count: int

    @property
    def starts(self) -> Ints:
        return self.first_day + self.length * np.arange(self.count)

    @property
    def year_days(self) -> Floats:
        """The middle of each period, in days after New Year."""
        return year_day(self.starts.astype(np.float64) + self.length / 2)

    @property
    def weekdays(self) -> Ints:
        """Of each period's first day. Monday is 0."""
        return (self.starts - 1) % 7

    @property
    def per_year(self) -> float:
        return DAYS_PER_YEAR / self.length


def year_day(days: Floats) -> Floats:
    return (days - NEW_YEAR.toordinal()) % DAYS_PER_YEAR


@dataclass(frozen=True, eq=False)
class Record:
    """Daily means from `first_day` on. The arrays may differ in length."""

    first_day: date
    price: Floats | None = None
    inflows: Mapping[str, Floats] = field(default_factory=dict)
    balance: Floats | None = None
    quotes: tuple[Quote, ...] = ()

    def periods(self, length: int) -> Periods:
        """Periods that cover it all, and begin where the inflows do, so that weekly readings stay whole."""
        first = self.first_day.toordinal()
        series = [each for each in (*self.inflows.values(), self.price, self.balance) if each is not None]
        start = first - (-int(np.argmax(np.isfinite(series[0]))) % length)
        return Periods(start, length, -((start - first - max(map(len, series))) // length))

    def means(self, daily: Floats | None, periods: Periods, fewest_days: int = 4) -> Floats:
        """By period. A week with readings on fewer than `fewest_days` is a gap."""
        days = np.full(periods.count * periods.length, np.nan)
        if daily is not None:
            places = np.arange(len(daily)) + self.first_day.toordinal() - periods.first_day
            inside = (places >= 0) & (places < len(days))
            days[places[inside]] = daily[inside]
        table = days.reshape(periods.count, periods.length)
        counts = np.isfinite(table).sum(axis=1)
        return np.where(
            counts >= min(fewest_days, periods.length), np.nansum(table, axis=1) / np.maximum(counts, 1), np.nan
        )
