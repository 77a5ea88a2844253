"""Which of a table's columns tell the time, and the periods that they give its rows."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import time, timedelta, tzinfo

from headrace.files import clocks, stamps
from headrace.files.faults import FileError, Note
from headrace.files.grids import Row
from headrace.files.layout import Table, at, text
from headrace.files.numbers import Cell
from headrace.files.options import Options
from headrace.wording import quoted

_DAY = timedelta(days=1)
_END = {"end", "ending", "to", "till", "til", "until", "slut", "slutt", "stop"}
_HOUR = {"hour", "hours", "hr", "time", "timme", "tid", "tunti", "stunde", "kl", "klokke", "klockan", "he"}


def words(label: str) -> list[str]:
    """Such as spot, price and eur for SpotPriceEUR."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label).casefold())


def mostly(cells: Sequence[Cell], test: Callable[[Cell], bool]) -> bool:
    filled = [cell for cell in cells if cell != ""]
    return 2 * sum(map(test, filled)) > len(filled)


@dataclass(frozen=True)
class Timing:
    """Column numbers. `clock` holds the time of day where `start` is a date, and `used` are all that tell time."""

    table: Table
    start: int
    clock: int | None
    end: int | None
    used: frozenset[int]

    @classmethod
    def of(cls, table: Table, width: int) -> "Timing":
        rows = table.rows[:100] + table.rows[100:][-100:]
        samples = [[at(cells, index) for _, cells in rows] for index in range(min(width, 50))]
        names = [set(words(text(at(list(table.header), index)))) for index in range(len(samples))]
        dated = [index for index, cells in enumerate(samples) if mostly(cells, stamps.is_time)] or [table.anchor]
        ends = [index for index in dated if names[index] & _END and not names[index] & {"start", "from"}]

        def merit(index: int) -> tuple[int, bool]:
            in_utc = any(word.endswith("utc") for word in names[index]) or stamps.has_zone(samples[index][0])
            return len(set(samples[index])), in_utc

        start = max([index for index in dated if index not in ends] or dated, key=merit)
        end = next((index for index in ends if index != start and not _dates_only(samples[index])), None)
        hours: list[int] = []
        if _dates_only(samples[start]):
            repeats = len(set(samples[start])) < len(rows)
            hours = [
                index
                for index, cells in enumerate(samples)
                if index not in dated and _tells_hour(cells, names[index], repeats=repeats)
            ]
            end = next((index for index in hours[1:] if names[index] & _END), None) if hours else end
        return cls(table, start, hours[0] if hours else None, end, frozenset(dated + hours))

    def heading(self, index: int | None) -> str:
        return self.table.header[index] if index is not None and index < len(self.table.header) else ""

    def periods(self, rows: list[Row], options: Options, note: Note) -> list[tuple[int, int | None] | None]:
        places = [self.table.place(number) for number, _ in rows]
        heading = f"{self.heading(self.start)} {self.heading(self.clock)}"
        texts = self._texts(rows)
        # These publishers put the day first.
        known = re.match(r"MTU|Delivery Start \(", heading) or "elspot prices" in self.table.titles.lower()
        periods = stamps.read(texts, places, options.date_order, "dmy" if known else None)
        if options.times_mark is None and periods[0][1] is None:
            late = next((index for index, each in enumerate(texts) if re.search(r"[ T]24(:00)+$", each)), None)
            if late is not None or set(words(heading)) & _END:
                found = f"the heading {quoted(heading.strip())}" if late is None else f"24:00 {places[late]}"
                mend = 'Set `times_mark` to "end" or "start".'
                raise FileError(f"has {found}, so its times may be the ends of periods. {mend}", "INCONSISTENT")
        zone = (
            None
            if all(start.zone[:1] in ("z", "+", "-") for start, _ in periods)
            else self._zone(heading, options, note)
        )
        if zone is None and all(not start.zone and start.wall.time() == time() for start, _ in periods):
            zone = clocks.MARKET_ZONE
            note("has dates and no time zone. They were read as days in CET/CEST, which `time_zone` can change.")
        return clocks.seconds(periods if options.times_mark == "end" else _with_day_ends(periods), places, zone)

    def _zone(self, heading: str, options: Options, note: Note) -> tzinfo | None:
        stated = clocks.zone_named_in(heading)
        if stated is None and options.zone is None:
            # A title may name the zone of its own date, as in "Exported 2026-01-05 09:00 UTC".
            stated = clocks.zone_named_in(re.sub(r"\d:\d\d \(?[A-Z]+", "", self.table.titles))
            if stated and "elspot prices" not in self.table.titles.lower():
                note(f"was read in {stated}, as its title says. `time_zone` can change that.")
        elif stated is None and "elspot prices" in self.table.titles.lower():
            stated = clocks.MARKET_ZONE
        if (zone := clocks.choose_zone(stated, options.zone, note)) is None and options.case_zone:
            note(f"names no time zone, and was read in the horizon's, {options.case_zone}.")
        return zone or options.case_zone

    def _texts(self, rows: list[Row]) -> list[str]:
        texts = [text(at(cells, self.start)) for _, cells in rows]
        if self.clock is not None:
            hours = _clock_times([text(at(cells, self.clock)) for _, cells in rows], self.heading(self.clock))
            texts = [f"{stamps.date_part(date) or date} {hour or '?'}" for date, hour in zip(texts, hours, strict=True)]
        if self.end is None:
            return texts
        ends = [text(at(cells, self.end)) for _, cells in rows]
        return [f"{start} - {end}" if end else start for start, end in zip(texts, ends, strict=True)]


def _with_day_ends(periods: list[stamps.Period]) -> list[stamps.Period]:
    """Where dates mostly follow each other, each lasts until the next midnight, be that 23 or 25 hours away."""
    days = {start.wall for start, _ in periods}
    if any(end or start.zone or start.wall.time() != time() for start, end in periods):
        return periods
    if 2 * sum(day + _DAY in days for day in days) < len(days):
        return periods
    return [(start, start._replace(wall=start.wall + _DAY)) for start, _ in periods]


def _dates_only(cells: list[Cell]) -> bool:
    return all(stamps.date_part(cell) for cell in cells if stamps.is_time(cell))


def _tells_hour(cells: list[Cell], name: set[str], *, repeats: bool) -> bool:
    """A value such as 12.30 passes for a time only under a telling heading."""
    if name & _HOUR and repeats and mostly(cells, lambda cell: re.fullmatch(r"\d\d?", text(cell)) is not None):
        return True
    return mostly(
        cells, lambda cell: stamps.is_clock(cell) and bool(name & _HOUR or re.search(r"\d ?[-:\u2013]", text(cell)))
    )


def _clock_times(hours: list[str], heading: str) -> list[str]:
    """Whole hours count from 0, or from 1 for the hour after midnight."""
    if not all(re.fullmatch(r"\d\d?", hour) for hour in hours):
        return hours
    numbers = [int(hour) for hour in hours]
    if (0 in numbers) == (24 in numbers):
        mend = "Write them as times, such as 13:00."
        raise FileError(f"does not show whether {quoted(heading)} counts from 0 or from 1. {mend}", "INCONSISTENT")
    return [f"{number}:00" if 0 in numbers else f"{number - 1}:00 - {number}:00" for number in numbers]
