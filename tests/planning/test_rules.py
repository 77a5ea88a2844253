"""Limits, targets and end values, and what is said when they cannot be met. Water costs 40 a MWh."""

import pytest

from tests.planning.rivers import (
    INFEASIBLE,
    OPTIMAL,
    at,
    gate,
    horizon,
    limit,
    one_lake,
    plan,
    plant,
    reservoir,
    series,
    spillway,
    unit,
)

both_calls = pytest.mark.parametrize("on_off", [False, True], ids=["mid-term", "allocation"])


def limited(prices, *limits, **fields):
    return one_lake(prices, river={"limits": list(limits)}, **fields)


def power(request, on_off=False):
    report, [schedule] = plan(request, on_off=on_off)
    assert report.status == OPTIMAL
    return pytest.approx(list(schedule.net_power_mw), abs=1e-5)


def told(report):
    return [
        (it.id, it.start_time.ToJsonString(), it.end_time.ToJsonString(), round(it.amount, 5), it.unit)
        for it in report.violations
    ]


@both_calls
@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        (limit("Rule", ["Plant"], "flow", min=20), [90, 18, 90]),
        (limit("Rule", ["G1"], "power", max=[30, 30, 60]), [30, 0, 60]),
        (limit("Rule", ["Plant"], "power", max=30, start_time=at(2)), [90, 0, 30]),
        (limit("Rule", ["Plant"], "power", max=30, end_time=at(1)), [30, 0, 90]),
        (limit("Rule", ["Lake"], "volume", min=4.5), [35, 0, 90]),
        (limit("Rule", ["Lake"], "volume", max=[5, 4.4, 5]), [90, 60, 90]),
        (limit("Rule", ["Lake"], "volume", max_change_per_hour=0.18), [45, 0, 45]),
        (limit("Rule", ["Plant"], "power", max_change_per_hour=25), [25, 50, 75]),
        (limit("Rule", ["Plant"], "flow", min=20, penalty_per_hour=4), [90, 0, 90]),
        (limit("Rule", ["Plant"], "flow", min=20, penalty_per_hour=5), [90, 18, 90]),
    ],
)
def test_a_limit_shapes_the_plan(rule, expected, on_off):
    assert power(limited([50, 35, 60], rule), on_off) == expected


@both_calls
def test_a_soft_limit_is_charged_and_told(on_off):
    rule = limit("Fish", ["Plant"], "flow", min=20, penalty_per_hour=4)
    report, _ = plan(limited([50, 35, 35], rule, hours=2), on_off=on_off)
    assert report.breakdown.penalties == pytest.approx(-4 * 20 * 4)
    assert told(report) == [("Fish", at(2), at(6), 0.288, "Mm3")]


@both_calls
def test_ramping_starts_from_the_state_and_scales_with_the_later_step(on_off):
    request = limited([10, 10, 10], limit("Ramp", ["Plant"], "flow", max_change_per_hour=20))
    request["state"]["units"] = {"G1": {"running": True, "discharge_m3s": 100}}
    assert power(request | {"horizon": horizon([0.5, 2, 1])}, on_off) == [81, 45, 27]


def test_ramping_from_a_value_that_the_state_lacks_is_warned_of():
    request = limited([50], limit("Ramp", ["Plant"], "flow", max_change_per_hour=20))
    request["state"]["units"] = {"G1": {"running": True}}
    assert any("does not limit the change in the first step" in it for it in plan(request)[0].warnings)


def test_a_soft_ramp_is_charged_for_the_excess():
    rule = limit("Ramp", ["Plant"], "power", max_change_per_hour=25, penalty_per_hour=3)
    report, _ = plan(limited([50], rule, hours=2))
    assert report.breakdown.penalties == pytest.approx(-3 * (90 - 50))


@pytest.mark.parametrize(("on_off", "expected"), [(False, 67.5), (True, 0)], ids=["mid-term", "allocation"])
def test_an_outage_in_part_of_a_step_takes_that_part_of_a_long_step_and_all_of_a_short_one(on_off, expected):
    outage = limit("Outage", ["G1"], "flow", max=0, start_time=at(0.5), end_time=at(0.75))
    assert power(limited([50], outage), on_off) == [expected]


def test_a_volume_limit_that_no_step_ends_in_is_warned_of():
    band = limit("Regatta", ["Lake"], "volume", min=4, start_time=at(30), end_time=at(60))
    assert any('"Regatta"' in it for it in plan(limited([50, 50], band, hours=168))[0].warnings)


@both_calls
@pytest.mark.parametrize(
    ("coupling", "expected"),
    [
        ({"targets": [{"reservoir": "Lake", "volume_mm3": 4.5}]}, [35, 0, 90]),
        ({"targets": [{"reservoir": "Lake", "volume_mm3": 4.5, "time": at(2)}]}, [90, 35, 90]),
        ({"targets": [{"reservoir": "Lake", "volume_mm3": 5, "penalty_per_mm3": 3000}]}, [0, 0, 90]),
        ({"production_targets": [{"id": "Deal", "energy_mwh": 200}]}, [90, 20, 90]),
        ({"production_targets": [{"id": "Deal", "energy_mwh": 200, "penalty": 4}]}, [90, 0, 90]),
        ({"production_targets": [{"id": "Deal", "energy_mwh": 100, "start_time": at(1)}]}, [90, 10, 90]),
        (
            {"production_targets": [{"id": "Deal", "objects": ["G1"], "discharge_mm3": 0.2, "end_time": at(2)}]},
            [50, 0, 90],
        ),
    ],
)
def test_a_target_shapes_the_plan(coupling, expected, on_off):
    assert power(one_lake([50, 35, 60], **coupling), on_off) == expected


@pytest.mark.parametrize(
    ("end_value", "made", "left"),
    [
        ({"energy_price_per_mwh": 45}, 90, 45 * 250 * (4.64 - 1)),
        ({"energy_price_per_mwh": 55}, 0, 55 * 250 * (5 - 1)),
        ({"values_per_mm3": {"Lake": 13_000}}, 0, 13_000 * (5 - 1)),
        (
            {
                "cuts": [
                    {"value": 700, "volumes_mm3": {"Lake": 4.8}, "slopes_per_mm3": {"Lake": slope}}
                    for slope in (5000, 20_000)
                ]
            },
            50,
            700,
        ),
    ],
)
def test_each_kind_of_end_value(end_value, made, left):
    request = one_lake([50], river={"reservoirs": [reservoir("Lake", 10, least=1)]}, end_value=end_value)
    assert power(request) == [made]
    assert plan(request)[0].objective_value == pytest.approx(50 * made + left)


def test_an_energy_price_values_water_through_every_plant_on_its_best_way_down():
    river = {
        "reservoirs": [reservoir("Lake", 10), reservoir("Pond", 0)],
        "plants": [
            plant("Plant", "Lake", [unit("G1", [(20, 9), (50, 45), (100, 80)])], "Pond"),
            plant("Below", "Pond", [unit("G2", [(0, 0), (100, 36)])]),
        ],
        "waterways": [gate("Bypass", "Lake")],
    }
    report, _ = plan(one_lake([0], river=river, end_value={"energy_price_per_mwh": 10}))
    assert report.objective_value == pytest.approx(5 * (250 + 100) * 10)


@both_calls
def test_a_gate_passes_what_it_can_at_its_cost_and_a_spillway_only_overflows(on_off):
    """Water is a burden here, at 1000 an Mm3."""
    ways = [gate("Gate", "Lake", max_flow_m3s=50, cost_per_mm3=100), spillway("Crest", "Lake")]
    request = one_lake([-50, -50], volume=9.82, inflow=[50, 200], water_value=-1000, river={"waterways": ways})
    report, [schedule] = plan(request, on_off=on_off)
    assert schedule.waterways["Gate"].flow_m3s[0] == pytest.approx(0, abs=1e-6)
    assert schedule.reservoirs["Lake"].volume_mm3[1] == 10
    request["forecast"]["inflows_m3s"]["Lake"] = series(0)
    report, [schedule] = plan(request, on_off=on_off)
    assert [list(schedule.waterways[name].flow_m3s) for name in ("Gate", "Crest")] == [[50, 50], [0, 0]]
    assert report.breakdown.waterway_costs == pytest.approx(-36)


@both_calls
def test_a_lake_in_flood_is_drawn_down_as_fast_as_it_can_be(on_off):
    report, [schedule] = plan(one_lake([10, 10, 10], volume=10.5), on_off=on_off)
    assert list(schedule.reservoirs["Lake"].volume_mm3) == pytest.approx([10.14, 10, 10])
    assert told(report) == [("Lake", at(0), at(1), 0.14, "Mm3")]
    assert any("outside its bounds" in it for it in report.warnings)
    assert schedule.reservoirs["Lake"].water_value_per_mm3[2] == pytest.approx(2500)


def test_a_flood_is_drawn_down_however_dear_the_surplus():
    request = one_lake([10], volume=10.5, load_mw=series(0), imbalance_penalty_per_mwh=5000)
    assert power(request, on_off=True) == [90]


@both_calls
def test_a_lake_below_its_minimum_fills_before_it_is_used(on_off):
    request = one_lake([90, 90], volume=0.75, inflow=50, river={"reservoirs": [reservoir("Lake", 10, least=1)]})
    assert power(request, on_off) == [0, 27.5]


@both_calls
@pytest.mark.parametrize(
    ("request_", "expected"),
    [
        (limited([50] * 3, limit("Fish", ["Plant"], "flow", min=100), volume=0.9), ("Fish", at(2), at(3), 0.18, "Mm3")),
        (limited([50] * 2, limit("Must", ["G1"], "power", min=[0, 100])), ("Must", at(1), at(2), 10, "MWh")),
        (limited([50], limit("Band", ["Lake"], "volume", min=6)), ("Band", at(0), at(1), 1, "Mm3")),
        (one_lake([50] * 2, volume=9.5, inflow=200), ("Lake", at(1), at(2), 0.22, "Mm3")),
        (one_lake([50], volume=0, inflow=-10), ("Lake", at(0), at(1), 0.036, "Mm3")),
        (one_lake([50], volume=0, most=0, inflow=150), ("Lake", at(0), at(1), 0.18, "Mm3")),
        (one_lake([50], targets=[{"reservoir": "Lake", "volume_mm3": 4}]), ("Lake", at(0), at(1), 0.64, "Mm3")),
        (one_lake([50], production_targets=[{"id": "Deal", "energy_mwh": 100}]), ("Deal", at(0), at(1), 10, "MWh")),
        (
            one_lake(
                [50],
                units=[unit("G1", max_reserves_mw={"FCR": 5})],
                reserve_markets=[{"id": "FCR", "direction": "DIRECTION_UP", "obligation_mw": series(8)}],
            ),
            ("FCR", at(0), at(1), 3, "MW"),
        ),
    ],
)
def test_a_request_with_no_plan_names_the_limit_the_time_and_the_shortfall(request_, expected, on_off):
    report, schedules = plan(request_, on_off=on_off)
    assert (report.status, schedules) == (INFEASIBLE, [])
    assert told(report) == [expected]
    assert f'"{expected[0]}" would have to be' in report.violations[0].message
