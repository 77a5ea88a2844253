"""Units, pumps, imbalance and reserves, with answers worked out by hand. Water costs 36 for each m3/s and hour."""

import pytest

import headrace
from tests.planning.rivers import (
    CLIENT,
    INFEASIBLE,
    OPTIMAL,
    STRAIGHT,
    as_dict,
    at,
    forecast,
    horizon,
    lasting,
    limit,
    one_lake,
    plant,
    points,
    reservoir,
    series,
    unit,
)

HALF_TO_FULL = [(50, 45), (100, 90)]


def allocate(request):
    reply = CLIENT.allocate_production(request)
    assert reply.report.status == OPTIMAL
    return reply


def near(values):
    return pytest.approx(list(values), abs=1e-4)


def one_unit(prices, state=None, curve=HALF_TO_FULL, request=None, **fields):
    made = one_lake(prices, units=[unit("G1", curve, **fields)], **(request or {}))
    made["state"]["units"] = {"G1": state or {}}
    return made


@pytest.mark.parametrize(
    ("prices", "state", "fields", "expected"),
    [
        ([60, 30, 60], None, {}, [90, 0, 90]),
        ([60, 30, 60], None, {"start_cost": 400}, [90, 0, 90]),
        ([60, 30, 60], None, {"start_cost": 500}, [90, 45, 90]),
        ([60, 30, 60], None, {"start_cost": 250, "stop_cost": 250}, [90, 45, 90]),
        ([30], {"running": True}, {"stop_cost": 400}, [0]),
        ([30], {"running": True}, {"stop_cost": 500}, [45]),
        ([60, 30, 20, 20], None, {"min_up_time": lasting(1.5)}, [90, 45, 0, 0]),
        ([60, 30, 55, 10], None, {"min_down_time": lasting(2)}, [90, 45, 90, 0]),
        ([10, 10, 10], {"running": True, "elapsed": lasting(1.5)}, {"min_up_time": lasting(3)}, [45, 45, 0]),
        ([10, 10, 10], {"running": True}, {"min_up_time": lasting(3)}, [0, 0, 0]),
        ([60, 60, 60], {"elapsed": lasting(1)}, {"min_down_time": lasting(3)}, [0, 0, 90]),
    ],
)
def test_starts_and_stops_cost_money_and_time(prices, state, fields, expected):
    assert near(allocate(one_unit(prices, state, **fields)).schedule.net_power_mw) == expected


def test_starts_and_stops_are_counted():
    reply = allocate(one_unit([60, 0, 60], start_cost=100, stop_cost=30))
    assert reply.report.breakdown.starts_and_stops == pytest.approx(-230)
    assert reply.report.objective_value == pytest.approx(50_000 + 2 * 90 * 20 - 230)


def test_a_minimum_time_is_served_over_several_requests():
    state, made = None, []
    for hour, price in enumerate([90, 10, 10, 10, 90, 90]):
        request = one_unit([price], min_up_time=lasting(3), min_down_time=lasting(2))
        request |= {"horizon": horizon([1], start=hour), "state": state or request["state"]}
        schedule = allocate(request).schedule
        state, made = as_dict(schedule.end_state), [*made, *schedule.net_power_mw]
    assert near(made) == [90, 45, 45, 0, 0, 90]


def test_identical_units_on_a_long_horizon_each_serve_their_own_times():
    units = [unit(name, HALF_TO_FULL, min_up_time=lasting(4)) for name in ("G1", "G2", "G3")]
    request = one_lake([10] * 60, units=units)
    request["state"]["units"] = {
        "G2": {"running": True, "elapsed": "3600s"},
        "G3": {"running": True, "elapsed": "9000s"},
    }
    schedule = allocate(request).schedule
    assert [sum(schedule.units[name].running) for name in ("G1", "G2", "G3")] == [0, 3, 2]


def zones(*pairs):
    return [{"min_discharge_m3s": low, "max_discharge_m3s": high} for low, high in pairs]


@pytest.mark.parametrize("listed", [[(55, 60), (70, 90)], [(70, 90), (55, 60)]], ids=["rising", "falling"])
def test_a_unit_runs_at_the_nearer_end_of_a_forbidden_zone(listed):
    request = one_unit([40] * 4, request={"load_mw": series([50, 60, 66, 78])}, forbidden_zones=zones(*listed))
    assert near(allocate(request).schedule.units["G1"].discharge_m3s) == [55, 60 / 0.9, 70, 90]


def test_forbidden_zones_may_not_overlap():
    with pytest.raises(headrace.InvalidRequestError, match="overlaps"):
        allocate(one_unit([40], forbidden_zones=zones((70, 90), (55, 75))))


def test_a_curve_that_is_not_concave_is_followed_and_not_its_hull():
    request = one_unit([40], curve=[(20, 10), (60, 30), (100, 90)], request={"load_mw": series(45)})
    assert near(allocate(request).schedule.units["G1"].discharge_m3s) == [70]


def test_marginal_costs_pass_a_bend_where_the_curve_steepens():
    """Half a MW costs 72 a MWh on the flat side of the bend, and 24 on the steep side."""
    sold = {"load_mw": series([29.5, 30.5]), "report_marginal_costs": True, "imbalance_penalty_per_mwh": 500}
    reply = allocate(one_unit([40, 40], curve=[(20, 10), (60, 30), (100, 90)], request=sold))
    assert near(reply.marginal_cost_up_per_mwh) == [48, 24]
    assert near(reply.marginal_cost_down_per_mwh) == [72, 48]


def test_an_outage_moves_the_load_and_must_run_keeps_a_unit_on():
    units = [unit("Good", HALF_TO_FULL), unit("Poor", [(50, 40), (100, 80)])]
    outage = limit("Outage", ["Good"], "power", max=0, start_time=at(1), end_time=at(2))
    must_run = limit("Must run", ["Poor"], "power", min=1, start_time=at(2))
    request = one_lake([40] * 3, units=units, river={"limits": [outage, must_run]}, load_mw=series([60, 60, 90]))
    schedule = allocate(request).schedule
    assert near(schedule.units["Good"].power_mw) == [60, 0, 50]
    assert near(schedule.units["Poor"].power_mw) == [0, 60, 40]


@pytest.mark.parametrize(("curve", "named"), [(HALF_TO_FULL, ("Outage", 45)), (STRAIGHT, ("G1", 1))])
def test_an_outage_within_a_minimum_up_time_is_named(curve, named):
    river = {"limits": [limit("Outage", ["G1"], "power", max=0)]}
    request = one_unit([50], {"running": True, "elapsed": "60s"}, curve, {"river": river}, min_up_time="7200s")
    report = CLIENT.allocate_production(request).report
    assert (report.status, [(it.id, round(it.amount)) for it in report.violations]) == (INFEASIBLE, [named])


def pumped(prices, curve, pump=None, **fields):
    """Lifting one m3/s for an hour gains 36."""
    river = {
        "reservoirs": [reservoir("Lake", 10), reservoir("Pond", 10)],
        "plants": [plant("Plant", "Lake", [unit("G1", HALF_TO_FULL)], "Pond")],
        "pumps": [{"id": "Pump", "source": "Pond", "destination": "Lake", "points": points(curve), **(pump or {})}],
    }
    return one_lake(prices, river=river, state={"volumes_mm3": {"Lake": 5, "Pond": 5}}, **fields)


@pytest.mark.parametrize(
    ("request_", "expected"),
    [
        (pumped([29, 31, 41], [(50, 60)]), [-60, 0, 90]),
        (pumped([29], [(50, 60)], {"start_cost": 61}), [0]),
        (pumped([20, 31], [(50, 60)], {"stop_cost": 61}), [-60, -60]),
        (pumped([20, 31, 35], [(50, 60)], {"min_up_time": "7200s"}), [-60, -60, 0]),
        (pumped([20, 31, 20], [(50, 60)], {"min_down_time": "7200s"}), [-60, -60, -60]),
        (pumped([30, 30], [(50, 60)], load_mw=series([-40, -20])), [-60, 0]),
        (pumped([30, 30], [(20, 24), (50, 60)], load_mw=series([-40, -20])), [-40, -24]),
        (pumped([25, 10], [(20, 20), (40, 40), (50, 60)]), [-40, -60]),
        (pumped([30], [(50, 60)], load_mw=series(10)), [0]),
    ],
)
def test_a_pump_runs_on_its_points_and_never_beside_its_plant(request_, expected):
    assert near(allocate(request_).schedule.net_power_mw) == expected


def test_a_shortfall_and_a_surplus_each_have_their_own_penalty():
    """Buying at 30 + 5 beats water at 40, but 30 + 15 does not. Selling at 50 - 5 does, but 50 - 15 does not."""
    penalties = {"shortfall_penalty_per_mwh": series([5, 15, 0, 0]), "surplus_penalty_per_mwh": series([0, 0, 5, 15])}
    reply = allocate(one_lake([30, 30, 50, 50], load_mw=series(60), **penalties))
    assert near(reply.imbalance_mw) == [-60, 0, 30, 0]
    assert reply.report.breakdown.energy_sales == pytest.approx(60 * 160)
    assert reply.report.breakdown.imbalance == pytest.approx(-60 * 35 + 30 * 45)


def test_the_default_penalty_is_told_where_it_is_paid():
    reply = allocate(one_lake([30], load_mw=series(100)))
    assert reply.report.breakdown.imbalance == pytest.approx(-10 * 130)
    assert any("default imbalance_penalty_per_mwh" in it for it in reply.report.warnings)


def curve_for(first, end, volumes):
    return {"start_time": at(first), "end_time": at(end), "prices_per_mwh": [20, 60], "volumes_mw": volumes}


def block_for(first, end, price, volume):
    return {"period": {"start_time": at(first), "end_time": at(end)}, "price_per_mwh": price, "volume_mw": volume}


DAY_PRICES = [30, 50, 70, 10]
DAY_BIDS = {
    "curves": [curve_for(0, 2, [0, 40]), curve_for(2, 3, [10, 50])],
    "blocks": [block_for(0, 3, 50, 7), block_for(0, 2, 40.01, 100), block_for(1, 2, 50, -3)],
}


def test_bids_clear_at_the_mean_price_of_their_periods_and_other_steps_sell_freely():
    reply = allocate(one_lake(DAY_PRICES, bids=DAY_BIDS))
    assert list(reply.committed_steps) == [0, 1, 2]
    assert near(reply.committed_mw) == [27, 24, 57]
    assert near(reply.schedule.net_power_mw) == [27, 24, 57, 0]


@pytest.mark.parametrize(
    "sold",
    [{"bids": DAY_BIDS}, {"load_mw": {"times": [at(0), at(1), at(2)], "values": [27, 24, 57]}}],
    ids=["bids", "load"],
)
def test_the_rest_of_a_day_is_planned_again_from_a_measured_state(sold):
    """Water for 60 MWh is left of the 81 still to deliver, so the cheaper hour is bought."""
    request = one_lake([0], volume=0.24, horizon=horizon([1, 1, 1], start=1), forecast=forecast(0), **sold)
    request["forecast"]["price_per_mwh"] = {"times": [at(hour) for hour in range(4)], "values": DAY_PRICES}
    reply = allocate(request)
    assert near(reply.committed_mw) == [24, 57]
    assert near(reply.imbalance_mw) == [-21, 0]
    assert reply.schedule.reservoirs["Lake"].water_value_per_mm3[0] == pytest.approx(250 * 150)


def market(direction, **fields):
    given = {name: value if isinstance(value, str) else series(value) for name, value in fields.items()}
    return {"reserve_markets": [{"id": "FCR", "direction": f"DIRECTION_{direction}", **given}]}


@pytest.mark.parametrize(
    ("prices", "reserves", "made", "held", "earned"),
    [
        ([50], market("UP", obligation_mw=8), [82], [8], 0),
        ([30], market("DOWN", obligation_mw=8), [53], [8], 0),
        ([50, 30], market("BOTH", obligation_mw=8), [82, 53], [8, 8], 0),
        ([50, 50], market("UP", price_per_mw_hour=[9, 11]), [90, 70], [0, 20], 220),
        ([39, 30], market("UP", price_per_mw_hour=11), [45, 0], [20, 0], 220),
        ([50], market("UP", price_per_mw_hour=11, obligation_mw=8, max_offer_mw=5), [77], [13], 55),
        ([50] * 3, market("UP", price_per_mw_hour=[9, 12, 9], period="7200s"), [70, 70, 90], [20, 20, 0], 420),
    ],
)
def test_a_running_unit_keeps_room_for_its_reserves(prices, reserves, made, held, earned):
    reply = allocate(one_unit(prices, request=reserves, max_reserves_mw={"FCR": 20}))
    assert near(reply.schedule.net_power_mw) == made
    assert near(reply.schedule.units["G1"].reserves_mw["FCR"].values) == held
    assert reply.report.breakdown.reserve_sales == pytest.approx(earned)


def test_an_obligation_beyond_one_unit_starts_the_next():
    units = [unit(name, HALF_TO_FULL, max_reserves_mw={"FCR": most}) for name, most in (("G1", 6), ("G2", 4))]
    schedule = allocate(one_lake([10], units=[*units, unit("G3")], **market("UP", obligation_mw=10))).schedule
    held = {name: near(it.reserves_mw["FCR"].values) for name, it in schedule.units.items() if it.running[0]}
    assert held == {"G1": [6], "G2": [4]}


def test_a_reserve_cannot_be_called_across_a_forbidden_zone_or_a_hard_limit():
    sold = market("UP", price_per_mw_hour=1) | {"load_mw": series([54, 81])}
    sold["river"] = {"limits": [limit("Grid", ["Plant"], "power", max=85)]}
    request = one_unit([40, 40], request=sold, max_reserves_mw={"FCR": 20}, forbidden_zones=zones((70, 80)))
    assert near(allocate(request).schedule.reserve_offers_mw["FCR"].values) == [9, 4]
