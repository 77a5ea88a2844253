"""The options that settle what a file leaves open."""

import math
from dataclasses import dataclass
from datetime import date, tzinfo
from typing import Literal, TypedDict

from headrace.files import clocks, stamps
from headrace.files.faults import FileError
from headrace.wording import quoted, shown, suggest

CHOICES = {
    "date_order": stamps.ORDERS,
    "decimal": ("point", "comma"),
    "gaps": ("hold", "interpolate"),
    "times_mark": ("start", "end"),
}


class ReadOptions(TypedDict, total=False):
    """See docs/files.md."""

    column: str | None
    time_zone: str | None
    date_order: Literal["dmy", "mdy", "ymd"] | None
    decimal: Literal["point", "comma"] | None
    gaps: Literal["hold", "interpolate"] | None
    times_mark: Literal["start", "end"] | None
    start: str | date | None
    end: str | date | None
    scale: float | None


NAMES = tuple(ReadOptions.__annotations__)


@dataclass(frozen=True)
class Options:
    """The same, checked. `case_zone` is the zone of the case that names the file.

    `span_advice` says how to mend a file that does not cover `start` to `end`.
    """

    column: str | None = None
    zone: tzinfo | None = None
    case_zone: tzinfo | None = None
    date_order: str | None = None
    decimal: str | None = None
    gaps: str | None = None
    times_mark: str | None = None
    start: int | None = None
    end: int | None = None
    scale: float = 1.0
    span_advice: str = "Change `start` or `end`."

    def told(self, *moments: int) -> str:
        """A time, or a span of two, for a message."""
        return " to ".join(clocks.told(moment, self.zone or self.case_zone) for moment in moments)

    @classmethod
    def of(cls, given: dict[str, object], case_zone: tzinfo | None = None) -> "Options":
        given = {name: value for name, value in given.items() if value is not None}
        for name, value in given.items():
            if name not in NAMES:
                raise FileError(
                    f"cannot be read with the option {quoted(name)}. {suggest(name, NAMES)}", "UNKNOWN_FIELD"
                )
            if name in CHOICES and value not in CHOICES[name]:
                raise _refusal(name, value, f"Use {' or '.join(map(quoted, CHOICES[name]))}.")
            if name != "scale" and not isinstance(value, str | int | date):
                raise _refusal(name, value, "Give text.")
        texts = {name: str(value) for name, value in given.items() if name != "scale"}
        zone = clocks.zone_called(texts["time_zone"]) if "time_zone" in texts else None
        start, end = (_moment(name, texts.get(name), zone or case_zone) for name in ("start", "end"))
        if start is not None and end is not None and end <= start:
            raise _refusal("end", texts["end"], "Give a time after `start`.")
        scale = given.get("scale", 1.0)
        if isinstance(scale, bool) or not isinstance(scale, int | float) or not abs(scale) < 1e12 or math.isnan(scale):
            raise _refusal("scale", scale, "Give a number, such as 0.35.")
        decimal = {"point": ".", "comma": ","}.get(texts.get("decimal", ""))
        order, gaps, mark = texts.get("date_order"), texts.get("gaps"), texts.get("times_mark")
        return cls(texts.get("column"), zone, case_zone, order, decimal, gaps, mark, start, end, scale)


def _moment(name: str, text: str | None, zone: tzinfo | None) -> int | None:
    try:
        return None if text is None else clocks.moment(text, zone or clocks.MARKET_ZONE)
    except FileError:
        raise _refusal(name, text, "Give a date or time, such as 2026-01-05 or 2026-01-05T13:00+01:00.") from None


def _refusal(name: str, value: object, mend: str) -> FileError:
    return FileError(f"cannot be read with `{name}` set to {shown(value)}. {mend}")
