"""Runs a backtest in pieces, and shows its reply as pandas tables."""

from collections import deque
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

import pandas as pd

from headrace import reading, schema, v1
from headrace.calls import BaseClient, Fields
from headrace.errors import DeadlineExceededError

__all__ = ["comparisons", "periods", "pieces", "run", "summary"]

_PIECE_TIME = timedelta(seconds=20)
_COMPARED = ("total_value", "achieved_price_per_mwh", "spill_mwh", "short_run_count")


def pieces(
    client: BaseClient, request: v1.RunBacktestRequest | Fields, resume_from: v1.BacktestProgress | None = None
) -> Iterator[v1.RunBacktestResponse]:
    """The reply to each piece, until one has finished or failed. Any reply's `progress` can be resumed from.

    A piece takes about 20 seconds, unless the request sets `piece_time` or `piece_period_count`.
    """
    own = v1.RunBacktestRequest()
    own.CopyFrom(reading.from_dict(v1.RunBacktestRequest, request))
    if resume_from is not None:
        own.resume_from.CopyFrom(resume_from)
    if not own.HasField("piece_time") and not own.HasField("piece_period_count"):
        own.piece_time.FromTimedelta(_PIECE_TIME)
    while True:
        reply = client.run_backtest(own)
        yield reply
        if reply.status != reply.STATUS_UNFINISHED:
            return
        if reply.progress == own.resume_from:
            raise DeadlineExceededError("A piece of the backtest was stopped before it got any further.")
        own.resume_from.CopyFrom(reply.progress)


def run(client: BaseClient, request: v1.RunBacktestRequest | Fields) -> v1.RunBacktestResponse:
    """The last piece's reply, which has the results of the whole run. Check its status: it may have failed."""
    return deque(pieces(client, request), maxlen=1)[0]


def summary(reply: v1.RunBacktestResponse) -> pd.DataFrame:
    """A row for each strategy. `full_hours` is summed over reservoirs."""
    rows = {
        result.id: {
            "total_value": result.total_value,
            "achieved_price_per_mwh": _optional(result, "achieved_price_per_mwh"),
            **_figures(result.total),
        }
        for result in _results(reply)
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("strategy")


def periods(reply: v1.RunBacktestResponse, *, time_zone: str = "UTC") -> pd.DataFrame:
    """The same figures, with rows by (strategy, start_time)."""
    rows = {
        (result.id, pd.Timestamp(period.start_time.ToDatetime(), tz="UTC").tz_convert(time_zone)): _figures(period)
        for result in _results(reply)
        for period in result.periods
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["strategy", "start_time"])


def comparisons(reply: v1.RunBacktestResponse) -> pd.DataFrame:
    """Each strategy less the baseline, with rows by (strategy, figure). `baseline` is the baseline's own figure."""
    first, parts = summary(reply).iloc[0], ("low", "high", "p_value")
    rows = [
        (each.id, name, first[name], difference.estimate, *(_optional(difference, part) for part in parts))
        for each in reply.comparisons
        for name, difference in _differences(each)
    ]
    return pd.DataFrame(rows, columns=["strategy", "figure", "baseline", "difference", *parts]).set_index(
        ["strategy", "figure"]
    )


def _results(reply: v1.RunBacktestResponse) -> list[v1.StrategyResult]:
    if not reply.results:
        raise ValueError("The reply has no results, as no period is done. See its status and warnings.")
    return list(reply.results)


def _optional(message: Any, name: str) -> float:
    return float(getattr(message, name) if message.HasField(name) else "nan")


def _figures(figures: v1.BacktestFigures) -> dict[str, float]:
    plain = {it.name: getattr(figures, it.name) for it in schema.fields(figures) if not it.message_type}
    return {**plain, "full_hours": sum(figures.full_hours.values())}


def _differences(comparison: Any) -> list[tuple[str, v1.Difference]]:
    return [(name, getattr(comparison, name)) for name in _COMPARED if comparison.HasField(name)]
