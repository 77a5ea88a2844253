"""Parses YAML, and leaves it to the reader of each field to say what an unquoted value is.

YAML's own rules make false of the area NO, text of 1e-4, 8 of the id 010, and 720 of the time 12:00.
"""

import re
from collections.abc import Iterator
from typing import Any

import yaml

from headrace.files.faults import FileError, too_large
from headrace.json_text import RepeatedKeys
from headrace.wording import quoted

MAX_DEPTH = 50
MAX_NODES = 5_000_000
_NUMBER = re.compile(r"[-+]?(\d+(_\d{3})*\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "timestamp", "map", "seq")}


class Plain(str):
    """A value without quotes."""

    __slots__ = ()


def number(value: object) -> object:
    """The number that an unquoted value spells. Anything else is returned as it is."""
    if not (isinstance(value, Plain) and len(value) < 40 and _NUMBER.fullmatch(text := value.replace("\u2212", "-"))):
        return value
    return int(text) if text.lstrip("+-").isdigit() else float(text)


def documents(text: str) -> list[object]:
    """Lists, dicts, text and None."""
    try:
        events = yaml.parse(text, _LOADER)
        builder = _Builder(events)
        return [builder.build(next(events), 0) for event in events if isinstance(event, yaml.DocumentStartEvent)]
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        place = f" at line {mark.line + 1}, column {mark.column + 1}" if mark else ""
        mend = "Indent with spaces and not tabs, and put text that has a colon in straight quotes."
        raise FileError(f"is not YAML{place}: {error.problem}. {mend}") from None
    except yaml.YAMLError:
        raise FileError("has a control character, which YAML does not allow. Remove it.") from None


class _Builder:
    def __init__(self, events: Iterator[Any]) -> None:
        self.events = events
        self.anchors: dict[str, tuple[object, int]] = {}
        self.count = 0

    def build(self, event: Any, depth: int) -> object:
        """An alias counts for all that it stands for, so a small file cannot unfold into a huge one."""
        before, line = self.count, event.start_mark.line + 1
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise FileError(
                    f"uses the alias {quoted(str(event.anchor))} on line {line} before it is complete. Mend it."
                )
            value, size = self.anchors[event.anchor]
            self.spend(size, depth)
            return value
        self.spend(1, depth)
        if event.tag and event.tag not in _TAGS:
            raise FileError(f"has the tag {quoted(event.tag)} on line {line}, which Headrace does not read. Remove it.")
        if isinstance(event, yaml.ScalarEvent):
            is_plain = not event.style and not (event.tag or "").endswith("str")
            is_null = is_plain and event.value in ("", "~", "null", "Null", "NULL")
            value = None if is_null else Plain(event.value) if is_plain else event.value
        else:
            items = list(self.items(depth + 1))
            value = items if isinstance(event, yaml.SequenceStartEvent) else _mapping(items, line)
        if event.anchor:
            self.anchors[event.anchor] = value, self.count - before
        return value

    def spend(self, count: int, depth: int) -> None:
        self.count += count
        if self.count > MAX_NODES or depth > MAX_DEPTH:
            raise too_large(f"{MAX_NODES:,} values, or {MAX_DEPTH} levels of them")

    def items(self, depth: int) -> Iterator[object]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield self.build(event, depth)


def _mapping(items: list[object], line: int) -> dict[str, object]:
    merged, own, repeated = dict[str, object](), dict[str, object](), []
    for key, value in zip(items[::2], items[1::2], strict=True):
        parts = value if isinstance(value, list) else [value]
        if not isinstance(key, str):
            raise FileError(f"has a key that is no name in the mapping that starts on line {line}. Mend it.")
        if key == "<<" and all(isinstance(part, dict) for part in parts):
            for part in parts:
                merged = part | merged  # type: ignore[operator]
            continue
        if key in own:
            repeated.append(str(key))
        own[str(key)] = value
    if not repeated:
        return merged | own
    marked = RepeatedKeys(merged | own)
    marked.repeated = repeated
    return marked
