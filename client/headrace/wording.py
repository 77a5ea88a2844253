"""How a fault names a field, shows a value and suggests a name. Paths match those of the service's own checks."""

import difflib
import json
from collections.abc import Collection, Mapping

ROOT = "request"


def quoted(text: str) -> str:
    """Users' text for a message: in quotes, on one line, of bounded length, and valid Unicode."""
    shortened = text if len(text) <= 80 else text[:77] + "..."
    return json.dumps(shortened, ensure_ascii=False).encode(errors="backslashreplace").decode()


def keyed(path: str, key: str) -> str:
    """The path of one entry of a map."""
    return f"{path}[{quoted(key)}]"


def child(path: str, name: str) -> str:
    """The path of a field. A name that could pass for a path is quoted."""
    if not (name.isidentifier() and len(name) <= 80):
        return keyed(path, name)
    return f"{path}.{name}" if path else name


def shown(value: object) -> str:
    """A value received, briefly and as JSON spells it."""
    if isinstance(value, str):
        return quoted(value)
    if isinstance(value, int) and value.bit_length() > 128:
        return "a number of more than 38 digits"
    if value is None or isinstance(value, int | float):
        return json.dumps(value)
    if isinstance(value, Mapping):
        return "an object"
    return "a list" if isinstance(value, list | tuple) else f"of type {type(value).__name__}"


def suggest(name: str, known: Collection[str]) -> str:
    """The mend for a name that is not among the known ones."""
    folded = {each.lower(): each for each in known}
    wanted = name[:80].lower()
    close = difflib.get_close_matches(wanted, folded, n=1) or [each for each in folded if wanted in each.split("_")]
    return f"Did you mean {quoted(folded[close[0]])}?" if close else f"Use one of {', '.join(map(quoted, known))}."
