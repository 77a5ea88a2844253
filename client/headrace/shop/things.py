"""SHOP's objects. Each remembers which of its attributes were used, so that the rest can be listed."""

import contextlib
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from headrace.errors import Fault, InvalidRequestError
from headrace.files.faults import FileError, about
from headrace.shop.timeline import ByStep, Timeline, number
from headrace.wording import child, shown

MAX_POINTS = 5_000


class Curve(NamedTuple):
    ref: float
    x: list[float]
    y: list[float]

    def at(self, x: float) -> float:
        """Level beyond its ends."""
        return float(np.interp(x, self.x, self.y))


@dataclass(eq=False)
class Thing:
    """`id` is its name in the request, where all kinds share one set of names."""

    kind: str
    name: str
    attributes: dict[str, Any]
    timeline: Timeline
    id: str = ""
    used: set[str] = field(default_factory=set)
    inputs: list["Thing"] = field(default_factory=list)
    outputs: list["Thing"] = field(default_factory=list)
    is_spill: bool = False

    def path(self, attribute: str = "") -> str:
        path = child(child("model", self.kind), self.name)
        return child(path, attribute) if attribute else path

    def refusal(self, attribute: str, description: str, reason: str = "INCONSISTENT") -> InvalidRequestError:
        return InvalidRequestError(faults=[Fault(self.path(attribute), reason, description)])

    def has(self, attribute: str) -> bool:
        return self.attributes.get(attribute) not in (None, [], {})

    def linked(self, *kinds: str) -> list["Thing"]:
        """Those of these kinds that it is connected with, either way."""
        return [other for other in dict.fromkeys(self.inputs + self.outputs) if other.kind in kinds]

    def _taking(self, attribute: str) -> contextlib.AbstractContextManager[None]:
        if not self.has(attribute):
            raise self.refusal(attribute, "is not given. Add it, or name the file that has it.", "MISSING")
        self.used.add(attribute)
        return about(self.path(attribute))

    def text(self, attribute: str, default: str) -> str:
        self.used.add(attribute)
        return str(self.attributes.get(attribute) or default)

    def number(self, attribute: str, default: float | None = None) -> float:
        if default is not None and not self.has(attribute):
            return default
        with self._taking(attribute):
            return number(self.attributes[attribute])

    def numbers(self, attribute: str) -> list[float]:
        if not self.has(attribute):
            return []
        with self._taking(attribute):
            return _numbers(self.attributes[attribute])

    def curves(self, attribute: str, *, rising: bool = True) -> list[Curve]:
        """In the order of their references."""
        with self._taking(attribute):
            given = self.attributes[attribute]
            curves = [_curve(each, rising=rising) for each in (given if isinstance(given, list) else [given])]
            if len({curve.ref for curve in curves}) < len(curves):
                raise FileError("has two curves with the same ref. Give each its own.", "DUPLICATE")
            return sorted(curves)

    def series(self, attribute: str, flag: str = "") -> ByStep:
        """None in the steps where it is not given, or where its flag is not 1."""
        if not self.has(attribute):
            return [None] * (len(self.timeline.edges) - 1)
        with self._taking(attribute):
            values = self.timeline.by_step(self.attributes[attribute])
        if self.has(flag := flag or f"{attribute}_flag"):
            return [value if on and on <= 1 else None for value, on in zip(values, self.series(flag), strict=True)]
        return values

    def whole_series(self, attribute: str) -> list[float]:
        """One that must have a value in every step."""
        with self._taking(attribute):
            values = self.timeline.by_step(self.attributes[attribute])
            if None in values:
                raise FileError(f"has no value in step {values.index(None) + 1}. Give one for every step.", "MISSING")
        return [value or 0.0 for value in values]


def _numbers(given: object) -> list[float]:
    return [number(each) for each in (given if isinstance(given, list) else [given])]


def _curve(given: object, *, rising: bool) -> Curve:
    if not isinstance(given, dict) or not {"x", "y"} <= set(given) <= {"ref", "x", "y"} or hasattr(given, "repeated"):
        raise FileError(f"has {shown(given)} where a curve should be. Give ref, x and y, each once.")
    x, y = _numbers(given["x"]), _numbers(given["y"])
    if len(x) != len(y) or not 0 < len(x) <= MAX_POINTS:
        raise FileError(f"has {len(x)} x and {len(y)} y. Give as many of each, 1 to {MAX_POINTS:,}.", "WRONG_LENGTH")
    if rising and (late := next((later for earlier, later in pairwise(x) if later <= earlier), None)) is not None:
        raise FileError(f"has an x of {late:g} that is not above the one before it. Give rising x.", "INCONSISTENT")
    return Curve(number(given.get("ref") or 0), x, y)
