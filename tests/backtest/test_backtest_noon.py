"""Bids from noon on the eve, against the day that was run and against a future that is changed."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from headrace import backtest, printing
from headrace_service.planning import allocation
from tests.backtest.histories import CLIENT, ZONE, daily, days, lake, requests_made

START = "2026-01-05"
FROM_NOON = {"water_value": {"energy_price_per_mwh": 40}, "bid_from_noon": True}


def with_a_pond():
    """The plant's water takes three hours to a pond, whose own water is worth nothing."""
    river = lake(start_cost=10)
    river["watercourse"]["reservoirs"].append({"id": "Pond", "max_volume_mm3": 50})
    river["watercourse"]["plants"][0] |= {"destination": "Pond", "delay": "10800s"}
    river["watercourse"]["waterways"].append({"id": "Out", "source": "Pond", "kind": "KIND_SPILLWAY"})
    river["state"]["volumes_mm3"]["Pond"] = 0
    return river


@pytest.mark.parametrize(
    ("start", "morning", "day"),
    [(START, 12, 24), ("2026-03-28", 12, 23), ("2026-03-29", 11, 24), ("2025-10-25", 12, 25), ("2025-10-26", 13, 24)],
)
def test_bids_start_from_the_state_at_noon_with_the_afternoon_sold(monkeypatch, start, morning, day):
    price, inflow = days(start, 3)
    dear = np.isin(price.index.hour, [10, 11, 12, 13, 18])
    price[:], inflow[:] = np.where(dear, 90.0, 10.0), 20.0
    strategy = {"id": "own", "scenario_count": 2, "block_length": "36000s"}
    request = daily(start, 2, price, inflow, with_a_pond(), strategies=[strategy], **FROM_NOON)
    (first, second), _ = requests_made(monkeypatch, request)
    assert (first.delivery_start_time, first.load_mw, first.state.volumes_mm3["Lake"]) == (None, None, 60)

    midnight = pd.Timestamp(start, tz=ZONE) + pd.DateOffset(days=1)
    assert second.horizon.start_time == pd.Timestamp(f"{start} 12:00", tz=ZONE)
    assert [span.step_count for span in second.horizon.spans] == [12 + day]
    assert second.delivery_start_time == second.block_periods[0].start_time == midnight
    assert second.block_periods[-1].end_time == midnight + pd.DateOffset(days=1)
    assert second.load_mw.values == pytest.approx([45, 45, 0, 0, 0, 0, 45, 0, 0, 0, 0, 0])

    state, flows = second.state, second.state.recent_flows["Plant"].flows_m3s
    assert state.volumes_mm3 == pytest.approx({"Lake": 60 + (20 * morning - 2 * 50) * 0.0036, "Pond": 0})
    assert (state.units["G1"].running, state.units["G1"].elapsed) == (True, timedelta(hours=2))
    assert (flows[0], flows[-1]) == pytest.approx((0, 50))
    for node in second.tree.nodes:
        assert node.forecast.price_per_mwh.values[:12] == tuple(price[second.horizon.start_time :][:12])
        assert node.forecast.inflows_m3s["Lake"].values == pytest.approx([20] * (12 + day))


def test_each_strategy_has_its_own_noon_and_owes_what_it_sold_not_what_it_made(monkeypatch):
    price, inflow = days(START, 2)
    inflow.iloc[-2] = 0.0
    ran, solve = [], allocation.solve
    monkeypatch.setattr(allocation, "solve", lambda asked, budget: ran.append(solve(asked, budget)) or ran[-1])
    asked, _ = requests_made(monkeypatch, daily(START, 2, price + 5, inflow, lake(filled=0.5), **FROM_NOON))
    assert asked[2].load_mw != asked[3].load_mw
    eves = [it for it in ran if it.step_times[0] == asked[0].horizon.start_time and it.committed_mw.size]
    assert all(it.imbalance_mw[12:].any() for it in eves)
    assert {(it.load_mw.values, it.state.volumes_mm3["Lake"]) for it in asked[2:]} == {
        (tuple(it.committed_mw[12:]), it.schedule.reservoirs["Lake"].volume_mm3[11]) for it in eves
    }


def test_bids_know_the_morning_s_inflow_and_nothing_after_noon(monkeypatch):
    price, inflow = days(START, 2)
    inflow, noon = inflow.reindex(price.index, method="ffill"), pd.Timestamp(f"{START} 12:00", tz=ZONE)

    def second_day(price, inflow):
        return requests_made(monkeypatch, daily(START, 2, price, inflow, **FROM_NOON))[0][2:]

    asked = second_day(price, inflow)
    later = second_day(price.mask(price.index >= noon + timedelta(hours=12), 500), inflow.mask(inflow.index >= noon, 0))
    assert asked == later
    wetter = second_day(price, inflow + 10 * (inflow.index == noon - timedelta(hours=1)))
    for one, other in zip(asked[1].tree.nodes, wetter[1].tree.nodes, strict=True):
        more = np.subtract(*(it.forecast.inflows_m3s["Lake"].values for it in (other, one)))
        assert more == pytest.approx([5] * 12 + [0] * 24)


def test_a_run_through_stored_pieces_equals_a_run_in_one_across_a_change_of_the_clock():
    request = daily("2025-10-25", 3, *days("2025-10-25", 3), with_a_pond(), **FROM_NOON)
    whole, piece = CLIENT.run_backtest(request), request | {"piece_time": "0.000001s"}
    while (reply := CLIENT.run_backtest(piece)).status == whole.STATUS_UNFINISHED:
        piece["resume_from"] = printing.to_dict(reply.progress)
    assert "resume_from" in piece
    assert (reply.status, reply) == (whole.STATUS_FINISHED, whole)


def test_one_day_has_no_eve():
    reply = backtest.run(CLIENT, daily(START, 1, *days(START, 1), **FROM_NOON))
    assert any("bid_from_noon has no effect" in warning for warning in reply.warnings)
