"""Finds the faults in a watercourse and its state."""

from collections.abc import Iterator
from datetime import timedelta
from graphlib import CycleError
from itertools import pairwise

from headrace_service.domain import sizes
from headrace_service.domain.faults import Findings, Reason, keyed, quoted
from headrace_service.domain.network import has_known_head, sea_first
from headrace_service.domain.watercourse import (
    FlowHistory,
    OperatingPoint,
    Plant,
    Reservoir,
    Route,
    State,
    Switched,
    Unit,
    Watercourse,
)

MAX_OBJECTS = 5_000
MAX_CURVE_POINTS = 200
MAX_DELAY = timedelta(days=3660)


def check_watercourse(watercourse: Watercourse, findings: Findings) -> None:
    """Everything but the limits, which need the horizon."""
    ids = list(_ids(watercourse))
    if len(ids) > MAX_OBJECTS:
        findings.add("watercourse", Reason.TOO_LARGE, f"has {len(ids):,} objects. Give at most {MAX_OBJECTS:,}.")
        findings.refuse_if_any()
    findings.unique(ids)
    if not watercourse.reservoirs:
        findings.add("watercourse.reservoirs", Reason.MISSING, "is empty. Give at least one reservoir.")
    reservoirs = {reservoir.id: reservoir for reservoir in watercourse.reservoirs}
    for index, reservoir in enumerate(watercourse.reservoirs):
        _check_reservoir(f"watercourse.reservoirs[{index}]", reservoir, findings)
    for index, plant in enumerate(watercourse.plants):
        _check_plant(f"watercourse.plants[{index}]", plant, reservoirs, findings)
    for index, waterway in enumerate(watercourse.waterways):
        field = f"watercourse.waterways[{index}]"
        _check_route(field, waterway, reservoirs, findings)
        findings.at_least(f"{field}.max_flow_m3s", waterway.max_flow_m3s, 0)
        findings.at_least(f"{field}.cost_per_mm3", waterway.cost_per_mm3, 0)
    for index, pump in enumerate(watercourse.pumps):
        field = f"watercourse.pumps[{index}]"
        _check_route(field, pump, reservoirs, findings)
        _check_switching(field, pump, findings)
        _check_points(f"{field}.points", pump.points, findings)
        if not pump.destination:
            findings.add(f"{field}.destination", Reason.MISSING, "is empty. Give the reservoir that it lifts water to.")
    _check_downhill(watercourse, findings)


def _ids(watercourse: Watercourse) -> Iterator[tuple[str, str]]:
    for kind in ("reservoirs", "plants", "waterways", "pumps", "limits"):
        for index, item in enumerate(getattr(watercourse, kind)):
            yield f"watercourse.{kind}[{index}].id", item.id
    for index, plant in enumerate(watercourse.plants):
        for number, unit in enumerate(plant.units):
            yield f"watercourse.plants[{index}].units[{number}].id", unit.id


def _check_reservoir(field: str, reservoir: Reservoir, findings: Findings) -> None:
    findings.at_least(f"{field}.min_volume_mm3", reservoir.min_volume_mm3, 0)
    findings.at_least(f"{field}.max_volume_mm3", reservoir.max_volume_mm3, reservoir.min_volume_mm3)
    sizes.VOLUME.check(f"{field}.max_volume_mm3", reservoir.max_volume_mm3, findings)
    if not (curve := reservoir.level_curve):
        return
    findings.rising(f"{field}.level_curve", (point.volume_mm3 for point in curve), "volume_mm3")
    _check_levels(f"{field}.level_curve", [point.level_m for point in curve], findings)
    low, high = curve[0].volume_mm3, curve[-1].volume_mm3
    if len(curve) > 1 and (low > reservoir.min_volume_mm3 or high < reservoir.max_volume_mm3):
        findings.warn(
            f"The level curve of {quoted(reservoir.id)} covers only {low:g} to {high:g} Mm3. "
            "Beyond that, its level is taken as that of the nearest point."
        )


def _check_levels(field: str, levels: list[float], findings: Findings) -> None:
    for index, level in enumerate(levels):
        sizes.LEVEL.check(f"{field}[{index}].level_m", level, findings)
    for index, (before, level) in enumerate(pairwise(levels), start=1):
        findings.at_least(f"{field}[{index}].level_m", level, before)


def _check_route(field: str, route: Route, reservoirs: dict[str, Reservoir], findings: Findings) -> None:
    findings.known(f"{field}.source", route.source, reservoirs, "reservoir")
    if route.destination == route.source != "":
        description = f"is {quoted(route.source)}, and so is its source. Give another reservoir."
        findings.add(f"{field}.destination", Reason.INCONSISTENT, description)
    elif route.destination:
        findings.known(f"{field}.destination", route.destination, reservoirs, "reservoir")
    findings.within(f"{field}.delay", route.delay.total_seconds(), 0, MAX_DELAY.total_seconds())


def _check_plant(field: str, plant: Plant, reservoirs: dict[str, Reservoir], findings: Findings) -> None:
    _check_route(field, plant, reservoirs, findings)
    if not plant.units:
        findings.add(f"{field}.units", Reason.MISSING, "is empty. Give at least one unit, or make it a waterway.")
    for index, unit in enumerate(plant.units):
        _check_unit(f"{field}.units[{index}]", unit, findings)
    sizes.LEVEL.check(f"{field}.outlet_level_m", plant.outlet_level_m, findings)
    tailwater = plant.tailwater_curve
    findings.rising(f"{field}.tailwater_curve", (point.discharge_m3s for point in tailwater), "discharge_m3s")
    _check_levels(f"{field}.tailwater_curve", [point.level_m for point in tailwater], findings)
    units = [unit.id for unit in plant.units]
    for index, conduit in enumerate(plant.conduits):
        place = f"{field}.conduits[{index}]"
        findings.at_least(f"{place}.loss_factor_s2_per_m5", conduit.loss_factor_s2_per_m5, 0)
        sizes.LOSS_FACTOR.check(f"{place}.loss_factor_s2_per_m5", conduit.loss_factor_s2_per_m5, findings)
        named = [(f"{place}.units[{number}]", name) for number, name in enumerate(conduit.units)]
        findings.unique(each for each in named if findings.known(*each, units, "unit of this plant"))
    _check_head(field, plant, reservoirs, findings)


def _check_head(field: str, plant: Plant, reservoirs: dict[str, Reservoir], findings: Findings) -> None:
    by_head = [unit for unit in plant.units if any(curve.head_m is not None for curve in unit.curves)]
    mend = f"Give {quoted(plant.source)} a level_curve, and the plant an outlet_level_m."
    if not by_head:
        if plant.conduits or plant.tailwater_curve or plant.outlet_level_m is not None:
            findings.warn(f"The levels and losses of {quoted(plant.id)} have no effect, as no curve has a head_m.")
    elif has_known_head(plant, reservoirs):
        _check_fall(field, plant, reservoirs, findings)
    elif any(len(unit.curves) > 1 for unit in by_head) and plant.source in reservoirs:
        findings.add(field, Reason.MISSING, f"({quoted(plant.id)}) has curves by head, but no known head. {mend}")
    else:
        findings.warn(f"The head of {quoted(plant.id)} is not known, so its curves hold at any head. {mend}")


def _check_fall(field: str, plant: Plant, reservoirs: dict[str, Reservoir], findings: Findings) -> None:
    top = reservoirs[plant.source].level_curve[-1].level_m
    lake = reservoirs[plant.destination].level_curve if plant.destination in reservoirs else ()
    levels = [plant.outlet_level_m, *(curve[0].level_m for curve in (lake, plant.tailwater_curve) if curve)]
    if (below := max(level for level in levels if level is not None)) >= top:
        description = f"lets out at {below:g} m, but {quoted(plant.source)} reaches only {top:g} m."
        findings.add(field, Reason.INCONSISTENT, f"{description} Give all levels above the same datum.")


def _check_unit(field: str, unit: Unit, findings: Findings) -> None:
    _check_switching(field, unit, findings)
    before = len(findings.faults)
    if not unit.curves:
        findings.add(f"{field}.curves", Reason.MISSING, "is empty. Give a curve of power by discharge.")
    heads = [curve.head_m for curve in unit.curves]
    for index, curve in enumerate(unit.curves):
        place = f"{field}.curves[{index}]"
        _check_points(f"{place}.points", curve.points, findings)
        findings.above(f"{place}.head_m", curve.head_m, 0)
        sizes.LEVEL.check(f"{place}.head_m", curve.head_m, findings)
        if len(heads) > 1 and (curve.head_m is None or curve.head_m in heads[:index]):
            found = "is not set" if curve.head_m is None else f"is {curve.head_m:g} again"
            findings.add(f"{place}.head_m", Reason.INCONSISTENT, f"{found}. Give each curve a head of its own.")
    for market, most in unit.max_reserves_mw.items():
        findings.at_least(keyed(f"{field}.max_reserves_mw", market), most, 0)
        sizes.POWER.check(keyed(f"{field}.max_reserves_mw", market), most, findings)
    if len(findings.faults) == before:
        _check_zones(f"{field}.forbidden_zones", unit, findings)


def _check_zones(field: str, unit: Unit, findings: Findings) -> None:
    lowest = max(curve.points[0].discharge_m3s for curve in unit.curves)
    highest = min(curve.points[-1].discharge_m3s for curve in unit.curves)
    for index, zone in enumerate(unit.forbidden_zones):
        findings.at_least(f"{field}[{index}].min_discharge_m3s", zone.min_discharge_m3s, lowest)
        findings.above(f"{field}[{index}].max_discharge_m3s", zone.max_discharge_m3s, zone.min_discharge_m3s)
        if zone.max_discharge_m3s > highest:
            description = f"is {zone.max_discharge_m3s:g}, but a curve ends at {highest:g}. Keep zones on the curves."
            findings.add(f"{field}[{index}].max_discharge_m3s", Reason.OUT_OF_RANGE, description)
    by_start = sorted(enumerate(unit.forbidden_zones), key=lambda each: each[1].min_discharge_m3s)
    for (other, lower), (index, zone) in pairwise(by_start):
        if zone.min_discharge_m3s < lower.max_discharge_m3s:
            description = f"is {zone.min_discharge_m3s:g}, so the zone overlaps forbidden_zones[{other}]. Join the two."
            findings.add(f"{field}[{index}].min_discharge_m3s", Reason.INCONSISTENT, description)


def _check_switching(field: str, machine: Switched, findings: Findings) -> None:
    findings.at_least(f"{field}.start_cost", machine.start_cost, 0)
    findings.at_least(f"{field}.stop_cost", machine.stop_cost, 0)
    findings.at_least(f"{field}.min_up_time", machine.min_up_time.total_seconds(), 0)
    findings.at_least(f"{field}.min_down_time", machine.min_down_time.total_seconds(), 0)


def _check_points(field: str, points: tuple[OperatingPoint, ...], findings: Findings) -> None:
    if not any(point.discharge_m3s > 0 for point in points):
        findings.add(field, Reason.MISSING, "has no point with a discharge. Give at least one above 0 m3/s.")
    if len(points) > MAX_CURVE_POINTS:
        findings.add(field, Reason.TOO_LARGE, f"has {len(points):,} points. Give at most {MAX_CURVE_POINTS}.")
    findings.rising(field, (point.discharge_m3s for point in points), "discharge_m3s")
    for index, point in enumerate(points):
        findings.at_least(f"{field}[{index}].discharge_m3s", point.discharge_m3s, 0)
        findings.at_least(f"{field}[{index}].power_mw", point.power_mw, 0)
        sizes.FLOW.check(f"{field}[{index}].discharge_m3s", point.discharge_m3s, findings)
        sizes.POWER.check(f"{field}[{index}].power_mw", point.power_mw, findings)
        if point.discharge_m3s == 0 < point.power_mw:
            description = f"is {point.power_mw:g} with no discharge. Give 0, or a discharge."
            findings.add(f"{field}[{index}].power_mw", Reason.INCONSISTENT, description)
        elif point.power_mw == 0 < point.discharge_m3s:  # A blank cell, exported as null, reads as 0.
            findings.warn(
                f"{field}[{index}].power_mw is 0 or not set, at {point.discharge_m3s:g} m3/s. Check the curve."
            )


def _check_downhill(watercourse: Watercourse, findings: Findings) -> None:
    try:
        sea_first(watercourse)
    except CycleError as error:
        if len(circle := error.args[1]) > 2:  # a route into its own source has its own fault
            path = " to ".join(map(quoted, reversed(circle)))
            mend = "Mend a destination. Only a pump may lead water back up."
            findings.add("watercourse", Reason.INCONSISTENT, f"lets water run in a circle, from {path}. {mend}")


def check_state(state: State, watercourse: Watercourse, findings: Findings) -> None:
    _check_volumes(state, watercourse, findings)
    machines = [machine.id for machine in (*watercourse.units, *watercourse.pumps)]
    for name, unit in state.units.items():
        field = keyed("state.units", name)
        findings.known(field, name, machines, "unit or pump")
        findings.at_least(f"{field}.elapsed", (unit.elapsed or timedelta()).total_seconds(), 0)
        for part, value in (("discharge_m3s", unit.discharge_m3s), ("power_mw", unit.power_mw)):
            findings.at_least(f"{field}.{part}", value, 0)
            if value and not unit.running:
                description = f"is {value:g}, but the unit is not running. Give 0, or set running."
                findings.add(f"{field}.{part}", Reason.INCONSISTENT, description)
    ways = {way.id: way for way in watercourse.ways_down}
    for name, history in state.recent_flows.items():
        field = keyed("state.recent_flows", name)
        known = findings.known(field, name, ways, "plant or waterway")
        _check_history(field, history, ways[name].delay if known and ways[name].destination else timedelta(), findings)


def _check_volumes(state: State, watercourse: Watercourse, findings: Findings) -> None:
    reservoirs = {reservoir.id: reservoir for reservoir in watercourse.reservoirs}
    for name, volume in state.volumes_mm3.items():
        findings.known(keyed("state.volumes_mm3", name), name, reservoirs, "reservoir")
        findings.at_least(keyed("state.volumes_mm3", name), volume, 0)
        sizes.VOLUME.check(keyed("state.volumes_mm3", name), volume, findings)
    for name, reservoir in reservoirs.items():
        low, high, start = reservoir.min_volume_mm3, reservoir.max_volume_mm3, state.volume(reservoir)
        if name not in state.volumes_mm3 and high > low:
            description = f"is not set. Give the volume of {quoted(name)} as the horizon starts."
            findings.add(keyed("state.volumes_mm3", name), Reason.MISSING, description)
        elif not low <= start <= high:
            findings.warn(
                f"{quoted(name)} starts at {start:.10g} Mm3, outside its bounds of {low:.10g} to {high:.10g} Mm3. "
                "The plan brings it back as fast as the river allows."
            )


def _check_history(field: str, history: FlowHistory, delay: timedelta, findings: Findings) -> None:
    step, flows = history.step.total_seconds(), history.flows_m3s
    findings.above(f"{field}.step", step, 0)
    if not flows:
        findings.add(f"{field}.flows_m3s", Reason.MISSING, "is empty. Give the flows, or leave the entry out.")
        return
    findings.at_least(f"{field}.flows_m3s[{flows.index(min(flows))}]", min(flows), 0)
    sizes.FLOW.check_all(f"{field}.flows_m3s", flows, findings)
    if 0 < (covered := step * len(flows)) < delay.total_seconds():
        findings.warn(
            f"{field} covers {covered:g}s of a travel time of {delay.total_seconds():g}s. "
            "Nothing is taken as released before that."
        )
