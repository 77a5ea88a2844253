"""The tables of a web page, as one grid. Nord Pool's old .xls files are web pages."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from html.parser import HTMLParser

from headrace.files.faults import FileError, too_large
from headrace.files.grids import MAX_CELLS, Grid, rows_of

_MAX_SPAN = 10_000
_MAX_SPANNED_TEXT = 200
_TITLES = {"caption", "h1", "h2", "h3", "h4", "h5", "h6"}
_BREAKS = {"br", "p", "div", "li"}
_HIDDEN = re.compile(r"display\s*:\s*none", re.IGNORECASE)
_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(slots=True)
class _Cell:
    across: int = 1
    down: int = 1
    parts: list[str] = field(default_factory=list)


_Rows = list[tuple[int, list[_Cell]]]


def is_page(text: str) -> bool:
    return re.search(r"<(html|table|!doctype html)\b", text, re.IGNORECASE) is not None


def grid(text: str) -> Grid:
    """Rows are numbered through all the tables. Headings and captions count as titles."""
    page = _Page()
    try:
        page.feed(text)
    except AssertionError:  # The parser's answer to a malformed <![ section.
        raise FileError("is a damaged web page. Save its table as CSV or .xlsx.") from None
    if not page.row_count:
        raise FileError("is a web page, or XML, with no table rows. Download or save it as CSV or .xlsx.", "MISSING")
    return Grid(rows_of(row for group in page.groups for row in _spread(group)), row_word="row")


class _Page(HTMLParser):
    """`groups` are the runs of rows that a cell can span."""

    def __init__(self) -> None:
        super().__init__()
        self.groups: list[_Rows] = [[]]
        self.row_count = self.cell_count = 0
        self.row: list[_Cell] | None = None
        self.cell: _Cell | None = None
        self.unseen: str | None = None
        self.is_raised = False

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        given = dict(attrs)
        if tag in ("table", "thead", "tbody", "tfoot"):
            self._end_group()
        elif tag == "tr":
            self._start_row()
        elif tag in ("td", "th"):
            row = self._start_row() if self.row is None else self.row
            row.append(self._start_cell(_span(given.get("colspan")), _span(given.get("rowspan"))))
        elif tag in _TITLES and self.cell is None:
            self.groups[-1].append((self.row_count, [self._start_cell()]))
        elif tag in _BREAKS:
            self.handle_data(" ")
        if tag in ("script", "style") or (tag in ("span", "div") and _HIDDEN.search(given.get("style") or "")):
            self.unseen = self.unseen or tag
        self.is_raised |= tag == "sup"

    def handle_endtag(self, tag: str) -> None:
        if tag == "table":
            self._end_group()
        elif tag == "tr":
            self.row = self.cell = None
        elif tag in ("td", "th") or (tag in _TITLES and self.row is None):
            self.cell = None
        elif tag in _BREAKS:
            self.handle_data(" ")
        if tag == self.unseen:
            self.unseen = None
        self.is_raised &= tag != "sup"

    def handle_data(self, data: str) -> None:
        """A footnote's mark stays raised, so that it cannot pass for one more digit."""
        if self.cell and not self.unseen:
            self.cell.parts.append(data.translate(_RAISED) if self.is_raised else data)

    def _end_group(self) -> None:
        self.row = self.cell = None
        if self.groups[-1]:
            self.groups.append([])

    def _start_row(self) -> list[_Cell]:
        self._spend(1)
        self.row_count += 1
        self.row, self.cell = [], None
        self.groups[-1].append((self.row_count, self.row))
        return self.row

    def _start_cell(self, across: int = 1, down: int = 1) -> _Cell:
        self._spend(across)
        self.cell, self.unseen, self.is_raised = _Cell(across, down), None, False
        return self.cell

    def _spend(self, count: int) -> None:
        self.cell_count += count
        if self.cell_count > MAX_CELLS:
            raise too_large(f"{MAX_CELLS:,} cells")


def _span(text: str | None) -> int:
    digits = re.match(r"\s*([1-9]\d{0,8})", text or "", re.ASCII)
    return min(int(digits[1]), _MAX_SPAN) if digits else 1


def _spread(rows: _Rows) -> Iterator[tuple[int, list[str]]]:
    """A merged cell stands in each place that it covers. One that is alone in its row is a title, and stands once."""
    above: dict[int, tuple[str, int]] = {}  # By column: the text, and the rows that it has left
    for number, cells in rows:
        places, column = dict(above), 0
        for cell in cells:
            while column in places:
                column += 1
            text = "".join(cell.parts)
            if cell.across * cell.down > 1:
                text = " ".join(text.split())[:_MAX_SPANNED_TEXT]
            across = cell.across if len(cells) > 1 or above or cell.down > 1 else 1
            places.update(dict.fromkeys(range(column, column + across), (text, cell.down)))
        yield number, [places.get(index, ("", 0))[0] for index in range(max(places, default=-1) + 1)]
        above = {index: (text, left - 1) for index, (text, left) in places.items() if left > 1}
