"""Requests that are odd get a plan, and those that are bad get the field's name."""

import json

import pytest

import headrace
from tests.planning.rivers import (
    FEASIBLE,
    INFEASIBLE,
    OPTIMAL,
    gate,
    horizon,
    limit,
    one_lake,
    plan,
    random_request,
    unit,
)

both_calls = pytest.mark.parametrize("on_off", [False, True], ids=["mid-term", "allocation"])


@both_calls
@pytest.mark.parametrize(
    ("request_", "worth"),
    [
        (one_lake([50], river={"plants": []}), 50_000),
        (one_lake([50], volume=0, most=0, river={"plants": []}), 0),
        (one_lake([50], volume=0, most=0, inflow=5, river={"plants": [], "waterways": [gate("Gate", "Lake")]}), 0),
        (one_lake([0], end_value={}), 0),
        (one_lake([50], units=[unit("G1", [(100, 0)])]), 50_000),
        (one_lake([50], units=[unit("G1", [(100, 90)])]), 50_900),
        (one_lake([50], units=[unit("G1", [(50, 50), (100, 20)])]), 50_700),
        (one_lake([50], units=[unit('G "1"\n', [(100, 90)])]), 50_900),
        (one_lake([50], horizon=horizon([1 / 3600])), 50_000.25),
        (one_lake([50, 50], horizon=horizon([1 / 3600, 87_600])), 62_500),
        (one_lake([50], volume=3e6, most=4e6), 3e10 + 900),
    ],
)
def test_an_odd_river_gets_its_plan(request_, worth, on_off):
    report, _ = plan(request_, on_off=on_off)
    assert (report.status, report.objective_value) == (OPTIMAL, pytest.approx(worth, abs=0.01))


@both_calls
@pytest.mark.parametrize(
    ("request_", "fields"),
    [
        ({}, ["horizon.start_time", "horizon.spans", "watercourse.reservoirs", "forecast"]),
        (
            one_lake([50], horizon=horizon([]), river={"limits": [limit("Fish", ["Nowhere"], "flow", min=1)]}),
            ["horizon.spans", "watercourse.limits[0].objects[0]"],
        ),
        (one_lake([float("nan")]), ["forecast.price_per_mwh.values[0]"]),
        (one_lake([50], inflow=float("inf")), ['forecast.inflows_m3s["Lake"].values[0]']),
        (one_lake([50], inflow=[-1e9]), ['forecast.inflows_m3s["Lake"].values[0]']),
        (one_lake([1e12]), ["forecast.price_per_mwh.values[0]"]),
        (
            one_lake([50], volume=5e7, most=1e8),
            ["watercourse.reservoirs[0].max_volume_mm3", 'state.volumes_mm3["Lake"]'],
        ),
        (
            one_lake([50], units=[unit("G1", [(100, 9e7)])]),
            ["watercourse.plants[0].units[0].curves[0].points[0].power_mw"],
        ),
        (one_lake([50], units=[unit("G1"), unit("G1")]), ["watercourse.plants[0].units[1].id"]),
        (one_lake([50], units=[unit("G1", [])]), ["watercourse.plants[0].units[0].curves[0].points"]),
    ],
)
def test_a_bad_request_is_refused_by_field(request_, fields, on_off):
    with pytest.raises(headrace.InvalidRequestError) as refusal:
        plan(request_, on_off=on_off)
    assert [it.field for it in refusal.value.faults] == fields


def parts(value):
    """Each entry of each list and dict, as its holder and its key."""
    if isinstance(value, dict | list):
        for key in list(value) if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from parts(value[key])


def with_broken_shape(seed):
    """One part is left out, emptied, doubled, or swapped with its neighbour."""
    always = {"head"} if seed % 5 == 0 else ()
    request = json.loads(json.dumps(random_request(seed, on_off=seed % 2, always=always, steps=2, lakes=2)))
    places = [(holder, key) for holder, key in parts(request) if not isinstance(holder[key], float)]
    holder, key = places[seed * 7919 % len(places)]
    way = seed // 2 % 4
    if way == 0:
        del holder[key]
    elif way == 1 or isinstance(holder, dict):
        holder[key] = type(holder[key])()
    elif way == 2:
        holder.append(holder[key])
    else:
        holder[key], holder[key - 1] = holder[key - 1], holder[key]
    return request


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(60))
def test_a_broken_shape_gets_a_refusal_or_a_sound_answer(seed):
    try:
        report, _ = plan(with_broken_shape(seed) | {"options": {"relative_gap": 0.05}}, on_off=seed % 2)
    except headrace.InvalidRequestError as refusal:
        assert all(fault.field and fault.description.endswith((".", "?")) for fault in refusal.faults)
    else:
        assert report.status in (OPTIMAL, FEASIBLE) or (report.status == INFEASIBLE and report.violations)
