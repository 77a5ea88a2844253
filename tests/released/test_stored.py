"""What a release's own code wrote opens today, and gives its answers.

Bids are held to being usable, and not to their figures, since a later release may find better ones.
"""

import json

import pytest
from pytest import approx

from headrace import printing, reading, schema, v1
from tests.backtest.histories import long_term, weeks
from tests.checks.test_checks import look_up, matches
from tests.planning.exchange import check_orders
from tests.planning.lattices import independent
from tests.released.comparing import fields, losses
from tests.released.trees import TODAY
from tests.ui.cases import SEASON

SOLVED = ("STATUS_OPTIMAL", "STATUS_FEASIBLE")
BIDDING = ("OptimizeBids", "RunBacktest")
NEXT_DAY = """
call: AllocateProduction
watercourse: ../starter/river.yaml
state: {file: ../replies/morning.AllocateProduction.json, field: schedule.end_state}
end_value: {file: ../replies/compute_water_values.ComputeWaterValues.json, field: water_values.0.end_value}
horizon: {start_time: 2026-01-11, time_zone: Europe/Oslo, spans: [{step: PT15M, step_count: 8}]}
forecast: {price_per_mwh: {file: ../starter/prices.csv, scale: 1.1}, inflows_m3s: {Lake: 12, Pond: [3]}}
"""


def call_of(name):
    return next(call for call in schema.SERVICE.methods_by_name if name.replace("_", "").startswith(call.lower()))


@pytest.fixture(scope="session")
def examples(release, old_server):
    """The call, the request and the release's reply, for each of its examples."""
    found = {
        path.stem: (call_of(path.stem), release.example(path.stem)) for path in release.root.glob("examples/*.json")
    }
    return {name: (call, request, old_server.call("rest", call, request)) for name, (call, request) in found.items()}


@pytest.fixture
def both(old_server, server):
    """The release's reply and today's."""
    return lambda call, request: [each.call("rest", call, request) for each in (old_server, server)]


def assert_same_optimum(old, new):
    """No worse than it was, and within the bound that it had. Plans of the same value may differ."""
    old, new = old["report"], new["report"]
    assert {old["status"], new["status"]} <= set(SOLVED)
    low, high = sorted([old["objective_value"], old.get("bound", old["objective_value"])])
    assert new["objective_value"] == approx(min(max(new["objective_value"], low), high))


def test_example_requests_give_their_answers(examples, server, subtests):
    assert len(examples) >= 12
    for name, (call, request, old) in examples.items():
        if call not in BIDDING:
            with subtests.test(name):
                assert_same_answer(old, server.call("rest", call, request))


def assert_same_answer(old, new):
    assert losses(fields(old), fields(new)) == []
    if "report" in old:
        assert_same_optimum(old, new)
    else:
        figures = {key: value for key, value in old.items() if key not in ("warnings", "size")}
        assert losses(figures, new, tolerance=1e-4) == []


def test_known_answers_hold_whatever_became_of_their_files(release, server):
    """`make test` runs those whose file is unchanged."""
    for path in release.root.glob("tests/checks/*/*.json"):
        case, today = json.loads(path.read_bytes()), TODAY.root / path.relative_to(release.root)
        if "expect" in case and not (today.exists() and today.read_bytes() == path.read_bytes()):
            reply, wanted = server.call("rest", case["rpc"], case["request"]), case["expect"]
            held = {} if case["rpc"] in BIDDING else wanted
            assert [key for key in held if not matches(look_up(reply, key), wanted[key])] == [], path.name


@pytest.mark.parametrize("method", ["UNSPECIFIED", "STOCHASTIC", "SCALED_FORECAST", "EXTENSIVE_FORM", "DECOMPOSITION"])
def test_a_request_for_bids_gives_usable_bids(examples, server, method):
    call, request, old = examples["optimize_bids"]
    reply = server.client.call(call, request | {"method": f"METHOD_{method}"})
    check_orders(request, reply)
    new = printing.to_dict(reply)
    assert new["report"]["status"] in SOLVED
    assert losses(fields(old | {"report": {}}), fields(new)) == []
    assert [len(new["bids"]["curves"]), len(new["schedules"])] == [len(old["bids"]["curves"]), len(old["schedules"])]
    assert new["report"]["market_revenue"] > 0


def test_bids_clear_as_they_did(examples, both):
    _, request, offered = examples["optimize_bids"]
    day = {key: value for key, value in request.items() if key != "tree"}
    forecast = request["tree"]["base"] | request["tree"]["nodes"][1]["forecast"]
    old, new = both("AllocateProduction", day | {"forecast": forecast, "bids": offered["bids"]})
    assert any(old["committed_mw"])
    assert new["committed_mw"] == approx(old["committed_mw"])
    assert_same_optimum(old, new)


@pytest.mark.parametrize("method", ["SEASONAL_PLAN", "SDP", "SDDP"])
def test_cuts_value_the_water_as_they_did(release, old_server, both, method):
    season = release.example("compute_water_values_on_a_lattice") | {"method": f"METHOD_{method}"}
    if method == "SEASONAL_PLAN":
        season = release.example("compute_water_values")
    value = old_server.call("rest", "ComputeWaterValues", season)["water_values"][0]["end_value"]
    assert value["cuts"]
    assert_same_optimum(*both("SolveMidTerm", release.example("solve_mid_term") | {"end_value": value}))


def cascade(release, start):
    """Two plants with a delay, a least time up and a limit on ramping, so that states hold more than volumes."""
    request = release.example("allocate_production")
    river = request["watercourse"]
    upper = river["plants"][0]
    lower = {"id": "Lower", "source": "Pond", "units": [{"id": "G2", "curves": upper["units"][0]["curves"]}]}
    upper |= {"destination": "Pond", "delay": "5400s"}
    upper["units"][0]["min_up_time"] = "10800s"
    river["plants"].append(lower)
    river["reservoirs"].append({"id": "Pond", "max_volume_mm3": 0.3})
    river["waterways"].append({"id": "Gate", "source": "Pond", "kind": "KIND_GATE"})
    river["limits"] = [{"id": "Ramp", "objects": ["Lower"], "quantity": "QUANTITY_FLOW", "max_change_per_hour": 25}]
    return {
        "watercourse": river,
        "state": {"volumes_mm3": {"Lake": 0.5, "Pond": 0.1}},
        "horizon": request["horizon"] | {"start_time": f"2026-01-05T{start}:00+01:00"},
        "end_value": request["end_value"],
    }


def prices(*values, inflow=20):
    return {"price_per_mwh": {"values": values}, "inflows_m3s": {"Lake": {"values": [inflow]}}}


@pytest.fixture(scope="session")
def morning(release, old_server):
    request = cascade(release, "00:00") | {"forecast": prices(10, 20, 30, 190)}
    return old_server.call("rest", "AllocateProduction", request)


def test_a_state_starts_the_next_plan_as_it_did(release, morning, both):
    state = morning["schedule"]["end_state"]
    assert state["units"]["G1"]["running"]
    assert any(state["recent_flows"]["Plant"]["flows_m3s"])
    request = cascade(release, "04:00") | {"state": state, "forecast": prices(5, 10, 70, 20)}
    assert_same_optimum(*both("AllocateProduction", request))


def study(release):
    """The cascade on a lattice, with a production target."""
    outcomes = [[prices(40, inflow=10)], *([prices(20 + 3 * at), prices(95 - 2 * at, inflow=0)] for at in range(1, 8))]
    request = cascade(release, "00:00") | {"lattice": independent(outcomes), "method": "METHOD_SDDP"}
    request["horizon"]["spans"] = [{"step": "3600s", "step_count": len(outcomes)}]
    request["state"]["volumes_mm3"] = {"Lake": 0.4, "Pond": 0.02}
    period = {"start_time": "2026-01-05T00:00:00+01:00", "end_time": "2026-01-05T04:00:00+01:00"}
    target = {"id": "Sale", "objects": ["Plant"], "energy_mwh": 60, "penalty": 10} | period
    return request | {"production_targets": [target], "options": {"relative_gap": 1e-7}}


def test_a_checkpoint_resumes_to_its_bound_in_one_pass(release, old_server, server):
    request = study(release)
    old = old_server.call("rest", "ComputeWaterValues", request | {"sddp": {"report_checkpoint": True}})
    kinds = {part["kind"] for stage in old["checkpoint"]["stages"] for part in stage["parts"]}
    assert kinds >= {"KIND_WATER", "KIND_ARRIVING", "KIND_RAMPING", "KIND_PRODUCED"}
    cold, resumed = (
        server.call("rest", "ComputeWaterValues", request | {"sddp": {"max_pass_count": 1, "resume_from": start}})
        for start in (None, old["checkpoint"])
    )
    assert resumed["report"]["bound"] == approx(old["report"]["bound"])
    assert cold["report"]["bound"] != approx(old["report"]["bound"]), "One pass is enough. Make the study harder."


@pytest.mark.parametrize(
    ("inflow", "price"), [("SEASONAL_AUTOREGRESSION", "SEASONAL_AUTOREGRESSION"), ("PIECEWISE_COSINE", "TWO_FACTOR")]
)
def test_a_fitted_model_gives_the_paths_that_it_gave(release, old_server, both, inflow, price):
    methods = {"inflow_method": f"INFLOW_METHOD_{inflow}", "price_method": f"PRICE_METHOD_{price}"}
    request = release.example("fit_scenario_model") | methods
    model = old_server.call("rest", "FitScenarioModel", request)["model"]
    sampling = {"model": model, "observations": request["history"], "path_count": 5, "seed": 7}
    old, new = both("GenerateScenarios", {"horizon": release.example("build_lattice")["horizon"], "sampling": sampling})
    assert len(old["scenarios"]) == 5
    assert losses(old["scenarios"], new["scenarios"], tolerance=1e-6) == []


def assert_finished_from(first, last):
    assert (first["status"], last["status"]) == ("STATUS_UNFINISHED", "STATUS_FINISHED")
    assert last["done_period_count"] == first["period_count"]
    periods = {result["id"]: result["periods"][: first["done_period_count"]] for result in last["results"]}
    assert losses({result["id"]: result["periods"] for result in first["results"]}, periods) == []


def marked(reply):
    """With a figure that no solve would give, to tell a period that was kept from one that was solved again."""
    for strategy in (*reply["results"], *reply["progress"]["strategies"]):
        strategy["periods"][0]["best_point_hours"] = 0.123
    return reply


def test_a_saved_daily_backtest_goes_on_with_its_days_whole(release, old_server, server, tmp_path):
    request = release.example("run_backtest") | {"piece_period_count": 2}
    first, saved = marked(old_server.call("rest", "RunBacktest", request)), tmp_path / "saved.json"
    saved.write_text(json.dumps(first))
    case = release.root / "examples" / "run_backtest.json"
    printed = TODAY.headrace("backtest", case, "--save", saved, "--json", "--server", server.address)
    assert_finished_from(first, json.loads(printed))


def test_a_long_term_backtest_goes_on_to_the_same_totals(old_server, both):
    made = long_term(*weeks(4), ["deterministic_plan", "seasonal_plan"]) | {"end_value": {"energy_price_per_mwh": 40}}
    request = printing.to_dict(reading.from_dict(v1.RunBacktestRequest, made))
    first = marked(old_server.call("rest", "RunBacktest", request | {"piece_period_count": 1}))
    old, new = both("RunBacktest", request | {"resume_from": first["progress"]})
    assert_finished_from(first, new)
    assert [it["total_value"] for it in new["results"]] == approx([it["total_value"] for it in old["results"]])


@pytest.fixture(scope="session")
def desk_folder(release, examples, morning, tmp_path_factory):
    """A user's cases, and the replies that the release gave."""
    folder = tmp_path_factory.mktemp("desk")
    release.headrace("init", folder / "starter")
    files = {f"season/{name.replace('season', 'case')}": data for name, data in SEASON.items()}
    files |= {f"replies/{name}.{call}.json": json.dumps(reply).encode() for name, (call, _, reply) in examples.items()}
    files["replies/morning.AllocateProduction.json"] = json.dumps(morning).encode()
    files["next/case.yaml"] = NEXT_DAY.encode()
    for name, data in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(data)
    return folder


def test_cases_downloads_and_replies_read_as_they_did(release, desk_folder):
    samples = release.root / "tests" / "files" / "samples"
    old, new = (tree.script("print_readings.py", desk_folder, samples) for tree in (release, TODAY))
    assert set(old["cases"]) == {"starter", "season", "next", "shop"}
    assert len(old["downloads"]) >= 10
    assert {"schedule", "cuts", "orders", "summary"} <= {name for made in old["replies"].values() for name in made}
    assert losses(old, new) == []
