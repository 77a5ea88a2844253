"""Cells in rows, from delimited text, a workbook or pandas."""

import csv
import io
import math
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from itertools import islice
from numbers import Real
from typing import Any

from headrace.files import stamps
from headrace.files.faults import FileError, too_large
from headrace.files.numbers import Cell, is_number

MAX_CELLS = 5_000_000
MAX_ROWS = 1_000_000
MAX_UNPACKED_BYTES = 200_000_000
Row = tuple[int, list[Cell]]


@dataclass(frozen=True)
class Grid:
    """Rows with their numbers, and no empty cells at their ends. `decimal` is the mark that such files usually have."""

    rows: list[Row]
    sheet: str = ""
    row_word: str = "line"
    decimal: str | None = None


def _cell(value: object) -> Cell:
    if isinstance(value, str):
        return " ".join(unicodedata.normalize("NFC", value).replace("\u200b", "").split())
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return ""
    if isinstance(value, Real) and not isinstance(value, bool):
        try:
            return "" if math.isnan(value) else float(value)
        except OverflowError:
            return math.inf
    if isinstance(value, timedelta):
        return f"{value // timedelta(hours=1)}:{value.seconds // 60 % 60:02}"
    return value.isoformat() if isinstance(value, datetime | date | time) else str(value)


def rows_of(numbered: Iterable[tuple[int, Iterable[object]]], spent: int = 0) -> list[Row]:
    rows: list[Row] = []
    for count, (number, values) in enumerate(numbered):
        cells = [_cell(value) for value in values]
        spent += len(cells)
        if spent > MAX_CELLS or count > MAX_ROWS + 100_000:  # A workbook can list all its 1,048,576 rows, empty.
            raise too_large(f"{MAX_CELLS:,} cells or {MAX_ROWS:,} rows")
        while cells and cells[-1] == "":
            cells.pop()
        if cells or (rows and rows[-1][1]):
            rows.append((number, cells))
    return rows


def from_text(text: str) -> Grid:
    """The delimiter is the one that sets the most times apart from numbers."""
    lines = text.split("\n")
    if all(line[:1] == '"' == line[-1:] for line in lines[:3] if line):
        # A spreadsheet that took the file for one column has put each line in quotes.
        whole = [cells for _, cells in _split(lines, ",")]
        lines = ["".join(cells) for cells in whole] if max(map(len, whole)) == 1 else lines
    sample = [line for line in lines if line.strip()][:200]
    delimiter = max(";\t,| ", key=lambda each: _fit(sample, each))
    return Grid(rows_of(_split(lines, delimiter)), decimal={";": ",", "|": None, "\t": None}.get(delimiter, "."))


def _fit(sample: list[str], delimiter: str) -> tuple[bool, int, int]:
    every = [cells for _, cells in rows_of(_split([line[:2000] for line in sample], delimiter))]
    rows = [cells for cells in every if len(cells) > 1]
    timed = sum(any(map(stamps.is_time, cells)) and any(map(is_number, cells)) for cells in rows)
    if delimiter == " ":  # It also parts a date from its time, so it is the last resort.
        return False, timed > 0, 0
    bare = sum(len(cells) == 1 and stamps.is_time(cells[0]) for cells in every)  # Their values are blank.
    return timed > 0, timed or 2 * sum(any(map(is_number, cells)) for cells in rows), bare


def _split(lines: list[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """A quote that is never closed spoils one line, and does not swallow the rest."""
    pending = enumerate(lines, 1)
    for number, line in pending:
        if line.count('"') % 2 and (more := _closing(lines[number : number + 3])):
            line = " ".join([line, *(each for _, each in islice(pending, more))])
        if '"' not in line:
            yield number, line.split(None if delimiter == " " else delimiter)
            continue
        try:
            yield number, next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            raise too_large(f"{csv.field_size_limit():,} characters in a cell on line {number}") from None


def _closing(lines: list[str]) -> int:
    """How many more lines a quoted cell takes."""
    return next((count for count, line in enumerate(lines, 1) if line.count('"') % 2), 0)


def from_workbook(data: bytes) -> list[Grid]:
    """Formulas count by the values that were saved with them."""
    import openpyxl  # It is slow to import. With defusedxml installed, it refuses entities.

    grids, spent = [], 0
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise too_large(f"{MAX_UNPACKED_BYTES // 10**6} MB when unpacked")
            _refuse_entities(archive)
        with warnings.catch_warnings(action="ignore"):  # about styles
            book: Any = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # Some programs write them wrong.
                grids.append(Grid(rows_of(enumerate(sheet.values, 1), spent), sheet.title, "row"))
                spent += sum(len(cells) + 1 for _, cells in grids[-1].rows)
    except FileError:
        raise
    except Exception:  # A damaged workbook can raise nearly anything in there.
        raise FileError("is a zip file, but no sound .xlsx workbook. Unpack it, or save it again as .xlsx.") from None
    return grids


def _refuse_entities(archive: zipfile.ZipFile) -> None:
    for name in archive.namelist():
        if name.endswith((".xml", ".rels")) and b"<!DOCTYPE" in archive.read(name).replace(b"\0", b""):
            raise FileError("declares a document type, as no spreadsheet program does. Save it again as .xlsx.")


def from_pandas(table: Any) -> Grid:
    """A Series or DataFrame, with its times in the index or in a column."""
    frame = table if hasattr(table, "columns") else table.to_frame("value" if table.name is None else table.name)
    index = frame.index.to_timestamp() if type(frame.index).__name__ == "PeriodIndex" else frame.index
    counts = index.nlevels == 1 and index.dtype.kind in "iu"  # It only numbers the rows.
    levels = [] if counts else [index.get_level_values(level) for level in range(index.nlevels)]
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    columns = [*levels, *(column for _, column in frame.items())]
    header = [str(level.name or "time") for level in levels] + names
    return Grid(rows_of(enumerate([header, *zip(*columns, strict=True)])), row_word="row", decimal=".")
