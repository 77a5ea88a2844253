"""Numbers as spreadsheets spell them."""

import math
import re
from collections.abc import Sequence

from headrace.files.faults import FileError
from headrace.wording import quoted

Cell = str | float

_BLANKS = {"", "-", "--", ".", "..", "n/e", "n/a", "#n/a", "na", "nan", "null", "none"}
_NO_READING = -9999.0  # as hydrologists mark a missing day
_SIGNS = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-") | {"\u2019": "'"})
_MONEY = re.compile(r" ?(€|\$|£|kr\.?|eur|nok|sek|dkk) ?", re.IGNORECASE)
_DIGITS = re.compile(
    r"(?:[1-9]\d{0,2}(?P<group>[ '.,])\d{3}(?:(?P=group)\d{3})*(?:(?!(?P=group))(?P<mark>[.,])\d*)?"
    r"|(?=[.,]?\d)\d*(?:(?P<lone>[.,])\d*)?(?:e[+-]?\d{1,3})?)",
    re.ASCII | re.IGNORECASE,
)
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}", re.ASCII)


def is_blank(cell: Cell) -> bool:
    return cell.translate(_SIGNS).lower() in _BLANKS if isinstance(cell, str) else math.isnan(cell)


def is_number(cell: Cell) -> bool:
    return _split(cell) is not None if isinstance(cell, str) else not math.isnan(cell)


def _split(text: str) -> tuple[int, re.Match[str]] | None:
    """The sign and the digits."""
    if len(text) > 60:
        return None
    if digits := _DIGITS.fullmatch(text):
        return 1, digits
    text = _MONEY.sub("", text.translate(_SIGNS), count=1).removeprefix("'")
    for before, after, sign in (("-", "", -1), ("(", ")", -1), ("", "-", -1), ("+", "", 1), ("", "", 1)):
        inner = text.removeprefix(before).removesuffix(after)
        if len(inner) + len(before + after) == len(text) and (digits := _DIGITS.fullmatch(inner.strip())):
            return sign, digits
    return None


def marks_shown(cells: Sequence[Cell]) -> set[str]:
    """The decimal marks that these cells leave no doubt about."""
    marks = set()
    for cell in cells:
        if isinstance(cell, str) and (found := _split(cell)) and not _EITHER.fullmatch(found[1][0]):
            digits = found[1]
            marks.add(digits["mark"] or digits["lone"] or {".": ",", ",": "."}.get(digits["group"]))
    return {mark for mark in marks if mark}


def read(cells: Sequence[Cell], places: Sequence[str], given: str | None, usual: str | None) -> list[float | None]:
    """A column's values, None where it has none. `given` is the user's decimal mark, and `usual` the file's."""
    marks = {given} if given else marks_shown(cells) or {usual or ""}
    texts = [cell for cell in cells if isinstance(cell, str)]
    if (
        len(currencies := {found[1].lower() for text in texts if (found := _MONEY.search(text)) and is_number(text)})
        > 1
    ):
        raise FileError(f"mixes {' and '.join(sorted(currencies))} in one column. Use one currency.", "INCONSISTENT")
    splits = [_split(cell) if isinstance(cell, str) else None for cell in cells]
    grouped = {it[1]["group"] for it in splits if it and not _EITHER.fullmatch(it[1][0])}
    values: list[float | None] = []
    for cell, split, place in zip(cells, splits, places, strict=True):
        if split:
            value = split[0] * _size(split[1], marks, {*".,"} if given else grouped, place, strict=bool(given))
        elif is_blank(cell):
            value = _NO_READING
        else:
            value = math.inf if isinstance(cell, str) else cell
        if math.isinf(value):
            raise FileError(f"has {quoted(str(cell))} {place}, where a number should be. Mend or clear that cell.")
        values.append(None if value == _NO_READING else value)
    return values


def _size(digits: re.Match[str], marks: set[str], grouped: set[str], place: str, *, strict: bool) -> float:
    text, group, mark = digits[0], digits["group"], digits["mark"] or digits["lone"]
    if group in (".", ",") and _EITHER.fullmatch(text):
        if marks == {group}:
            group, mark = None, group
        elif group in marks or group not in grouped:
            readings = f"{text.replace(',', '.')} or {text.replace(group, '')}"
            mend = 'Set `decimal` to "point" or "comma".'
            raise FileError(f"has {quoted(text)} {place}, which could be {readings}. {mend}", "INCONSISTENT")
    if strict and mark and mark not in marks:
        raise FileError(f"has {quoted(text)} {place}, which does not fit `decimal`. Mend one of them.", "INCONSISTENT")
    return float((text.replace(group, "") if group else text).replace(",", "."))
