"""The long-term backtest against a linear program of its own, and against a future that is changed."""

import numpy as np
import pytest
from scipy.optimize import linprog

from headrace import backtest
from headrace_service.planning import water_values
from tests.backtest.histories import CLIENT, MWH_PER_MM3, by_id, lake, long_term, weeks

METHODS = ["deterministic_plan", "seasonal_plan", "sdp", "sddp", "decision_rules"]
MM3_PER_M3S_WEEK = 0.6048
AT_40 = {"end_value": {"energy_price_per_mwh": 40}}


def quick(price, inflow, start, methods=METHODS, river=None, **plan):
    request = long_term(price, inflow, start, methods, river, **plan)
    for strategy in request["long_term"]["strategies"]:
        strategy |= {"sdp": {"node_count": 3}, "sddp": {"node_count": 2, "max_pass_count": 3}}.get(strategy["id"], {})
    return request


def optimum(price, inflow):
    """Releases, then spills, in Mm3."""
    count, arrived = len(price), 60 + np.cumsum(inflow) * MM3_PER_M3S_WEEK
    used = np.tile(np.tril(np.ones((count, count))), 2)
    gain = MWH_PER_MM3 * np.append(price - 40, np.full(count, -40))
    bounds = [(0, 50 * MM3_PER_M3S_WEEK)] * count + [(0, None)] * count
    found = linprog(-gain, np.vstack([used, -used]), np.append(arrived, 100 - arrived), bounds=bounds)
    return -found.fun + 40 * MWH_PER_MM3 * (arrived[-1] - 60)


@pytest.fixture(scope="module")
def five_weeks():
    price, inflow, start = weeks(5)
    request = quick(price, inflow, start) | AT_40
    return price, inflow, request, CLIENT.run_backtest(request)


def test_foresight_is_the_optimum_and_every_method_keeps_the_water_balance(five_weeks):
    price, inflow, _, reply = five_weeks
    results = by_id(reply)
    assert (list(results), reply.period_count) == ([*METHODS, "foresight"], 3)
    assert results["foresight"].total_value == pytest.approx(optimum(price[-5:].to_numpy(), inflow[-5:].to_numpy()))
    for result in results.values():
        left = (
            60 + inflow[-5:].sum() * MM3_PER_M3S_WEEK - result.total.energy_mwh / MWH_PER_MM3 - result.total.spill_mm3
        )
        assert result.end_state.volumes_mm3["Lake"] == pytest.approx(left, abs=1e-6)
        assert result.total_value == pytest.approx(result.total.market_revenue + 40 * MWH_PER_MM3 * (left - 60))
        assert result.total_value <= results["foresight"].total_value + 1e-3


def test_a_run_in_pieces_equals_a_run_in_one(five_weeks):
    *_, request, whole = five_weeks
    parts = list(backtest.pieces(CLIENT, request | {"piece_period_count": 1}))
    assert [part.done_period_count for part in parts] == [1, 2, 3]
    assert parts[-1] == whole


def test_no_method_depends_on_the_future(five_weeks):
    price, inflow, request, reply = five_weeks
    later = price.index >= price.index[-3]
    other = quick(price.mask(later, 3 * price), inflow.mask(later, 0.1 * inflow), request["horizon"]["start_time"])
    changed = by_id(CLIENT.run_backtest(other | AT_40))
    for method in METHODS:
        assert changed[method].periods[0] == by_id(reply)[method].periods[0]
        assert changed[method].total.income != by_id(reply)[method].total.income
    assert changed["foresight"].periods[0].energy_mwh < by_id(reply)["foresight"].periods[0].energy_mwh


def test_a_step_does_not_know_the_next_of_its_own_period():
    """At a price of nothing in the second week, all revenue is the first week's. So it shows what was done then."""
    price, inflow, start = weeks(2)
    price.iloc[-2:] = 44.0, 0.0
    replies = []
    for flow in (0.0, 400.0):
        inflow.iloc[-1] = flow
        replies.append(by_id(CLIENT.run_backtest(quick(price, inflow, start, river=lake(filled=20)) | AT_40)))
    dry, wet = ({name: it.total.market_revenue for name, it in reply.items() if name in METHODS} for reply in replies)
    assert dry == pytest.approx(wet)
    assert any(dry.values())


@pytest.mark.parametrize(("real", "share"), [(900.0, 1), (-50.0, 0)])
def test_water_values_meet_a_price_far_outside_the_lattice(real, share):
    price, inflow, start = weeks(1)
    price.iloc[-1] = real
    results = by_id(CLIENT.run_backtest(quick(price, inflow, start)))
    for method in ("seasonal_plan", "sdp", "sddp"):
        assert results[method].total.energy_mwh == pytest.approx(share * 45 * 168, abs=1e-3)
    assert [results[method].total.outside_step_count for method in METHODS] == [0, 0, 1, 1, 1]


@pytest.mark.parametrize("method", ["deterministic_plan", "decision_rules"])
def test_planned_releases_give_way_to_a_flood_by_the_turbine_first(method):
    price, inflow, start = weeks(1)
    inflow.iloc[-1] = 300.0
    total = CLIENT.run_backtest(long_term(price, inflow, start, [method])).results[0].total
    assert total.energy_mwh == pytest.approx(45 * 168)
    assert total.spill_mm3 == pytest.approx(250 * MM3_PER_M3S_WEEK - 40)


def test_a_deterministic_plan_keeps_its_releases_whatever_the_price():
    price, inflow, start = weeks(2)
    made = []
    for real in (5.0, 500.0):
        price.iloc[-2:] = real
        made.append(CLIENT.run_backtest(long_term(price, inflow, start, METHODS[:1])).results[0].total.energy_mwh)
    assert made[0] == pytest.approx(made[1])
    assert 0 < made[0] <= 2 * 45 * 168 + 1e-6


def test_where_nothing_is_uncertain_every_method_earns_what_foresight_does():
    price, inflow, start = weeks(4)
    reply = CLIENT.run_backtest(quick(price * 0 + 40, inflow * 0 + 30, start))
    assert [it.total_value for it in reply.results] == pytest.approx([40 * 30 * 0.9 * 4 * 168] * 6)


def test_ignoring_correlation_takes_it_out_of_the_lattice(monkeypatch):
    price, inflow, start = weeks(1, before=260)
    luck = np.random.default_rng(1).lognormal(0, 0.3, len(price))
    found, solve = [], water_values.solve

    def note(request, budget):
        nodes = request.lattice.stages[0].nodes
        outcomes = [(it.forecast.price_per_mwh.values[0], it.forecast.inflows_m3s["Lake"].values[0]) for it in nodes]
        spread = np.cov(np.transpose(outcomes), aweights=request.lattice.initial_probabilities)
        found.append(spread[0, 1] / np.sqrt(spread[0, 0] * spread[1, 1]))
        return solve(request, budget)

    monkeypatch.setattr(water_values, "solve", note)
    strategies = [{"id": str(it), "method": "METHOD_SDP", "ignore_correlation": it} for it in (False, True)]
    CLIENT.run_backtest(long_term(price * 0 + 40 / luck, inflow * 0 + 25 * luck, start, [], strategies=strategies))
    assert min(found) < -0.5
    assert abs(max(found)) < 0.2
