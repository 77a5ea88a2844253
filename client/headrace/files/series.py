"""Series from a file of any kind that Headrace reads, or from pandas."""

import os
import re
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias, Unpack

from headrace import reading, v1
from headrace.files import columns, documents, entsoe, grids, intervals, layout, pages, sources
from headrace.files.columns import Column
from headrace.files.faults import UNNAMED, FileError, Note, about, too_large, warn
from headrace.files.options import Options, ReadOptions
from headrace.files.sources import Files
from headrace.wording import quoted

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = "str | os.PathLike[str] | bytes | pd.Series[Any] | pd.DataFrame"
_OTHER_UNITS = re.compile(r"kwh|\bl/s\b|\bcfs\b", re.IGNORECASE)


def read_series(
    source: Source, *, files: Files | None = None, note: Note = warn, **options: Unpack[ReadOptions]
) -> v1.Series:
    """One series, with UTC times. `note` hears of all that is left out, filled or assumed.

    With `files`, a name is looked up there and never on disk. Raises InvalidRequestError.
    """
    return next(iter(_read(source, files, note, dict(options), many=False).values()))


def read_scenarios(
    source: Source, *, files: Files | None = None, note: Note = warn, **options: Unpack[ReadOptions]
) -> dict[str, v1.Series]:
    """Every series in a table by its label, or those that `column` fits."""
    return _read(source, files, note, dict(options), many=True)


def _read(
    source: Any, files: Files | None, note: Note, given: dict[str, object], *, many: bool
) -> dict[str, v1.Series]:
    is_named = isinstance(source, str | os.PathLike)
    name = os.fspath(source) if is_named else UNNAMED
    heard: dict[str, None] = {}
    with about(name):
        options = Options.of(given)
        content = sources.fetch(sources.locate(name, files), files) if is_named else source
        found = chosen(offered(content, heard.setdefault), options, heard.setdefault, many=many)
    for text in heard:
        note(f"{name} {text}")
    return {label: reading.from_dict(v1.Series, intervals.as_series(each)) for label, each in found.items()}


def offered(content: Any, note: Note) -> list[Column]:
    """The series in a file's bytes. Its content tells its kind, whatever it is called."""
    if hasattr(content, "iloc"):
        return _in_grids([grids.from_pandas(content)], note)
    if not isinstance(content, bytes):
        raise TypeError(f"Give a path, bytes, or a pandas Series or DataFrame, not {type(content).__name__}.")
    if content.startswith(b"PK\x03\x04"):
        return _in_grids(grids.from_workbook(content), note)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise FileError("is an old .xls workbook, or has a password. Save it as .xlsx or CSV.")
    text = sources.decode(content, note)
    start = text.lstrip()[:2000]
    if not start:
        raise FileError("is empty. Give a table of times and values.", "MISSING")
    if re.match(r"\{|\[\s*[{\]]", start):
        return _in_grids(documents.grids(text), note)
    if start.startswith("<"):
        return _in_grids([pages.grid(text)], note) if pages.is_page(text) else entsoe.columns(text)
    return _in_grids([grids.from_text(text)], note)


def _in_grids(found: list[grids.Grid], note: Note) -> list[Column]:
    tables = [table for grid in found for table in layout.tables(grid, note)]
    if not tables:
        first = next((cells for grid in found for _, cells in grid.rows if cells), None)
        start = f" It starts with {quoted(' | '.join(map(layout.text, first)))}." if first else ""
        raise FileError(
            f"has no column of times.{start} Give a row for each time, such as 2026-01-05 13:00.", "MISSING"
        )
    by_sheet = [(table.grid.sheet, column) for table in tables for column in columns.of_table(table)]
    several = len({sheet for sheet, _ in by_sheet}) > 1
    return columns.distinct([replace(it, label=f"{sheet} {it.label}") if several else it for sheet, it in by_sheet])


def chosen(found: list[Column], options: Options, note: Note, *, many: bool) -> dict[str, list[intervals.Piece]]:
    wanted = columns.matching(found, options.column, note) if many else [columns.one(found, options.column, note)]
    series, room = {}, grids.MAX_CELLS
    for column in wanted:
        try:
            series[column.label] = intervals.pieces(column.read(options, note), options, note)
        except FileError as error:
            raise FileError(f"({quoted(column.label)}) {error}" if many else str(error), error.reason) from None
        if (room := room - len(series[column.label])) < 0:
            raise too_large(f"{grids.MAX_CELLS:,} values")
        if (unit := _OTHER_UNITS.search(column.label)) and options.scale == 1:
            note(f"has values in {unit[0]}, and requests are in MWh and m3/s. Convert them with `scale`.")
    return series
