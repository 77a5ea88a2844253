"""Bids as orders for Nord Pool's Auction API, and as a matrix in CSV.

No order in this shape has been tried against the exchange.
"""

import csv
import io
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from itertools import pairwise
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from headrace import v1

NORDIC_AUCTION = "NOR_QH_DA_1"
MARKET_TIME_ZONE = "Europe/Brussels"  # The delivery day is CET/CEST in every area.

_DAY = timedelta(days=1)
_SUFFIXES = {timedelta(minutes=15): "QH", timedelta(minutes=30): "HH", timedelta(minutes=60): "H"}


class OrderError(ValueError):
    """The bids cannot be written as asked."""


@dataclass(frozen=True)
class Orders:
    """The JSON bodies of one day's orders. `block_order` is None for bids without blocks."""

    curve_order: dict[str, Any]
    block_order: dict[str, Any] | None


@dataclass(frozen=True)
class _Period:
    start: datetime
    end: datetime

    def __str__(self) -> str:
        return " to ".join(each.astimezone(ZoneInfo(MARKET_TIME_ZONE)).isoformat() for each in (self.start, self.end))


def nord_pool(
    bids: v1.Bids,
    *,
    portfolio: str,
    area_code: str,
    comment: str | None = None,
    auction: str = NORDIC_AUCTION,
    contract_ids: Sequence[str] | None = None,
) -> Orders:
    """The curve order and block order, in which selling is negative.

    `contract_ids`, one for each curve, are required on a day when the clocks change.
    """
    if not (portfolio.strip() and area_code.strip()):
        raise OrderError("An order needs a portfolio and an area code, such as NO2.")
    periods = [_period(curve) for curve in _curves(bids)]
    day = _delivery_day(periods)
    ids = _numbered(periods, day, auction) if contract_ids is None else _given(contract_ids, len(periods))
    contracts = dict(zip(periods, ids, strict=True))
    head = {"auctionId": f"{auction}-{day - _DAY:%Y%m%d}", "portfolio": portfolio, "areaCode": area_code}
    head |= {"comment": comment} if comment else {}
    curves = [_curve(curve, contract) for curve, contract in zip(bids.curves, ids, strict=True)]
    blocks = [_block(block, number, contracts) for number, block in enumerate(bids.blocks, start=1)]
    return Orders({**head, "curves": curves}, {**head, "blocks": blocks} if blocks else None)


def matrix_csv(
    bids: v1.Bids, *, portfolio: str | None = None, area_code: str | None = None, time_zone: str = MARKET_TIME_ZONE
) -> str:
    """A row for each curve, with its own points as pairs of price and volume. Selling is positive."""
    curves, zone = _curves(bids), _zone(time_zone)
    labels = {name: _as_text(text) for name, text in (("portfolio", portfolio), ("area_code", area_code)) if text}
    width = max(len(curve.prices_per_mwh) for curve in curves)
    pairs = [f"{name}_{number}" for number in range(1, width + 1) for name in ("price_per_mwh", "volume_mw")]
    out = io.StringIO()
    writer = csv.writer(out)
    writer.writerow([*labels, "start_time", "end_time", *pairs])
    for curve in curves:
        times = [each.ToDatetime(zone).isoformat() for each in (curve.start_time, curve.end_time)]
        points = [number for point in zip(curve.prices_per_mwh, curve.volumes_mw, strict=True) for number in point]
        writer.writerow([*labels.values(), *times, *points, *[""] * (len(pairs) - len(points))])
    return out.getvalue()


def _curves(bids: v1.Bids) -> Sequence[v1.BidCurve]:
    if not bids.curves:
        raise OrderError("The bids have no curves. See the status in the reply's report.")
    for index, curve in enumerate(bids.curves):
        prices, volumes = len(curve.prices_per_mwh), len(curve.volumes_mw)
        if prices != volumes or not prices:
            raise OrderError(
                f"curves[{index}] has {prices} prices and {volumes} volumes. Give a volume for each price."
            )
    return bids.curves


def _period(source: v1.BidCurve | v1.BlockPeriod) -> _Period:
    return _Period(source.start_time.ToDatetime(UTC), source.end_time.ToDatetime(UTC))


def _midnight(day: date) -> datetime:
    return datetime.combine(day, time(), ZoneInfo(MARKET_TIME_ZONE)).astimezone(UTC)


def _delivery_day(periods: Sequence[_Period]) -> date:
    """The one day of which every period is a contract."""
    day = periods[0].start.astimezone(ZoneInfo(MARKET_TIME_ZONE)).date()
    for period in periods:
        length = period.end - period.start
        if length not in _SUFFIXES:
            raise OrderError(f"The curve from {period} is no contract. Bid in steps of 15, 30 or 60 minutes.")
        if (period.start - _midnight(day)) % length:
            raise OrderError(f"The curve from {period} is no contract. Start it a whole number of steps from midnight.")
        if period.end > _midnight(day + _DAY):
            raise OrderError(f"The curve from {period} is after the delivery day {day}. Bid for one day in CET/CEST.")
    for before, period in pairwise(periods):
        if period.start < before.end:
            raise OrderError(f"The curve from {period} starts before the one before it ends. Give them in order.")
    return day


def _numbered(periods: Sequence[_Period], day: date, auction: str) -> list[str]:
    midnight = _midnight(day)
    if _midnight(day + _DAY) - midnight != _DAY:
        raise OrderError(
            f"The clocks change on {day}, and Nord Pool does not publish how it numbers that day's contracts. "
            f"Give the auction's own contract ids, one for each of the {len(periods)} curves."
        )
    steps = [(period.start - midnight, period.end - period.start) for period in periods]
    return [f"{auction}-{day:%Y%m%d}-{offset // length + 1:02}_{_SUFFIXES[length]}" for offset, length in steps]


def _given(ids: Sequence[str], count: int) -> list[str]:
    distinct = len({each for each in ids if each.strip()})
    if not len(ids) == distinct == count:
        raise OrderError(f"There are {len(ids)} contract ids, {distinct} distinct, for {count} curves. Give one each.")
    return list(ids)


def _flipped(volume_mw: float) -> float:
    """The exchange's sign, with no negative zero."""
    return 0.0 - volume_mw


def _curve(curve: v1.BidCurve, contract: str) -> dict[str, Any]:
    points = zip(curve.prices_per_mwh, curve.volumes_mw, strict=True)
    return {"contractId": contract, "curvePoints": [{"price": price, "volume": _flipped(mw)} for price, mw in points]}


def _block(block: v1.BlockBid, number: int, contracts: dict[_Period, str]) -> dict[str, Any]:
    whole = _period(block.period)
    inside = [period for period in contracts if whole.start <= period.start and period.end <= whole.end]
    if not inside or sum((period.end - period.start for period in inside), timedelta()) != whole.end - whole.start:
        raise OrderError(f"The block from {whole} is not a run of the curves' steps. Start and end it with a step.")
    return {
        "name": f"Block {number}",
        "price": block.price_per_mwh,
        "minimumAcceptanceRatio": 1.0,
        "linkedTo": None,
        "exclusiveGroup": None,
        "isSpreadBlock": False,
        "periods": [{"contractId": contracts[period], "volume": _flipped(block.volume_mw)} for period in inside],
    }


def _zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise OrderError(f"{name!r} is no time zone. Give an IANA name, such as Europe/Oslo.") from None


def _as_text(cell: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) or cell[0] in "\t\r\n" else cell
