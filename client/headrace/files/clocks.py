"""From the times on a wall clock to seconds since 1970, through both changes of the clock."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from itertools import groupby
from zoneinfo import ZoneInfo, available_timezones

from headrace.files import stamps
from headrace.files.faults import FileError, Note
from headrace.files.stamps import Period, Stamp
from headrace.wording import quoted, suggest

MARKET_ZONE = ZoneInfo("Europe/Brussels")
_EASTERN = ZoneInfo("Europe/Helsinki")
_ABBREVIATIONS = {"cet": (MARKET_ZONE, 1), "cest": (MARKET_ZONE, 2), "eet": (_EASTERN, 2), "eest": (_EASTERN, 3)}
_OFFSET = re.compile(r"(?:utc|gmt|z|(?=[+-]))(?: ?([+-])(2[0-3]|[01]?\d)(?::?([0-5]\d))?)?", re.IGNORECASE)
_NAMED: dict[str, tzinfo] = {
    r"\bces?t\b|\bdk\b|elspot prices": MARKET_ZONE,
    r"\bees?t\b": _EASTERN,
    r"svensk (sommar|lokal )?tid": ZoneInfo("Europe/Stockholm"),
    r"(svensk|norsk) normaltid": timezone(timedelta(hours=1)),
}
_HOUR = timedelta(hours=1)


def zone_called(name: str) -> tzinfo:
    """An IANA zone, or a fixed offset such as UTC+1."""
    if offset := _OFFSET.fullmatch(name):
        size = timedelta(hours=int(offset[2] or 0), minutes=int(offset[3] or 0))
        return timezone(-size if offset[1] == "-" else size)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        mend = suggest(name, sorted(zone for zone in available_timezones() if zone.startswith("Europe/")))
        mend = mend if len(mend) < 80 else 'Give one such as "Europe/Oslo" or "UTC".'
        raise FileError(f"cannot be read with `time_zone` {quoted(name)}: there is no such zone. {mend}") from None


def zone_named_in(heading: str) -> tzinfo | None:
    """The zone that a heading such as "MTU (CET/CEST)" or "HourUTC" names."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", heading).lower()
    zones = [zone for pattern, zone in _NAMED.items() if re.search(pattern, text)]
    offset = re.search(r"(utc|gmt)\b( ?[+-][01]?\d(:[0-5]\d)?)?", text)
    return zones[0] if zones else zone_called(offset[0]) if offset else None


def choose_zone(stated: tzinfo | None, given: tzinfo | None, note: Note) -> tzinfo | None:
    """The file's own word counts. Only its "CET" can be narrowed, as that is also said of a clock with no summer."""
    if stated is None or given is None:
        return stated or given
    winter = datetime(2020, 1, 1, tzinfo=UTC)
    if isinstance(stated, ZoneInfo) and winter.astimezone(stated).utcoffset() == winter.astimezone(given).utcoffset():
        return given
    if stated != given:
        note(f"says that its times are in {stated}, so they were not read in {given}.")
    return stated


def seconds(
    periods: Sequence[Period], places: Sequence[str], zone: tzinfo | None
) -> list[tuple[int, int | None] | None]:
    """Each period's start and end. None for one that starts in the hour that the clocks skip."""
    starts = [_moments(start, zone, place) for (start, _), place in zip(periods, places, strict=True)]
    chosen = _settle_repeats(starts)
    return [
        None if start is None else (start, _end(start, period, zone, place))
        for start, period, place in zip(chosen, periods, places, strict=True)
    ]


def _moments(stamp: Stamp, zone: tzinfo | None, place: str) -> tuple[int, int]:
    """The time by the offsets before and after a change: rising if it comes twice, falling if it never comes."""
    if stamp.zone in _ABBREVIATIONS:
        region, hours = _ABBREVIATIONS[stamp.zone]
        if hours * _HOUR in (stamp.wall.replace(tzinfo=region, fold=fold).utcoffset() for fold in (0, 1)):
            zone = timezone(hours * _HOUR)
        elif zone is None:
            found = f"{stamp.wall:%Y-%m-%d %H:%M} {stamp.zone.upper()} {place}, when clocks showed another time"
            raise FileError(f'has {found}. Set `time_zone`, such as "{region}" or "UTC+{hours}".', "INCONSISTENT")
    elif stamp.zone:
        if not _OFFSET.fullmatch(stamp.zone):
            raise FileError(f"has the offset {quoted(stamp.zone)} {place}, which no clock has. Mend it.")
        zone = zone_called(stamp.zone)
    if zone is None:
        found = f"{stamp.wall:%Y-%m-%d %H:%M} {place}, and does not say in which time zone"
        raise FileError(f'has {found}. Set `time_zone`, such as "Europe/Oslo" or "UTC".', "MISSING")
    local = stamp.wall.replace(tzinfo=zone)
    return int(local.timestamp()), int(local.replace(fold=1).timestamp())


def _settle_repeats(starts: list[tuple[int, int]]) -> list[int | None]:
    """In the hour that comes twice, the order of the rows tells which is which."""
    chosen: list[int | None] = []
    for twice, group in groupby(starts, key=lambda pair: pair[0] < pair[1]):
        run = list(group)
        if not twice:
            chosen.extend(first if first == second else None for first, second in run)
            continue
        before, after = starts[max(len(chosen) - 1, 0)], starts[min(len(chosen) + len(run), len(starts) - 1)]
        way = -1 if after[0] < before[0] else 1
        opens_file = len(run) < len(starts) and len(chosen) == (0 if way == 1 else len(starts) - len(run))
        chosen.extend(_in_order(run[::way], opens_file=opens_file)[::way])
    return chosen


def _in_order(run: list[tuple[int, int]], *, opens_file: bool) -> list[int]:
    """Oldest first. The second hour begins where the times fall back, unless the rows are sorted by the clock."""
    falls = [index for index in range(1, len(run)) if run[index] <= run[index - 1]]
    if len(falls) > 1:
        firsts = {pair: index for index, pair in reversed(list(enumerate(run)))}
        return [pair[firsts[pair] != index] for index, pair in enumerate(run)]
    second = falls[0] if falls else 0 if opens_file else len(run)
    return [pair[index >= second] for index, pair in enumerate(run)]


def _end(start: int, period: Period, zone: tzinfo | None, place: str) -> int | None:
    first, last = period
    if last is None:
        return None
    if not last.zone and first.zone and (zone is None or first.zone not in _ABBREVIATIONS):
        last = Stamp(last.wall, first.zone)
    ends = list(_moments(last, zone, place))
    if timedelta() < last.wall - first.wall <= _HOUR:  # The first "02:00 - 03:00" of the autumn lasts one hour too.
        ends.append(start + (last.wall - first.wall).seconds)
    if not (later := [end for end in ends if end > start]):
        raise FileError(f"has a period {place} that does not end after it starts. Mend it.", "INCONSISTENT")
    return min(later)


def iso(moment: int) -> str:
    return f"{datetime.fromtimestamp(0, UTC) + timedelta(seconds=moment):%Y-%m-%dT%H:%M:%SZ}"


def told(moment: int, zone: tzinfo | None) -> str:
    """For a message: on the clock that the user has named, if any."""
    try:
        return f"{datetime.fromtimestamp(moment, zone):%Y-%m-%d %H:%M %Z}" if zone else iso(moment)
    except (OverflowError, OSError, ValueError):  # At the calendar's ends.
        return iso(moment)


def moment(text: str, zone: tzinfo) -> int:
    """One time that a user typed, year first."""
    if not (re.match(r"\d{4}-", text) and stamps.is_time(text)):
        raise FileError('Give a time such as "2026-01-05 13:00" or "2026-01-05T13:00:00+01:00".')
    try:
        [(stamp, end)] = stamps.read([text], [""], "ymd")
        first, second = _moments(stamp, zone, "")
    except FileError:
        raise FileError("There is no such time.") from None
    if first != second or end:
        cause = "It could be a period" if end else f"The clocks change then in {zone}"
        raise FileError(f'{cause}. Give it with its offset, as in "2026-10-25T02:00:00+01:00".')
    return first
