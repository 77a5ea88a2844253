"""Durations as people write them."""

import re
from decimal import Decimal

from headrace.files.faults import FileError

_UNITS = {
    "s sec secs second seconds": 1,
    "min mins minute minutes": 60,
    "h hr hrs hour hours": 3600,
    "d day days": 86_400,
    "w week weeks": 604_800,
}
_SECONDS = {name: size for names, size in _UNITS.items() for name in names.split()}
_PART = r"(\d{1,12}(?:\.\d{1,9})?) ?([a-z]+) ?"


def in_seconds(text: str) -> str:
    """Such as "5400s" for 1h30min, 1.5 h or PT1H30M. A bare m is refused, as it could be months."""
    text = " ".join(text.lower().split())
    if iso := re.fullmatch(r"p([\d.wd]*)(?:t([\d.hms]+))?", text):
        text = iso[1] + (iso[2] or "").replace("m", "min")
    text = "0s" if text == "0" else re.sub(r"(?<=h)( ?\d+ ?)m$", r"\1min", text)
    parts = re.findall(_PART, text) if re.fullmatch(f"(?:{_PART}){{1,5}}", text) else []
    if not parts or any(unit not in _SECONDS for _, unit in parts):
        raise FileError("Give a duration with its unit, such as 90s, 15min, 2h, 1h30min, 1d or 1w.")
    total = sum((Decimal(amount) * _SECONDS[unit] for amount, unit in parts), Decimal())
    return f"{total.normalize():f}s"
