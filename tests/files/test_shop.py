"""SHOP cases, against SHOP's formulas worked out here."""

import json

import numpy as np
import pytest

from headrace import InvalidRequestError, LocalClient, cli, shop
from tests.files.test_series import SAMPLES

BASE = (SAMPLES / "shop.yaml").read_text("utf-8")
PUMP = """
model:
  pump: {P: {initial_state: 0, turb_eff_curves: [{ref: 200, x: [10], y: [90]}]}}
  market: {Day_ahead: {sale_price: 5}}
connections: [{from: P, to: Høgvatn, to_type: plant}]
"""


def load(*layers, base=BASE, **options):
    uploads = {f"{number}.yaml": text.encode() for number, text in enumerate([base, *layers])}
    return shop.load_case(list(uploads), files=uploads, **options)


def solved(*layers, base=BASE):
    reply = LocalClient().allocate_production(load(*layers, base=base).request)
    assert reply.HasField("schedule"), reply.report
    return reply.schedule


def on(kind, name, attributes):
    return f"model: {{{kind}: {{{name}: {{{attributes}}}}}}}"


def shop_power(discharge, head):
    turbine = np.interp(discharge, [20, 40, 50], [85, 93, 90]) + 2 * (head - 180) / 40
    return 9.81e-3 * discharge * head * turbine / 100 * 0.98


def test_a_case_runs_on_shops_physics():
    plan = solved()
    unit, levels = plan.units["G1"], np.array([500, *plan.reservoirs["Høgvatn"].level_m])
    flows = np.array(unit.discharge_m3s)
    heads = (levels[:-1] + levels[1:]) / 2 - 300 - 0.001 * flows**2
    assert unit.power_mw == pytest.approx(shop_power(flows, heads), rel=1e-3)
    assert unit.power_mw == pytest.approx([0, 0, 80, 80, 0, 0], abs=1e-3)  # p_max, short of the curve's end
    assert plan.breakdown.starts_and_stops == -250
    arrived = (4 * 2.5 + 8 * 3.5 - flows.sum()) * 0.0036
    assert plan.reservoirs["Høgvatn"].volume_mm3[-1] == pytest.approx(100 + arrived)


def test_curves_start_at_p_min_and_energy_values_add_up_downstream():
    request = load().request
    curves = request["watercourse"]["plants"][0]["units"][0]["curves"]
    assert [curve["points"][0]["power_mw"] for curve in curves] == pytest.approx([40] * len(curves), abs=1e-3)
    mwh_per_mm3 = shop_power(40, 200 - 0.001 * 40**2) / 40 / 0.0036
    assert request["end_value"]["values_per_mm3"] == pytest.approx({"NO": 1500, "Høgvatn": 1500 + 40 * mwh_per_mm3})


def test_everything_left_out_is_listed(capsys, tmp_path):
    extra = "model: {plant: {Høgvatn: {tides: 1, power_ramping_up: 5}}, reserve_group: {FCR: {}}}\nextras: 1"
    (path := tmp_path / "extra.yaml").write_text(extra, "utf-8")
    assert cli.main(["import-shop", str(SAMPLES / "shop.yaml"), str(path), "--time-zone", "Europe/Oslo"]) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["horizon"]["start_time"] == "2026-01-04T23:00:00Z"
    for words in ('plant "Høgvatn": tides, power_ramping_up', 'reserve_group "FCR"', "extras", "p_nom", "start sim 3"):
        assert words in printed.err


@pytest.mark.parametrize(
    ("layer", "power"),
    [
        (on("generator", "G1", "maintenance_flag: {2026-01-05 03:00:00: 1}"), [0, 0, 80, 0, 0, 0]),
        (on("generator", "G1", "committed_in: 1, committed_flag: {2026-01-05 05:00:00: 1}"), [0, 0, 80, 80, 0, 40]),
        (
            on("plant", "Høgvatn", "max_p_constr: {2026-01-05 00:00:00: 60, 2026-01-05 03:00:00: .nan}"),
            [0, 0, 60, 80, 0, 0],
        ),
        (on("plant", "Høgvatn", "production_schedule: 55"), [55] * 6),
        (on("plant", "Høgvatn", "production_schedule: 55, production_schedule_flag: 0"), [0, 0, 80, 80, 0, 0]),
        (on("reservoir", "Høgvatn", "min_head_constr: 500, inflow: 0"), [0] * 6),
        (on("market", "Day_ahead", "max_sale: 50"), [0, 0, 50, 50, 0, 0]),
        (on("market", "Day_ahead", "load: 45, buy_price: 200"), [45, 45, 80, 80, 45, 45]),
        (PUMP, [-9.81e-3 * 10 * 200.1 / 0.9] * 6),
    ],
)
def test_rules_hold(layer, power):
    assert solved(layer).net_power_mw == pytest.approx(power, abs=0.1)


def test_steps_and_delays():
    time = "time: {timeunit: minute, timeresolution: {2026-01-05 00:00:00: 15, 2026-01-05 01:00:00: 60}}"
    layers = [time, on("plant", "Høgvatn", "time_delay: 2")]
    request = load(*layers).request
    assert request["horizon"]["spans"] == [{"step": "900s", "step_count": 4}, {"step": "3600s", "step_count": 5}]
    assert request["forecast"]["inflows_m3s"]["Høgvatn"]["values"] == [4] * 5 + [6, 8, 8, 8]
    assert request["watercourse"]["plants"][0]["delay"] == "1800s"
    assert load(*layers, "commands: [set time_delay_unit hour]").request["watercourse"]["plants"][0]["delay"] == "7200s"


def test_tables_and_cuts_value_the_water():
    upper = on("reservoir", "Høgvatn", "water_value_input: [{x: [0, 60], y: [30, 20]}]")
    lower = on("reservoir", "NO", "water_value_input: [{x: [0, 10, 40], y: [9, 7, 1]}]")
    assert solved(upper, lower).breakdown.initial_water_value == pytest.approx(60 * 30 + 40 * 20 + 10 * 9 + 15 * 7)
    group = "model: {cut_group: {C: {rhs: [{x: [0, 0], y: [5000, 4000]}]}}}\n"
    cuts = solved(upper, group + "connections: [{from: C, to: Høgvatn, to_type: reservoir}]")
    assert cuts.breakdown.initial_water_value == pytest.approx(4000 + 20 * (100 - 60) + 1500 * 25)


def test_a_tunnel_is_a_loss_and_a_river_a_delay():
    base = BASE.replace("reservoir, to: Høgvatn, to_type: plant", "reservoir, to: T").replace(
        "plant, to: NO", "plant, to: R"
    )
    layer = """
    model: {tunnel: {T: {loss_factor: 4e-4}}, river: {R: {time_delay_const: 1, inflow: 2}}}
    connections: [{from: T, to: Høgvatn, to_type: plant}, {from: R, to: NO}]
    """
    plan = solved(layer, base=base)
    flow = plan.units["G1"].discharge_m3s[2]
    assert plan.units["G1"].net_head_m[2] == pytest.approx(200 - 0.0014 * flow**2, abs=0.01)
    assert np.diff(plan.reservoirs["NO"].volume_mm3)[1:3] / 0.0036 == pytest.approx([2, 2 + flow])


@pytest.mark.parametrize(
    ("layer", "words"),
    [
        (on("reservoir", "NO", "max_vol: '1,5'"), 'model.reservoir.NO.max_vol has "1,5" where a number should be'),
        (on("reservoir", "NO", "max_vol: 1, max_vol: 2"), '"max_vol" twice'),
        (on("reservoir", "NO", "start_head: 100"), "Give a level from 280 to 290 m"),
        (on("reservoir", "NO", "inflow: {2026-01-05 01:00:00: 1}"), "has no value in step 1"),
        (on("reservoir", "NO", "inflow: {2026-01-05 00:00:00: [1, 2]}"), "several scenarios"),
        (on("reservoir", "New", ""), "model.reservoir.New.max_vol is not given"),
        (on("generator", "G1", "p_min: 500"), "makes at most"),
        (on("generator", "G1", "penstock: 2"), "1 to 1"),
        (on("generator", "G1", "gen_eff_curve: {x: [0], y: [0.98]}"), "Give percent"),
        (on("plant", "Høgvatn", "outlet_line: 600"), "lets out above"),
        (on("market", "Day_ahead", "market_type: FCR_N_UP"), "no energy market"),
        ("connections: [{from: Høgvatn, to: NO}]", "Add from_type"),
        ("connections: [{from: Crets, to: NO}]", 'Did you mean "Crest"?'),
        ("time: {endtime: 2926-01-01 00:00:00}", "20,000 steps"),
        ("reservoirs: []", "no SHOP case"),
    ],
)
def test_faults_name_their_place(layer, words):
    with pytest.raises(InvalidRequestError) as caught:
        load(layer)
    assert words in str(caught.value)
