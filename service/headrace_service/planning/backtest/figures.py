"""What a backtest counts in the schedules that were run."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from headrace_service.domain.backtest import BacktestFigures, StrategyProgress
from headrace_service.domain.base import MM3_PER_M3S_HOUR, SECONDS_PER_HOUR, Bools, Floats
from headrace_service.domain.case import Case
from headrace_service.domain.coupling import EndValue
from headrace_service.domain.horizon import Steps
from headrace_service.domain.network import Machine
from headrace_service.domain.results import Schedule, UnitSchedule
from headrace_service.domain.watercourse import State, UnitState
from headrace_service.river.curves import best_point, operating_points
from headrace_service.river.valuation import end_value_planes, energy_content, stored_water

_SHORT_RUN_SECONDS = 2 * SECONDS_PER_HOUR
_BEST_POINT_SHARE = 0.01
_FULL_SHARE = 1e-6
_NOT_SUMMED = ("start_time", "end_time", "mean_price_per_mwh", "water_value_change", "full_hours")


def measure(case: Case, steps: Steps, schedule: Schedule, **others: Any) -> BacktestFigures:
    """Of a schedule that has been valued. `case` is the whole backtest's, so that all strategies are measured alike."""
    money, hours, to_sea = schedule.breakdown, steps.hours, energy_content(case).to_sea
    assert money is not None
    ways = case.network.waterways.values()
    lost = np.array([to_sea[way.source] - to_sea.get(way.destination, 0.0) for way in ways])
    spilt = np.array([MM3_PER_M3S_HOUR * hours @ schedule.waterways[way.id].flow_m3s for way in ways]) * (lost > 1e-9)
    full = {
        name: hours @ (schedule.reservoirs[name].volume_mm3 >= it.max_volume_mm3 - _FULL_SHARE * it.storage_mm3)
        for name, it in case.network.reservoirs.items()
        if it.storage_mm3
    }
    revenue = money.energy_sales + money.imbalance
    return BacktestFigures(
        start_time=steps.time(0),
        end_time=steps.time(steps.count),
        mean_price_per_mwh=np.average(schedule.price_per_mwh, weights=hours),
        market_revenue=revenue,
        income=revenue + money.starts_and_stops + money.penalties + money.waterway_costs,
        energy_mwh=hours @ schedule.net_power_mw,
        spill_mm3=spilt.sum(),
        spill_mwh=spilt @ lost,
        full_hours=full,
        **others,
    )


def switching(case: Case, steps: Steps, before: State, schedule: Schedule) -> dict[str, Any]:
    """The figures of units that are on or off."""
    starts = short_runs = 0
    running_hours = best_hours = 0.0
    for name, machine in case.network.machines.items():
        unit, state = schedule.units[name], before.unit(name)
        assert unit.running is not None
        starts += int((np.diff(unit.running.astype(int), prepend=int(state.running)) > 0).sum())
        short_runs += sum(seconds <= _SHORT_RUN_SECONDS for seconds in _ended_runs(steps, state, unit.running))
        if machine.sign > 0:
            best = _best_discharge(machine, unit)
            running_hours += float(steps.hours @ unit.running)
            near = np.abs(unit.discharge_m3s - best) <= _BEST_POINT_SHARE * best
            best_hours += float(steps.hours @ (unit.running & near))
    return {
        "start_count": starts,
        "short_run_count": short_runs,
        "running_hours": running_hours,
        "best_point_hours": best_hours,
    }


def _ended_runs(steps: Steps, before: UnitState, running: Bools) -> Iterator[float]:
    """The length of each, with the part that lay before these steps."""
    since = -np.inf if before.elapsed is None else steps.edges[0] - before.elapsed.total_seconds()
    for step in np.flatnonzero(np.diff(running.astype(int), prepend=int(before.running))):
        if not running[step]:
            yield float(steps.edges[step] - since)
        since = steps.edges[step]


def _best_discharge(machine: Machine, unit: UnitSchedule) -> Floats | float:
    if unit.net_head_m is None:
        return best_point(operating_points(machine))[0]
    heads = unit.net_head_m
    points = operating_points(machine, lambda discharge: heads + 0 * discharge)
    best = np.argmax(np.round(points.power / np.maximum(points.discharge, 1e-9), 12) + 1e-15 * points.discharge, axis=0)
    return np.asarray(points.discharge[best, np.arange(len(heads))])


def summed(parts: Sequence[BacktestFigures]) -> BacktestFigures:
    """Of stretches that follow each other."""
    seconds = [(it.end_time - it.start_time).total_seconds() for it in parts if it.start_time and it.end_time]
    names = sorted({name for it in parts for name in it.full_hours})
    return BacktestFigures(
        start_time=parts[0].start_time,
        end_time=parts[-1].end_time,
        mean_price_per_mwh=np.average([it.mean_price_per_mwh for it in parts], weights=seconds),
        water_value_change=parts[-1].water_value_change,
        full_hours={name: sum(it.full_hours.get(name, 0.0) for it in parts) for name in names},
        **{
            name: sum(getattr(it, name) for it in parts)
            for name in BacktestFigures.model_fields
            if name not in _NOT_SUMMED
        },
    )


def extended(
    case: Case, before: StrategyProgress, figures: BacktestFigures, state: State, value: EndValue
) -> StrategyProgress:
    """With one more period, which ends in `state` at a time when water has that `value`."""
    valued = replace(case, end_value=value)
    planes = end_value_planes(valued, energy_content(valued))
    change = planes.value(stored_water(valued, state)) - planes.value(stored_water(valued, case.state))
    period = figures.model_copy(update={"water_value_change": change})
    return StrategyProgress(id=before.id, state=state, periods=(*before.periods, period))
