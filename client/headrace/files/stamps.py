"""Dates, times and periods as people spell them, before any time zone is applied."""

import functools
import re
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

from headrace.files.faults import FileError
from headrace.files.numbers import Cell
from headrace.wording import quoted

_MONTH_NAMES = "jan|feb|mar mär|apr|may mai maj|jun|jul|aug|sep|oct okt|nov|dec des dez"
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES.split("|"), 1) for name in names.split()}
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]{{0,6}}\.?"
_YEAR = r"(?:18|19|20|21)\d\d"
_DATE = (
    r"\d{4}[-./]\d\d?[-./]\d\d?|\d\d?(?:[-/]\d\d?[-/]|\. ?\d\d?\. ?)(?:\d{4}|\d\d(?!\d))"
    rf"|\d\d?(?:st|nd|rd|th|\.)?[-/ ]?{_MONTH}[-/, ]{{0,2}}(?:\d{{4}}|\d\d(?!\d))"
    rf"|{_MONTH} \d\d?(?:st|nd|rd|th)?,? \d{{4}}"
    rf"|{_YEAR}(?:0[1-9]|1[0-2])[0-3]\d|{_YEAR}-?w\d\d|{_YEAR}-(?:0[1-9]|1[0-2])(?![-\d])"
)
_CLOCK = r"\d\d?(?:[:.]?\d\d(?:[:.]?\d\d(?:[.,]\d{1,9})?)?)?(?: ?[ap]\.?m\.?)?"
_ZONE = r" ?\(?(?:z|[ce]es?t|(?:utc|gmt)(?:[+-]\d\d?(?::?\d\d)?)?)\)?| ?\+\d\d(?::?\d\d)?"
_WEST = r" ?-\d\d(?::?\d\d)?"
_WEEKDAY = r"(?:[a-zæøåäö]{2,9}\.?,? )?"
_BETWEEN = r"(?:t|,? (?:kl\.? |at )?|_|(?<=\d{8}))"
_PERIOD = re.compile(
    rf"{_WEEKDAY}(?P<date>{_DATE})(?:{_BETWEEN}(?P<clock>{_CLOCK})"
    # After a time with neither a T nor seconds, "-01:00" is the end of the hour and no offset.
    rf"(?P<zone>{_ZONE}|(?:(?<=:\d\d:\d\d)|(?<=t\d\d:\d\d)|(?<=\.\d{{3}})|(?<=\d{{6}})){_WEST})?)?"
    rf"(?:(?: ?[-/] ?| to )(?:(?P<date2>{_DATE}){_BETWEEN}?)?(?:(?P<clock2>{_CLOCK})(?P<zone2>{_ZONE}|{_WEST})?)?)?"
)
_CLOCKS = re.compile(rf"(?=.*[-:.]){_CLOCK}(?:{_ZONE})?(?: ?- ?{_CLOCK})?")
_DASHES = str.maketrans("\u2013\u2014\u2212", "---")
ORDERS = ("dmy", "mdy", "ymd")


class Stamp(NamedTuple):
    """A time on some clock. `zone` is the offset or abbreviation written beside it, if any."""

    wall: datetime
    zone: str


Period = tuple[Stamp, Stamp | None]


def _match(cell: Cell) -> re.Match[str] | None:
    if not isinstance(cell, str):
        cell = f"{cell:.0f}" if cell.is_integer() else ""
    return _PERIOD.fullmatch(cell.lower().translate(_DASHES)) if 6 <= len(cell) <= 100 else None


def is_time(cell: Cell) -> bool:
    return _match(cell) is not None


def is_clock(cell: Cell) -> bool:
    """Such as 13:00 or 13 - 14."""
    return isinstance(cell, str) and len(cell) < 40 and bool(_CLOCKS.fullmatch(cell.lower().translate(_DASHES)))


def date_part(cell: Cell) -> str | None:
    """The date of a cell that holds no more than that. A workbook's dates come with midnight."""
    found = _match(cell)
    plain = found and not (found["zone"] or found["date2"] or found["clock2"] or (found["clock"] or "").strip("0:."))
    return found["date"] if found and plain else None


def has_zone(cell: Cell) -> bool:
    return bool((found := _match(cell)) and found["zone"])


def read(texts: Sequence[str], places: Sequence[str], order: str | None, usual: str | None = None) -> list[Period]:
    """Each text's start, and its end if it has one. `usual` is the order of dates that their publisher uses."""
    matches = []
    for text, place in zip(texts, places, strict=True):
        if (found := _match(text)) is None:
            mend = "Mend it, to a form such as 2026-01-05 13:00, or remove the row."
            raise FileError(f"has {quoted(text) if text else 'nothing'} {place}, where a time should be. {mend}")
        matches.append(found)
    order = order or _order(matches, places, usual)
    periods = []
    for found, text, place in zip(matches, texts, places, strict=True):
        try:
            periods.append(_period(found, order))
        except (ValueError, OverflowError):
            raise FileError(f"has {quoted(text)} {place}, and there is no such time. Mend it.") from None
    return periods


def _period(found: re.Match[str], order: str) -> Period:
    day = _date(found["date"], order)
    start = Stamp(day + _clock(found["clock"]), _zone(found["zone"]))
    if not found["clock2"]:  # A last day with no time may or may not be part of the period.
        return start, None
    end = (_date(found["date2"], order) if found["date2"] else day) + _clock(found["clock2"])
    if not found["date2"] and end == day:
        end += timedelta(days=1)
    if end.minute % 15 == 14:  # 13:00 - 13:59
        end = end.replace(second=0) + timedelta(minutes=1)
    return start, Stamp(end, _zone(found["zone2"]))


def _zone(text: str | None) -> str:
    return (text or "").strip(" ()")


@functools.lru_cache(maxsize=4096)
def _clock(text: str | None) -> timedelta:
    parts = re.match(r"(\d\d?)(?:[:.]?(\d\d)(?:[:.]?(\d\d)([.,]\d+)?)?)? ?(?:([ap])|$)", text or "0")
    assert parts is not None
    hour, minute = int(parts[1]), int(parts[2] or 0)
    second = float((parts[3] or "0") + (parts[4] or "").replace(",", "."))
    if minute > 59 or second >= 60 or hour * 60 + minute > (12 * 60 + 59 if parts[5] else 24 * 60):
        raise ValueError(text)
    hour = hour % 12 + 12 * (parts[5] == "p") if parts[5] else hour
    # A workbook's times drift by a hair, and SMHI starts a day one second after midnight.
    second = 0 if second <= 1 else 60 if second > 59 else round(second)
    return timedelta(hours=hour, minutes=minute, seconds=second)


@functools.lru_cache(maxsize=4096)
def _date(text: str, order: str) -> datetime:
    parts = re.findall(r"\d+", text)
    if "w" in text:
        day = date.fromisocalendar(int(parts[0]), int(parts[1]), 1)
    elif name := re.search(_MONTH, text):
        day = date(_year(parts[1]), _MONTHS[name[0][:3]], int(parts[0]))
    elif len(parts) < 3:
        day = date.fromisoformat(text if len(parts) == 1 else f"{text}-01")
    else:
        order = "ymd" if len(parts[0]) == 4 else order
        day = date(_year(parts[order.index("y")]), int(parts[order.index("m")]), int(parts[order.index("d")]))
    if not 1700 <= day.year <= 3300:
        raise ValueError(text)
    return datetime.combine(day, datetime.min.time())


def _year(text: str) -> int:
    """Two digits mean 1969 to 2068, as in POSIX."""
    return int(text) if len(text) > 2 else 1969 + (int(text) - 69) % 100


def _order(matches: Sequence[re.Match[str]], places: Sequence[str], usual: str | None) -> str:
    """The order of day, month and year, if the dates leave only one."""
    texts = [text for found in matches for text in (found["date"], found["date2"]) if text]
    dates = [text for text in dict.fromkeys(texts) if re.fullmatch(r"\d\d?\D+\d+\D+\d+", text, re.ASCII)]
    dates = [text for text in dates if not re.search("[a-z]", text)]
    if not dates:
        return "dmy"
    orders = ORDERS if all(len(text) <= 8 and not text[-4:].isdigit() for text in dates) else ORDERS[:2]
    readings = {order: [day for text in dates if (day := _possible(text, order))] for order in orders}
    most = max(map(len, readings.values()))
    readings = {order: days for order, days in readings.items() if len(days) == most}
    if "dmy" in readings and "." in dates[0]:  # Nobody puts the month first with dots.
        return "dmy"
    if len({found["clock"] for found in matches}) > 1:  # Hours run on from one day to the next.
        readings = {order: days for order, days in readings.items() if _run_on(days)} or readings
    if usual in readings:
        return str(usual)
    if len({tuple(days) for days in readings.values()}) == 1:
        return next(iter(readings))
    text, *days = next(each for each in zip(dates, *readings.values(), strict=False) if len(set(each[1:])) > 1)
    place = next(at for found, at in zip(matches, places, strict=True) if text in (found["date"], found["date2"]))
    meanings = " or ".join(f"{day.day} {day:%B %Y}" for day in dict.fromkeys(days))
    mend = f"Set `date_order` to {' or '.join(map(quoted, readings))}."
    raise FileError(f"has {quoted(text)} {place}, which could be {meanings}. {mend}", "INCONSISTENT")


def _possible(text: str, order: str) -> datetime | None:
    try:
        return _date(text, order)
    except ValueError:
        return None


def _run_on(days: list[datetime]) -> bool:
    return all((later - earlier).days <= 1 for earlier, later in pairwise(sorted(days)))
