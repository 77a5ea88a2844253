"""Bids in spikes that no scenario had, and from the state at noon."""

import numpy as np
import pytest

import headrace
from tests.planning.exchange import bid, clear
from tests.planning.rivers import CLIENT, at, limit, node, on_tree, one_lake, series, unit
from tests.planning.test_bids import METHODS, STOCHASTIC, allocate, fan, period


@pytest.mark.parametrize("method", METHODS)
def test_a_spike_is_delivered_in_the_driest_scenario_too(method):
    nodes = [node("Dry", "", 0.1, [30] * 4, Lake=10), node("Wet", "", 0.9, [90] * 4, Lake=100)]
    request = on_tree(one_lake([0] * 4, volume=0.144), nodes) | {"method": method}
    reply = allocate(request, bid(request).bids, 4000, Lake=10)
    assert min(reply.imbalance_mw) >= -1e-4
    assert sum(reply.committed_mw) == pytest.approx(36 + 4 * 9, abs=0.4)


@pytest.mark.parametrize("method", METHODS)
def test_a_spike_is_delivered_whichever_hours_are_dry(method):
    nodes = [node("Early", "", 0.5, [50, 50], Lake=[80, 20]), node("Late", "", 0.5, [60, 60], Lake=[30, 80])]
    request = on_tree(one_lake([0, 0], volume=0, most=0), nodes)
    assert list(clear(bid(request, method=method).bids, 4000)) == [27, 18]


def test_the_driest_scenario_stands_in_where_the_least_inflow_of_all_breaks_a_limit():
    nodes = [node("Early", "", 0.5, [50] * 3, Lake=[90, 0, 0]), node("Late", "", 0.5, [60] * 3, Lake=[0, 100, 0])]
    fish = limit("Fish", ["Plant"], "flow", min=50) | {"start_time": at(2)}
    request = on_tree(one_lake([0] * 3, volume=0, river={"limits": [fish]}), nodes)
    assert sum(clear(bid(request).bids, 4000)) == pytest.approx(81, abs=0.3)


@pytest.mark.parametrize("method", METHODS)
def test_a_spike_of_one_step_starts_no_unit_that_must_then_run_for_hours(method):
    units = [unit("Slow", [(50, 45), (100, 90)], min_up_time="10800s"), unit("Quick", [(20, 18), (40, 36)])]
    request = fan([20] * 5, [30] * 5, units=units, method=method)
    reply = bid(request)
    for spike in np.eye(5, dtype=bool):
        spiked = allocate(request, reply.bids, np.where(spike, 4000, 25).tolist())
        assert (list(spiked.committed_mw), list(spiked.imbalance_mw)) == (list(36 * spike), [0] * 5)
    assert any("min_up_time" in warning for warning in reply.report.warnings)
    assert set(clear(bid(request, allow_overcommitment=True).bids, 4000)) == {126}


@pytest.mark.parametrize("method", METHODS)
def test_a_slow_unit_that_a_scenario_starts_is_offered(method):
    units = [unit("Slow", [(50, 45), (100, 90)], min_up_time="10800s")]
    assert set(clear(bid(fan([30] * 5, [60] * 5, units=units), method=method).bids, 4000)) == {90}


def from_noon(tomorrow=(30, 70), hours=1, **fields):
    """Today's twelve hours cost 20. Lake water costs 40 a MWh, and one Mm3 makes 250 MWh."""
    today, count = [20] * round(12 / hours), round(24 / hours)
    request = fan(*[today + [price] * count for price in tomorrow], hours=hours, **fields)
    request["horizon"]["start_time"] = at(12)
    return request | {"delivery_start_time": at(24), "load_mw": series(50)}


@pytest.mark.parametrize(("method", "hours"), [*((it, 1) for it in METHODS), ("METHOD_STOCHASTIC", 0.25)])
def test_from_noon_today_is_delivered_and_tomorrow_is_bid_for(method, hours):
    request = from_noon(hours=hours, volume=50, most=100, method=method)
    reply, today = CLIENT.optimize_bids(request), round(12 / hours)
    times = [curve.start_time for curve in reply.bids.curves]
    assert times == list(reply.step_times)[today:-1]
    assert (set(clear(reply.bids, 30)), set(clear(reply.bids, 70))) == ({0}, {90})
    assert all(list(it.net_power_mw)[:today] == pytest.approx([50] * today) for it in reply.schedules)
    assert reply.report.objective_value == pytest.approx(500_000 - 12 * 50 * 20 + 24 * 90 * 30 / 2, abs=1)


@pytest.mark.parametrize("method", METHODS)
def test_water_that_today_needs_is_not_offered_for_tomorrow(method):
    reply = CLIENT.optimize_bids(from_noon(volume=4, method=method))
    assert sum(clear(reply.bids, 4000)) == pytest.approx(1000 - 12 * 50, abs=2.4)


@pytest.mark.parametrize("method", STOCHASTIC)
def test_a_block_from_noon_lies_in_the_delivery_day(method):
    days = [[20] * 12 + pair + [10] * 22 for pair in ([55, 55], [55, 10], [10, 55])]
    request = fan(*days, units=[unit("G1", [(50, 45), (100, 90)], start_cost=1500)], method=method)
    request["horizon"]["start_time"] = at(12)
    request |= {"delivery_start_time": at(24), "load_mw": series(0), "block_periods": [period(24, 26)]}
    offered = CLIENT.optimize_bids(request).bids
    assert [(it.period.start_time, it.volume_mw) for it in offered.blocks] == [(offered.curves[0].start_time, 90)]


def test_one_node_may_hold_the_rest_of_today():
    nodes = [node("Today", "", 1, [20] * 48), *(node(f"At {it}", "Today", 0.5, [it] * 96) for it in (30, 70))]
    reply = CLIENT.optimize_bids(on_tree(from_noon(hours=0.25, volume=50, most=100), nodes))
    assert reply.report.objective_value == pytest.approx(500_000 - 12 * 50 * 20 + 24 * 90 * 30 / 2, abs=1)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"load_mw": None}, "No load_mw covers 12"),
        ({"load_mw": {"times": [at(12), at(15)], "values": [5, 5]}}, "No load_mw covers 6"),
        ({"load_mw": {"times": [at(12), at(24)], "values": [5, 5]}}, "later values are left out"),
    ],
)
def test_a_load_that_does_not_match_the_rest_of_today_gets_a_warning(fields, words):
    assert words in " ".join(CLIENT.optimize_bids(from_noon() | fields).report.warnings)


@pytest.mark.parametrize(
    ("fields", "faulty"),
    [
        ({"delivery_start_time": at(25)}, "delivery_start_time"),
        ({"delivery_start_time": at(0)}, "delivery_start_time"),
        ({"delivery_start_time": at(48)}, "delivery_start_time"),
        ({"delivery_start_time": None}, "load_mw"),
        ({"load_mw": series([50] * 36)}, "load_mw"),
        ({"block_periods": [period(22, 26)]}, "block_periods[0].start_time"),
    ],
)
def test_a_fault_in_the_delivery_day_is_refused_by_its_field(fields, faulty):
    with pytest.raises(headrace.InvalidRequestError) as refusal:
        CLIENT.optimize_bids(from_noon() | fields)
    assert [fault.field for fault in refusal.value.faults] == [faulty]
