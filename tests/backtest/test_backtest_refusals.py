"""Faulty backtests are refused by field before any period is run, and so is progress that does not fit."""

import copy

import pytest

import headrace
from headrace import printing
from tests.backtest.histories import CLIENT, daily, days, lake, long_term, timed, weeks

START = "2026-01-05"
PRICE, INFLOW = days(START, 2)
DAILY = daily(START, 2, PRICE, INFLOW, lake(), water_value={"energy_price_per_mwh": 40})
LONG = long_term(*weeks(4), ["sdp"])
FISH = {"id": "Fish", "objects": ["Plant"], "quantity": "QUANTITY_FLOW"}
TWO_LAKES = [{"id": "Lake", "max_volume_mm3": 100}, {"id": "Pond", "max_volume_mm3": 0}]


def changed(request, path, value):
    request = copy.deepcopy(request)
    *above, last = [int(part) if part.isdigit() else part for part in path.split(".")]
    place = request
    for part in above:
        place = place[part]
    place[last] = value
    return request


def faults(request):
    with pytest.raises(headrace.InvalidRequestError) as caught:
        CLIENT.run_backtest(request)
    return [fault.field for fault in caught.value.faults]


@pytest.mark.parametrize(
    ("request_", "path", "value", "field"),
    [
        (DAILY, "daily", None, "daily"),
        (DAILY, "horizon.start_time", "2026-01-04T22:00:00Z", "horizon.start_time"),
        (DAILY, "horizon.spans", [{"step": "3600s", "step_count": 30}], "horizon.spans[0]"),
        (DAILY, "horizon.spans", [{"step": "3600s", "step_count": 3}], "horizon.spans[0]"),
        (DAILY, "horizon.spans.0.step", "7200s", "horizon.spans[0].step"),
        (DAILY, "horizon.spans", [{"step": "3600s", "day_count": 1}] * 2, "horizon.spans"),
        (DAILY, "history.price_per_mwh", None, "history.price_per_mwh"),
        (DAILY, "history.price_per_mwh", {"values": [40]}, "history.price_per_mwh.times"),
        (DAILY, "history.price_per_mwh", timed(PRICE[:-1]), "history.price_per_mwh"),
        (DAILY, "history.price_per_mwh", timed(PRICE[-15 * 24 :]), "history.price_per_mwh.times[0]"),
        (DAILY, "history.inflows_m3s.Lake", timed(INFLOW[-3:]), 'history.inflows_m3s["Lake"].times[0]'),
        (DAILY, "history.inflows_m3s.Lak", {"values": [1]}, 'history.inflows_m3s["Lak"]'),
        (DAILY, "daily.price_forecast_per_mwh", timed(PRICE[-72:]), "daily.price_forecast_per_mwh.times[0]"),
        (DAILY, "daily.error_scaling", "SCALING_LEVEL", "daily.error_scaling"),
        (DAILY, "daily.water_value", {"values_per_mm3": {"Sea": 1}}, 'daily.water_value.values_per_mm3["Sea"]'),
        (DAILY, "daily.imbalance_penalty_per_mwh", -1, "daily.imbalance_penalty_per_mwh"),
        (DAILY, "daily.market_rules", {"volume_tick_mw": 0}, "daily.market_rules.volume_tick_mw"),
        (DAILY, "daily.strategies.1.id", "scaled", "daily.strategies[1].id"),
        (DAILY, "daily.strategies.1.id", "foresight", "daily.strategies[1].id"),
        (DAILY, "daily.strategies.1.scenario_count", 0, "daily.strategies[1].scenario_count"),
        (DAILY, "daily.strategies.1.price_factors", [1], "daily.strategies[1].price_factors"),
        (DAILY, "daily.strategies.1.block_length", "60s", "daily.strategies[1].block_length"),
        (DAILY, "daily.strategies.0.block_length", "3600s", "daily.strategies[0]"),
        (DAILY, "daily.strategies.1.risk_aversion", {"weight": 2}, "daily.strategies[1].risk_aversion.weight"),
        (DAILY, "watercourse.limits", [FISH | {"min": {"values": [1] * 48}}], "watercourse.limits[0].min"),
        (DAILY, "watercourse.limits", [FISH | {"min": timed(INFLOW[:-1])}], "watercourse.limits[0].min"),
        (DAILY, "state.volumes_mm3", {}, 'state.volumes_mm3["Lake"]'),
        (DAILY, "piece_period_count", 0, "piece_period_count"),
        (DAILY, "piece_time", "0s", "piece_time"),
        (LONG, "horizon.spans", [{"step": "3600s", "day_count": 1}], "horizon.spans[0].step"),
        (LONG, "history.inflows_m3s.Lake", timed(weeks(4)[1][-30:]), 'history.inflows_m3s["Lake"].times[0]'),
        (LONG, "long_term.period_step_count", 0, "long_term.period_step_count"),
        (LONG, "long_term.plan_step_count", 1, "long_term.plan_step_count"),
        (LONG, "long_term.strategies.0.node_count", 0, "long_term.strategies[0].node_count"),
        (LONG, "long_term.strategies.0.price_uncertainty", 0.1, "long_term.strategies[0].price_uncertainty"),
        (LONG, "watercourse.reservoirs", TWO_LAKES, "long_term.strategies[0]"),
        (LONG, "watercourse.limits", [FISH | {"min": timed(weeks(4)[1])}], "watercourse.limits[0].min"),
    ],
)
def test_a_fault_is_named_by_its_field(request_, path, value, field):
    assert faults(changed(request_, path, value)) == [field]


@pytest.fixture(scope="module")
def resumed():
    first = CLIENT.run_backtest(DAILY | {"piece_period_count": 1})
    return DAILY | {"resume_from": printing.to_dict(first.progress)}


@pytest.mark.parametrize(
    ("path", "value", "field"),
    [
        ("resume_from.format_version", 2, "resume_from.format_version"),
        ("daily.imbalance_penalty_per_mwh", 21, "resume_from"),
        ("history.price_per_mwh", timed(PRICE + 0.01), "resume_from"),
        ("options", {"seed": 1}, "resume_from"),
        ("resume_from.strategies", [], "resume_from.strategies"),
        ("resume_from.strategies.0.periods.0.end_time", None, "resume_from.strategies[0].periods"),
        ("resume_from.strategies.1.state.volumes_mm3", {}, 'resume_from.strategies[1].state.volumes_mm3["Lake"]'),
    ],
)
def test_progress_that_does_not_fit_is_refused(resumed, path, value, field):
    assert faults(changed(resumed, path, value)) == [field]


@pytest.fixture(scope="module")
def resumed_at_noon():
    request = changed(DAILY, "daily.bid_from_noon", True)
    return request | {
        "resume_from": printing.to_dict(CLIENT.run_backtest(request | {"piece_period_count": 1}).progress)
    }


@pytest.mark.parametrize(
    ("path", "value", "field"),
    [
        ("0.noon_state", None, "[0].noon_state"),
        ("0.noon_state.volumes_mm3", {}, '[0].noon_state.volumes_mm3["Lake"]'),
        ("1.load_mw", [45], "[1].load_mw"),
        ("2.noon_state", {"volumes_mm3": {"Lake": 1}}, "[2].noon_state"),
    ],
)
def test_a_noon_that_does_not_fit_is_refused(resumed_at_noon, path, value, field):
    request = changed(resumed_at_noon, f"resume_from.strategies.{path}", value)
    assert faults(request) == [f"resume_from.strategies{field}"]


def test_a_run_resumes_under_another_time_limit(resumed):
    reply = CLIENT.run_backtest(resumed | {"options": {"time_limit": "500s"}})
    assert (reply.status, reply.progress.format_version) == (reply.STATUS_FINISHED, 1)


def test_validate_checks_a_backtest_without_running_it():
    assert CLIENT.validate({"run_backtest": LONG}).size.step_count == 4
    with pytest.raises(headrace.InvalidRequestError, match=r"run_backtest\.piece_period_count is 0"):
        CLIENT.validate({"run_backtest": DAILY | {"piece_period_count": 0}})
