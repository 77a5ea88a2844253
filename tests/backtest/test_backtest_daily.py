"""The daily backtest against sums by hand, and against a future that is changed."""

import numpy as np
import pandas as pd
import pytest

from headrace import backtest
from tests.backtest.histories import CLIENT, MWH_PER_MM3, ZONE, by_id, daily, days, lake, requests_made, timed

START = "2026-01-05"
AT_40 = {"energy_price_per_mwh": 40}


@pytest.mark.parametrize("own_forecast", [False, True])
def test_bids_and_water_values_do_not_depend_on_the_future(monkeypatch, own_forecast):
    price, inflow = days(START, 2, before=400)
    forecast, second = price.shift(24).bfill(), pd.Timestamp("2026-01-06", tz=ZONE)

    def made(price, inflow, forecast=forecast):
        plan = {"price_forecast_per_mwh": timed(forecast)} if own_forecast else {}
        return requests_made(monkeypatch, daily(START, 2, price, inflow, **plan))

    def doubled(readings, since):
        return readings.mask(readings.index >= since, 2 * readings)

    # The inflow of the day before is still running when the auction closes.
    first, eve = second - pd.Timedelta(days=1), second - pd.Timedelta(days=2)
    asked, reply = made(price, inflow)
    other, changed = made(doubled(price, first), doubled(inflow, eve), doubled(forecast, second))
    assert [type(it).__name__[:7] for it in asked] == ["Compute", *["Optimiz"] * 4]
    assert asked[:3] == other[:3]
    assert all(mine.tree != theirs.tree for mine, theirs in zip(asked[3:], other[3:], strict=True))
    assert changed.results[0].periods[0].income > 1.5 * reply.results[0].periods[0].income


def test_a_run_in_pieces_equals_a_run_in_one_across_new_water_values():
    request = daily(
        START,
        8,
        *days(START, 8),
        strategies=[{"id": "scaled", "method": "METHOD_SCALED_FORECAST", "price_factors": [1]}],
    )
    whole, parts = CLIENT.run_backtest(request), list(backtest.pieces(CLIENT, request | {"piece_time": "0.000001s"}))
    assert whole.status == whole.STATUS_FINISHED
    assert len(parts) >= 10
    assert parts[-1] == whole


@pytest.mark.parametrize(("start", "hours"), [("2026-01-05", 48), ("2026-03-28", 47), ("2025-10-25", 49)])
def test_foresight_earns_every_hour_above_the_water_value(start, hours):
    price, inflow = days(start, 3)
    reply = CLIENT.run_backtest(daily(start, 2, price, inflow, lake(), water_value=AT_40))
    price, inflow = price[:-24], inflow[:-1]
    real, results = price[-hours:].to_numpy(), by_id(reply)
    day_hours = price[-hours:].groupby(price.index[-hours:].date).size().to_numpy()
    arrived = inflow[-2:].to_numpy() @ day_hours * 0.0036
    best = results["foresight"]
    assert best.total_value == pytest.approx(45 * np.maximum(real - 40, 0).sum() + 40 * MWH_PER_MM3 * arrived)
    assert best.achieved_price_per_mwh == pytest.approx(real[real > 40].mean())
    assert best.total.mean_price_per_mwh == pytest.approx(real.mean())
    assert best.total.running_hours == best.total.best_point_hours == (real > 40).sum()
    for result in results.values():
        assert result.total_value <= best.total_value + 1e-6
        assert result.end_state.volumes_mm3["Lake"] == pytest.approx(
            60 + arrived - result.total.energy_mwh / MWH_PER_MM3
        )
    for comparison in reply.comparisons:
        mine, first = results[comparison.id], results["scaled"]
        assert comparison.total_value.estimate == pytest.approx(mine.total_value - first.total_value, abs=1e-6)
        assert comparison.achieved_price_per_mwh.estimate == pytest.approx(
            mine.achieved_price_per_mwh - first.achieved_price_per_mwh
        )


def test_starts_and_short_runs_are_counted_across_midnight():
    price, inflow = days(START, 2)
    price[-48:] = 10.0
    price.iloc[np.array([3, 4, 10, 11, 12, 23, 24, 30, 47]) - 48] = 90.0
    best = by_id(CLIENT.run_backtest(daily(START, 2, price, inflow, lake(start_cost=100), water_value=AT_40)))[
        "foresight"
    ]
    assert [(it.start_count, it.short_run_count) for it in best.periods] == [(3, 1), (2, 2)]
    assert best.total.income == pytest.approx(9 * 45 * 90 - 5 * 100)


def test_a_flood_is_counted_as_spill_and_hours_at_full():
    price, inflow = days(START, 1)
    request = daily(START, 1, price + 100, inflow * 0 + 80, lake(filled=100), water_value=AT_40)
    for result in CLIENT.run_backtest(request).results:
        assert result.total.spill_mm3 == pytest.approx(30 * 24 * 0.0036)
        assert result.total.spill_mwh == pytest.approx(30 * 24 * 0.9)
        assert result.total.full_hours == {"Lake": 24}


def test_inflow_that_fails_leaves_a_shortfall_at_its_penalty():
    price, inflow = days(START, 1)
    price[:], inflow[:] = 100.0, 50.0
    inflow.iloc[-1] = 0.0
    results = by_id(CLIENT.run_backtest(daily(START, 1, price, inflow, lake(filled=0), water_value=AT_40)))
    for name in ("scaled", "stochastic"):
        assert results[name].total.shortfall_mwh == pytest.approx(24 * 45)
        assert results[name].total_value == pytest.approx(-20 * 24 * 45)
        assert not results[name].HasField("achieved_price_per_mwh")
    assert results["foresight"].total_value == 0


def test_a_forecast_that_is_always_right_earns_what_foresight_does():
    price, inflow = days(START, 1)
    request = daily(
        START, 1, price, inflow, lake(start_cost=300), water_value=AT_40, price_forecast_per_mwh=timed(price)
    )
    results = by_id(CLIENT.run_backtest(request))
    assert results["stochastic"].total_value == pytest.approx(results["foresight"].total_value)
    assert results["stochastic"].total.outside_step_count == 0


@pytest.mark.parametrize("scaling", ["SCALING_ADDITIVE", "SCALING_RELATIVE", "SCALING_LEVEL"])
def test_a_forecast_s_errors_are_scaled_as_generate_scenarios_does(monkeypatch, scaling):
    price, inflow = days(START, 1)
    forecast, strategies = price.shift(24).bfill(), [{"id": "own", "scenario_count": 3}]
    plan = {"price_forecast_per_mwh": timed(forecast), "error_scaling": scaling, "strategies": strategies}
    request = daily(START, 1, price, inflow, water_value=AT_40, **plan)
    (asked,), _ = requests_made(monkeypatch, request)
    past = {"past_prices_per_mwh": timed(price[-96:-24]), "past_forecasts_per_mwh": timed(forecast[-96:-24])}
    errors = {"forecast_per_mwh": timed(forecast[-24:]), "scaling": scaling, **past}
    made = CLIENT.generate_scenarios({"horizon": request["horizon"], "past_errors": errors}).scenarios
    for node, scenario in zip(asked.tree.nodes, made, strict=True):
        assert node.forecast.price_per_mwh.values == pytest.approx(list(scenario.price_per_mwh.values))


def test_the_end_value_counts_the_water_and_leaves_the_bids_alone():
    request = daily(START, 1, *days(START, 1), water_value=AT_40)
    plain, dearer = (CLIENT.run_backtest(request | it) for it in ({}, {"end_value": {"energy_price_per_mwh": 80}}))
    for one, other in zip(plain.results, dearer.results, strict=True):
        assert other.total.income == one.total.income
        assert other.total.water_value_change == pytest.approx(2 * one.total.water_value_change)


def test_a_strategy_s_settings_reach_its_bids(monkeypatch):
    strategy = {
        "id": "own",
        "scenario_count": 4,
        "block_length": "36000s",
        "max_block_share": 0.5,
        "price_points_per_mwh": [35, 45],
    }
    (asked,), _ = requests_made(monkeypatch, daily(START, 1, *days(START, 1), water_value=AT_40, strategies=[strategy]))
    assert [(it.end_time - it.start_time).seconds / 3600 for it in asked.block_periods] == [10, 10, 4]
    assert (len(asked.tree.nodes), asked.max_block_share, asked.price_points_per_mwh) == (4, 0.5, (35, 45))


def test_a_day_with_no_plan_stops_the_run_and_keeps_the_days_before():
    river = lake(filled=5)
    river["watercourse"]["limits"] = [
        {"id": "Fish", "objects": ["Plant"], "quantity": "QUANTITY_FLOW", "min": {"values": [50]}}
    ]
    price, inflow = days(START, 3)
    reply = backtest.run(CLIENT, daily(START, 3, price, inflow * 0, river, water_value=AT_40))
    assert (reply.status, reply.done_period_count, len(reply.results[0].periods)) == (reply.STATUS_FAILED, 1, 1)
    assert reply.failure.status == reply.failure.STATUS_INFEASIBLE
    assert reply.failure.violations
    assert reply.warnings[0].startswith('Strategy "scaled" got no plan for the period from 2026-01-05T23:00:00Z.')


def test_cuts_do_not_make_a_gate_empty_a_lake_into_a_pond():
    """Water under way counts as stored, and these cuts rate the pond's above the lake's without end."""
    river = lake()
    river["watercourse"]["reservoirs"].append({"id": "Pond", "max_volume_mm3": 1})
    gates = [{"id": "Gate", "source": "Lake", "destination": "Pond", "delay": "3600s"}, {"id": "Out", "source": "Pond"}]
    river["watercourse"]["waterways"] += gates
    river["state"]["volumes_mm3"]["Pond"] = 0.25
    value = {"cuts": [{"slopes_per_mm3": {"Lake": 10_000, "Pond": 11_000}}]}
    price, inflow = days(START, 1)
    for result in CLIENT.run_backtest(daily(START, 1, price * 0, inflow * 0, river, water_value=value)).results:
        assert result.end_state.volumes_mm3["Lake"] == pytest.approx(59.25)
