"""The default bids: their shape, and what they earn at prices that they were not made for."""

import json
from pathlib import Path

import numpy as np
import pytest

from benchmarks.harness import as_model
from headrace_service.planning import bids
from headrace_service.planning.bids.merit import merit_order
from headrace_service.planning.bids.stochastic import StochasticBids
from headrace_service.programs.budget import Budget
from tests.planning.exchange import bid, clear
from tests.planning.rivers import CLIENT, OPTIMAL, at, forecast, limit, node, on_tree, one_lake, spillway, unit
from tests.planning.test_bids import METHODS, UNEVEN, allocate, around, fan, with_blocks

# Water costs 40 a MWh up to the best point, and 60 from there on.
BENT = ((40, 30), (80, 72), (100, 84))


def walks(count, steps, seed, level=42):
    """Days around a level of their own, with a wave and noise."""
    draw = np.random.default_rng(seed)
    wave = 8 * np.sin(np.linspace(0, 4 * np.pi, steps))
    noise = draw.normal(0, 1.5, (count, steps)).cumsum(axis=1)
    return (level + wave + draw.normal(0, 8, (count, 1)) + noise).round(2).tolist()


def stairs(curve):
    """The price and the width in price of each rise."""
    prices, rises = np.array(curve.prices_per_mwh), np.diff(curve.volumes_mw) > 0
    return prices[:-1][rises], np.diff(prices)[rises]


@pytest.mark.parametrize("seed", range(3))
def test_curves_stand_on_volumes_that_can_be_run_and_rise_within_a_tick(seed):
    zoned = unit("G2", [(100, 90), (150, 140), (200, 180)], start_cost=500)
    zoned["forbidden_zones"] = [{"min_discharge_m3s": 110, "max_discharge_m3s": 180}]
    units = [unit("G1", [(20, 16), (25, 22)], start_cost=100), zoned]
    reply = bid(fan(*walks(6, 12, seed), units=units, volume=3 + seed))
    runnable = [(0, 0), (16, 22), (90, 100), (106, 122), (164, 202)]
    for curve in reply.bids.curves:
        assert all(any(low <= mw <= high for low, high in runnable) for mw in curve.volumes_mw), curve
        assert stairs(curve)[1] == pytest.approx(0.01)
    assert len({mw for curve in reply.bids.curves for mw in curve.volumes_mw}) > 3


def test_quarter_hours_on_a_large_lake_step_at_the_cost_of_water():
    reply = bid(fan(*walks(8, 96, 0), units=[unit("G1", BENT)], hours=0.25, volume=500, most=1000))
    for curve in reply.bids.curves:
        assert list(curve.prices_per_mwh) == [-600, 40, 40.01, 60, 60.01, 4000]
        assert list(curve.volumes_mw) == [0, 0, 72, 72, 84, 84]
    assert (reply.report.status, reply.report.relative_gap) == (OPTIMAL, pytest.approx(0, abs=1e-4))


def test_one_unlikely_scenario_does_not_bend_a_quarter_away_from_its_neighbours():
    odd = [20.0] * 96
    odd[40] = 47
    days = [(0.11, prices) for prices in walks(9, 96, 1, level=70)] + [(0.01, odd)]
    nodes = [node(f"S{number}", "", chance, prices) for number, (chance, prices) in enumerate(days)]
    lake = one_lake(odd, units=[unit("G1", BENT, start_cost=400)], hours=0.25, volume=500, most=1000)
    curves = bid(on_tree(lake, nodes)).bids.curves
    before, own, after = (stairs(curves[step])[0][0] for step in (39, 40, 41))
    assert own == pytest.approx((before + after) / 2, abs=0.3)


@pytest.mark.parametrize("most", [0, 10], ids=["no storage", "a full lake"])
def test_inflow_that_cannot_be_stored_is_offered_from_about_zero(most):
    river = {"waterways": [spillway("Spill", "Lake")]}
    request = fan([65] * 6, [80] * 6, inflow=50, river=river, volume=most, most=most)
    reply = bid(request)
    assert list(clear(reply.bids, -3)) == [0] * 6
    for price in (3, 20, 35):
        ran = allocate(request, reply.bids, price, Lake=50)
        assert 6 * 45 - 3 <= sum(ran.committed_mw) <= (7 if most else 6) * 45  # A lake leaves the hours open.
        assert max(ran.schedule.waterways["Spill"].flow_m3s) <= 3


def test_an_outage_takes_its_unit_out_of_its_own_steps_only():
    outage = limit("Repair", ["G1"], "flow", max=0) | {"start_time": at(8.25), "end_time": at(12)}
    units = [unit("G1", [(50, 45), (100, 90)]), unit("G2", [(50, 36), (100, 72)])]  # Their water costs 40 and 50.
    request = fan(*walks(5, 96, 2), units=units, hours=0.25, volume=500, most=1000, river={"limits": [outage]})
    offered, out = bid(request).bids, np.isin(np.arange(96), range(33, 48))
    assert list(clear(offered, 45)) == list(np.where(out, 0, 90))
    assert list(clear(offered, 55)) == list(np.where(out, 72, 162))


@pytest.mark.parametrize("method", METHODS)
def test_the_order_of_cuts_changes_nothing(method):
    path = Path(__file__).parents[1] / "checks/bids/order-of-cuts-does-not-matter.json"
    request = json.loads(path.read_bytes())["request"] | {"method": method}
    turned = request | {"end_value": {"cuts": request["end_value"]["cuts"][::-1]}}
    one, other = (CLIENT.optimize_bids(it).bids for it in (request, turned))
    for price in (30, 47, 60, 150):
        assert clear(one, price) == pytest.approx(clear(other, price), abs=0.2)
    assert set(clear(one, 150)) == {43.2}


def earned(request, offered, days):
    kept = {key: request[key] for key in ("watercourse", "state", "horizon", "end_value", "imbalance_penalty_per_mwh")}
    sold = {"bids": offered} if offered else {}
    replies = [CLIENT.allocate_production(kept | sold | {"forecast": forecast(day, Lake=30)}) for day in days]
    return np.mean([reply.report.objective_value for reply in replies])


def test_on_unseen_days_it_gives_away_far_less_than_the_best_bids_for_its_scenarios():
    units = [unit("G1", BENT, start_cost=300)]
    request = fan(*walks(8, 24, 3), units=units, inflow=30, volume=50, most=100, imbalance_penalty_per_mwh=20)
    fitted, default = bid(request, method="METHOD_EXTENSIVE_FORM"), bid(request)
    foresight, *values = (earned(request, it, walks(20, 24, 4)) for it in (None, fitted.bids, default.bids))
    assert foresight - values[1] < 0.5 * (foresight - values[0])
    assert default.report.objective_value <= default.report.bound >= fitted.report.objective_value


def test_the_holdout_values_both_staircases_on_the_scenarios_that_it_names():
    days = walks(9, 6, 5)
    holdout = bid(fan(*days, units=[unit("G1", BENT)])).holdout
    held = np.array([days[int(name[1:])] for name in holdout.scenarios])
    exact = 50_000 + (72 * np.maximum(held - 40, 0) + 12 * np.maximum(held - 60, 0)).sum(axis=1).mean()
    assert len(set(holdout.scenarios)) == 2
    assert (holdout.value, holdout.cost_of_water_value, holdout.standard_error) == pytest.approx((exact, exact, 0))


def test_the_plain_staircase_of_the_holdout_knows_nothing_of_starts():
    """One hour in each day is dear, but never dear enough to pay for a start."""
    days = [[10, 44 + number / 10, 10, 10] for number in range(8)]
    reply = bid(fan(*days, units=[unit("G1", [(100, 90)], start_cost=1500)]))
    held = np.array([days[int(name[1:])][1] for name in reply.holdout.scenarios])
    assert reply.holdout.value == pytest.approx(50_000)
    assert reply.holdout.cost_of_water_value == pytest.approx(50_000 + 90 * (held.mean() - 40) - 1500)
    assert reply.holdout.standard_error == pytest.approx(90 * np.ptp(held) / 2)


def test_held_out_prices_do_not_reach_the_curves_that_are_tested_on_them():
    def fits(days):
        desk = bids.check(as_model("OptimizeBids", fan(*days, units=[unit("G1", BENT, start_cost=400)], volume=9)))
        made = StochasticBids(desk, np.empty(0), merit_order(desk, Budget()), lambda _: None, Budget())
        return list(made.split.tested), [it.as_bids() for it in made._fit((), made.guard, Budget())]

    days = walks(8, 12, 6)
    held, (trial, final) = fits(days)
    again, others = fits([day[::-1] if number in held else day for number, day in enumerate(days)])
    assert (again, others[0]) == (held, trial)
    assert others[1] != final


def test_too_few_different_prices_give_no_holdout():
    nodes = [node(f"S{it}", "", 1 / 6, [30 + 10 * (it % 3)] * 2, Lake=it) for it in range(6)]
    assert not bid(on_tree(one_lake([0, 0]), nodes)).HasField("holdout")


def test_the_cores_do_not_bear_on_the_bids_and_neither_does_valuing_them():
    days, units = walks(5, 96, 7), [unit("G1", BENT, start_cost=300)]
    request = as_model("OptimizeBids", fan(*days, units=units, hours=0.25, inflow=30, volume=1, most=2))
    one, two = (bids.solve(request, Budget(cores=cores)) for cores in (1, 2))
    assert (one.bids, one.report.objective_value, one.holdout) == (two.bids, two.report.objective_value, two.holdout)
    assert bids.solve(request, Budget(), valuing=False).bids == one.bids


def test_quick_schedules_of_quarter_hours_are_worth_about_what_an_allocation_finds():
    units = [unit("G1", BENT, start_cost=300, min_up_time="2700s"), unit("G2", BENT, start_cost=200)]
    days = walks(3, 96, 8, level=48)
    request = fan(*days, units=units, hours=0.25, inflow=30, volume=6, imbalance_penalty_per_mwh=20)
    reply = bid(request)
    assert reply.report.objective_value == pytest.approx(
        earned(request, reply.bids, days), abs=0.01 * reply.report.market_revenue
    )
    assert reply.report.bound >= earned(request, None, days) - 0.01


def test_a_gap_that_the_staircases_miss_is_met_by_fitting_the_scenarios_and_says_so():
    request = fan(*around([30, 42, 50], 4), units=[unit("G1", BENT, start_cost=900)], volume=0.7)
    request |= {"allow_overcommitment": True}
    free, asked = bid(request), bid(request, options={"relative_gap": 0.002})
    assert free.report.relative_gap > 0.002 >= asked.report.relative_gap
    assert ["options.relative_gap" in " ".join(it.report.warnings) for it in (free, asked)] == [False, True]
    assert bid(request, options={"relative_gap": 1}).bids == free.bids


def test_blocks_are_left_out_where_they_earn_nothing():
    request = with_blocks()
    request["watercourse"]["plants"][0]["units"][0]["start_cost"] = 0
    assert not bid(request).bids.blocks


DAYS = around([20, 28, 35, 42, 50, 56, 63, 70], 24)


@pytest.mark.parametrize(
    ("fields", "stored", "share"),
    [
        ({"volume": 1.5}, 15_000, 0.95),
        ({"volume": 1.5, "allow_overcommitment": True}, 15_000, 0.95),
        ({"volume": 9, "production_targets": [{"id": "Deal", "energy_mwh": 1000}]}, 90_000, 0.8),
    ],
    ids=["scarce water", "overcommitted", "a production target"],
)
def test_where_the_hours_share_a_total_it_earns_most_of_what_the_best_bids_do(fields, stored, share):
    default, best = (
        bid(fan(*DAYS, **fields), method=it).report for it in ("METHOD_STOCHASTIC", "METHOD_EXTENSIVE_FORM")
    )
    assert default.objective_value - stored >= share * (best.objective_value - stored) > 0


def test_a_unit_that_is_out_lends_no_volumes_to_the_stairs():
    units = [unit("G1", ((80, 70), (100, 90))), unit("G2", ((10, 8), (30, 25), (75, 60)))]
    river = {"limits": [limit("Repair", ["G2"], "flow", max=0)]}
    curves = bid(fan(*around([20, 35, 50, 70], 3), units=units, volume=0.9, river=river)).bids.curves
    assert [mw for curve in curves for mw in curve.volumes_mw if 0 < mw < 70] == []


def test_a_scenario_with_no_chance_holds_nothing_back():
    nodes = [node("Sure", "", 1, [50], Lake=100), node("Never", "", 0, [50], Lake=0)]
    assert list(clear(CLIENT.optimize_bids(on_tree(one_lake([0], volume=0), nodes)).bids, 50)) == [90]


def test_a_shared_power_limit_is_offered_whole_and_with_no_warning():
    river = {"limits": [limit("Line", ["Plant"], "power", max=50)]}
    reply = bid(fan(*around([20, 35, 50, 70], 3), units=[unit("G1", UNEVEN), unit("G2", UNEVEN)], river=river))
    assert set(clear(reply.bids, 200)) == {50}
    assert [it for it in reply.report.warnings if "price point" in it] == []
