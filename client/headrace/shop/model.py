"""A SHOP case: its files laid over each other, and its objects connected."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Any

from headrace.files.faults import FileError, Note, about, listed, too_large
from headrace.shop.things import Thing
from headrace.shop.timeline import Timeline
from headrace.wording import quoted, shown, suggest

MAX_OBJECTS = 3_000
MAX_OBJECT_STEPS = 2_000_000
_SECTIONS = ("time", "model", "connections", "commands")


@dataclass
class Layers:
    """A later file's attribute replaces an earlier one's. Connections and commands add up."""

    time: dict[str, Any] = field(default_factory=dict)
    objects: dict[tuple[str, str], dict[str, Any]] = field(default_factory=dict)
    connections: list[Any] = field(default_factory=list)
    commands: list[Any] = field(default_factory=list)

    def add(self, document: object, note: Note) -> None:
        top = _mapping(document, "the top")
        if not set(top) & set(_SECTIONS):
            raise FileError(f"has none of {', '.join(_SECTIONS)}, so it is no SHOP case.")
        if others := [key for key in top if key not in _SECTIONS]:
            note(f"has {listed(others)}, which was left out.")
        self.time |= _mapping(top.get("time"), "time")
        for kind, named in _mapping(top.get("model"), "model").items():
            for name, attributes in _mapping(named, quoted(kind)).items():
                self.objects.setdefault((kind, name), {}).update(_mapping(attributes, quoted(name)))
        for section, gathered in (("connections", self.connections), ("commands", self.commands)):
            if not isinstance(items := top.get(section) or [], list):
                raise FileError(f"has {shown(items)} as its {section}. Give a list.")
            gathered.extend(items)


def _mapping(value: object, where: str) -> dict[str, Any]:
    if not isinstance(value, dict | None):
        raise FileError(f"has {shown(value)} at {where}. Give names with their values.")
    if repeated := getattr(value, "repeated", None):
        raise FileError(f"has {quoted(repeated[0])} twice under {where}. Give it once.", "DUPLICATE")
    return value or {}


class Model:
    def __init__(self, layers: Layers, zone: tzinfo, note: Note) -> None:
        self.note = note
        self.commands = [" ".join(str(command).split()) for command in layers.commands]
        with about("time"):
            self.timeline = Timeline.of(layers.time, zone, note)
        with about("model"):
            if len(layers.objects) > min(MAX_OBJECTS, MAX_OBJECT_STEPS // len(self.timeline.edges)):
                raise too_large(f"{MAX_OBJECTS:,} objects, or {MAX_OBJECT_STEPS:,} objects times steps")
        self.things = [Thing(*key, attributes, self.timeline) for key, attributes in layers.objects.items()]
        self.carried: set[Thing] = set()
        self._ids: set[str] = set()
        self._named: dict[str, list[Thing]] = defaultdict(list)
        for thing in self.things:
            self._named[thing.name].append(thing)
        for index, connection in enumerate(layers.connections):
            with about(f"connections[{index}]"):
                self._connect(_mapping(connection, "the top"))

    def of_kind(self, *kinds: str) -> list[Thing]:
        return [thing for thing in self.things if thing.kind in kinds]

    def carry(self, thing: Thing) -> None:
        """Gives it an id in the request."""
        self.carried.add(thing)
        thing.id = self.new_id(thing.name if thing.name not in self._ids else f"{thing.name} ({thing.kind})")
        if thing.id != thing.name:
            self.note(f"The {thing.kind} {quoted(thing.name)} is called {quoted(thing.id)}, as its name is taken.")

    def new_id(self, wanted: str) -> str:
        name, count = wanted, 1
        while name in self._ids:
            name = f"{wanted} {(count := count + 1)}"
        self._ids.add(name)
        return name

    def _connect(self, connection: dict[str, Any]) -> None:
        source, destination = (self._find(connection, end) for end in ("from", "to"))
        if source is destination:
            raise FileError(f"leads from {quoted(source.name)} to itself. Mend it.", "INCONSISTENT")
        if destination not in source.outputs:
            source.outputs.append(destination)
            destination.inputs.append(source)
        destination.is_spill |= "spill" in str(connection.get("connection_type")).lower()

    def _find(self, connection: dict[str, Any], end: str) -> Thing:
        name, kind = str(connection.get(end) or ""), connection.get(f"{end}_type")
        found = [thing for thing in self._named.get(name, ()) if kind in (None, thing.kind)]
        if not found:
            mend = suggest(name, self._named) if name and name not in self._named else f"Mend {end} or {end}_type."
            raise FileError(f"leads {end} {quoted(name)}, and there is no such object. {mend[:300]}", "UNKNOWN_ID")
        if len(found) > 1:
            kinds = " and a ".join(thing.kind for thing in found)
            raise FileError(f"leads {end} {quoted(name)}, which is a {kinds}. Add {end}_type.", "INCONSISTENT")
        return found[0]

    def left_out(self) -> Iterator[str]:
        """A sentence for everything that nothing has used."""
        whole: dict[str, list[str]] = defaultdict(list)
        holders: dict[tuple[str, str], list[str]] = defaultdict(list)
        for thing in self.things:
            if thing not in self.carried:
                whole[thing.kind].append(thing.name)
                continue
            for attribute in thing.attributes:
                if attribute not in thing.used and thing.has(attribute):
                    holders[thing.kind, attribute].append(thing.name)
        for kind, names in whole.items():
            yield f"Left out, with their connections: {kind} {listed(names, len(names))}."
        shared: dict[tuple[str, ...], list[str]] = defaultdict(list)
        for (kind, attribute), names in holders.items():
            shared[kind, *names].append(attribute)
        for (kind, *names), attributes in shared.items():
            yield f"Left out of {kind} {listed(names, len(names))}: {', '.join(attributes)}."
        if self.commands:
            yield f"Left out: the commands {listed(dict.fromkeys(self.commands), len(self.commands))}."
