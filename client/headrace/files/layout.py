"""Finds the tables of times among a grid's titles, notes and totals."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta

from headrace.files import stamps
from headrace.files.clocks import iso
from headrace.files.faults import Note
from headrace.files.grids import Grid, Row
from headrace.files.numbers import Cell, is_number

_TIME_WORD = re.compile(r"time|dat[eoua]|tid|day|dag|hour|mtu|period|start|from|utc|aika|zeit|epoch", re.IGNORECASE)
_UNIT = re.compile(r"[(\[].*[)\]]|\S+/\S+|[mg]wh?|m?m[3³]?|eur|nok|sek|dkk|[-%€]|", re.IGNORECASE)
_DATE_PARTS = ("year|yyyy|år", "month|mm|måned|månad", "day|dd|dag")


@dataclass
class Table:
    """Rows that have a time in the column `anchor`. Those that should have one and do not are among them."""

    grid: Grid
    anchor: int
    header: list[str]
    titles: str
    rows: list[Row] = field(default_factory=list)
    is_aside: bool = False

    def place(self, number: int) -> str:
        return f"{'on' if self.grid.row_word == 'line' else 'in'} {self.grid.row_word} {number}"

    @property
    def has_numbers(self) -> bool:
        return any(_has_numbers(cells, self.anchor) for _, cells in self.rows)


def at(cells: list[Cell], index: int) -> Cell:
    return cells[index] if index < len(cells) else ""


def text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def tables(grid: Grid, note: Note) -> list[Table]:
    anchor = _anchor(grid.rows)
    if anchor is None:
        grid = replace(grid, rows=_with_dates(grid.rows))
        if (anchor := _anchor(grid.rows)) is None:
            return []
    found: list[Table] = []
    between: list[Row] = []
    for number, cells in grid.rows:
        if found and at(cells, anchor) == "" and stamps.is_clock(at(cells, anchor + 1)) and not between:
            cells = [*cells[:anchor], at(found[-1].rows[-1][1], anchor), *cells[anchor + 1 :]]  # A date for each day
        if not stamps.is_time(at(cells, anchor)) or _is_comment(cells):
            between.append((number, cells))
            continue
        if not found or (between and not _goes_on(found[-1], between, note)):
            found.append(_start(grid, anchor, between))
        found[-1].rows.append((number, cells))
        between = []
    if found:
        _end(found[-1], between, note)
    return _rank([table for table in found if table.has_numbers] or found[-1:], note)


def _anchor(rows: list[Row]) -> int | None:
    sample = [cells for _, cells in rows if cells][:300]
    counts = Counter(index for cells in sample for index, cell in enumerate(cells[:50]) if stamps.is_time(cell))
    if not counts:
        return None
    anchor = min(index for index, count in counts.items() if 2 * count > max(counts.values()))
    # A lone date in a title does not make a column of times.
    return anchor if counts[anchor] > 1 or sum(_has_numbers(cells, -1) for cells in sample) <= 2 else None


def _is_comment(cells: list[Cell]) -> bool:
    return bool(cells) and text(cells[0]).startswith("#") and text(cells[0])[1:2] not in "NVR"  # not #N/A or #REF!


def _has_numbers(cells: list[Cell], anchor: int) -> bool:
    return any(is_number(cell) for index, cell in enumerate(cells) if index != anchor)


def _is_broken(cells: list[Cell], anchor: int) -> bool:
    """A row of values whose time is mistyped or lacking."""
    time = text(at(cells, anchor))
    return not _is_comment(cells) and _has_numbers(cells, anchor) and bool(re.match(r"\d|#|$", time))


def _goes_on(table: Table, between: list[Row], note: Note) -> bool:
    """Whether the rows after `between` belong to the table before it."""
    filled = [row for row in between if row[1] and not _is_comment(row[1])]
    if not filled:
        return True
    last = [text(cell) for cell in filled[-1][1]]
    if last == table.header:  # Files joined end to end.
        _end(table, filled[:-1], note)
        return True
    is_header = len(last) > 1 and not _is_broken(filled[-1][1], table.anchor)
    is_set_off = _TIME_WORD.search(" ".join(last)) and not _has_numbers(filled[-1][1], table.anchor)
    is_set_off = is_set_off or (len(between) > 1 and not between[0][1])
    if (is_header and is_set_off) or not (table.header or table.has_numbers):
        _end(table, filled[:-1], note)
        return False
    table.rows.extend(filled)
    return True


def _start(grid: Grid, anchor: int, above: list[Row]) -> Table:
    filled, broken = [row for row in above if row[1]], list[Row]()
    wide = [row for row in filled if len(row[1]) > 1]
    # Under a header, a row with numbers and no time is a fault. With none above it, its numbers name scenarios.
    while len(wide) > 1 and _has_numbers(wide[-1][1], anchor) and len(wide[-2][1]) >= len(wide[-1][1]):
        if _TIME_WORD.search(text(at(wide[-1][1], anchor))):
            break
        broken.insert(0, wide.pop())
    if wide and text(at(wide[-1][1], anchor))[:1].isdigit() and _has_numbers(wide[-1][1], anchor):
        broken.insert(0, wide.pop())
    header = [text(cell) for cell in wide[-1][1]] if wide else []
    names = header[anchor + 1 :]
    if len(wide) > 1 and (len(set(names)) < len(names) or all(_UNIT.fullmatch(name) for name in names)):
        upper = wide[-2][1]
        header = [f"{text(at(upper, index))} {name}".strip() for index, name in enumerate(header)]
    titles = " ".join(text(cell) for row in filled if row not in wide[-1:] for cell in row[1])
    return Table(grid, anchor, header, titles[:2000], broken)


def _end(table: Table, below: list[Row], note: Note) -> None:
    rest = [row for row in below if row[1]]
    count = next((count for count, row in enumerate(rest) if not _is_broken(row[1], table.anchor)), len(rest))
    table.rows.extend(rest[:count])
    if rest[count:] and table.has_numbers:
        note(f"has no times {_span(table, rest[count:])}, after its table. That part was left out.")


def _span(table: Table, rows: list[Row]) -> str:
    return table.place(rows[0][0]) + (f" to {rows[-1][0]}" if len(rows) > 1 else "")


def _rank(found: list[Table], note: Note) -> list[Table]:
    """A table far shorter than another is an aside. So is SMHI's list of where a station has stood."""
    kept = [table for table in found if not "".join(table.header).startswith("Tidsperiod")] or found
    longest = max((len(table.rows) for table in kept), default=0)
    for table in kept:
        if 2 * len(table.rows) < longest:
            table.is_aside = True
            note(f"has a smaller table {_span(table, table.rows)}. It is read only if `column` names its column.")
    return kept


def _with_dates(rows: list[Row]) -> list[Row]:
    """Spells out times that are numbers under a telling header: year, month and day, a day count, or Unix time."""
    for start, (number, header) in enumerate(rows[:50]):
        names = [text(cell).lower() for cell in header]
        parts = [index for words in _DATE_PARTS for index, name in enumerate(names) if name in words.split("|")]
        if len(parts) != 3:
            parts = [index for index, name in enumerate(names) if _TIME_WORD.search(name)][:1]
        if parts and len(names) > len(parts):
            dates = [_spelt([text(at(cells, index)) for index in parts]) for _, cells in rows[start + 1 :]]
            if any(map(stamps.is_time, dates[:3])):
                joined = zip([" ".join(names[index] for index in parts), *dates], rows[start:], strict=True)
                return rows[:start] + [
                    (number, [date, *(cell for index, cell in enumerate(cells) if index not in parts)] if cells else [])
                    for date, (number, cells) in joined
                ]
    return rows


def _spelt(parts: list[str]) -> str:
    if len(parts) == 3:
        return "-".join(parts)
    if re.fullmatch(r"[1-7]\d{4}([.,]\d+)?", parts[0]):  # A spreadsheet's days, 1927 to 2119.
        minutes = round(float(parts[0].replace(",", ".")) * 1440)
        return f"{datetime(1899, 12, 30, tzinfo=UTC) + timedelta(minutes=minutes):%Y-%m-%d %H:%M}"
    return iso(int(parts[0][:10])) if re.fullmatch(r"[1-3]\d{9}(000)?", parts[0]) else parts[0]
