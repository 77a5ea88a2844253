"""Decision rules on rivers small enough to work out by hand."""

import json
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

import headrace
from benchmarks.harness import as_model
from headrace import rules, tables
from headrace_service.domain.band import Band
from headrace_service.domain.band_reading import shrunk_covariance
from headrace_service.domain.outlook import Outlook
from headrace_service.planning import decision_rules
from headrace_service.planning.decision_rules import finding
from headrace_service.planning.decision_rules.dual import most_excess, uniform_excess
from headrace_service.planning.optimise import NoPlanError
from headrace_service.programs.budget import Budget
from tests.api.harness import ROOT
from tests.planning.rivers import (
    CLIENT,
    FEASIBLE,
    INFEASIBLE,
    NO_SOLUTION,
    OPTIMAL,
    at,
    forecast,
    gate,
    horizon,
    limit,
    node,
    one_lake,
    plant,
    reservoir,
    series,
    spillway,
    unit,
)
from tests.planning.test_decision_rules_random import Replay, corners
from tests.planning.test_head import falling

STORED = 50_000  # what one_lake's water is worth as it starts
ask = CLIENT.optimize_decision_rules


def band(request, price=0, inflow=0, **fields):
    widths = {"price_uncertainty": series(price), "inflow_uncertainty": series(inflow)}
    return {**request, **widths, "simulation_count": 0, **fields}


def matrix(*rows):
    return [series(row) for row in rows]


def check_plant(percent, **fields):
    path = ROOT / "tests" / "checks" / "decision-rules" / f"band-{percent}.json"
    return json.loads(path.read_bytes())["request"] | fields


def test_a_rule_follows_the_price_from_standstill_to_full():
    """The price is uniform on 20 to 60 and water costs 40. A line earns 45 * 20 / 3, and the best policy 90 * 5."""
    reply = ask(band(one_lake([40]), price=0.5, simulation_count=400))
    (rule,) = reply.rules.flows_m3s["G1"].steps
    assert (rule.expected, rule.per_price[:], rule.per_inflow[:]) == (pytest.approx(50), pytest.approx([2.5]), [])
    assert reply.report.status == OPTIMAL
    assert reply.report.objective_value == pytest.approx(STORED + 300)
    assert STORED + 450 <= reply.report.bound <= STORED + 451
    assert reply.report.market_revenue == pytest.approx(45 * 40 + 300)
    volumes = reply.volumes["Lake"]
    assert [*volumes.lowest_mm3, *volumes.expected_mm3, *volumes.highest_mm3] == pytest.approx([4.64, 4.82, 5])
    drawn = reply.simulation
    assert (drawn.outcome_count, drawn.value) == (400, pytest.approx(STORED + 300))
    assert 0 < drawn.foresight_standard_error < 10
    assert drawn.foresight_value == pytest.approx(STORED + 450, abs=4 * drawn.foresight_standard_error)


def test_the_band_may_vary_by_season():
    widths = {"values": [0, 0.5], "times": [at(0), at(1)]}
    reply = ask(band(one_lake([40, 40]), price_uncertainty=widths))
    assert reply.rules.price_half_width_per_mwh[:] == [0, 20]
    assert reply.report.objective_value == pytest.approx(STORED + 300)


def test_stated_covariances_set_what_a_reaction_earns():
    reply = ask(band(one_lake([40]), price=0.5, covariances={"price_price": matrix([100])}))
    assert reply.report.objective_value == pytest.approx(STORED + 0.9 * 2.5 * 100)
    assert reply.report.bound == pytest.approx(STORED + 90 * 10 / 2)  # a price of 30 or 50


@pytest.mark.parametrize("link", [-50, 0, 50])
def test_a_river_that_is_wet_when_prices_are_low_earns_less(link):
    covariances = {"price_price": matrix([100]), "inflow_inflow": matrix([50]), "price_inflow": matrix([link])}
    reply = ask(band(one_lake([40], volume=0, most=0, inflow=50), 0.5, 0.2, covariances=covariances))
    assert reply.report.objective_value == pytest.approx(0.9 * (40 * 50 + link))
    assert reply.report.bound >= reply.report.objective_value


def test_the_row_of_price_inflow_is_the_price_s_step():
    """The first inflow gives away the second price, and the rule may read it, at a gain of 0.9 * 5 * 100."""
    request = band(one_lake([40, 40], inflow=10), [0, 0.5], [1, 0])
    own = {"price_price": matrix([0, 0], [0, 200]), "inflow_inflow": matrix([100, 0], [0, 0])}
    reply = ask(request | {"covariances": own | {"price_inflow": matrix([0, 0], [141, 0])}})
    assert reply.rules.flows_m3s["G1"].steps[1].per_inflow[:] == pytest.approx([0, 5])
    assert reply.report.objective_value == pytest.approx(STORED + 720 + 0.9 * 5 * 141)


def test_covariances_come_from_a_tree_whose_outliers_count_as_the_edge():
    def asked(low, high):
        return ask(band(one_lake([40]), 0.5, tree={"nodes": [node("a", "", 0.5, [low]), node("b", "", 0.5, [high])]}))

    assert asked(30, 50).report.objective_value == pytest.approx(STORED + 0.9 * 2.5 * 100)
    wide = asked(0, 80).report
    assert wide.objective_value == pytest.approx(STORED + 0.9 * 2.5 * 400)
    assert wide.warnings == ["The band leaves out 2 of the tree's 4 values. They count as its edge."]


def test_shrinking_drops_chance_correlations_and_keeps_real_ones():
    random, apart = np.random.default_rng(0), ~np.eye(40, dtype=bool)
    noise = random.normal(size=(30, 40))
    assert np.abs(np.cov(noise.T)[apart]).max() > 0.4
    assert np.abs(shrunk_covariance(noise, np.full(30, 1 / 30))[apart]).max() < 0.1
    shared = random.normal(size=(3000, 40)) + random.normal(size=(3000, 1))
    assert shrunk_covariance(shared, np.full(3000, 1 / 3000)) == pytest.approx(np.cov(shared.T), abs=0.02)


def flooding(**fields):
    """Four hours bring 0.72 Mm3 give or take as much, into a lake with room for 0.9 and a unit that is out."""
    river = {"limits": [limit("Outage", ["G1"], "flow", max=0)]}
    return band(one_lake([40] * 4, volume=9.1, inflow=50, river=river), 0.2, 1, **fields)


def test_a_band_that_is_too_wide_gets_the_widest_that_works():
    reply = ask(flooding())
    assert (reply.report.status, reply.HasField("rules")) == (INFEASIBLE, False)
    assert reply.widest_inflow_uncertainty.values[:] == [pytest.approx(0.25, abs=2e-4)]
    assert [(it.id, it.scenario) for it in reply.report.violations] == [("Outage", "wettest")]
    assert ask(flooding(inflow_uncertainty=series(reply.widest_inflow_uncertainty.values[:]))).report.status == OPTIMAL
    assert ask(flooding(inflow_uncertainty=series(0.251))).report.status == INFEASIBLE
    with pytest.raises(ValueError, match="no rules: its status is STATUS_INFEASIBLE"):
        rules.apply(reply, [40], [50])


def test_a_forecast_with_no_plan_has_no_widest_band():
    reply = ask(flooding(forecast=forecast([40] * 4, Lake=100)))
    assert (reply.report.status, reply.HasField("widest_inflow_uncertainty")) == (INFEASIBLE, False)
    assert reply.report.violations


def test_a_budget_on_the_total_makes_room():
    reply = ask(flooding(inflow_budget_mm3=series(0.17)))
    assert reply.volumes["Lake"].highest_mm3[:] == pytest.approx([9.45, 9.63, 9.81, 9.99])
    assert rules.apply(reply, [40] * 3, [90, 60, 10]).outside_band["inflow"].tolist() == [False, True, False]
    over = ask(flooding(inflow_budget_mm3=series(0.36)))
    assert over.widest_inflow_budget_mm3.values[:] == [pytest.approx(0.18, abs=1e-4)]


@pytest.mark.parametrize("seed", range(5))
def test_the_swing_under_a_budget_covers_the_worst_outcome(seed):
    random, count = np.random.default_rng(seed), 5
    budget = random.uniform(0, 0.2, count)
    limited = Band(random.uniform(0, 1, 2 * count), random.uniform(-9, 40, 2 * count), np.ones(count), None, budget)
    reactions, sums = np.tril(random.normal(size=(count, count))), np.tril(np.tile(limited.water_mm3, (count, 1)))

    def worst(row):
        return -linprog(-row, np.vstack([sums, -sums]), np.tile(budget, 2), bounds=(-1, 1)).fun

    assert limited.swing(np.hstack([0 * sums, sums])) == pytest.approx([worst(row) for row in sums])
    swing = limited.swing(np.hstack([0 * sums, reactions]))
    assert np.all(swing >= np.array([worst(row) for row in reactions]) - 1e-9)
    assert np.all(swing <= np.abs(reactions).sum(axis=1) + 1e-9)


def test_a_longer_memory_earns_more_and_no_rule_reads_further_back():
    values = []
    for memory in (0, 2, 8):
        reply = ask(check_plant(50, memory_step_count=memory, simulation_count=0))
        steps = [step for rule in reply.rules.flows_m3s.values() for step in rule.steps]
        assert max(len(terms) for step in steps for terms in (step.per_price, step.per_inflow)) == memory + 1
        values.append(reply.report.objective_value)
    assert values[0] < values[1] < values[2] < 10_016_470


def test_the_gap_on_a_tight_plant_is_small():
    reply = ask(check_plant(10))
    assert 0 < reply.report.relative_gap < 0.02
    assert reply.report.objective_value < reply.simulation.foresight_value < 1.02 * reply.report.objective_value


def test_a_gap_that_is_asked_for_lengthens_the_memory_and_sets_the_status(monkeypatch):
    monkeypatch.setattr(finding, "USUAL_UNKNOWNS", 1)
    request = check_plant(50, simulation_count=0)
    del request["memory_step_count"]
    short = ask(request)
    longer = ask(request | {"options": {"relative_gap": short.report.relative_gap - 1e-4}})
    assert (short.rules.memory_step_count, longer.rules.memory_step_count, longer.report.status) == (1, 3, OPTIMAL)
    assert ask(band(one_lake([40]), 0.5, options={"relative_gap": 0.01})).report.status == FEASIBLE


def test_rules_with_no_memory_stand_in_when_time_runs_out(monkeypatch):
    solve = finding._solve

    def slow_with_memory(lifted, budget):
        if lifted.memory:
            raise NoPlanError(infeasible=False)
        return solve(lifted, budget)

    monkeypatch.setattr(finding, "_solve", slow_with_memory)
    reply = ask(band(one_lake([40, 40]), 0.5))
    assert (reply.report.status, reply.rules.memory_step_count) == (FEASIBLE, 0)
    assert "Time ran out" in reply.report.warnings[0]
    assert ask(band(one_lake([40]), 0.5, options={"time_limit": "0.000001s"})).report.status == NO_SOLUTION


def test_the_memory_grows_until_a_rule_can_wait_for_water_on_its_way(monkeypatch):
    monkeypatch.setattr(finding, "USUAL_UNKNOWNS", 1)
    river = {
        "reservoirs": [reservoir("Intake", 0), reservoir("Lake", 0)],
        "waterways": [gate("Reach", "Intake", "Lake", delay="14400s")],
    }
    request = band(one_lake([40] * 6, volume=0, river=river), 0, 0.5, forecast=forecast([40] * 6, Intake=20))
    assert ask(request).rules.flows_m3s["G1"].steps[5].per_inflow[:] == pytest.approx([0, 0, 0, 0, 1])
    assert ask(request | {"memory_step_count": 3}).widest_inflow_uncertainty.values[:] == [0]


def cascade(inflows, way=spillway, limits=()):
    """ "Upper" has a small unit, so it overflows in a wet outcome. "Lower" has room for all."""
    river = {
        "reservoirs": [reservoir("Upper", 1), reservoir("Lower", 0.1)],
        "plants": [plant("Top", "Upper", [unit("T", [(0, 0), (10, 9)])], "Lower"), plant("Foot", "Lower", [unit("F")])],
        "waterways": [way("Crest", "Upper", "Lower"), gate("Gate", "Lower")],
        "limits": list(limits),
    }
    state = {"volumes_mm3": {"Upper": 0.8, "Lower": 0.05}, "recent_flows": {}}
    outlook = forecast([40, 45, 35, 50, 30, 42][: len(inflows)], Upper=inflows, Lower=[5] * len(inflows))
    request = {"watercourse": river, "state": state, "horizon": horizon([1] * len(inflows)), "forecast": outlook}
    return band(request, 0.3, 0.4, end_value={"energy_price_per_mwh": 40}, simulation_count=50)


@pytest.mark.parametrize("inflows", [[30, 30, 30, 30], [20, 95, 95, 2, 2, 2]])
def test_the_river_below_never_counts_on_spill_that_may_not_come(inflows):
    request = cascade(inflows)
    reply = ask(request)
    spilled = []
    for prices, flows in corners(request, 30, 0):
        replay = Replay(request, reply, prices, flows)
        spilled.append(replay.flow["Crest"].sum())
        for name, volumes in replay.volume.items():
            assert np.all(np.array(reply.volumes[name].lowest_mm3) - 1e-6 <= volumes[1:])
            assert np.all(np.array(reply.volumes[name].highest_mm3) + 1e-6 >= volumes[1:])
    assert max(spilled) > 10
    assert reply.report.objective_value <= reply.simulation.value + 1e-6
    assert reply.report.objective_value <= ask(cascade(inflows, gate)).report.objective_value <= reply.report.bound


def test_spill_that_is_sure_to_come_is_used_below():
    assert ask(cascade([20, 95, 95, 2, 2, 2])).rules.flows_m3s["Crest"].steps[2].expected > 50


def test_a_spillway_cannot_keep_a_lake_below_a_cap():
    assert ask(cascade([30] * 4, limits=[limit("Cap", ["Upper"], "volume", max=0.99)])).report.status == INFEASIBLE
    soft = ask(cascade([30] * 4, limits=[limit("Cap", ["Upper"], "volume", max=0.9, penalty_per_hour=1e5)]))
    assert soft.report.objective_value <= soft.simulation.value + 4 * soft.simulation.value_standard_error
    assert [it.id for it in soft.report.violations] == ["Cap"]


def test_a_lake_that_starts_outside_its_bounds_comes_back():
    for start, river in ((10.5, {}), (0.6, {"reservoirs": [reservoir("Lake", 10, 1)]})):
        reply = ask(band(one_lake([40] * 6, volume=start, inflow=40, river=river), 0.3, 0.2, simulation_count=20))
        volumes = reply.volumes["Lake"]
        assert 1 - 1e-6 <= volumes.lowest_mm3[-1] <= volumes.highest_mm3[-1] <= 10 + 1e-6
        assert [it.id for it in reply.report.violations] == ["Lake"]
        assert reply.report.objective_value == pytest.approx(reply.simulation.value)
        assert reply.report.objective_value <= reply.report.bound


def test_a_hard_target_is_met_in_every_outcome():
    targets = [{"reservoir": "Lake", "volume_mm3": 5}]
    volumes = ask(band(one_lake([40] * 3, inflow=50), 0.5, 0.3, targets=targets)).volumes["Lake"]
    assert (volumes.lowest_mm3[-1], volumes.highest_mm3[-1]) == pytest.approx((5, 5))
    assert volumes.lowest_mm3[0] < volumes.highest_mm3[0]


def test_the_head_correction_saves_water_for_a_higher_head():
    """At one price, a fixed head gives no reason to wait for the lake to fill."""
    request = falling([50] * 4, lake=(90, 110))
    start = request["state"]["volumes_mm3"]["Lake"]
    request |= {"forecast": forecast([50] * 4, Lake=20), "targets": [{"reservoir": "Lake", "volume_mm3": start}]}
    reply, plan = ask(band(request, 0, 0.1, simulation_count=20)), CLIENT.solve_mid_term(request)
    discharge = reply.expected_schedule.units["G1"].discharge_m3s
    assert discharge[-1] > 70
    assert reply.report.objective_value == pytest.approx(
        plan.report.objective_value, abs=1e-3 * plan.report.market_revenue
    )
    assert reply.simulation.value == pytest.approx(reply.report.objective_value, abs=1e-3 * plan.report.market_revenue)
    assert not reply.report.HasField("bound")


def test_water_values_are_what_more_water_earns_and_the_short_term_calls_take_them():
    request = check_plant(30, memory_step_count=4, simulation_count=0, annual_discount_rate=0.5)
    request["forecast"]["inflows_m3s"]["Lake"]["values"][:20] = [5] * 20
    reply = ask(request | {"value_times": [at(168), at(52 * 168)]})
    wetter = ask(request | {"state": {"volumes_mm3": {"Lake": 20.01}}})
    gained = (wetter.report.objective_value - reply.report.objective_value) / 0.01
    assert reply.values_per_mm3["Lake"] == pytest.approx(gained, rel=1e-3)
    assert tables.water_values(reply).loc["Lake", "value_per_mwh"] == pytest.approx(gained / 1238.5, rel=1e-3)
    first, last = (it.end_value for it in reply.water_values)
    assert first.values_per_mm3["Lake"] == pytest.approx(gained * 1.5 ** (7 / 365), rel=1e-3)
    assert not last.values_per_mm3
    cost = first.values_per_mm3["Lake"] / 1238.5
    day = {key: request[key] for key in ("watercourse", "state")} | {"horizon": horizon([1, 1]), "end_value": first}
    planned = CLIENT.allocate_production(day | {"forecast": forecast([cost - 0.1, cost + 0.1])})
    assert planned.schedule.net_power_mw[:] == pytest.approx([0, 128])


def test_the_seed_picks_the_outcomes_and_nothing_else():
    replies = [ask(band(one_lake([40]), 0.5, simulation_count=9, options={"seed": seed})) for seed in (1, 1, 2)]
    assert replies[0].simulation == replies[1].simulation != replies[2].simulation
    assert replies[0].rules == replies[2].rules


@pytest.mark.parametrize("solver", ["glop", "clarabel", "scipy"])
def test_other_solvers_find_the_same_value(solver):
    request = band(one_lake([40, 45, 35], inflow=30, volume=0.2, most=0.4), 0.5, 0.3)
    report = ask(request | {"options": {"solver": solver}}).report
    assert (report.solver, report.objective_value) == (solver, pytest.approx(ask(request).report.objective_value))


def test_outside_the_band_the_river_cuts_releases_short_and_overflows():
    request = as_model("OptimizeDecisionRules", cascade([30] * 4) | {"simulation_count": 0})
    case, result = decision_rules.check(request).case, decision_rules.solve(request, Budget())
    price, inflow = case.outlook.price, case.outlook.inflow
    outcomes = [Outlook.certain("x", *it) for it in ((100 * price, inflow), (price, -3 * inflow), (price, 9 * inflow))]
    spike, drought, flood = decision_rules.run_rules(case, result.rules, result.volumes, outcomes)
    assert [(run.outside.all(), run.cut.any()) for run in (spike, drought, flood)] == [(1, 0), (1, 1), (1, 0)]
    assert drought.schedule.units["F"].discharge_m3s[-1] == 0
    assert flood.schedule.reservoirs["Upper"].volume_mm3.tolist() == [1] * 4
    first = case.between(0, 2, case.outlook.until(2))
    (early,) = decision_rules.run_rules(first, result.rules, result.volumes, [outcomes[0].until(2)])
    assert early.schedule.net_power_mw == pytest.approx(spike.schedule.net_power_mw[:2])


def test_rules_that_the_river_cannot_run_are_not_returned(monkeypatch):
    read = decision_rules.read_rules

    def greedy(case, found):
        found = read(case, found)
        steps = [replace(step, expected=100.0) for step in found.flows_m3s["G1"].steps]
        return replace(found, flows_m3s={"G1": replace(found.flows_m3s["G1"], steps=steps)})

    monkeypatch.setattr(decision_rules, "read_rules", greedy)
    reply = ask(band(one_lake([40], volume=0.1), 0.5))
    assert (reply.report.status, reply.HasField("rules")) == (NO_SOLUTION, False)


@pytest.mark.parametrize("mean", [0, 0.4, -1.1, 2.4])
def test_the_expected_excess_is_bounded_from_above_and_closely(mean):
    widths, grid = np.array([[1.5, -0.7, 0.3]]), (np.arange(100) + 0.5) / 50 - 1
    exact = np.maximum(mean + sum(np.meshgrid(*(width * grid for width in widths[0]))), 0).mean()
    assert exact <= uniform_excess(np.array([mean]), widths)[0] <= exact + 1e-4
    points = np.linspace(-2.5, 2.5, 2001)
    worst = -linprog(-np.maximum(mean + points, 0), A_eq=[points**0, points, points**2], b_eq=[1, 0, 0.81]).fun
    assert most_excess(np.array([mean]), np.array([0.9]), np.array([2.5]))[0] == pytest.approx(worst, abs=1e-5)


def test_the_sdk_reads_an_observation_outside_the_band_as_its_edge():
    reply = ask(band(one_lake([40, 40, 40]), price=0.5))
    decided = rules.apply(reply, [44, 4000], [0, 7], time_zone="Europe/Oslo")
    assert decided.flows_m3s["G1"].tolist() == pytest.approx([60, 100])
    assert decided.outside_band.to_dict("list") == {"price": [False, True], "inflow": [False, True]}
    assert str(decided.flows_m3s.index[-1]) == "2026-01-05 01:00:00+01:00"
    assert tables.schedule(reply)["units.power_mw", "G1"].tolist() == pytest.approx([45] * 3)


@pytest.mark.parametrize(
    ("prices", "inflows", "words"),
    [
        ([40], [1, 2], "1 prices and 2 inflows"),
        ([], [], "prices_per_mwh has 0 values"),
        ([40] * 3, [1] * 3, "the rules have 2 steps"),
        ([40, 40], [1, None], r"inflows_m3s\[1\] is nan"),
        ([40], {"Lake": [1]}, "inflows_m3s is no list of numbers"),
        (40, [1], "prices_per_mwh is no list of numbers"),
    ],
)
def test_the_sdk_refuses_observations_that_do_not_fit(prices, inflows, words):
    with pytest.raises(ValueError, match=words):
        rules.apply(ask(band(one_lake([40, 40]))), prices, inflows)


EVEN = matrix([100, 0], [0, 100])


@pytest.mark.parametrize(
    ("fields", "field", "words"),
    [
        ({"price_uncertainty": series(10)}, "price_uncertainty.values[0]", "0.1 for 10%"),
        ({"inflow_uncertainty": series([0.1, -0.1])}, "inflow_uncertainty.values[1]", "is -0.1"),
        ({"inflow_uncertainty": series([0.1] * 3)}, "inflow_uncertainty", "has 3 values"),
        ({"inflow_budget_mm3": series(-1)}, "inflow_budget_mm3.values[0]", "0 or more"),
        ({"memory_step_count": -1}, "memory_step_count", "0 or more"),
        ({"simulation_count": 1}, "simulation_count", "no standard error"),
        ({"simulation_count": 10**6}, "simulation_count", "0 to 2000"),
        ({"value_times": [at(0.5)]}, "value_times[0]", ""),
        ({"options": {"solver": "guess"}}, "options.solver", "not installed"),
        ({"horizon": horizon([1] * 1001)}, "horizon", "rules can have 1,000"),
        ({"tree": {"nodes": [node("a", "", 1, [40, 40])]}}, "tree", "two or more"),
        ({"covariances": {"price_price": EVEN[:1]}}, "covariances.price_price", "has 1 rows"),
        ({"covariances": {"price_price": matrix([1, 0], [1])}}, "covariances.price_price[1].values", "has 1 values"),
        ({"covariances": {"price_price": matrix([401, 0], [0, 1])}}, "covariances.price_price[0].values[0]", "to 400"),
        ({"covariances": {"price_price": matrix([4, 3], [3, 1])}}, "covariances.price_price[0].values[1]", "most 2"),
        ({"covariances": {"price_price": matrix([4, 1], [0, 1])}}, "covariances.price_price[0].values[1]", "equal"),
        ({"covariances": {"price_price": EVEN, "price_inflow": EVEN}}, "covariances.inflow_inflow", "all three"),
        (
            {"covariances": {"price_price": EVEN, "inflow_inflow": EVEN, "price_inflow": matrix([90, 90], [0, 0])}},
            "covariances",
            "negative variance",
        ),
    ],
)
def test_a_faulty_request_is_refused_by_the_call_and_by_validate(fields, field, words):
    request = band(one_lake([40, 40], inflow=50), 0.5, 0.5) | fields
    calls = [(ask, request, ""), (CLIENT.validate, {"optimize_decision_rules": request}, "optimize_decision_rules.")]
    for call, sent, prefix in calls:
        with pytest.raises(headrace.InvalidRequestError) as refusal:
            call(sent)
        assert any(it.field == prefix + field and words in it.description for it in refusal.value.faults)


def test_rules_that_would_not_fit_are_refused():
    request = band(one_lake([40] * 900, inflow=5), 0.1, 0.1, memory_step_count=900)
    with pytest.raises(headrace.InvalidRequestError, match=r"memory_step_count gives rules with about [\d,]+ unknowns"):
        ask(request)


def test_power_that_follows_head_cannot_be_steered_exactly():
    request = band(falling([50, 50]), 0.1, production_targets=[{"id": "Deal", "energy_mwh": 10}])
    request["watercourse"]["limits"] = [limit("Ramp", ["G1"], "power", max_change_per_hour=5)]
    with pytest.raises(headrace.InvalidRequestError) as refusal:
        ask(request)
    fields = ["watercourse.limits[0].max_change_per_hour", "production_targets[0].energy_mwh"]
    assert [it.field for it in refusal.value.faults] == fields


@pytest.mark.parametrize(("price", "inflow"), list(product([0, -40], [0, -5])))
def test_a_forecast_of_zero_or_less_has_rules_too(price, inflow):
    reply = ask(band(one_lake([price, 40], inflow=inflow), 0.5, 0.5, simulation_count=5))
    assert reply.report.objective_value == pytest.approx(STORED + 300 + inflow * 72)
    assert reply.simulation.value == pytest.approx(reply.report.objective_value)
    assert reply.report.objective_value + 150 <= reply.report.bound <= reply.report.objective_value + 155
