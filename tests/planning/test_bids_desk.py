"""Bids against enumeration, under risk aversion, in short spikes, and on their way to the exchange."""

import csv
import io
from itertools import combinations_with_replacement

import numpy as np
import pytest

from headrace import orders, tables
from tests.planning.exchange import along, bid, check_orders, clear
from tests.planning.rivers import (
    CLIENT,
    forecast,
    limit,
    node,
    on_tree,
    one_lake,
    plant,
    reservoir,
    series,
    spillway,
    unit,
)
from tests.planning.test_bids import METHODS, STOCHASTIC, UNEVEN, allocate, around, fan, period, pumped, with_blocks
from tests.planning.test_bids_methods import random_bids


@pytest.mark.parametrize("method", STOCHASTIC)
@pytest.mark.parametrize("seed", range(4))
def test_no_curve_on_the_ticks_beats_the_bound_or_the_bids_by_more_than_their_gap(method, seed):
    """One hour and one unit of 45 to 90 MW, whose water costs 40 a MWh. Every rising curve is tried."""
    prices, points = np.random.default_rng(seed).uniform(26, 74, 5).round(2), [25, 40, 55, 75]
    request = fan(*[[price] for price in prices], units=[unit("G1", [(50, 45), (100, 90)], start_cost=300)])
    request |= {"price_points_per_mwh": points, "imbalance_penalty_per_mwh": 15, "market_rules": {"volume_tick_mw": 5}}
    curves = combinations_with_replacement(range(0, 91, 5), len(points))
    sold = np.array([np.interp(prices, points, curve) for curve in curves])
    running = [(prices - 40) * mw - 300 - 15 * abs(mw - sold) for mw in (45, sold.clip(45, 90), 90)]
    best = 50_000 + np.max([-15 * sold, *running], axis=0).mean(axis=1).max()

    report = bid(request, method=method).report
    assert report.objective_value - 0.01 <= best <= report.bound + 0.01
    assert best - report.objective_value <= 0.02 * report.market_revenue


@pytest.mark.parametrize("method", STOCHASTIC)
def test_risk_aversion_gives_up_mean_value_for_the_dry_outcome(method):
    """No storage, and 18 or 72 MW at one price. Selling 72 risks a shortfall, and selling 18 a cheap surplus."""
    nodes = [node("Dry", "", 0.2, [50], Lake=20), node("Wet", "", 0.8, [50], Lake=80)]
    request = on_tree(one_lake([50], volume=0, most=0), nodes)
    request |= {"allow_overcommitment": True, "imbalance_penalty_per_mwh": 10, "method": method}
    neutral, averse = bid(request), bid(request, risk_aversion={"weight": 1, "tail": 0.2})
    assert [it.breakdown.total for it in neutral.schedules] == pytest.approx([900 - 540, 3600], abs=5)
    assert [it.breakdown.total for it in averse.schedules] == pytest.approx([900, 3600 - 540], abs=5)
    assert averse.report.objective_value == pytest.approx(900, abs=5)


@pytest.mark.parametrize("method", METHODS)
def test_reserves_and_penalties_have_their_own_parts_of_the_value(method):
    """The unit runs at 80 MW to hold 10, and the fish get none of their 1 m3/s, as that water is worth 36 an hour."""
    fish = limit("Fish", ["Pass"], "flow", min=1) | {"penalty_per_hour": 7}
    river = {"waterways": [{"id": "Pass", "source": "Lake"}], "limits": [fish]}
    units = [unit("G1", [(20, 18), (100, 90)], start_cost=100, max_reserves_mw={"FCR": 10})]
    market = {"id": "FCR", "direction": "DIRECTION_BOTH", "price_per_mw_hour": series(50)}
    request = fan([60, 60], [70, 70], units=units, river=river, reserve_markets=[market], method=method)
    reply = CLIENT.optimize_bids(request)
    check_orders(request, reply)
    parts = {"energy_sales": 160 * 65, "reserve_sales": 1000, "starts_and_stops": -100, "imbalance": 0}
    parts |= {"penalties": -14, "waterway_costs": 0, "initial_water_value": 50_000, "water_value_change": -160 * 40}
    assert tables.breakdown(reply).to_dict() == pytest.approx(parts | {"total": sum(parts.values())}, abs=0.01)


@pytest.mark.parametrize("minimum_times", [True, False])
@pytest.mark.parametrize(("kind", "seed"), [("fan", 3), ("blocks", 8), ("pumps", 4)])
def test_a_random_river_delivers_a_day_long_spike_and_without_minimum_times_a_short_one(kind, seed, minimum_times):
    request = random_bids(kind, seed)
    river, lakes = request["watercourse"], request["state"]["volumes_mm3"]
    for machine in [*(it for each in river["plants"] for it in each["units"]), *river.get("pumps", [])]:
        machine |= {} if minimum_times else {"min_up_time": "0s", "min_down_time": "0s"}
    reply = bid(request, method="METHOD_DECOMPOSITION")
    scenario = reply.schedules[0].scenario
    usual, inflows = along(request, scenario), {lake: along(request, scenario, lake)[0] for lake in lakes}
    request = {key: request[key] for key in ("watercourse", "state", "horizon", "end_value")}
    for spike in [np.full(4, True), *([] if minimum_times else np.eye(4, dtype=bool))]:
        cleared = forecast(np.where(spike, 4000, usual).tolist(), **inflows)
        dear = {"bids": reply.bids, "forecast": cleared, "shortfall_penalty_per_mwh": {"values": 1e5 * spike}}
        spiked = CLIENT.allocate_production(request | dear)
        assert np.array(spiked.imbalance_mw)[spike].min() >= -0.1


@pytest.mark.parametrize("method", METHODS)
def test_a_late_spike_is_delivered_where_the_lower_plant_needs_water_from_the_upper(method):
    river = {
        "reservoirs": [reservoir("Lake", 10), reservoir("Intake", 0)],
        "plants": [
            plant("Upper", "Lake", [unit("G1")], "Intake") | {"delay": "3600s"},
            plant("Lower", "Intake", [unit("G2")]),
        ],
        "waterways": [spillway("Spill", "Intake")],
    }
    request = fan([10, 10, 10], [15, 15, 15], river=river, method=method)
    reply = allocate(request, bid(request).bids, [10, 10, 4000])
    assert reply.committed_mw[2] >= 90
    assert reply.imbalance_mw[2] >= -0.1


def exchange_clears(made, prices):
    """MW sold by contract, from the orders' JSON alone."""
    price = dict(zip([curve["contractId"] for curve in made.curve_order["curves"]], prices, strict=True))
    bought = {}
    for curve in made.curve_order["curves"]:
        points = [(point["price"], point["volume"]) for point in curve["curvePoints"]]
        bought[curve["contractId"]] = np.interp(price[curve["contractId"]], *np.array(points).T)
    for block in made.block_order["blocks"] if made.block_order else ():
        if np.mean([price[it["contractId"]] for it in block["periods"]]) >= block["price"]:
            for each in block["periods"]:
                bought[each["contractId"]] += each["volume"]
    return [-volume for volume in bought.values()]


@pytest.mark.parametrize(
    "request_",
    [
        with_blocks(),
        pumped([-10, 70], [60, 20]),
        fan(*around([30, 45, 60], 8), hours=0.25, units=[unit("G1", UNEVEN)], block_periods=[period(0, 1)]),
    ],
    ids=["blocks", "pumps", "quarters"],
)
def test_the_orders_and_the_matrix_sell_what_the_allocation_delivers(request_):
    bids = bid(request_).bids
    made = orders.nord_pool(bids, portfolio="Desk", area_code="NO2")
    for prices in around([-20, 40, 58, 900], len(bids.curves), seed=1):
        assert exchange_clears(made, prices) == pytest.approx(list(allocate(request_, bids, prices).committed_mw))
        assert exchange_clears(made, prices) == pytest.approx(clear(bids, prices))
    _, *rows = csv.reader(io.StringIO(orders.matrix_csv(bids)))
    for row, curve in zip(rows, bids.curves, strict=True):
        numbers = [float(cell) for cell in row[2:] if cell]
        assert (numbers[::2], numbers[1::2]) == (list(curve.prices_per_mwh), list(curve.volumes_mw))
