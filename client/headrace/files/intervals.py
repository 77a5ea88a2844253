"""From readings in any order to a series with no hole, overlap or doubt about its end."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from itertools import groupby, pairwise
from typing import NamedTuple

from headrace.files.clocks import iso
from headrace.files.faults import FileError, Note, counted, too_large
from headrace.files.options import Options

MAX_VALUES = 2_000_000
_HOUR, _DAY, _MONTH = 3600, 86_400, 30 * 86_400


class Reading(NamedTuple):
    """A value as the file has it. Times are seconds since 1970."""

    start: int
    end: int | None
    value: float | None
    place: str


class Piece(NamedTuple):
    start: int
    end: int
    value: float


def pieces(readings: list[Reading], options: Options, note: Note) -> list[Piece]:
    """Each piece starts where the one before it ends."""
    ordered = _once_each(readings, options, note)
    timed = _with_ends(ordered, options, note)
    low, high = options.start, options.end
    wanted = [
        it for it in timed if (low is None or it.end is None or it.end > low) and (high is None or it.start < high)
    ]
    known = [Piece(it.start, it.end or it.start, it.value * options.scale) for it in wanted if it.value is not None]
    if not known:
        raise _no_values(ordered, options)
    if blank := sum(not known[0].start <= it.start <= known[-1].start for it in wanted):
        span = options.told(known[0].start, known[-1].end)
        note(f"has values only from {span}. The {counted(blank, 'blank row')} outside that went unread.")
    return _without_gaps(known, wanted, options, note)


def _no_values(ordered: list[Reading], options: Options) -> FileError:
    bounds = {"from": options.start, "before": options.end}
    asked = " and".join(f" {word} {options.told(it)}" for word, it in bounds.items() if it is not None)
    rows = f" Its rows run from {options.told(ordered[0].start, ordered[-1].start)}." if ordered else ""
    return FileError(f"has no values{asked}.{rows} {options.span_advice if asked else ''}".rstrip(), "MISSING")


def _once_each(readings: list[Reading], options: Options, note: Note) -> list[Reading]:
    kept: list[Reading] = []
    for reading in sorted(readings, key=lambda it: (it.start, it.value is None)):
        if not kept or kept[-1].start != reading.start:
            kept.append(reading)
        elif reading.value is not None and kept[-1][:3] != reading[:3]:
            both = f"{kept[-1].value:.10g} {kept[-1].place} and {reading.value:.10g} {reading.place}"
            mend = "Remove one, or if the clocks went back then, keep the rows in order and check `time_zone`."
            raise FileError(f"has two values for {options.told(reading.start)}: {both}. {mend}", "DUPLICATE")
    if len(kept) < len(readings):
        note(f"repeats {counted(len(readings) - len(kept), 'time')} with nothing new. Each was read once.")
    return kept


def _nominal(seconds: int) -> int:
    """The same for all days, weeks or months, whatever the clocks and the calendar do to them."""
    days = round(seconds / _DAY)
    if days == 0 or abs(seconds - days * _DAY) > _HOUR:
        return seconds
    return _MONTH if 28 <= days <= 31 else days * _DAY


def _with_ends(readings: list[Reading], options: Options, note: Note) -> list[Reading]:
    """A row with no end lasts until the next, unless the steps around it are shorter: then rows are lacking."""
    if all(reading.end is not None for reading in readings):
        return readings
    if len(readings) == 1:
        note("has one value and no end for it, so it holds for ever.")
        return readings
    starts = [reading.start for reading in readings]
    lengths = list(_lengths(starts))
    if len(steps := list(dict.fromkeys(map(_nominal, lengths)))) > 1 and not options.gaps:
        note(f"has steps of {' and '.join(map(spelt, steps[:4]))}. Each value holds until the next.")
    if options.times_mark == "end":
        before = [lengths[0], *lengths]
        return [it._replace(start=it.start - size, end=it.start) for it, size in zip(readings, before, strict=True)]
    lengths.append(_last_length(starts[-1], _nominal(lengths[-1])))
    return [it._replace(end=it.end or it.start + size) for it, size in zip(readings, lengths, strict=True)]


def _lengths(starts: list[int]) -> Iterator[int]:
    runs = [(step, list(run)) for step, run in groupby((b - a for a, b in pairwise(starts)), key=_nominal)]
    for index, (step, run) in enumerate(runs):
        around = [other for other, _ in runs[max(index - 1, 0) : index] + runs[index + 1 : index + 2]]
        shorter = [other for other in around if other < step]
        is_gap = len(shorter) == 2 or (shorter and len(run) < 3)
        yield from [shorter[0]] * len(run) if is_gap else run


def _last_length(start: int, step: int) -> int:
    """As the step before it, but a last month has its own number of days."""
    if step != _MONTH:
        return step
    first = datetime.fromtimestamp(0, UTC) + timedelta(seconds=start + _DAY // 2)
    return ((first.replace(day=1) + timedelta(days=32)).replace(day=1) - first.replace(day=1)).days * _DAY


def _without_gaps(known: list[Piece], readings: list[Reading], options: Options, note: Note) -> list[Piece]:
    places = {reading.start: reading.place for reading in readings}
    for before, after in pairwise(known):
        if before.end > after.start:
            found = f"periods that overlap, {places[before.start]} and {places[after.start]}"
            raise FileError(f"has {found}. Remove one.", "INCONSISTENT")
    gaps = [(before, after) for before, after in pairwise(known) if before.end < after.start]
    if not gaps:
        return known
    (before, after), total = gaps[0], spelt(sum(after.start - before.end for before, after in gaps))
    first = f"from {options.told(before.end, after.start)}, after the value {places[before.start]}"
    if options.gaps is None:
        more = f" It has {len(gaps):,} gaps, of {total} in all." if len(gaps) > 1 else ""
        mend = 'Set `gaps` to "hold" or "interpolate", or read a part with `start` and `end`.'
        raise FileError(f"has a gap {first}.{more} {mend}", "MISSING")
    if len(known) + sum(_step_count(*gap) for gap in gaps) > MAX_VALUES:
        raise too_large(f"{MAX_VALUES:,} values with its gaps filled")
    note(f"has {counted(len(gaps), 'gap')} of {total} in all, filled as `gaps` says. The first is {first}.")
    return sorted(known + [piece for gap in gaps for piece in _filling(*gap, sloped=options.gaps == "interpolate")])


def _step_count(before: Piece, after: Piece) -> int:
    return max(round((after.start - before.end) / (before.end - before.start)), 1)


def _filling(before: Piece, after: Piece, *, sloped: bool) -> Iterator[Piece]:
    count = _step_count(before, after)
    step = min(_nominal(before.end - before.start), (after.start - before.end) // max(count - 1, 1) - (count > 1))
    edges = [before.end + step * index for index in range(count)] + [after.start]
    for index, (start, end) in enumerate(pairwise(edges), 1):
        yield Piece(start, end, before.value + sloped * (after.value - before.value) * index / (count + 1))


def as_series(whole: list[Piece]) -> dict[str, object]:
    """A Series in JSON form. Its last value holds as long as the one before it, so an odd last piece is halved."""
    last = whole[-1]
    starts, values = [piece.start for piece in whole], [piece.value for piece in whole]
    if last.end > last.start and (len(whole) == 1 or last.end - last.start != last.start - whole[-2].start):
        starts, values = [*starts, (last.start + last.end + 1) // 2], [*values, last.value]
    return {"values": values, "times": [iso(start) for start in starts]}


def spelt(seconds: int) -> str:
    units = (("day", _DAY), ("hour", _HOUR), ("minute", 60), ("second", 1))
    return next(counted(seconds // size, unit) for unit, size in units if seconds % size == 0)
