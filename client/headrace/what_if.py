"""One mid-term request under other prices or inflows, compared in one table."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from headrace import reading, v1
from headrace.calls import BaseClient, Fields

BASE = "base"
_MM3_PER_M3S_HOUR = 0.0036


@dataclass(frozen=True, kw_only=True)
class Variant:
    """The series in `forecast` take the place of the request's. Then the factors scale energy prices and inflows."""

    forecast: v1.Forecast | Fields | None = None
    price_factor: float = 1.0
    inflow_factor: float = 1.0


def compare(
    client: BaseClient,
    request: v1.SolveMidTermRequest | Fields,
    variants: Mapping[str, Variant],
    timeout: float | None = None,
) -> pd.DataFrame:
    """A row for the request as it is, named "base", and one for each variant. `timeout` is for each call.

    Most columns are those of a new plan for the variant. `kept_energy_sales` and `kept_broken_reservoirs` tell what
    comes of keeping the base plan's releases instead.
    """
    if BASE in variants:
        raise ValueError(f"The name {BASE!r} is taken by the request itself. Give that variant another name.")
    base = reading.from_dict(v1.SolveMidTermRequest, request)
    requests = {BASE: base} | {name: _varied(base, variant) for name, variant in variants.items()}
    checking = base.HasField("forecast") and not base.HasField("inflow_risk")
    if checking:
        step_count = client.validate({"solve_mid_term": base}, timeout).size.step_count
        requests[BASE] = _checked_against(base, list(requests.values()), step_count)
    replies = {name: client.solve_mid_term(each, timeout) for name, each in requests.items()}
    table = pd.DataFrame([_figures(base, reply, replies[BASE]) for reply in replies.values()])
    broken = [", ".join(it.broken_reservoirs) for it in replies[BASE].inflow_exposure.scenarios]
    table["kept_broken_reservoirs"] = broken if checking and broken else None
    return table.set_index(pd.Index(list(replies), name="variant"))


def _copy(request: v1.SolveMidTermRequest) -> v1.SolveMidTermRequest:
    copy = v1.SolveMidTermRequest()
    copy.CopyFrom(request)
    return copy


def _varied(base: v1.SolveMidTermRequest, variant: Variant) -> v1.SolveMidTermRequest:
    request = _copy(base)
    if variant.forecast is not None:
        if request.HasField("tree"):
            raise ValueError("A variant's forecast cannot take the place of a tree. Use its factors.")
        other = reading.from_dict(v1.Forecast, variant.forecast)
        if other.HasField("price_per_mwh"):
            request.forecast.price_per_mwh.CopyFrom(other.price_per_mwh)
        for name, series in other.inflows_m3s.items():
            request.forecast.inflows_m3s[name].CopyFrom(series)
    for forecast in _forecasts(request):
        _scale(forecast.price_per_mwh, variant.price_factor)
        for series in forecast.inflows_m3s.values():
            _scale(series, variant.inflow_factor)
    for block in request.load_blocks:
        _scale(block.price_per_mwh, variant.price_factor)
    return request


def _forecasts(request: v1.SolveMidTermRequest) -> list[v1.Forecast]:
    return [request.forecast, request.tree.base, *(node.forecast for node in request.tree.nodes)]


def _scale(series: v1.Series, factor: float) -> None:
    if series.values:  # writing to an unset series would set it
        series.values[:] = [value * factor for value in series.values]


def _checked_against(
    base: v1.SolveMidTermRequest, others: list[v1.SolveMidTermRequest], step_count: int
) -> v1.SolveMidTermRequest:
    """At a coverage of 0 the plan stays the same, and the reply holds its volumes under the others' inflows."""
    request = _copy(base)
    request.inflow_risk.step_count = step_count
    request.inflow_risk.scenarios.extend(v1.Forecast(inflows_m3s=it.forecast.inflows_m3s) for it in others)
    return request


def _figures(
    request: v1.SolveMidTermRequest, reply: v1.SolveMidTermResponse, kept: v1.SolveMidTermResponse
) -> dict[str, object]:
    status = v1.Report.Status.Name(reply.report.status).removeprefix("STATUS_").lower()
    if not reply.schedules:
        return {"status": status, "violation_count": len(reply.report.violations)}
    hours, plans = np.diff([time.seconds for time in reply.step_times]) / 3600, reply.schedules
    spillways = [way.id for way in request.watercourse.waterways if way.kind == v1.Waterway.KIND_SPILLWAY]
    energy = sum(it.probability * hours @ it.net_power_mw[:] for it in plans)
    spill = sum(it.probability * hours @ it.waterways[way].flow_m3s[:] for it in plans for way in spillways)
    sales = sum(_sales(request, hours, it, it) for it in plans)
    kept_sales = [_sales(request, hours, *pair) for pair in zip(kept.schedules, plans, strict=False)]
    return {
        "status": status,
        "objective_value": reply.report.objective_value,
        "energy_mwh": energy,
        "energy_sales": sales,
        "achieved_price_per_mwh": sales / energy if energy > 0 else None,
        "spill_mm3": spill * _MM3_PER_M3S_HOUR,
        "end_volume_mm3": sum(it.probability * sum(it.end_state.volumes_mm3.values()) for it in plans),
        "violation_count": len(reply.report.violations),
        "kept_energy_sales": sum(kept_sales) if kept_sales else None,
    }


def _sales(
    request: v1.SolveMidTermRequest, hours: NDArray[np.float64], made: v1.Schedule, priced: v1.Schedule
) -> float:
    """One schedule's power at another's prices, weighed by its probability and not discounted."""
    blocks = zip(_blocks(request, made), _blocks(request, priced), strict=True)
    hourly = sum(
        share * np.multiply(own.net_power_mw[:], other.price_per_mwh[:]) for (share, own), (_, other) in blocks
    )
    return float(made.probability * np.sum(hours * hourly))


def _blocks(
    request: v1.SolveMidTermRequest, plan: v1.Schedule
) -> Iterator[tuple[float, v1.Schedule | v1.BlockSchedule]]:
    if not request.load_blocks:
        yield 1.0, plan
    for block in request.load_blocks:
        yield block.share, plan.load_blocks[block.id]
