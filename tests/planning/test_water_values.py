"""What ComputeWaterValues returns for a lattice, and what other calls can do with it."""

import json
import pickle
from copy import deepcopy
from pathlib import Path

import numpy as np
import psutil
import pytest
from google.protobuf.json_format import MessageToDict
from pytest import approx

from benchmarks.harness import as_model
from headrace import tables, v1
from headrace_service.planning import water_values
from headrace_service.planning.optimise import NoPlanError
from headrace_service.planning.water_values.appraisal import Batch, follow
from headrace_service.planning.water_values.sddp import crew
from headrace_service.planning.water_values.sddp.policy import CutPolicy, Problem
from headrace_service.planning.water_values.sddp.training import Training
from headrace_service.programs.aides import Aide
from headrace_service.programs.budget import Budget
from tests.planning.lattices import (
    EXACT,
    assert_agree,
    by,
    independent,
    lake_on,
    on_lattice,
    random_lattice,
    stage,
    unfolded,
)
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
    one_lake,
    plant,
    reservoir,
    spillway,
    unit,
)

Method, Stop = v1.ComputeWaterValuesRequest, v1.Convergence
BOTH = pytest.mark.parametrize("method", ["sdp", "sddp"])
GATED = {"waterways": [gate("Gate", "Lake")]}
CHECKPOINT = Path(__file__).with_name("test_water_values_checkpoint.json")


def two_hours(**fields):
    """40 now, then 20 in a flood or 80 in a drought. Full load takes 0.36 Mm3 an hour, and the lake holds 0.54."""
    lake = {"volume": 0.45, "most": 0.54, "water_value": 0, "river": GATED, "options": EXACT} | fields
    return lake_on([[(30, 0)], [(20, 200), (80, 0)]], **lake)


def cascade(stage_count=5, node_count=4, **fields):
    draw = np.random.default_rng(1)
    outcomes = [
        [forecast(draw.uniform(10, 90), Lake=draw.uniform(0, 110), Pond=draw.uniform(0, 20)) for _ in range(node_count)]
        for _ in range(stage_count)
    ]
    bent = ((0, 0), (60, 58), (100, 90))
    river = {
        "reservoirs": [reservoir("Lake", 1), reservoir("Pond", 0.4)],
        "plants": [
            plant("High", "Lake", [unit("G1", bent)], "Pond", delay="1800s"),
            plant("Low", "Pond", [unit("G2")]),
        ],
        "waterways": [gate("Gate", "Lake", "Pond"), gate("Outlet", "Pond")],
    }
    parts = {"state": {"volumes_mm3": {"Lake": 0.5, "Pond": 0.2}}, "end_value": {"energy_price_per_mwh": 45}}
    return on_lattice(one_lake([0] * stage_count, river=river), independent(outcomes), **parts | fields)


@BOTH
def test_a_known_policy_with_its_curves_and_percentiles(method):
    """0.36 Mm3 are kept for the drought, where they are worth 80 / 2. The rest sells at 30."""
    reply = by(method, two_hours(simulation={"percentiles": [0, 100]}))
    assert (reply.report.bound, reply.report.objective_value) == approx([22.5 * 30 + 90 * 50] * 2)
    assert reply.report.breakdown.total == approx(reply.report.breakdown.energy_sales) == reply.report.market_revenue
    assert reply.values_per_mwh["Lake"] == approx(30)
    curve = tables.water_value_curves(reply).xs("Lake", level="reservoir")["value_per_mwh"]
    assert curve.tolist() == approx([40] * 7 + [0] * 4)
    assert curve.index.get_level_values("volume_mm3").tolist() == approx(np.linspace(0, 0.54, 11))
    spread = tables.percentiles(reply)
    assert spread["net_power_mw", "", "mean"].tolist() == approx([22.5, 90])
    assert spread["volume_mm3", "Lake", "p0"].tolist() == approx([0.36, 0])
    flood = spread["spill_m3s", "Lake", "p100"].iloc[1] * 0.0036 + spread["volume_mm3", "Lake", "p100"].iloc[1]
    assert flood == approx(0.72)
    assert (reply.convergence.stop, reply.simulation.path_count) == (Stop.STOP_GAP, 2)


def test_tables_give_water_value_and_release_by_time_node_and_volume():
    table = tables.release_table(by("sdp", two_hours(), sdp={"report_tables": True, "volume_count": 7}))
    now, flood, drought = (own for _, own in table.groupby(level=["start_time", "node"]))
    assert now["release_mm3"].tolist() == approx([0, 0, 0, 0, 0, 0.09, 0.18])
    assert (now["value_per_mm3"] / 250).tolist() == approx([40] * 4 + [30] * 3)
    assert drought["release_mm3"].tolist() == approx([0, 0.09, 0.18, 0.27, 0.36, 0.36, 0.36])
    assert flood["spill_mm3"].tolist() == approx([0, 0, 0, 0.09, 0.18, 0.27, 0.36])
    assert now["energy_mwh"].iloc[-1] == approx(135)


@pytest.mark.parametrize(("method", "lakes"), [("sdp", 1), ("sddp", 1), ("sddp", 3)])
def test_a_first_stage_planned_against_the_cuts_of_its_node_is_worth_what_the_whole_is(method, lakes):
    features = {"bends", "cuts", "discount", "blocks"}
    request = random_lattice(7, features=features, always=["risk", "delays"], lakes=lakes, steps=5)
    request["horizon"], (first, *_) = horizon([168] * 5), request["lattice"]["stages"]
    count, only = first["step_count"], len(first["nodes"]) - 1
    request["lattice"]["initial_probabilities"] = [0] * only + [1]
    reply = by(method, request)
    short = {key: value for key, value in request.items() if key != "lattice"}
    short |= {"horizon": horizon([168] * count), "forecast": first["nodes"][only]["forecast"]}
    short["load_blocks"] = [
        block
        | ({"price_per_mwh": {"values": block["price_per_mwh"]["values"][:count]}} if "price_per_mwh" in block else {})
        for block in short.get("load_blocks", [])
    ]
    for end_value in (reply.water_values[0].by_node[only], reply.water_values[0].end_value):
        planned = CLIENT.solve_mid_term(short | {"end_value": end_value}).report
        assert planned.objective_value == approx(reply.report.bound, rel=1e-6)


@BOTH
def test_cuts_hold_far_from_where_the_policy_goes(method):
    outcomes = [[(20, 100), (70, 0)], [(10, 90), (60, 10)], [(30, 50), (90, 0)]]
    lake = {"most": 2, "river": GATED, "options": EXACT}
    cuts = by(method, lake_on([[(50, 0)], *outcomes], volume=0.2, **lake)).water_values[0].end_value.cuts
    for volume in (0, 1, 2):
        lowest = min(it.value + it.slopes_per_mm3["Lake"] * (volume - it.volumes_mm3["Lake"]) for it in cuts)
        exact = CLIENT.solve_mid_term(unfolded(lake_on(outcomes, volume=volume, **lake))).report.objective_value
        assert lowest == approx(exact, rel=1e-5)


@BOTH
def test_the_end_of_the_horizon_gets_the_requests_own_end_value(method):
    reply = by(method, two_hours(water_value=7, value_times=[at(2), at(1)]))
    last, first = reply.water_values
    assert (dict(last.end_value.values_per_mm3), len(last.by_node), len(first.by_node)) == ({"Lake": 7}, 2, 1)


@BOTH
def test_a_hard_target_is_met_even_after_a_rare_dry_node(method):
    """Selling now pays far more than any ordinary fine on one path in 100,000."""
    stages = [stage([forecast(90, Lake=0)], [[1e-5, 1 - 1e-5]]), stage([forecast(10, Lake=0), forecast(10, Lake=100)])]
    lake = one_lake([0, 0], volume=0.4, most=1, river=GATED, targets=[{"reservoir": "Lake", "volume_mm3": 0.3}])
    reply = by(method, on_lattice(lake, {"stages": stages}))
    assert (reply.report.status, list(reply.report.violations)) == (OPTIMAL, [])
    assert reply.simulation.volumes_mm3["Lake"].mean == approx([0.3, 0.3])


@BOTH
def test_a_limit_that_a_dry_path_cannot_meet_is_named(method):
    river = GATED | {"limits": [limit("Fish", ["Plant", "Gate"], "flow", min=80)]}
    reply = by(method, two_hours(river=river))
    assert (reply.report.status, list(reply.water_values)) == (INFEASIBLE, [])
    assert {it.id for it in reply.report.violations} == {"Fish"}
    assert sum(it.amount for it in reply.report.violations) == approx(2 * 0.288 - 0.45)


@BOTH
def test_no_policy_spills_below_the_crest(method):
    """A gate would hold the lake at its limit for nothing. Here the unit must run at a loss."""
    flood = limit("Flood", ["Lake"], "volume", max=0.5, penalty_per_hour=1e5)
    river = {"waterways": [spillway("Crest", "Lake")], "limits": [flood]}
    reply = by(method, lake_on([[(-10, 50)], [(-10, 50)]], volume=0.5, most=1, water_value=0, river=river))
    assert reply.simulation.spills_m3s["Lake"].mean == approx([0, 0])
    assert (reply.report.objective_value, reply.report.bound, reply.report.status) == approx((-900, 0, FEASIBLE))


@BOTH
def test_a_hard_target_is_not_left_to_a_spillway(method):
    """Prices rise, but after a wet hour the unit could no longer draw the lake down in time."""
    outcomes = [[(10, 50)], [(20, 50)], [(50, 0), (40, 80)], [(90, 0), (80, 80)]]
    river, target = {"waterways": [spillway("Crest", "Lake")]}, {"reservoir": "Lake", "volume_mm3": 0.4}
    request = lake_on(outcomes, volume=0.8, most=0.85, river=river, targets=[target], options=EXACT)
    assert_agree(by(method, request).report, CLIENT.solve_mid_term(unfolded(request)).report)


def test_a_reservoir_that_starts_too_low_fills_first():
    request = lake_on([[(90, 50), (80, 60)]] * 3, volume=0.1, river=GATED, options=EXACT)
    request["watercourse"]["reservoirs"][0]["min_volume_mm3"] = 0.4
    reply, tree = CLIENT.compute_water_values(request), CLIENT.solve_mid_term(unfolded(request)).report
    assert reply.method == Method.METHOD_SDDP
    assert (reply.report.bound, reply.report.objective_value) == approx([tree.objective_value] * 2)


def test_sddp_follows_head_to_first_order():
    request = random_lattice(2, features=set(), always=["head"], lakes=2, steps=4) | {"end_value": {}}
    found, tree = by("sddp", request, options={}).report, CLIENT.solve_mid_term(unfolded(request)).report
    assert not found.HasField("bound")
    assert tree.market_revenue > 0
    assert found.objective_value == approx(tree.objective_value, abs=0.02 * tree.market_revenue)


def test_the_service_chooses_the_method():
    ramped = two_hours(river={"limits": [limit("Ramp", ["Plant"], "flow", max_change_per_hour=500)], **GATED})
    chosen = [CLIENT.compute_water_values(it).method for it in (one_lake([1, 2]), two_hours(), ramped)]
    assert chosen == [Method.METHOD_SEASONAL_PLAN, Method.METHOD_SDP, Method.METHOD_SDDP]


def test_an_aggregate_overrates_the_river_and_its_cuts_fit_the_real_reservoirs():
    request = cascade(3, 3, options=EXACT)
    merged, exact = by("sdp", request, sdp={"aggregate": True}), CLIENT.solve_mid_term(unfolded(request)).report
    assert exact.objective_value < merged.report.bound < exact.objective_value + 0.15 * exact.market_revenue
    assert merged.values_per_mwh["Lake"] == approx(merged.values_per_mwh["Pond"])
    assert set(merged.simulation.volumes_mm3) == set(merged.water_values[0].curves) == {"Lake", "Pond"}
    day = {key: request[key] for key in ("watercourse", "state")} | {"horizon": horizon([1]), "forecast": forecast(50)}
    assert CLIENT.allocate_production(day | {"end_value": merged.water_values[0].end_value}).report.status == OPTIMAL


def test_an_aggregate_is_exact_for_plants_that_pass_the_same_water():
    request = cascade(3, 3, options=EXACT)
    request["watercourse"]["reservoirs"][1], request["state"]["volumes_mm3"]["Pond"] = reservoir("Pond", 0), 0
    request["watercourse"]["plants"] = [plant("High", "Lake", [unit("G1")], "Pond"), plant("Low", "Pond", [unit("G2")])]
    request["watercourse"]["limits"] = [limit(f"Cap {name}", [name], "flow", max=70) for name in ("High", "Low")]
    for each in (node for own in request["lattice"]["stages"] for node in own["nodes"]):
        del each["forecast"]["inflows_m3s"]["Pond"]
    exact = CLIENT.solve_mid_term(unfolded(request)).report.objective_value
    assert by("sdp", request, sdp={"aggregate": True}).report.bound == approx(exact)


def stored(checkpoint):
    return json.loads(json.dumps(MessageToDict(checkpoint, preserving_proto_field_name=True)))


@pytest.fixture(scope="module")
def trained():
    return by("sddp", cascade(4, 3, options=EXACT), sddp={"report_checkpoint": True})


def resumed_bound(request, checkpoint):
    """Before any pass."""
    study = water_values.check(as_model("ComputeWaterValues", request | {"sddp": {"resume_from": checkpoint}})).study
    policy = CutPolicy(Problem.of(study, Budget()), 3.0)
    retried, warnings = water_values.sddp.checkpoints.resume(policy, study.sddp.resume_from)
    Training(policy).begin(retried, Budget())
    return policy.bound, warnings


def test_a_checkpoint_brings_back_all_that_was_learnt(trained):
    assert resumed_bound(cascade(4, 3), stored(trained.checkpoint)) == (approx(trained.report.bound), [])
    assert resumed_bound(cascade(4, 3), {})[0] > trained.report.bound + 10


def test_a_later_request_takes_up_the_cuts_of_the_stages_that_are_left(trained):
    later = cascade(4, 3, horizon=horizon([1] * 3, start=1), state={"volumes_mm3": {"Lake": 0.7, "Pond": 0.1}})
    del later["lattice"]["stages"][0]
    reply = by("sddp", later, sddp={"resume_from": stored(trained.checkpoint)}, options=EXACT)
    assert not reply.report.warnings
    assert reply.report.bound == approx(CLIENT.solve_mid_term(unfolded(later)).report.objective_value)


def test_cuts_for_lower_prices_are_not_trusted(trained):
    dearer = deepcopy(cascade(4, 3, options=EXACT))
    dearer["lattice"]["stages"][2]["nodes"][0]["forecast"]["price_per_mwh"]["values"] = [500]
    reply = by("sddp", dearer, sddp={"resume_from": stored(trained.checkpoint)})
    assert "hold for 1 of this request's 4 stages" in reply.report.warnings[0]
    assert reply.report.bound == approx(CLIENT.solve_mid_term(unfolded(dearer)).report.objective_value)


def test_a_checkpoint_of_the_first_release_still_opens():
    """Never write this file anew."""
    reply = by("sddp", cascade(2, 2, options=EXACT), sddp={"resume_from": json.loads(CHECKPOINT.read_bytes())})
    assert reply.report.bound == approx(CLIENT.solve_mid_term(unfolded(cascade(2, 2))).report.objective_value)


@pytest.fixture
def answered_by(monkeypatch):
    """Lets the smallest request have aides, and lists the process behind each of their answers."""
    pids, answer = [], Aide.answer

    def noted(aide):
        found = answer(aide)
        pids.append(aide.pid)
        return found

    monkeypatch.setattr(crew, "WORTH_AN_AIDE", 0)
    monkeypatch.setattr(Aide, "answer", noted)
    return pids


def test_the_same_seed_gives_the_same_answer_on_any_number_of_cores(answered_by):
    def answer(seed, cores):
        settings = {"options": {"seed": seed}, "simulation": {"path_count": 20}, "sddp": {"max_pass_count": 2}}
        found = water_values.solve(as_model("ComputeWaterValues", cascade(**settings)), Budget(cores=cores))
        assert (found.convergence.stop, found.convergence.pass_count) == ("work_limit", 2)
        return found.report.bound, found.report.objective_value, found.water_values[0].end_value

    assert answer(1, 1) == answer(1, 3) != answer(2, 1)
    assert len(set(answered_by)) == 2
    assert not any(map(psutil.pid_exists, set(answered_by)))


def test_the_search_goes_on_to_the_optimum_when_its_aide_is_killed(answered_by, monkeypatch):
    begin, request = Aide.begin, cascade(3, 3, options=EXACT)

    def fatal(aide, *task):
        if len(answered_by) == 5:
            psutil.Process(aide.pid).kill()
        begin(aide, *task)

    monkeypatch.setattr(Aide, "begin", fatal)
    found = water_values.solve(as_model("ComputeWaterValues", request), Budget(cores=2))
    assert len(answered_by) == 5
    assert found.report.bound == approx(CLIENT.solve_mid_term(unfolded(request)).report.objective_value)


def test_an_aide_is_ready_for_more_after_time_ran_out(answered_by):
    study, budget = water_values.check(as_model("ComputeWaterValues", cascade(1, 2))).study, Budget(cores=2)
    with crew.hire_for(study, budget) as aides:
        shared, alone = (CutPolicy(Problem.of(study, budget), 3.0, aides=it) for it in (aides, ()))
        with pytest.raises(NoPlanError):
            shared.planes(0, shared.start[None], budget.capped(0))
        assert shared.planes(0, shared.start[None], budget)[0] == approx(alone.planes(0, alone.start[None], budget)[0])
    assert len(answered_by) == 1


def test_a_policy_can_be_simulated_in_another_process():
    study = water_values.check(as_model("ComputeWaterValues", cascade())).study
    policy = CutPolicy(Problem.of(study, Budget()), 3.0)
    Training(policy).begin([None] * 5, Budget())
    (there,), _ = follow(pickle.loads(pickle.dumps(policy)), Batch(8, 1), Budget())
    (here,), _ = follow(policy, Batch(8, 1), Budget())
    assert there.money == approx(here.money)


def test_a_time_limit_gives_usable_cuts_or_says_that_there_are_none():
    request = cascade(20, 5)
    reply = by("sddp", request, options={"time_limit": "2s", "relative_gap": 0})
    if reply.report.status != NO_SOLUTION:  # as on a machine that is busy enough
        assert (reply.report.status, reply.convergence.stop) == (FEASIBLE, Stop.STOP_TIME_LIMIT)
        assert reply.water_values[0].end_value.cuts
    report = by("sddp", request, options={"time_limit": "0.001s"}).report
    assert (report.status, report.warnings[0][:12]) == (NO_SOLUTION, "Time ran out")


def test_validate_counts_the_lattice():
    size = CLIENT.validate({"compute_water_values": cascade(5, 4)}).size
    assert (size.step_count, size.node_count, size.scenario_count, size.reservoir_count) == (5, 20, 4**5, 2)


def test_the_seasonal_plan_gives_curves_too():
    curve = (
        CLIENT.compute_water_values(one_lake([30, 80], volume=0.45, most=0.54, water_value=0)).water_values[0].curves
    )
    assert list(curve["Lake"].values_per_mwh) == approx([80] * 7 + [0] * 4)
