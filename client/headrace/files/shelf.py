"""The files of one case, each read once."""

import re
from dataclasses import replace
from datetime import tzinfo
from functools import partial

from headrace import json_text
from headrace.files import fans, intervals, series, sources, yaml_text
from headrace.files.columns import Column
from headrace.files.faults import FileError, about, too_large
from headrace.files.options import Options
from headrace.files.sources import Files
from headrace.wording import shown

MAX_VALUES = 10_000_000


class Shelf:
    """`notes` gathers what the readers tell, each sentence once."""

    def __init__(self, files: Files | None) -> None:
        self.files = files
        self.notes: dict[str, None] = {}
        self._columns: dict[str, list[Column]] = {}
        self._room = MAX_VALUES

    def note(self, name: str, text: str) -> None:
        self.notes.setdefault(f"{name} {text}")

    def locate(self, name: str, beside: str = "") -> str:
        with about(name):
            return sources.locate(name, self.files, beside)

    def _spend(self, count: int) -> None:
        self._room -= count
        if self._room < 0:
            raise too_large(f"{MAX_VALUES:,} values, with the other files that the case names")

    def document(self, name: str, data: bytes | None = None) -> object:
        """A file of YAML or JSON. JSON is held to its own rules, as YAML would read 12,5 in a list as two numbers."""
        with about(name):
            data = sources.fetch(name, self.files) if data is None else data
            self._spend(1000 + len(data) // 20)
            text = sources.decode(data, partial(self.note, name))
            is_yaml = name.lower().endswith((".yaml", ".yml"))
            if name.lower().endswith(".json") or (not is_yaml and re.match(r"\s*([{\[]|$)", text)):
                return json_text.parse(data, name)
            found = [each for each in yaml_text.documents(text) if each is not None]
            if len(found) != 1:
                raise FileError("has several documents. Keep one." if found else "is empty. Give the fields.")
            return found[0]

    def fields(self, name: str, data: bytes | None = None) -> dict[str, object]:
        content = self.document(name, data)
        with about(name):
            if not isinstance(content, dict):
                raise FileError(f"holds {shown(content)}. Give a JSON object or YAML mapping with the fields.")
        return content

    def scenarios(
        self, name: str, given: dict[str, object], zone: tzinfo | None, *, steps: fans.Steps | None = None
    ) -> fans.Scenarios:
        """One series in JSON form, or with the horizon's `steps`, all those that the options fit."""
        note = partial(self.note, name)
        with about(name):
            given = dict(given)
            lags = steps.lags(given.pop("past_days")) if steps and "past_days" in given else None
            options = Options.of(given, zone)
            if name not in self._columns:
                self._columns[name] = series.offered(sources.fetch(name, self.files), note)
            if steps and lags:
                first = steps.moved(steps.edges[0], -lags[-1])
                start, end = options.start or first, options.end or steps.edges[0]
                options = replace(options, start=start, end=end, span_advice=fans.PAST_DAYS_ADVICE)
            found = series.chosen(self._columns[name], options, note, many=bool(steps and not lags))
            self._spend(sum(map(len, found.values())) + max(column.size for column in self._columns[name]))
            if steps and lags:
                self._spend(len(lags) * len(steps.edges))
                return fans.past_days(next(iter(found.values())), steps, lags)
            return {label: intervals.as_series(pieces) for label, pieces in found.items()}
