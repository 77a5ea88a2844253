"""What the scenario calls share: history and scenarios, read into arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from headrace_service.domain import sizes
from headrace_service.domain.base import Floats
from headrace_service.domain.faults import Findings, Reason, keyed
from headrace_service.domain.forecasts import PROBABILITY_TOLERANCE, Forecast, ForecastReader
from headrace_service.domain.history import ForwardQuote, History, Timeline, read_readings
from headrace_service.domain.horizon import Steps, iso, moment
from headrace_service.domain.scenario_model_checks import check_site_count
from headrace_service.domain.series import Series, by_step
from headrace_service.scenarios.paths import Paths
from headrace_service.scenarios.record import Quote, Record

MAX_VALUES = 30_000_000
MAX_REPLY_VALUES = 5_000_000
MAX_QUOTES = 20_000
_MAX_DELIVERY_YEARS = 15
_BALANCE = sizes.Size(1e9, "in a larger unit")
_LEAST_SHARE_OF_A_DAY = 0.7


@dataclass(frozen=True)
class Checked:
    """What Validate tells of a sound request."""

    warnings: Sequence[str]
    step_count: int
    scenario_count: int
    reservoir_count: int


@dataclass(frozen=True, eq=False)
class Past:
    """A history by day, and each of its series as it was given, by field."""

    record: Record
    timelines: dict[str, Timeline]
    daily: dict[str, Floats]


def read_history(field: str, history: History, zone: ZoneInfo, findings: Findings) -> Past | None:
    """None after a fault."""
    before = len(findings.faults)
    if not check_site_count(f"{field}.inflows_m3s", len(history.inflows_m3s), findings):
        return None
    sites = {site: keyed(f"{field}.inflows_m3s", site) for site in history.inflows_m3s}
    price, balance = f"{field}.price_per_mwh", f"{field}.balance"
    given = [(price, history.price_per_mwh, sizes.PRICE), (balance, history.balance, _BALANCE)]
    given += [(place, history.inflows_m3s[site], sizes.FLOW) for site, place in sites.items()]
    if "" in sites:
        findings.add(sites[""], Reason.MISSING, "has an empty key. Give the site a name.")
    lines = {place: line for place, it, size in given if it and (line := read_readings(place, it, size, findings))}
    for place, line in lines.items():
        if line.usual_days > 7.5:
            description = f"are {line.usual_days:.3g} days apart. Give readings of a week or shorter."
            findings.add(f"{place}.times", Reason.INCONSISTENT, description)
    quotes = _read_quotes(f"{field}.forward_quotes", history.forward_quotes, zone, findings)
    if len(findings.faults) > before:
        return None
    first, midnights = _midnights(list(lines.values()), quotes, zone)
    daily = {place: line.means(midnights, _LEAST_SHARE_OF_A_DAY) for place, line in lines.items()}
    inflows = {site: daily[place] for site, place in sites.items()}
    return Past(Record(first, daily.get(price), inflows, daily.get(balance), quotes), lines, daily)


def _midnights(lines: Sequence[Timeline], quotes: Sequence[Quote], zone: ZoneInfo) -> tuple[date, Floats]:
    days = [moment(line.edges[end]).astimezone(zone).date() for line in lines for end in (0, -1)]
    days = [*days, *(quote.day for quote in quotes)] or [date(2000, 1, 1)]
    start = datetime.combine(min(days), time(), zone)
    count = (max(days) - min(days)).days + 2
    return min(days), np.array([(start + timedelta(days=day)).timestamp() for day in range(count)])


def _read_quotes(field: str, quotes: Sequence[ForwardQuote], zone: ZoneInfo, findings: Findings) -> tuple[Quote, ...]:
    if len(quotes) > MAX_QUOTES:
        mend = f"Give at most {MAX_QUOTES:,}, such as one a week for each contract."
        findings.add(field, Reason.TOO_LARGE, f"has {len(quotes):,} quotes. {mend}")
        return ()
    read = []
    for at, quote in enumerate(quotes):
        sizes.PRICE.check(f"{field}[{at}].price_per_mwh", quote.price_per_mwh, findings)
        seen, start, end = quote.time, quote.delivery_start_time, quote.delivery_end_time
        if not (seen and start and end):
            name = "time" if not seen else "delivery_end_time" if start else "delivery_start_time"
            findings.add(f"{field}[{at}].{name}", Reason.MISSING, "is not set. Give a time.")
            continue
        first, last = ((each.astimezone(zone) + timedelta(hours=12)).date() for each in (start, end))
        if start < seen:
            description = f"is {iso(start)}, before the quote's time, {iso(seen)}. Leave out contracts in delivery."
            findings.add(f"{field}[{at}].delivery_start_time", Reason.INCONSISTENT, description)
        elif not 1 <= (last - first).days <= _MAX_DELIVERY_YEARS * 366:
            mend = f"Give a time from a day to {_MAX_DELIVERY_YEARS} years after the start, {iso(start)}."
            findings.add(f"{field}[{at}].delivery_end_time", Reason.INCONSISTENT, f"is {iso(end)}. {mend}")
        read.append((seen, Quote(seen.astimezone(zone).date(), first, last, quote.price_per_mwh)))
    return tuple(quote for _, quote in sorted(read, key=lambda pair: pair[0]))


def fits(field: str, value_count: int, most: int, findings: Findings) -> bool:
    if value_count > most:
        description = f"leads to {value_count:,} values, and at most {most:,} fit. Give fewer of them, or fewer steps."
        findings.add(field, Reason.TOO_LARGE, description)
    return value_count <= most


def refuse_unused(field: str, given: object, why: str, findings: Findings) -> None:
    """`given` is None, False or empty if the field is unset."""
    if given is not None and given is not False and given not in ((), {}):
        findings.add(field, Reason.INCONSISTENT, f"is set, but {why}. Leave it out.")


def read_price(field: str, series: Series, steps: Steps | None, findings: Findings) -> Floats:
    sizes.PRICE.check_all(f"{field}.values", series.values, findings)
    return by_step(field, series, steps, findings)


def read_scenarios(
    field: str, scenarios: Sequence[Forecast], probabilities: Sequence[float], steps: Steps | None, findings: Findings
) -> Paths | None:
    """None after a fault. Either all scenarios have a price or none has."""
    before = len(findings.faults)
    sites = tuple(sorted({site for each in scenarios for site in each.inflows_m3s}))
    priced = any(each.price_per_mwh for each in scenarios)
    if not sites and not priced:
        findings.add(field, Reason.MISSING, "hold no price and no inflow. Give at least one scenario that has some.")
        return None
    if steps and not fits(field, len(scenarios) * (len(sites) + 1) * steps.count, MAX_VALUES, findings):
        return None
    if "" in sites:
        findings.add(field, Reason.MISSING, "have an inflow with an empty key. Give the id of a reservoir.")
    reader, places = ForecastReader(sites, findings), [f"{field}[{at}]" for at in range(len(scenarios))]
    price = np.array([reader.price(*each, steps) for each in zip(places, scenarios, strict=True)]) if priced else None
    inflow = np.array([reader.inflow(*each, steps) for each in zip(places, scenarios, strict=True)])
    if lacking := [place for place, it in zip(places, scenarios, strict=True) if len(it.inflows_m3s) < len(sites)]:
        findings.warn(f"{lacking[0]} leaves out an inflow that other scenarios have, so it gets none there.")
    chances = _read_probabilities(probabilities, len(scenarios), findings)
    return Paths(price, inflow, sites, chances) if steps and len(findings.faults) == before else None


def _read_probabilities(given: Sequence[float], count: int, findings: Findings) -> Floats:
    if given and len(given) != count:
        description = f"has {len(given)} values for {count} scenarios. Give one for each, or none."
        findings.add("probabilities", Reason.WRONG_LENGTH, description)
    elif given and min(given) < 0:
        findings.within(f"probabilities[{np.argmin(given)}]", min(given), 0, 1)
    elif given and abs(sum(given) - 1) > PROBABILITY_TOLERANCE:
        findings.add("probabilities", Reason.INCONSISTENT, f"sum to {sum(given):.10g}. Make them sum to 1.")
    elif given:
        return np.array(given, dtype=np.float64) / float(sum(given))
    return np.full(count, 1 / count)


def check_stages(field: str, step_counts: Sequence[int], steps: Steps | None, findings: Findings) -> None:
    if steps and sum(step_counts) != steps.count:
        description = f"have {sum(step_counts)} steps in all, but {steps.describe()}. Make them cover the horizon."
        findings.add(field, Reason.WRONG_LENGTH, description)


def check_weight(inflow_weight: float, findings: Findings, *, priced: bool) -> None:
    findings.within("inflow_weight", inflow_weight, 0, 1000)
    if inflow_weight == 0 and not priced:
        description = "is 0, and there is no price, so nothing tells the scenarios apart. Leave it out."
        findings.add("inflow_weight", Reason.INCONSISTENT, description)
