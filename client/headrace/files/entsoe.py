"""ENTSO-E's price document, A44."""

import re
from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from headrace.files import clocks, numbers
from headrace.files.columns import Column, ready
from headrace.files.faults import FileError, too_large
from headrace.files.intervals import MAX_VALUES, Reading
from headrace.wording import quoted

MAX_CHARACTERS = 50_000_000
_AREAS = {
    "10YNO-1--------2": "NO1",
    "10YNO-2--------T": "NO2",
    "10YNO-3--------J": "NO3",
    "10YNO-4--------9": "NO4",
    "10Y1001A1001A48H": "NO5",
    "10Y1001A1001A44P": "SE1",
    "10Y1001A1001A45N": "SE2",
    "10Y1001A1001A46L": "SE3",
    "10Y1001A1001A47J": "SE4",
    "10YFI-1--------U": "FI",
    "10YDK-1--------W": "DK1",
    "10YDK-2--------M": "DK2",
}


def columns(text: str) -> list[Column]:
    # A series' label, then its resolutions
    found: dict[str, dict[str, list[Reading]]] = defaultdict(lambda: defaultdict(list))
    room = MAX_VALUES
    for number, series in enumerate(_document(text).iterfind("{*}TimeSeries"), 1):
        for period in series.iterfind("{*}Period"):
            readings = list(_readings(period, _text(series, "curveType") == "A03", f"in time series {number}", room))
            found[_label(series)][_text(period, "resolution")].extend(readings)
            room -= len(readings)
    if not found:
        raise FileError("has no TimeSeries with a Period. Download a period for which prices are published.", "MISSING")
    return [column for label, by_resolution in found.items() for column in _by_resolution(label, by_resolution)]


def _document(text: str) -> Element:
    if len(text) > MAX_CHARACTERS:
        raise too_large(f"{MAX_CHARACTERS // 10**6} MB of XML")
    try:
        root: Element = ElementTree.fromstring(text.lstrip(), forbid_dtd=True)
    except DefusedXmlException:
        raise FileError("declares a document type, which Headrace does not expand. Remove its DOCTYPE.") from None
    except ParseError as error:
        raise FileError(f"is not well-formed XML: {error}. Download it again.") from None
    kind = root.tag.rpartition("}")[2]
    if kind == "Acknowledgement_MarketDocument":
        raise FileError(f"is ENTSO-E's answer that it has no prices to give: {quoted(_text(root, 'Reason/text'))}.")
    if kind != "Publication_MarketDocument" or _text(root, "type") != "A44":
        found = quoted(f"{kind} {_text(root, 'type')}".strip())
        raise FileError(f"is XML of the kind {found}. Only ENTSO-E's prices, A44, are read from XML.")
    return root


def _text(element: Element, path: str) -> str:
    return element.findtext("/".join(f"{{*}}{name}" for name in path.split("/")), "").strip()


def _label(series: Element) -> str:
    area, sequence = (
        _text(series, "in_Domain.mRID"),
        _text(series, "classificationSequence_AttributeInstanceComponent.position"),
    )
    unit = f"{_text(series, 'currency_Unit.name')}/{_text(series, 'price_Measure_Unit.name')}".replace("MWH", "MWh")
    market = "intraday" if _text(series, "contract_MarketAgreement.type") == "A07" else ""
    parts = [_AREAS.get(area, area), unit.strip("/"), market, "" if sequence in ("", "1") else f"Sequence {sequence}"]
    return " ".join(filter(None, parts))


def _readings(period: Element, repeats: bool, place: str, room: int) -> Iterator[Reading]:
    """With curve type A03, a price that is left out is the same as the one before it."""
    try:
        start, end = (clocks.moment(_text(period, f"timeInterval/{edge}"), UTC) for edge in ("start", "end"))
    except FileError:
        raise FileError(f"has a period {place} with no sound start and end. Download it again.") from None
    resolution = re.fullmatch(r"PT([1-9]\d{0,3})([MH])", _text(period, "resolution"))
    step = int(resolution[1]) * (60 if resolution[2] == "M" else 3600) if resolution else 0
    if not step or end <= start or (end - start) % step:
        found = quoted(_text(period, "resolution"))
        raise FileError(f"has the resolution {found} {place}, which does not divide its period into minutes or hours.")
    if (count := (end - start) // step) > room:
        raise too_large(f"{MAX_VALUES:,} values")
    prices, price = _prices(period, count, place), None
    for index in range(count):
        price = prices.get(index + 1, price if repeats else None)
        yield Reading(start + index * step, start + (index + 1) * step, price, f"at position {index + 1} {place}")


def _prices(period: Element, count: int, place: str) -> dict[int, float | None]:
    points = period.findall("{*}Point")
    positions = [_text(point, "position") for point in points]
    places = [f"at position {position[:20]} {place}" for position in positions]
    values = numbers.read([_text(point, "price.amount") for point in points], places, ".", None)
    prices: dict[int, float | None] = {}
    for position, value in zip(positions, values, strict=True):
        number = int(position) if re.fullmatch(r"[0-9]{1,9}", position) else 0
        if not 1 <= number <= count or number in prices:
            raise FileError(f"has the position {quoted(position)} {place}. Each of 1 to {count} may come once.")
        prices[number] = value
    return prices


def _by_resolution(label: str, by_resolution: dict[str, list[Reading]]) -> list[Column]:
    """Resolutions that follow each other are one series. Those that cover the same time are separate auctions."""
    starts = [{reading.start for reading in readings} for readings in by_resolution.values()]
    is_aside = "Sequence" in label
    if len(set[int]().union(*starts)) == sum(map(len, starts)):
        return [ready(label, [reading for each in by_resolution.values() for reading in each], is_aside=is_aside)]
    return [ready(f"{label} {name}", readings, is_aside=is_aside) for name, readings in by_resolution.items()]
