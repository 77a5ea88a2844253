"""What must hold on any river."""

from copy import deepcopy

import numpy as np
import pytest

from tests.planning.reference import hours_of, optimum
from tests.planning.rivers import (
    DAY_AHEAD,
    INFEASIBLE,
    OPTIMAL,
    RIVER,
    SEASONAL,
    as_dict,
    horizon,
    plan,
    random_request,
    series,
    step_hours,
)

both_calls = pytest.mark.parametrize("on_off", [False, True], ids=["mid-term", "allocation"])


def assert_best(request, on_off):
    report, best = plan(request, on_off=on_off)[0], optimum(request, on_off=on_off)
    if best is None:
        assert report.status == INFEASIBLE
        assert report.violations
    else:
        assert report.status == OPTIMAL
        assert report.objective_value == pytest.approx(best, rel=1e-6, abs=0.01)
        assert report.bound == pytest.approx(best, rel=1e-6, abs=0.01)


@pytest.mark.parametrize("seed", range(30))
def test_a_mid_term_plan_is_worth_the_independent_optimum(seed):
    assert_best(random_request(seed, steps=2 + seed % 2, lakes=1 + seed % 3), on_off=False)


@pytest.mark.parametrize("seed", range(20))
def test_an_allocation_is_worth_the_independent_optimum(seed):
    assert_best(random_request(seed, on_off=True, steps=2 + seed % 3, lakes=1 + seed % 2), on_off=True)


@pytest.mark.parametrize("seed", range(6))
def test_identical_units_planned_as_one_fleet_keep_the_optimum_within_the_gap(seed, monkeypatch):
    monkeypatch.setattr("headrace_service.river.model._MERGE_FROM", 0)  # as on a long horizon
    request = random_request(seed, on_off=True, features=RIVER | DAY_AHEAD, always={"twins"}, steps=3, lakes=1)
    report, _ = plan(request, on_off=True)
    assert report.objective_value - 0.01 <= optimum(request, on_off=True) <= report.bound + 0.01


def under_way(route, state):
    """In m3/s times hours."""
    history = state.get("recent_flows", {}).get(route["id"])
    if not history or not route["destination"]:
        return 0
    delay, step = hours_of(route.get("delay")), hours_of(history["step"])
    return sum(flow * np.clip(delay - back * step, 0, step) for back, flow in enumerate(history["flows_m3s"][::-1]))


def in_river(river, state):
    routes = river["plants"] + river["waterways"]
    return sum(state["volumes_mm3"].values()) + 0.0036 * sum(under_way(route, state) for route in routes)


@both_calls
@pytest.mark.parametrize("seed", range(12))
def test_water_is_conserved(seed, on_off):
    request = random_request(seed, on_off=on_off, features=RIVER | {"blocks"}, always={"delays", "mixed"}, lakes=3)
    river, hours = request["watercourse"], np.array(step_hours(request))
    _, [schedule] = plan(request | {"options": {"relative_gap": 0.5}}, on_off=on_off)
    units = [unit["id"] for plant in river["plants"] if not plant["destination"] for unit in plant["units"]]
    leaving = [schedule.units[name].discharge_m3s for name in units]
    leaving += [schedule.waterways[way["id"]].flow_m3s for way in river["waterways"] if not way["destination"]]
    coming = [inflow["values"] for inflow in request["forecast"]["inflows_m3s"].values()]
    gained = 0.0036 * hours @ (np.sum(coming, axis=0) - np.sum(leaving, axis=0))
    assert in_river(river, as_dict(schedule.end_state)) == pytest.approx(in_river(river, request["state"]) + gained)


def more_water(request):
    lake, volumes = request["watercourse"]["reservoirs"][0], request["state"]["volumes_mm3"]
    volumes[lake["id"]] = (volumes[lake["id"]] + lake["max_volume_mm3"]) / 2


def more_storage(request):
    request["watercourse"]["reservoirs"][-1]["max_volume_mm3"] += 1


def one_more_unit(request):
    units = request["watercourse"]["plants"][0]["units"]
    units.append({**units[0], "id": "New"})


@both_calls
@pytest.mark.parametrize("seed", range(5))
def test_more_water_or_capacity_never_lowers_the_optimum_where_water_passes_freely(seed, on_off):
    features = (RIVER | SEASONAL | {"reserves", "load"}) - {"spillways"}
    request = random_request(seed, on_off=on_off, features=features, steps=3, lakes=2)
    for way in request["watercourse"]["waterways"]:
        way["cost_per_mm3"] = 0
    before = plan(request, on_off=on_off)[0].objective_value
    for change in (more_water, more_storage, one_more_unit):
        change(changed := deepcopy(request))
        assert plan(changed, on_off=on_off)[0].objective_value >= before - 0.01, change.__name__


def steps_of(request, first, end):
    """The request for only those steps."""

    def cut(value):
        if isinstance(value, dict):
            return series(value["values"][first:end]) if "values" in value else {k: cut(v) for k, v in value.items()}
        return [cut(each) for each in value] if isinstance(value, list) else value

    hours = step_hours(request)
    return cut(request) | {"horizon": horizon(hours[first:end], start=sum(hours[:first]))}


def price_of_water(report):
    return report.breakdown.initial_water_value + report.breakdown.water_value_change


def held_to(request, schedule):
    """The request with every flow fixed at the schedule's for as long as that lasts."""
    flows = {name: it.discharge_m3s for name, it in schedule.units.items()}
    flows |= {name: it.flow_m3s for name, it in schedule.waterways.items()}
    hours, limits = step_hours(request), list(request["watercourse"]["limits"])
    for name, fixed in flows.items():
        rest = len(hours) - len(fixed)
        lowest, highest = [it - 1e-7 for it in fixed] + [0] * rest, [it + 1e-7 for it in fixed] + [1e5] * rest
        rule = {"id": f"Hold {name}", "objects": [name], "quantity": "QUANTITY_FLOW"}
        limits.append(rule | {"min": series(lowest), "max": series(highest)})
    return request | {"watercourse": request["watercourse"] | {"limits": limits}}


@both_calls
@pytest.mark.parametrize("seed", range(10))
def test_two_chained_horizons_are_worth_as_much_as_one_that_begins_the_same_way(seed, on_off):
    features, always = RIVER | {"ramping"}, {"delays", "mixed", "switching"}
    request = random_request(seed, on_off=on_off, features=features, always=always, steps=5, lakes=2)
    for unit in (unit for plant in request["watercourse"]["plants"] for unit in plant["units"]):
        curve = unit["curves"][0]
        curve["points"] = [it for it in curve["points"] if it["discharge_m3s"]]  # so that its flow tells if it runs
        unit.pop("forbidden_zones", None)
    for limit in request["watercourse"]["limits"]:
        limit.setdefault("penalty_per_hour", 50)
    request["watercourse"]["limits"] = [
        it for it in request["watercourse"]["limits"] if it["id"] != "Power ramp" or on_off
    ]
    early, [schedule] = plan(steps_of(request, 0, 3), on_off=on_off)
    late, _ = plan(steps_of(request, 3, 5) | {"state": as_dict(schedule.end_state)}, on_off=on_off)
    whole = optimum(held_to(request, schedule), on_off=on_off)
    if whole is None:
        assert late.status == INFEASIBLE
    else:
        assert late.breakdown.initial_water_value == pytest.approx(price_of_water(early))
        chained = early.objective_value - price_of_water(early) + late.objective_value
        assert chained == pytest.approx(whole, rel=1e-6, abs=0.01)
