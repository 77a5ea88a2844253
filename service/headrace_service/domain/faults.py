"""What is wrong with a request, gathered so that the caller hears all of it at once."""

import difflib
import json
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from enum import StrEnum
from itertools import pairwise


class Reason(StrEnum):
    """Stable names for the kinds of fault, for programs to act on."""

    MISSING = "MISSING"
    MALFORMED = "MALFORMED"
    UNKNOWN_FIELD = "UNKNOWN_FIELD"
    UNKNOWN_ID = "UNKNOWN_ID"
    DUPLICATE = "DUPLICATE"
    OUT_OF_RANGE = "OUT_OF_RANGE"
    WRONG_LENGTH = "WRONG_LENGTH"
    INCONSISTENT = "INCONSISTENT"
    TOO_LARGE = "TOO_LARGE"
    UNIMPLEMENTED = "UNIMPLEMENTED"


@dataclass(frozen=True)
class Fault:
    """One fault. The description follows the field's name: the value received, then the mend."""

    field: str
    reason: Reason
    description: str

    def __str__(self) -> str:
        return f"{self.field} {self.description}"


class InvalidRequestError(Exception):
    """The request cannot be solved as it stands."""

    def __init__(self, faults: Iterable[Fault]) -> None:
        self.faults = tuple(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))


def quoted(text: str) -> str:
    """Users' text for a message: in quotes, on one line, and of bounded length."""
    return json.dumps(text if len(text) <= 80 else text[:77] + "...", ensure_ascii=False)


def keyed(field: str, key: str) -> str:
    """The path of one entry of a map."""
    return f"{field}[{quoted(key)}]"


def suggest(name: str, known: Collection[str]) -> str:
    """The mend for a name that is not among the known ones."""
    if close := difflib.get_close_matches(name[:80], list(known)[:500], n=1):
        return f"Did you mean {quoted(close[0])}?"
    if not known:
        return "There are none, so leave it out."
    more = ", ..." if len(known) > 8 else ""
    return f"Use one of {', '.join(quoted(each) for each in list(known)[:8])}{more}."


class Findings:
    """Collects a request's faults and warnings."""

    def __init__(self) -> None:
        self.faults: list[Fault] = []
        self.warnings: list[str] = []

    def add(self, field: str, reason: Reason, description: str) -> None:
        self.faults.append(Fault(field, reason, description))

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def at_least(self, field: str, value: float | None, lowest: float) -> None:
        if value is not None and value < lowest:
            self.add(field, Reason.OUT_OF_RANGE, f"is {value:.10g}. Give {lowest:.10g} or more.")

    def above(self, field: str, value: float | None, lowest: float) -> None:
        if value is not None and value <= lowest:
            self.add(field, Reason.OUT_OF_RANGE, f"is {value:.10g}. Give more than {lowest:.10g}.")

    def within(self, field: str, value: float | None, lowest: float, highest: float) -> None:
        if value is not None and not lowest <= value <= highest:
            mend = f"Give a value from {lowest:.10g} to {highest:.10g}."
            self.add(field, Reason.OUT_OF_RANGE, f"is {value:.10g}. {mend}")

    def known(self, field: str, name: str, known: Collection[str], kind: str) -> bool:
        """Whether `name` is the id of a `kind`. It is a fault if not."""
        if name in known:
            return True
        if name:
            self.add(field, Reason.UNKNOWN_ID, f"names {quoted(name)}, which is no {kind}. {suggest(name, known)}")
        else:
            self.add(field, Reason.MISSING, f"is empty. Give the id of a {kind}.")
        return False

    def unique(self, ids: Iterable[tuple[str, str]]) -> None:
        """Each (field, id) must have an id of its own."""
        first: dict[str, str] = {}
        for field, name in ids:
            if not name:
                self.add(field, Reason.MISSING, "is empty. Give it a name.")
            elif name in first:
                self.add(field, Reason.DUPLICATE, f"is {quoted(name)}, and so is {first[name]}. Use each id once.")
            else:
                first[name] = field

    def rising(self, field: str, values: Iterable[float], what: str) -> None:
        for index, (before, value) in enumerate(pairwise(values), start=1):
            if value <= before:
                mend = f"Give them in rising order of {what}, each once."
                self.add(f"{field}[{index}]", Reason.INCONSISTENT, f"has {value:.10g} after {before:.10g}. {mend}")
                return

    def refuse_if_any(self) -> None:
        if self.faults:
            raise InvalidRequestError(dict.fromkeys(self.faults))
