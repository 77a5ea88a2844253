"""SDP, SDDP and the unfolded tree on random small lattices, and against plain dynamic programming."""

from functools import cache

import numpy as np
import pytest
from pytest import approx

from tests.planning import reference
from tests.planning.lattices import (
    EXACT,
    LINEAR,
    ONE_VOLUME,
    assert_agree,
    by,
    independent,
    lake_on,
    random_lattice,
    unfolded,
)
from tests.planning.rivers import CLIENT, INFEASIBLE, OPTIMAL, forecast, gate, step_hours, unit


@pytest.mark.parametrize("seed", range(5))
def test_all_three_agree_on_one_reservoir(seed):
    request = random_lattice(seed, features=ONE_VOLUME - {"obligations"}, lakes=1)
    tree = CLIENT.solve_mid_term(unfolded(request)).report
    assert_agree(by("sdp", request).report, tree)
    assert_agree(by("sddp", request).report, tree)


@pytest.mark.parametrize("seed", range(5, 35))
def test_sdp_agrees_with_the_tree(seed):
    request = random_lattice(seed, features=ONE_VOLUME, lakes=1)
    request["reserve_markets"] = [{**market, "period": None} for market in request["reserve_markets"]]
    found = by("sdp", request, sdp={"volume_count": 2000}).report
    assert_agree(found, CLIENT.solve_mid_term(unfolded(request)).report, policy_within=1e-4)


@pytest.mark.parametrize(
    ("seed", "always"),
    list(
        enumerate(
            [
                ("delays", "mixed", "cuts"),
                ("delays", "junctions", "blocks"),
                ("delays", "risk", "discount"),
                ("ramping", "limits"),
                ("ramping", "blocks", "twins"),
                ("production", "targets"),
                ("reserves", "obligations", "mixed"),
                ("reserves", "obligations", "blocks"),
            ],
            start=100,
        )
    ),
)
def test_sddp_agrees_with_the_tree_on_any_river(seed, always):
    request = random_lattice(seed, always=always, lakes=2 + seed % 2, steps=5)
    assert_agree(by("sddp", request).report, CLIENT.solve_mid_term(unfolded(request)).report)


@pytest.mark.parametrize("seed", [200, 201])
def test_sddp_agrees_with_a_model_that_shares_no_code(seed):
    request = random_lattice(seed, features=LINEAR - {"limits", "targets", "production", "obligations"}, steps=4)
    assert by("sddp", request).report.bound == approx(reference.optimum(unfolded(request)), rel=1e-6)


@pytest.mark.parametrize(("method", "seed"), [("sddp", 0), ("sddp", 1), ("sddp", 2), *(("sdp", it) for it in range(8))])
def test_with_spillways_and_pumps_the_optimum_lies_between_the_policy_and_the_bound(method, seed):
    river = {"features": ONE_VOLUME - {"obligations"}, "lakes": 1} if method == "sdp" else {"lakes": 2}
    request = random_lattice(seed, always=("spillways", "pumps"), **river)
    found, tree = by(method, request).report, CLIENT.solve_mid_term(unfolded(request)).report
    if tree.status == INFEASIBLE:
        assert found.violations or any("breaks a hard limit" in warning for warning in found.warnings)
    else:
        slack = 1e-6 * abs(tree.market_revenue) + 1e-3
        assert found.objective_value - slack <= tree.objective_value <= found.bound + slack


# Hours in which a unit passes 0.36 Mm3 at full, and inflows of none, half of that and all of it.
OUTCOMES = [[(20, 100), (45, 50), (70, 0)], [(10, 100), (60, 0)], [(30, 50), (50, 50), (90, 0)]]
LAKE = {"volume": 0.54, "most": 1.08, "river": {"waterways": [gate("Gate", "Lake")]}, "options": EXACT}


def by_hand(outcomes, releases, end, discount=1.0):
    """The value of each whole number of 0.18 Mm3, each of which makes 45 MWh."""
    values = end
    for stage in reversed(outcomes):
        best = [
            [
                max(
                    45 * price * used + values[min(held + flow // 50 - used, 6)]
                    for used in releases
                    if used <= held + flow // 50
                )
                for held in range(7)
            ]
            for price, flow in stage
        ]
        values = discount * np.mean(best, axis=0)
    return values


def test_all_or_nothing_is_the_optimum_of_its_own_problem():
    reply = by("sdp", lake_on(OUTCOMES, **LAKE), sdp={"all_or_nothing": True, "volume_count": 7, "report_tables": True})
    stairs, free = (by_hand(OUTCOMES, releases, 1800.0 * np.arange(7))[3] for releases in ((0, 2), (0, 1, 2)))
    assert stairs < free - 10
    assert (reply.report.objective_value, reply.report.bound) == approx((stairs, free))
    assert {round(it, 6) for table in reply.tables for own in table.nodes for it in own.releases_mm3} == {0, 0.36}


@cache
def steady_values():
    values = np.zeros(7)
    for _ in range(400):
        values = by_hand(OUTCOMES, (0, 1, 2), values, discount=1.5 ** (-1 / 5))
    return values


@pytest.mark.parametrize("method", ["sdp", "sddp"])
def test_a_horizon_that_repeats_reaches_the_steady_state(method):
    """The same lake, with steps and volumes 1,752 times as large: a fifth of a year."""
    lake = LAKE | {"volume": 0.54 * 1752, "most": 1.08 * 1752, "hours": 1752, "options": {"relative_gap": 1e-4}}
    reply = by(method, lake_on(OUTCOMES, repeats=True, annual_discount_rate=0.5, **lake))
    report, value = reply.report, 1752 * steady_values()[3]
    assert report.status == OPTIMAL
    assert value * (1 - 1e-9) <= report.bound <= value * (1 + 1e-4)
    assert report.objective_value == approx(value, rel=1e-4)
    assert report.market_revenue == approx(value, rel=0.05)
    one_less, one_more = np.diff(steady_values())[2:4] / 0.18
    assert 0.999 * one_more <= reply.values_per_mm3["Lake"] <= (1.001 * one_more if method == "sdp" else one_less)


def test_water_on_its_way_is_carried_into_the_next_round():
    """Of 10 m3/s, all makes power twice at 50, but a step and a half later the second time."""
    request = lake_on([[(50, 10)]], repeats=True, volume=0, most=0, hours=8760, options=EXACT)
    river = request["watercourse"]
    river["reservoirs"].append({"id": "Pond"})
    river["plants"][0] |= {"destination": "Pond", "delay": f"{8760 * 5400}s"}
    river["plants"].append({"id": "Low", "source": "Pond", "units": [unit("G2")]})
    yearly = 9 * 50 * 8760
    assert by("sddp", request).report.bound == approx(10 * yearly * (1 + 0.5 / 1.1 + 0.5 / 1.1**2))


def test_the_interval_of_a_simulation_holds_the_exact_value():
    """A grid of three volumes makes a poor policy, so luck does not cancel."""
    request = random_lattice(3, features=set(), lakes=1, steps=6)
    draw = np.random.default_rng(0)
    outcomes = [
        [forecast(draw.uniform(10, 90), Lake0=draw.uniform(0, 60)) for _ in range(3)] for _ in step_hours(request)
    ]
    request |= {"lattice": independent(outcomes), "sdp": {"volume_count": 3}}
    exact = by("sdp", request)
    assert (exact.simulation.path_count, exact.simulation.objective_margin) == (729, 0)
    drawn = [by("sdp", request, simulation={"path_count": 100}, options={"seed": seed}) for seed in range(30)]
    errors = np.array([it.report.objective_value - exact.report.objective_value for it in drawn])
    margins = np.array([it.simulation.objective_margin for it in drawn])
    assert (np.abs(errors) <= margins).sum() >= 26
    assert 0 < margins.mean() < 5 * errors.std()
