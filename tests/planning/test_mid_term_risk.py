"""Inflow risk, held against hand calculations and a plain program with a water balance for each scenario."""

import numpy as np
import pytest
from scipy.optimize import linprog

import headrace
from headrace import tables
from tests.planning.rivers import CLIENT, gate, limit, node, on_tree, one_lake, reservoir, series

DAY = 0.0864  # Mm3 for one m3/s
MWH = 250  # for each Mm3


def risky(prices, inflows, coverage=1.0, *, risk=None, **fields):
    scenarios = [{"inflows_m3s": {"Lake": series(list(it))}} for it in inflows]
    return one_lake(
        prices, hours=24, inflow_risk={"scenarios": scenarios, "coverage": coverage} | (risk or {}), **fields
    )


def plain_optimum(prices, base, inflows, counted, start, water_value):
    """Columns: discharge by day, then each counted scenario's excess and deficit by day."""
    days, so_far = len(prices), DAY * np.tri(len(prices))
    slack = np.eye(2 * days * len(counted))
    rows, limits = [np.c_[so_far, 0 * slack[:days]], np.c_[-so_far, 0 * slack[:days]]], []
    limits += [start + so_far @ base, 10 - start - so_far @ base]
    for at, scenario in enumerate(counted):
        own = slack[2 * days * at : 2 * days * (at + 1)]
        rows += [np.c_[so_far, -own[:days]], np.c_[-so_far, -own[days:]]]
        limits += [start + so_far @ inflows[scenario], 10 - start - so_far @ inflows[scenario]]
    fines = np.tile(MWH * np.maximum(prices, 1) / len(inflows), 2 * len(counted))
    costs = np.r_[DAY * (water_value - MWH * prices), fines]
    found = linprog(costs, np.vstack(rows), np.concatenate(limits), bounds=[(0, 100)] * days + [(0, None)] * len(fines))
    return water_value * (start + DAY * base.sum()) - found.fun


@pytest.mark.parametrize("seed", range(8))
def test_each_coverage_reaches_the_optimum_of_a_balance_for_each_scenario(seed):
    draw = np.random.default_rng(seed)
    prices, inflows, start = (
        draw.uniform(-10, 70, 6).round(2),
        draw.uniform(0, 60, (10, 6)).round(2),
        draw.uniform(0, 10),
    )
    request = risky(list(prices), inflows, 1.0, risk={"other_coverages": [0.8, 0.5]}, inflow=30, volume=start)
    reply, ranked = CLIENT.solve_mid_term(request), np.argsort(inflows.sum(axis=1))
    for plan, counted in zip([reply, *reply.other_plans], [ranked, ranked[1:-1], ranked[2:-2]], strict=True):
        best = plain_optimum(prices, np.full(6, 30.0), inflows, counted, start, 10_000)
        assert plan.report.objective_value == pytest.approx(best, rel=1e-7)
        assert plan.report.breakdown.penalties == pytest.approx(-plan.inflow_exposure.cost)
        assert [at for at, it in enumerate(plan.inflow_exposure.scenarios) if it.counts] == sorted(counted)


def test_at_no_coverage_the_plan_is_only_checked():
    request = risky([30] * 3, [[0, 0, 0], [50, 0, 0], [0, 0, 5]], 0.0, volume=9)
    reply = CLIENT.solve_mid_term(request)
    exposure = reply.inflow_exposure
    assert reply.report.objective_value == pytest.approx(90_000)
    assert exposure.scenarios[1].volumes_mm3["Lake"].values == pytest.approx([13.32] * 3)
    assert [list(it.broken_reservoirs) for it in exposure.scenarios] == [[], ["Lake"], []]
    assert (exposure.breaking_count, dict(exposure.breaking_counts), exposure.cost) == (1, {"Lake": 1}, 0)
    assert not exposure.HasField("achieved_price_per_mwh")
    assert not any(it.counts for it in exposure.scenarios)
    assert tables.risk_volumes(reply).loc[1, "Lake"].tolist() == pytest.approx([13.32] * 3)


def test_weekly_energy_and_achieved_price():
    """The horizon starts on a Monday. The unit runs at full on the days at 50 and 80."""
    prices = [30] * 6 + [50, 80, 30]
    reply = CLIENT.solve_mid_term(risky(prices, [[10] * 9], 0.0, most=100, volume=50))
    exposure = reply.inflow_exposure
    assert [it.ToDatetime().day for it in exposure.week_times] == [4, 11, 13]
    assert exposure.weekly_energy_mwh == pytest.approx([90 * 24, 90 * 24])
    assert exposure.scenarios[0].weekly_energy_mwh == pytest.approx([2160 + 70 * DAY * MWH, 2160 + 20 * DAY * MWH])
    assert exposure.achieved_price_per_mwh == pytest.approx(65)


def test_a_hard_volume_limit_counts_and_a_planning_band_does_not():
    def volume_under(**penalty):
        river = {"limits": [limit("Licence", ["Lake"], "VOLUME", max=8, **penalty)]}
        reply = CLIENT.solve_mid_term(risky([39] * 2, [[10, 0]], volume=8, river=river))
        return reply.schedules[0].reservoirs["Lake"].volume_mm3[0]

    assert (volume_under(), volume_under(penalty_per_hour=1000)) == pytest.approx((8 - 10 * DAY, 8))


def test_a_junction_passes_the_difference_on():
    river = {"reservoirs": [reservoir("Lake", 10), reservoir("Brook", 0)], "waterways": [gate("In", "Brook", "Lake")]}
    risk = {"scenarios": [{"inflows_m3s": {"Brook": series(10)}}], "step_count": 1}
    exposure = CLIENT.solve_mid_term(one_lake([30] * 2, hours=24, river=river, inflow_risk=risk)).inflow_exposure
    assert {name: it.values[:] for name, it in exposure.scenarios[0].volumes_mm3.items()} == {"Lake": [5 + 10 * DAY]}


def test_the_risk_covers_28_days_unless_told_and_takes_series_of_either_length():
    reply = CLIENT.solve_mid_term(risky([30] * 40, [[1] * 28, [1] * 40]))
    assert [len(it.volumes_mm3["Lake"].values) for it in reply.inflow_exposure.scenarios] == [28, 28]


def test_faults_in_the_risk_are_named_at_once():
    scenarios = [{"inflows_m3s": {"Lake": series([1, 2]), "Lak": series(1)}}]
    risk = {"scenarios": scenarios, "coverage": 80, "other_coverages": [-1]}
    request = on_tree(one_lake([30] * 3, inflow_risk=risk), [node("All", "", 1, [30] * 3)])
    with pytest.raises(headrace.InvalidRequestError) as refusal:
        CLIENT.solve_mid_term(request)
    named = {fault.field.removeprefix("inflow_risk") for fault in refusal.value.faults}
    series_fields = {'.scenarios[0].inflows_m3s["Lake"]', '.scenarios[0].inflows_m3s["Lak"]'}
    assert named == {"", ".coverage", ".other_coverages[0]", *series_fields}
