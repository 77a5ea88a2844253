"""OptimizeBids as a desk meets it. `bid` holds every reply to the exchange's rules, and audits its report."""

import random

import numpy as np
import pytest

import headrace
from tests.planning.exchange import along, bid, check_orders, clear
from tests.planning.rivers import (
    CLIENT,
    INFEASIBLE,
    at,
    forecast,
    limit,
    node,
    on_tree,
    one_lake,
    plant,
    points,
    random_request,
    reservoir,
    series,
    spillway,
    unit,
)

BEST_ON_THE_TREE = ["METHOD_EXTENSIVE_FORM", "METHOD_DECOMPOSITION"]
STOCHASTIC = [*BEST_ON_THE_TREE, "METHOD_STOCHASTIC"]
METHODS = [*STOCHASTIC, "METHOD_SCALED_FORECAST"]
UNEVEN = ((21, 16.37), (40, 36.13), (50, 43.27))


def fan(*scenarios, inflow=0, **fields):
    """Equally likely prices for one lake, whose water costs 40 a MWh in the default unit."""
    nodes = [node(f"S{at}", "", 1 / len(scenarios), prices, Lake=inflow) for at, prices in enumerate(scenarios)]
    return on_tree(one_lake(scenarios[0], **fields), nodes)


def around(levels, count, seed=0):
    draw = random.Random(seed)
    return [[level + 12 * np.sin(6 * at / count) + draw.uniform(-4, 4) for at in range(count)] for level in levels]


def period(first, end):
    return {"start_time": at(first), "end_time": at(end)}


def pumped(*scenarios, volume=5, below=5):
    """Lifting costs 40 MW for 0.144 Mm3 an hour, so it pays below 36 a MWh."""
    river = {
        "reservoirs": [reservoir("Lake", 10), reservoir("Pond", 10)],
        "plants": [plant("Plant", "Lake", [unit("G1")], "Pond")],
        "pumps": [{"id": "Pump", "source": "Pond", "destination": "Lake", "points": points([(40, 40)])}],
    }
    return fan(*scenarios, river=river, state={"volumes_mm3": {"Lake": volume, "Pond": below}})


def allocate(request, bids, prices, **inflows):
    """With imbalance dearer than any price, so that only what cannot be run is missed."""
    kept = {key: request[key] for key in ("watercourse", "state", "horizon", "end_value")}
    cleared = {"bids": bids, "forecast": forecast(prices, **inflows), "imbalance_penalty_per_mwh": 1e5}
    return CLIENT.allocate_production(kept | cleared)


@pytest.mark.parametrize("method", STOCHASTIC)
def test_curves_sell_where_the_price_is_above_the_water_value(method):
    reply = bid(fan([20, 30], [35, 50], [60, 70]), method=method)
    assert clear(reply.bids, [20, 30]) == pytest.approx([0, 0], abs=0.2)
    assert clear(reply.bids, [60, 70]) == pytest.approx([90, 90], abs=0.2)
    assert 50_000 < reply.report.objective_value <= 50_000 + 90 * (10 + 20 + 30) / 3 + 0.01


@pytest.mark.parametrize("method", STOCHASTIC)
def test_chosen_price_points_come_near_the_value_of_knowing_the_price(method):
    reply = bid(fan([20, 30], [35, 50], [60, 70]), method=method)
    assert reply.report.objective_value == pytest.approx(50_000 + 90 * (10 + 20 + 30) / 3, abs=50)


@pytest.mark.parametrize("method", STOCHASTIC)
def test_stored_water_is_not_sold_at_a_negative_price_between_scenarios(method):
    reply = bid(fan(*around([-15, 42, 60], 4), units=[unit("G1", UNEVEN, start_cost=100)]), method=method)
    assert set(clear(reply.bids, -1)) == {0}


@pytest.mark.parametrize("method", STOCHASTIC)
def test_given_price_points_reach_the_value_of_knowing_the_price(method):
    reply = bid(fan([20, 30], [35, 50], [60, 70]), method=method, price_points_per_mwh=[39, 41])
    assert [list(it.prices_per_mwh) for it in reply.bids.curves] == [[-600, 39, 41, 4000]] * 2
    assert [list(it.volumes_mw) for it in reply.bids.curves] == [[0, 0, 90, 90]] * 2
    assert reply.report.objective_value == pytest.approx(50_000 + 90 * (10 + 20 + 30) / 3)


@pytest.mark.parametrize(
    ("day", "minutes", "count", "method"),
    [
        ("2026-03-29T00:00:00+01:00", 15, 92, "METHOD_DECOMPOSITION"),
        ("2026-10-25T00:00:00+02:00", 15, 100, "METHOD_SCALED_FORECAST"),
        ("2026-10-25T00:00:00+02:00", 15, 100, "METHOD_STOCHASTIC"),
        ("2026-06-01T00:00:00+02:00", 30, 48, "METHOD_EXTENSIVE_FORM"),
        ("2026-03-29T00:00:00+01:00", 60, 23, "METHOD_STOCHASTIC"),
    ],
)
def test_there_is_a_lawful_curve_for_each_step_of_the_calendar_day(day, minutes, count, method):
    horizon = {"start_time": day, "spans": [{"step": f"{60 * minutes}s", "day_count": 1}]}
    request = fan(*around([-15, 42, 60], count), units=[unit("G1", UNEVEN, start_cost=100)], horizon=horizon)
    reply = bid(request, method=method)
    assert len(reply.bids.curves) == count
    assert set(clear(reply.bids, -40)) == {0}
    assert set(clear(reply.bids, 4000)) == {43.2}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("point_count", [2, 3, 5])
def test_a_request_may_set_other_market_rules(method, point_count):
    rules = {"min_price_per_mwh": -50, "max_price_per_mwh": 300, "price_tick_per_mwh": 2.5, "volume_tick_mw": 3}
    request = fan(*around([-50 + 20, 30, 45, 50, 70, 280], 3), units=[unit("G1", UNEVEN)])
    reply = bid(request, method=method, market_rules=rules | {"max_point_count": point_count})
    assert set(clear(reply.bids, 300)) == {42}


def with_blocks(**fields):
    """A start pays only if both hours are dear, which no curve can say."""
    units = [unit("G1", [(50, 45), (100, 90)], start_cost=1500)]
    return fan([55, 55], [55, 10], [10, 55], units=units, block_periods=[period(0, 2)], **fields)


@pytest.mark.parametrize("method", STOCHASTIC)
def test_a_block_covers_a_start(method):
    reply = bid(with_blocks(), method=method)
    assert reply.report.objective_value == pytest.approx(50_000 + (2 * 90 * 15 - 1500) / 3, abs=0.01 * 3300)
    assert [block.volume_mw for block in reply.bids.blocks] == pytest.approx([90], abs=1)


@pytest.mark.parametrize("method", STOCHASTIC)
@pytest.mark.parametrize(
    "fields",
    [
        {"max_block_share": 0},
        {"max_block_share": 0.77},
        {"market_rules": {"max_block_volume_mw": 80.05}},
        {"market_rules": {"max_block_count": 0}},
        {"market_rules": {"max_block_count": 1, "max_block_volume_mw": 50}, "price_points_per_mwh": [20, 40, 50]},
    ],
)
def test_limits_on_blocks_hold_and_cost_something(method, fields):
    reply = bid(with_blocks(**fields), method=method)
    assert 50_000 - 33 <= reply.report.objective_value < 50_400 - 1


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("volume", [0.1, 0.5, 5])
def test_a_day_at_the_cap_can_be_delivered(method, volume):
    units = [unit("G1", UNEVEN, start_cost=100), unit("G2", UNEVEN, min_up_time="7200s")]
    request = fan(*around([30, 42, 60], 6), units=units, volume=volume, inflow=5, block_periods=[period(0, 3)])
    request |= {"method": method} | ({"block_periods": []} if method == "METHOD_SCALED_FORECAST" else {})
    reply = allocate(request, bid(request).bids, 4000, Lake=5)
    assert min(reply.imbalance_mw) >= -1e-4
    assert sum(reply.committed_mw) >= 0.8 * min(250 * volume, 6 * 86.5)


@pytest.mark.parametrize("method", STOCHASTIC)
def test_overcommitment_is_asked_for_and_pays_where_water_lasts_an_hour(method):
    request = fan([90, 20], [20, 90], volume=0.36, method=method)
    safe, bold = bid(request), bid(request, allow_overcommitment=True)
    assert sum(clear(safe.bids, 4000)) == pytest.approx(90, abs=0.2)
    assert any("allow_overcommitment" in warning for warning in safe.report.warnings)
    assert list(clear(bold.bids, 4000)) == [90, 90]
    assert safe.report.objective_value == pytest.approx(3600 + 45 * 50, abs=50)
    assert bold.report.objective_value == pytest.approx(3600 + 90 * 50, abs=50)


@pytest.mark.parametrize("method", METHODS)
def test_a_day_at_the_floor_sells_what_must_be_run_and_no_more(method):
    must_run = {"limits": [limit("Fish", ["Plant"], "flow", min=40)]}
    request = fan(*around([50, 60, 70], 4), river=must_run, method=method)
    reply = allocate(request, bid(request).bids, -600)
    assert list(reply.committed_mw) == pytest.approx([36] * 4)
    assert list(reply.imbalance_mw) == pytest.approx([0] * 4, abs=1e-4)


@pytest.mark.parametrize("method", STOCHASTIC)
def test_pumps_bid_to_buy(method):
    reply = bid(pumped([10, 70], [60, 20]), method=method)
    assert clear(reply.bids, [10, 70]) == pytest.approx([-40, 90], abs=0.2)
    assert clear(reply.bids, [60, 20]) == pytest.approx([90, -40], abs=0.2)
    assert reply.report.objective_value == pytest.approx(50_000 + (40 * (26 + 16) + 90 * (30 + 20)) / 2, abs=20)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("price", [-600, 4000])
def test_pumped_storage_with_little_water_can_run_a_day_at_either_limit(method, price):
    request = pumped(*around([55, 60, 70], 4), volume=0.5, below=0.3) | {"method": method}
    reply = allocate(request, bid(request).bids, price)
    assert list(reply.imbalance_mw) == pytest.approx([0] * 4, abs=0.1)
    assert sum(reply.committed_mw) * price > 0


@pytest.mark.parametrize("method", METHODS)
def test_where_power_follows_head_a_spike_is_still_delivered(method):
    river = random_request(3, on_off=True, features=(), always=["head"], steps=4, lakes=2)
    nodes = [node(f"S{at}", "", 1 / 3, prices, Lake0=10) for at, prices in enumerate(around([30, 45, 60], 4))]
    request = on_tree(river, nodes) | {"end_value": {"values_per_mm3": {"Lake0": 18_000, "Lake1": 9_000}}}
    reply = bid(request, method=method)
    assert not reply.report.HasField("bound")
    assert all(schedule.units["G0a"].net_head_m for schedule in reply.schedules)
    spike = allocate(request, reply.bids, 4000, Lake0=10)
    assert min(spike.imbalance_mw) >= -0.1
    assert min(spike.committed_mw) > 0


def test_the_scaled_forecast_makes_a_point_of_each_plan():
    reply = bid(fan([30, 40], [50, 60]), method="METHOD_SCALED_FORECAST", price_factors=[0.7, 0.9, 1.1])
    planned = [list(clear(reply.bids, [40 * factor, 50 * factor])) for factor in (0.7, 0.9, 1.1)]
    assert planned == [[0, 0], [0, 90], [90, 90]]
    assert not reply.report.HasField("bound")


def test_the_scaled_forecast_stays_below_the_stochastic_bound():
    request = fan(*around([30, 38, 44, 60], 8), units=[unit("G1", UNEVEN, start_cost=300)])
    request["price_points_per_mwh"] = [20, 30, 40, 45, 50, 60, 80]
    assert bid(request, method="METHOD_SCALED_FORECAST").report.objective_value <= bid(request).report.bound


@pytest.mark.parametrize("method", STOCHASTIC)
def test_a_week_with_three_uncertain_days_and_a_known_tail(method):
    def days(parent, level):
        if len(parent) == 3:
            yield node(f"{parent} tail", parent, 1, [45, 42, 47, 44], Lake=15)
            return
        for letter, shift in (("l", -8), ("h", 8)):
            prices = around([level + shift], 4 if parent else 24, seed=level)[0]
            yield node(parent + letter, parent, 0.5, prices, Lake=15 - shift)
            yield from days(parent + letter, level + shift)

    spans = [{"step": f"{3600 * hours}s", "day_count": count} for hours, count in ((1, 1), (6, 2), (24, 4))]
    river = {"waterways": [spillway("Spill", "Lake")]}
    request = on_tree(one_lake([0], units=[unit("G1", UNEVEN, start_cost=100)], river=river), list(days("", 45)))
    reply = bid(request, method=method, horizon={"start_time": at(0), "spans": spans})
    assert (len(reply.bids.curves), len(reply.schedules), len(reply.step_times)) == (24, 8, 37)
    assert reply.report.relative_gap <= 0.01


def test_each_side_of_imbalance_has_its_own_penalty():
    """One price with two inflows and no storage: the bid is the low flow's power or the high flow's."""
    nodes = [node("Dry", "", 0.5, [50], Lake=20), node("Wet", "", 0.5, [50], Lake=80)]
    request = on_tree(one_lake([50], volume=0, most=0), nodes) | {"allow_overcommitment": True}
    cautious = bid(request, shortfall_penalty_per_mwh=series(30), surplus_penalty_per_mwh=series(5))
    eager = bid(request, shortfall_penalty_per_mwh=series(5), surplus_penalty_per_mwh=series(30))
    assert (clear(cautious.bids, 50)[0], clear(eager.bids, 50)[0]) == pytest.approx((18, 72))


def test_allocation_earns_in_each_scenario_what_the_bids_reported():
    request = fan(*around([35, 45, 55], 6), units=[unit("G1", UNEVEN, start_cost=200)], block_periods=[period(0, 3)])
    reply, kept = bid(request), {key: request[key] for key in ("watercourse", "state", "horizon", "end_value")}
    for schedule in reply.schedules:
        prices = list(along(request, schedule.scenario))
        allocated = CLIENT.allocate_production(kept | {"bids": reply.bids, "forecast": forecast(prices)})
        assert list(allocated.committed_mw) == pytest.approx(clear(reply.bids, prices))
        assert allocated.report.objective_value == pytest.approx(schedule.breakdown.total, abs=5)


@pytest.mark.parametrize("method", METHODS)
def test_a_reserve_obligation_is_kept_out_of_the_bids(method):
    market = {"id": "FCR", "direction": "DIRECTION_BOTH", "obligation_mw": series(10)}
    units = [unit("G1", [(20, 18), (100, 90)], max_reserves_mw={"FCR": 10})]
    reply = bid(fan([20, 30], [60, 70], units=units), method=method, reserve_markets=[market])
    assert (list(clear(reply.bids, -600)), list(clear(reply.bids, 4000))) == ([28, 28], [80, 80])


@pytest.mark.parametrize("method", METHODS)
def test_a_short_time_limit_still_gives_lawful_bids(method):
    units = [unit(f"G{at}", UNEVEN, start_cost=100 + at, min_up_time="7200s") for at in range(4)]
    request = fan(*around(range(20, 70), 96), units=units, hours=0.25, volume=9, method=method)
    reply = CLIENT.optimize_bids(request | {"options": {"time_limit": "1.5s"}})
    assert len(reply.bids.curves) == 96, reply.report
    check_orders(request, reply)
    assert max(clear(reply.bids, 0)) == 0 < max(clear(reply.bids, 200))


@pytest.mark.parametrize("method", STOCHASTIC)
@pytest.mark.parametrize("solver", ["glop", "scip", "pdlp", "clarabel"])
def test_other_solvers_find_the_same_bids(method, solver):
    request = fan([20, 30], [35, 50], [60, 70], units=[unit("G1", [(50, 45), (100, 90)], start_cost=150)])
    reply = bid(request, method=method, price_points_per_mwh=[39, 41], options={"solver": solver})
    assert reply.report.solver == solver
    assert reply.report.objective_value == pytest.approx(50_000 + 1800 - 100, abs=1)


@pytest.mark.parametrize("method", METHODS)
def test_a_limit_that_no_plan_meets_is_named(method):
    river = {"limits": [limit("Fish", ["Plant"], "flow", min=100)]}
    reply = CLIENT.optimize_bids(fan([30, 30], [50, 50], river=river, volume=0.5, method=method))
    assert (reply.report.status, reply.HasField("bids")) == (INFEASIBLE, False)
    assert {violation.id for violation in reply.report.violations} == {"Fish"}


@pytest.mark.parametrize(
    ("fields", "faulty"),
    [
        ({"price_points_per_mwh": [50, 40]}, "price_points_per_mwh"),
        ({"price_points_per_mwh": [5000]}, "price_points_per_mwh[0]"),
        ({"price_points_per_mwh": list(range(199))}, "price_points_per_mwh"),
        ({"block_periods": [period(0, 1.5)]}, "block_periods[0].end_time"),
        ({"block_periods": [period(1, 0)]}, "block_periods[0].end_time"),
        ({"block_periods": [period(0, 30)]}, "block_periods[0].end_time"),
        ({"block_periods": [period(-1, 1)]}, "block_periods[0].start_time"),
        ({"block_periods": [period(0, 2)], "method": "METHOD_SCALED_FORECAST"}, "block_periods"),
        ({"price_factors": [0.9, 1.1]}, "price_factors"),
        ({"max_block_share": 1.5}, "max_block_share"),
        ({"market_rules": {"volume_tick_mw": 0}}, "market_rules.volume_tick_mw"),
        ({"market_rules": {"max_point_count": 1}}, "market_rules.max_point_count"),
        ({"market_rules": {"min_price_per_mwh": 0.005}}, "market_rules.min_price_per_mwh"),
        ({"market_rules": {"max_price_per_mwh": 45}}, "tree"),
        ({"risk_aversion": {"weight": 2}}, "risk_aversion.weight"),
        ({"imbalance_penalty_per_mwh": -1}, "imbalance_penalty_per_mwh"),
        ({"options": {"solver": "guess"}}, "options.solver"),
        ({"tree": None}, "tree"),
    ],
)
def test_a_fault_is_refused_by_its_field(fields, faulty):
    with pytest.raises(headrace.InvalidRequestError) as refusal:
        CLIENT.optimize_bids(fan([30, 30], [50, 50]) | fields)
    assert [fault.field[: len(faulty)] for fault in refusal.value.faults] == [faulty]
