"""Publishers' JSON, as the tables that it holds."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from headrace import json_text
from headrace.errors import InvalidRequestError
from headrace.files.faults import FileError, too_large
from headrace.files.grids import MAX_CELLS, Grid, rows_of
from headrace.wording import quoted

_KNOWN = "Nord Pool's prices, NVE's observations, SMHI's values, a list of records, or a Series"


def grids(text: str) -> list[Grid]:
    try:
        document = json_text.parse(text.encode())
    except InvalidRequestError as error:
        raise FileError(error.faults[0].description) from None
    try:
        return list(_grids(document))
    except (AttributeError, KeyError, TypeError, ValueError):
        raise FileError(f"is JSON of no known shape. Give {_KNOWN}.") from None


def _grids(document: Any) -> Iterator[Grid]:
    if isinstance(document, list):
        if document and "multiAreaEntries" in document[0]:  # Several days
            yield _records([record for day in document for record in _nord_pool(day)])
        else:
            yield _records(document)
    elif "multiAreaEntries" in _once(document):
        yield _records(list(_nord_pool(document)))
    elif "times" in document and not document.get("repeats_yearly"):
        pairs = zip(document["times"], document["values"], strict=True)
        yield _records([{"time": time, "value": value} for time, value in pairs])
    elif "records" in document:  # Energi Data Service
        yield _records(document["records"])
    elif "value" in document:  # SMHI
        yield _records([{"date": it["date"], "value": it["value"]} for it in map(_once, document["value"])])
    else:
        for station in document["data"]:  # NVE. "Tidspunkt" is what its tables call the time.
            label = " ".join(
                str(station.get(key) or "") for key in ("stationId", "stationName", "parameterName", "unit")
            )
            records = [{"Tidspunkt": it["time"], label: it["value"]} for it in map(_once, station["observations"])]
            yield _records(records)


def _nord_pool(day: Any) -> Iterator[dict[str, object]]:
    for entry in map(_once, day["multiAreaEntries"]):
        prices = {f"{area} {day.get('currency', '')}": price for area, price in _once(entry["entryPerArea"]).items()}
        yield {"start": entry["deliveryStart"], "end": entry["deliveryEnd"], **prices}


def _once(record: Any) -> Any:
    if repeated := getattr(record, "repeated", None):
        raise FileError(f"has {quoted(repeated[0])} twice in one object. Give it once.", "DUPLICATE")
    return record


def _records(records: Sequence[Mapping[str, object]]) -> Grid:
    header = list(dict.fromkeys(key for record in records for key in _once(record).keys()))  # noqa: SIM118
    if len(header) * len(records) > MAX_CELLS:
        raise too_large(f"{MAX_CELLS:,} cells")
    rows = [header, *([record.get(key) for key in header] for record in records)]
    return Grid(rows_of(enumerate(rows)), row_word="entry", decimal=".")
