"""A reply as an .xlsx workbook."""

import io
import math
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import Any

import pandas as pd
from google.protobuf.message import Message
from openpyxl import Workbook
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from headrace import schema, tables, v1

_MAX_ROWS, _MAX_COLUMNS = 1_048_576, 16_384
_BOLD = Font(bold=True)


def to_xlsx(reply: Message, *, time_zone: str = "UTC") -> bytes:
    """A sheet for the report, and one for each table that the reply has. Raises ValueError if it has no report.

    A cell cannot hold a time zone, so each column of times has its offset from UTC beside it.
    """
    if "report" not in schema.descriptor(reply).fields_by_name:
        raise ValueError(f"A {type(reply).__name__} has no report to put in a workbook.")
    sheets = {title: table for title, table in _sheets(reply, time_zone) if not table.empty}
    for title, table in sheets.items():
        if len(table) >= _MAX_ROWS or len(table.columns) + 10 > _MAX_COLUMNS:
            raise ValueError(f"The sheet {title!r} would be larger than a workbook allows. Use the reply's JSON.")
    book = Workbook(write_only=True)
    for title, table in sheets.items():
        _write(book.create_sheet(title), table)
    book.save(data := io.BytesIO())
    return data.getvalue()


def _sheets(reply: Any, zone: str) -> Iterator[tuple[str, pd.DataFrame]]:
    yield "Report", _report(reply, zone)
    if isinstance(reply, v1.OptimizeBidsResponse):
        yield "Bid matrix", tables.bid_matrix(reply, time_zone=zone)
        yield "Blocks", tables.blocks(reply, time_zone=zone)
    if isinstance(reply, v1.ComputeWaterValuesResponse):
        yield "Water values", tables.water_values(reply)
        yield "Cuts", tables.cuts(reply, time_zone=zone)
    if isinstance(reply, v1.AllocateProductionResponse) and reply.HasField("schedule"):
        yield "Schedule", tables.schedule(reply, time_zone=zone)
        yield "Commitments", tables.commitments(reply, time_zone=zone)
        if reply.marginal_cost_up_per_mwh:
            yield "Marginal costs", tables.marginal_costs(reply, time_zone=zone)
    elif getattr(reply, "schedules", None):
        yield "Schedules", tables.schedules(reply, time_zone=zone)
        yield "Scenarios", tables.breakdowns(reply)
    yield "Violations", tables.violations(reply, time_zone=zone)


def _report(reply: Any, zone: str) -> pd.DataFrame:
    report = reply.report
    rows: list[tuple[object, object]] = [("status", v1.Report.Status.Name(report.status)), ("time_zone", zone)]
    rows += [
        (name, getattr(report, name)) for name in ("objective_value", "bound", "relative_gap") if report.HasField(name)
    ]
    rows += tables.breakdown(reply).items() if report.HasField("breakdown") else []
    if isinstance(reply, v1.OptimizeBidsResponse) and reply.HasField("holdout"):
        rows += [(f"holdout_{name}", getattr(reply.holdout, name)) for name in ("value", "cost_of_water_value")]
    return pd.DataFrame(rows + [("warning", text) for text in report.warnings], columns=["figure", "value"])


def _write(sheet: Any, table: pd.DataFrame) -> None:
    keys = (
        [] if table.index.names == [None] else [table.index.get_level_values(it) for it in range(table.index.nlevels)]
    )
    named = [(key.name, key.to_series()) for key in keys] + list(table.items())
    columns = [part for name, values in named for part in _columns(name, values)]
    for number, (name, _) in enumerate(columns, 1):
        width = max(len(name) + 2, 22) if isinstance(name, str) and name != "utc_offset" else 11
        sheet.column_dimensions[get_column_letter(number)].width = min(width, 40)
    sheet.freeze_panes = "B2"
    sheet.append([_cell(sheet, name, bold=True) for name, _ in columns])
    for row in zip(*(values for _, values in columns), strict=True):
        sheet.append([_cell(sheet, value) for value in row])


def _columns(name: object, values: "pd.Series[Any]") -> Iterator[tuple[object, Iterable[object]]]:
    if isinstance(values.dtype, pd.DatetimeTZDtype):
        times = [None if pd.isna(time) else time.to_pydatetime() for time in values]
        yield name, [time and time.replace(tzinfo=None) for time in times]
        yield "utc_offset", [time and time.isoformat(timespec="seconds")[19:] for time in times]
    else:
        yield " ".join(filter(None, reversed(name))) if isinstance(name, tuple) else name, values.tolist()


def _cell(sheet: Any, value: Any, *, bold: bool = False) -> object:
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if not (bold or isinstance(value, str | datetime)):
        return value
    cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", value) if isinstance(value, str) else value)
    if isinstance(value, str):
        cell.data_type = "s"  # A name that starts with = is no formula.
        cell.quotePrefix = value.startswith(("=", "+", "-", "@"))
    elif isinstance(value, datetime):
        cell.number_format = "yyyy-mm-dd hh:mm"
    if bold:
        cell.font = _BOLD
    return cell
