"""The series that a table offers, and the choice among them."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import takewhile

from headrace.files import numbers
from headrace.files.faults import FileError, Note, listed, too_large
from headrace.files.grids import MAX_CELLS, Row
from headrace.files.intervals import Reading
from headrace.files.layout import Table, at, text
from headrace.files.options import Options
from headrace.files.timing import Timing, mostly, words
from headrace.wording import quoted

MAX_SERIES = 20_000
_KEYS = {"area", "zone", "sequence", "currency", "scenario", "member", "station", "unit", "id"}
_KEY_FILLERS = {"price", "bidding", "code", "name", "ensemble", "no", "number"}
_FLAGS = {"korrigert", "kontrollert", "kvalitet", "quality", "correction", "flag", "status", "code", "index", "unnamed"}
_DAY = 86_400


@dataclass(frozen=True)
class Column:
    """A series in a file. One that `is_aside`, such as a quality code, is read only if nothing else fits."""

    label: str
    read: Callable[[Options, Note], list[Reading]]
    size: int
    is_aside: bool = False
    is_empty: bool = False


def ready(label: str, readings: list[Reading], *, is_aside: bool) -> Column:
    return Column(label, lambda options, note: readings, len(readings), is_aside)


def of_table(table: Table) -> list[Column]:
    width = max(len(cells) for _, cells in table.rows)
    if width * len(table.rows) > 2 * MAX_CELLS:
        raise too_large(f"{MAX_CELLS:,} cells")
    _check_widths(table)
    timing = Timing.of(table, width)
    cells = {index: [at(row, index) for _, row in table.rows] for index in range(width) if index not in timing.used}
    keys = [index for index in cells if _is_key(timing, index, cells[index])]
    valued = [index for index in cells if index not in keys and _holds_values(cells[index])]
    groups: dict[tuple[str, ...], list[Row]] = defaultdict(list)
    for row, parts in zip(table.rows, _key_parts(table, [cells[index] for index in keys]), strict=True):
        groups[parts].append(row)
    if len(groups) * len(valued) > MAX_SERIES:
        raise too_large(f"{MAX_SERIES:,} series")
    # ENTSO-E's old layout names the area over an empty column.
    area = [name for index, name in enumerate(table.header) if name.upper().startswith("BZN|") and index not in valued]
    columns = []
    for parts, rows in groups.items():
        reader = _Reader(timing, rows, valued)
        for index in valued:
            heading = timing.heading(index)
            label = " ".join(filter(None, [*area, *parts, heading or f"column {index + 1}"]))
            unnamed = bool(table.header) and not heading and index < timing.start
            is_aside = table.is_aside or unnamed or "Sequence 2" in parts or bool(set(words(heading)) & _FLAGS)
            columns.append(Column(label, partial(reader.read, index), len(rows), is_aside))
    spoken_for = {*timing.used, *keys, *valued}
    headed = list(takewhile(bool, table.header[timing.start :]))  # Notes stand beyond an empty heading.
    for index in range(timing.start, timing.start + len(headed)):
        heading = timing.heading(index)
        is_known = {*words(heading)} & {*_FLAGS, "intraday", "bzn"} or index in spoken_for
        if not is_known and not table.is_aside:
            read = partial(_Reader(timing, table.rows, valued).read, index)
            columns.append(Column(heading, read, len(table.rows), is_aside=True, is_empty=True))
    return columns


def _holds_values(cells: list[numbers.Cell]) -> bool:
    filled = [cell for cell in cells if cell != ""]
    sample = [cell for cell in filled[:: len(filled) // 500 + 1] if not numbers.is_blank(cell)]
    sample = sample or [cell for cell in filled if not numbers.is_blank(cell)]
    return bool(sample) and 4 * sum(map(numbers.is_number, sample)) >= len(sample)


def _is_key(timing: Timing, index: int, cells: list[numbers.Cell]) -> bool:
    """Whether the column says which series a row belongs to."""
    name = set(words(timing.heading(index)))
    rows = timing.table.rows
    if name and name & _KEYS and name <= _KEYS | _KEY_FILLERS:
        return len(set(cells)) == 1 or 2 * len(set(cells)) <= len(rows) or not mostly(cells, numbers.is_number)
    if name & _FLAGS or "" in cells or _holds_values(cells):
        return False
    times = [(at(row, timing.start), at(row, timing.clock or timing.start)) for _, row in rows]
    return 4 * len(set(times)) <= 3 * len(set(zip(times, cells, strict=True)))


def _key_parts(table: Table, keys: list[list[numbers.Cell]]) -> list[tuple[str, ...]]:
    """A blank key, as in a row for the skipped hour, is that of the row above. Case does not count."""
    parts, last = [], [next((text(cell) for cell in key if cell != ""), "") for key in keys]
    spellings: dict[str, str] = {}
    for row in range(len(table.rows)):
        last = [text(key[row]) or before for key, before in zip(keys, last, strict=True)]
        last = [spellings.setdefault(part.casefold(), part) for part in last]
        parts.append(tuple(part for part in last if part not in ("Without Sequence", "Sequence 1")))
    return parts


class _Reader:
    """Reads the columns of some rows, and their times only once."""

    def __init__(self, timing: Timing, rows: list[Row], valued: list[int]) -> None:
        self.timing, self.rows, self.valued = timing, rows, valued
        self.periods: dict[Options, list[tuple[int, int | None] | None]] = {}

    def read(self, index: int, options: Options, note: Note) -> list[Reading]:
        table = self.timing.table
        places = [table.place(number) for number, _ in self.rows]
        if options not in self.periods:
            self.periods[options] = self.timing.periods(self.rows, options, note)
        cells = [at(row, index) for _, row in self.rows]
        values = numbers.read(cells, places, options.decimal, self._usual_mark(cells))
        readings = []
        for period, value, place in zip(self.periods[options], values, places, strict=True):
            if period:
                readings.append(Reading(*period, value, place))
            elif value is not None:
                mend = 'Clear it, or if the file keeps winter time all year, set `time_zone` to one such as "UTC+1".'
                raise FileError(f"has a value {place}, in the hour that the clocks skip. {mend}", "INCONSISTENT")
        is_from_nve = self.timing.heading(self.timing.start).lower() == "tidspunkt"
        return whole_days(readings, note) if is_from_nve else readings

    @cached_property
    def _marks_shown(self) -> set[str]:
        return numbers.marks_shown([at(row, index) for _, row in self.rows[:50] for index in self.valued[:50]])

    def _usual_mark(self, cells: list[numbers.Cell]) -> str | None:
        """For a column whose numbers all look like 1.234."""
        usual = self.timing.table.grid.decimal
        if len(self._marks_shown) == 1:
            return min(self._marks_shown)
        return usual or ("." if all("." in text(cell) for cell in cells if cell != "") else None)


def _check_widths(table: Table) -> None:
    for number, cells in table.rows if table.header and not table.is_aside else ():
        if len(cells) > len(table.header) and numbers.is_number(cells[len(table.header)]):
            mend = "Give its column a heading, or if commas part the cells, write decimals with a point."
            raise FileError(f"has a number {table.place(number)} beyond its last heading. {mend}")


def whole_days(readings: list[Reading], note: Note) -> list[Reading]:
    """NVE stamps a day's mean at noon in Norwegian winter time, 11:00 UTC."""
    if not all(reading.end is None and reading.start % _DAY == 11 * 3600 for reading in readings):
        return readings
    note("has NVE's daily means, stamped at noon. Each was taken to hold for its whole day in UTC+1.")
    return [it._replace(start=it.start - _DAY // 2, end=it.start + _DAY // 2) for it in readings]


def distinct(columns: Sequence[Column]) -> list[Column]:
    """Labels that come more than once get a number."""
    counts, seen = Counter(column.label for column in columns), Counter[str]()
    named = []
    for column in columns:
        seen[column.label] += 1
        suffix = f" #{seen[column.label]}" if counts[column.label] > 1 else ""
        named.append(replace(column, label=column.label + suffix))
    return named


def matching(columns: Sequence[Column], wanted: str | None, note: Note) -> list[Column]:
    """The column with that very label, or else those whose labels have all of its words."""
    if not columns:
        raise FileError("has times, but no column of numbers beside them.", "MISSING")
    asked = set(words(wanted or ""))
    found = [column for column in columns if column.label == wanted]
    found = found or [column for column in columns if asked and words(column.label) == words(wanted or "")]
    found = found or [column for column in columns if asked <= set(words(column.label))]
    found = found or [column for column in columns if all(_ends_a_word(word, column.label) for word in asked)]
    if not found:
        labels = listed(column.label for column in columns)
        raise FileError(f"has no series {quoted(wanted or '')}. Set `column` to one of {labels}.", "UNKNOWN_ID")
    main = [column for column in found if not column.is_aside]
    if not (main or asked):
        labels = listed(column.label for column in found)
        raise FileError(f"has no values, unless they are under {labels}. Name one with `column`.", "MISSING")
    main = main or found
    if empty := [column.label for column in found if column.is_empty and not main[0].is_aside]:
        note(f"has no numbers under {listed(empty)}, which was left out.")
    if any(re.search("Sequence [2-9]", column.label) for column in found if column.is_aside and not main[0].is_aside):
        note('also has a second auction, which was left out. Add "Sequence 2" to `column` to read that.')
    return main


def _ends_a_word(word: str, label: str) -> bool:
    """Such as eur in SPOTPRICEEUR."""
    return any(each == word or (len(word) > 2 and word.isalpha() and each.endswith(word)) for each in words(label))


def one(columns: Sequence[Column], wanted: str | None, note: Note) -> Column:
    first, *others = found = matching(columns, wanted, note)
    if others:
        fits = f" that fit {quoted(wanted)}" if wanted else ""
        mend = "Set `column` to one of them, or to words that only it has."
        labels = listed(column.label for column in found)
        raise FileError(f"has {len(found)} series{fits}: {labels}. {mend}", "INCONSISTENT")
    return first
