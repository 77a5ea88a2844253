"""A request as a person writes it, with its files, turned into the plain JSON form."""

import contextlib
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import Any

from google.protobuf.descriptor import Descriptor, FieldDescriptor

from headrace import reading, schema, v1
from headrace.errors import Fault, InvalidRequestError
from headrace.files import clocks, durations, fans, yaml_text
from headrace.files.faults import FileError, about
from headrace.files.shelf import Shelf
from headrace.files.sources import Files
from headrace.files.yaml_text import Plain
from headrace.wording import ROOT, child, keyed, quoted, shown, suggest

_MAX_NESTED_FILES = 8
_FILE_NAME = re.compile(r".*\.[A-Za-z]{2,5}")
_BOOLEANS = {"true": True, "yes": True, "false": False, "no": False}
_NUMERIC_OPTIONS = ("scale", "past_days")
_FAN_KEYS = ("price_per_mwh", "inflows_m3s", "probabilities")


@dataclass(frozen=True)
class Case:
    """A request in JSON form, for `client.call(case.call, case.request)`, and what was assumed to make it."""

    call: str
    request: dict[str, Any]
    notes: tuple[str, ...] = ()


def load_case(source: str | os.PathLike[str] | bytes, call: str | None = None, *, files: Files | None = None) -> Case:
    """Reads a case in YAML or JSON, and the files that it names. With `files`, nothing is read from disk.

    Raises InvalidRequestError. Whether the request makes sense is left to the call.
    """
    shelf = Shelf(files)
    name = ROOT if isinstance(source, bytes) else shelf.locate(os.fspath(source))
    content = shelf.fields(name, source if isinstance(source, bytes) else None)
    with about(name):
        call = _call(content, call)
    loader = _Loader(shelf)
    kind = schema.method(call).input_type
    request = loader.message(kind, _without(content, "call"), _Place("", (name,)))
    if loader.faults:
        raise InvalidRequestError(faults=list(dict.fromkeys(loader.faults)))
    return Case(call, request, tuple(shelf.notes))


def find_cases(files: Files) -> list[str]:
    """The names of the files that are cases, and not rivers or series."""
    found = []
    for name in files:
        if name.lower().endswith((".yaml", ".yml", ".json")):
            with contextlib.suppress(InvalidRequestError):
                found += [name] if {"call", "horizon"} & set(Shelf(files).fields(name)) else []
    return found


def _call(content: Mapping[str, object], asked: str | None) -> str:
    calls = schema.SERVICE.methods_by_name
    if (stated := content.get("call")) is not None:
        if (named := schema.call_name(str(stated))) not in calls:
            raise FileError(f"has the call {shown(stated)}. {suggest(str(stated), calls)}", "UNKNOWN_ID")
        if asked not in (None, named):
            raise FileError(f"is a case for {named}, and not for {asked}. Change its call.", "INCONSISTENT")
        return named
    fitting = [name for name in calls if set(content) <= set(reading.spellings(calls[name].input_type))]
    if asked is None and len(fitting) != 1:
        raise FileError(
            f'does not say which call it is for. Add a line such as "call: {[*fitting, *calls][0]}".', "MISSING"
        )
    return asked or fitting[0]


def _without(source: dict[str, Any], *keys: str) -> dict[str, Any]:
    """A copy that still knows of repeated keys."""
    copy = type(source)({key: value for key, value in source.items() if key not in keys})
    if hasattr(source, "repeated"):
        vars(copy).update(vars(source))
    return copy


@dataclass(frozen=True)
class _Place:
    """Where a value stands: its path, the files that lead to it, and the horizon of its request."""

    path: str
    files: tuple[str, ...]
    zone: tzinfo | None = None
    horizon: object = None

    def at(self, path: str) -> "_Place":
        return replace(self, path=path)


class _Loader:
    """Whatever it does not know is passed on as it is, for the call to refuse with the rest."""

    def __init__(self, shelf: Shelf) -> None:
        self.shelf = shelf
        self.faults: list[Fault] = []

    @contextlib.contextmanager
    def gathering(self, place: _Place, value: object = ...) -> Iterator[None]:
        try:
            yield
        except FileError as error:
            found = "" if value is ... else f"is {shown(value)}. "
            self.faults.append(Fault(place.path or ROOT, error.reason, f"{found}{error}"))
        except InvalidRequestError as error:
            if any(fault.reason == "TOO_LARGE" for fault in error.faults):
                raise
            for fault in error.faults:
                description = f"is read from {quoted(fault.field)}, which {fault.description}"
                self.faults.append(Fault(place.path, fault.reason, description))

    def field(self, field: FieldDescriptor, value: Any, place: _Place) -> Any:
        if (entry := schema.map_value(field)) and isinstance(value, dict):
            entries = _without(value)
            entries.update(
                {key: self.one(entry, each, place.at(keyed(place.path, key))) for key, each in value.items()}
            )
            return entries
        if not field.is_repeated:
            return self.one(field, value, place)
        if isinstance(value, dict) and field.message_type is v1.Forecast.DESCRIPTOR:
            with self.gathering(place):
                return list(self.forecasts(value, place, _FAN_KEYS[:2]).values())
        if not isinstance(value, list) or entry:
            return value
        if not field.message_type:
            return [_scalar(field, item) if isinstance(item, str) else item for item in value]
        return [self.one(field, item, place.at(f"{place.path}[{index}]")) for index, item in enumerate(value)]

    def one(self, field: FieldDescriptor, value: Any, place: _Place) -> Any:
        kind = field.message_type
        if value is None or kind is None:
            return _scalar(field, value)
        if kind.full_name in (schema.DURATION, schema.TIMESTAMP):
            with self.gathering(place, value):
                is_duration = kind.full_name == schema.DURATION
                return _duration(value) if is_duration else _timestamp(value, place.zone)
            return None
        with self.gathering(place):
            return self.series(value, place) if kind is v1.Series.DESCRIPTOR else self.message(kind, value, place)
        return None

    def message(self, kind: Descriptor, value: Any, place: _Place) -> Any:
        if (reference := _reference(value)) and place.path:
            return self.included(kind, reference, place)
        if not isinstance(value, dict):
            return value
        known, result = reading.spellings(kind), _without(value)
        if "time_zone" in known:
            place = replace(place, zone=_zone(value) or place.zone)
        for key in sorted(value.keys() & known.keys(), key=lambda key: (key != "horizon", key)):
            result[key] = self.field(known[key], value[key], place.at(child(place.path, known[key].name)))
            if key == "horizon":
                place = replace(place, zone=_zone(result[key]), horizon=result[key])
        if kind is v1.ScenarioTree.DESCRIPTOR and isinstance(value.get("scenarios"), dict):
            with self.gathering(below := place.at(child(place.path, "scenarios"))):
                result["nodes"] = self.nodes(result.pop("scenarios"), below, given="nodes" in value)
        return result

    def included(self, kind: Descriptor, reference: dict[str, Any], place: _Place) -> Any:
        """A message from another file, or from a field in it. Keys beside the name replace the file's."""
        name = self.shelf.locate(reference["file"], place.files[-1])
        if len(place.files) > _MAX_NESTED_FILES:
            raise FileError(f"is read from {quoted(name)} through files that name each other. Break the circle.")
        content: Any = self.shelf.fields(name)
        path = str(reference.get("field") or "")
        for part in re.findall(r"[^.\[\]]+", path):
            items = dict(enumerate(content)) if isinstance(content, list) else content
            options = {str(key): each for key, each in items.items()} if isinstance(items, dict) else {}
            if part not in options:
                raise FileError(f"is read from {quoted(name)}, which has no {quoted(path)}. Mend `field`.", "MISSING")
            content = options[part]
        last = place.path.rpartition(".")[2]
        if not path and set(content) == {last}:  # The file repeats the key that names it.
            content = content[last]
        loaded = self.message(kind, content, replace(place, files=(*place.files, name)))
        if isinstance(loaded, dict):
            beside = self.message(kind, _without(reference, "file", "field"), place)
            self.refuse_repeats(reference, place)
            replaced = {reading.spellings(kind).get(key) for key in beside} - {None}
            loaded = _without(loaded, *(key for key in loaded if reading.spellings(kind).get(key) in replaced))
            loaded.update(beside)
        return loaded

    def refuse_repeats(self, source: object, place: _Place) -> None:
        for key in getattr(source, "repeated", ()):
            self.faults.append(Fault(child(place.path, key), "DUPLICATE", "is given more than once. Give it once."))

    def series(self, value: Any, place: _Place) -> Any:
        kind = schema.descriptor(v1.Series)
        if reference := _reference(value):
            yearly = self.message(kind, {key: reference[key] for key in reference.keys() & {"repeats_yearly"}}, place)
            [found] = self.table(_without(reference, "repeats_yearly"), place, None).values()
            return found | yearly
        value = yaml_text.number(value)
        if isinstance(value, list | int | float) and not isinstance(value, bool):
            value = {"values": value if isinstance(value, list) else [value]}
        elif not isinstance(value, dict):
            raise FileError(f"is {shown(value)}. Give a number such as 12.5, a list, a file's name, or a Series.")
        return self.message(kind, value, place)

    def table(self, reference: dict[str, Any], place: _Place, steps: fans.Steps | None) -> fans.Scenarios:
        self.refuse_repeats(reference, place)
        options = {
            key: yaml_text.number(Plain(it)) if key in _NUMERIC_OPTIONS and isinstance(it, str) else it
            for key, it in reference.items()
        }
        name = self.shelf.locate(str(options.pop("file")), place.files[-1])
        return self.shelf.scenarios(name, options, place.zone, steps=steps)

    def forecasts(self, fan: dict[str, Any], place: _Place, keys: tuple[str, ...]) -> fans.Scenarios:
        if unknown := [key for key in fan if key not in keys]:
            raise FileError(f"has the key {quoted(unknown[0])}. {suggest(unknown[0], keys)}", "UNKNOWN_FIELD")
        steps, inflows = _steps(place), fan.get("inflows_m3s") or {}
        if not isinstance(inflows, dict) or _reference(inflows):
            raise FileError("needs inflows_m3s by reservoir. Give a file under each reservoir's id.")
        self.refuse_repeats(fan, place)
        self.refuse_repeats(inflows, place.at(child(place.path, "inflows_m3s")))

        def table(value: object) -> fans.Scenarios:
            reference = _reference(value)
            return self.table(reference, place, steps) if reference else {"Base": self.series(value, place)}

        price = None if fan.get("price_per_mwh") is None else table(fan["price_per_mwh"])
        return fans.forecasts(price, {lake: table(each) for lake, each in inflows.items()})

    def nodes(self, fan: dict[str, Any], place: _Place, *, given: bool) -> list[dict[str, Any]]:
        if given:
            raise FileError("is given together with nodes. Give only one of them.", "INCONSISTENT")
        if isinstance(chances := fan.get("probabilities"), dict):
            self.refuse_repeats(chances, place.at(child(place.path, "probabilities")))
            chances = {name: yaml_text.number(chance) for name, chance in chances.items()}
        return fans.nodes(self.forecasts(fan, place, _FAN_KEYS), _steps(place), chances)


def _reference(value: object) -> dict[str, Any] | None:
    if isinstance(value, str) and _FILE_NAME.fullmatch(value):
        return {"file": str(value)}
    return value if isinstance(value, dict) and isinstance(value.get("file"), str) else None


def _zone(horizon: object) -> tzinfo | None:
    name = horizon.get("time_zone", horizon.get("timeZone")) if isinstance(horizon, dict) else None
    try:
        return clocks.zone_called(name) if isinstance(name, str) and name else None
    except FileError:
        return clocks.MARKET_ZONE  # The call refuses the name.


def _steps(place: _Place) -> fans.Steps:
    try:
        return fans.Steps.of(reading.from_dict(v1.Horizon, place.horizon), place.zone or clocks.MARKET_ZONE)
    except (InvalidRequestError, ValueError, OverflowError, OSError):
        mend = f"Give it a start_time, and spans with a step and a length, of 1 to {fans.MAX_STEPS:,} steps in all."
        raise FileError(f"needs a sound horizon. {mend}", "INCONSISTENT") from None


def _scalar(field: FieldDescriptor, value: object) -> object:
    kind = schema.kind(field)
    if kind == "enum" and field.enum_type and isinstance(value, str):  # spillway for KIND_SPILLWAY
        prefix = field.enum_type.values[0].name.removesuffix("UNSPECIFIED")
        name = prefix + re.sub("[ -]", "_", value.upper()).removeprefix(prefix)
        value = name if name in field.enum_type.values_by_name else value
    if isinstance(value, Plain) and kind != "string":
        value = _BOOLEANS.get(value.lower(), value) if kind == "boolean" else yaml_text.number(value)
    return str(value) if isinstance(value, Plain) else value


def _duration(value: object) -> str:
    return durations.in_seconds(str(value)) if not str(value).startswith("-") else str(value)


def _timestamp(value: object, zone: tzinfo | None) -> object:
    """A time with no offset is on the horizon's clock."""
    if not isinstance(value, str):
        return value
    if re.fullmatch(r"\d{4}-\d\d-\d\dT[\d:.]+(Z|[+-]\d\d:\d\d)", value):
        return str(value)
    return clocks.iso(clocks.moment(value, zone or clocks.MARKET_ZONE))
