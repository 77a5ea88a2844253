"""The page in Chromium, against the real service."""

import json
import re
import subprocess
import sys
from datetime import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from playwright.sync_api import expect

from headrace import files, printing, reading, v1
from headrace.report import Result, to_html
from tests.api.harness import eventually, running
from tests.ui.cases import HOSTILE, INFLOWS, PRICES, SEASON, example, hostile
from tests.ui.desk import figure


def millis(text):
    return 1000 * datetime.fromisoformat(text).timestamp()


def has_units(titles):
    return titles and all(re.search(r"\(.+\)$", it) or it in ("Unit", "Strategy") for it in titles)


def test_from_upload_to_compared_plans(desk, server):
    page = desk.page
    desk.visit(server)
    desk.upload(SEASON)
    expect(page.get_by_role("img", name="Lake: 80 of 100 Mm³")).to_be_visible()
    expect(page.get_by_role("img", name="Falls: plant of 45 MW, to the sea")).to_be_visible()

    page.get_by_label("Risk horizon").select_option(label="21 days, until 2 Nov 2026")
    mm3 = (21 * 24 + 1) * 0.0036  # The clocks go back.
    assert page.get_by_label("Base scenario").locator("option").all_text_contents()[1::2] == [
        f"Scenario 2: {5 * mm3:.2f} Mm³, driest",
        f"Scenario 3: {20 * mm3:.2f} Mm³, median",
        f"Scenario 1: {40 * mm3:.2f} Mm³, wettest",
    ]
    page.get_by_label("Coverages").fill("0, 100%")
    sent = desk.solve()
    assert (sent["inflow_risk"]["step_count"], sent["inflow_risk"]["other_coverages"]) == (21, [1])

    reply = server.call("grpc", "SolveMidTerm", sent)
    plans = [{**reply, "schedule": reply["schedules"][0]}, reply["other_plans"][0]]
    table = desk.table("Plans side by side")
    assert table["Plan"] == ["Plan 1, coverage 0%", "Plan 1, coverage 100%"]
    assert [figure(it) for it in table["Value (currency)"]] == [round(it["report"]["objective_value"]) for it in plans]
    counts = [it["inflow_exposure"]["breaking_count"] for it in plans]
    assert counts[0] > counts[1]
    assert table["Scenarios that break a limit"] == [f"{count} of 5" for count in counts]
    hours = np.diff([millis(time) for time in reply["step_times"]]) / 3.6e6
    for title, plan in zip(table["Plan"], plans, strict=True):
        line, weekly = (desk.traces(chart)[title.replace("%", "&#37;")] for chart in ("Lake", "Energy in each week"))
        assert line["x"] == [millis(time) for time in reply["step_times"]]
        assert line["y"] == pytest.approx([80, *plan["schedule"]["reservoirs"]["Lake"]["volume_mm3"]])
        assert weekly["y"][:4] == pytest.approx((hours * plan["schedule"]["net_power_mw"]).reshape(4, 7).sum(axis=1))
    assert has_units(desk.axis_titles())

    page.get_by_label("Base scenario").select_option("3")
    page.get_by_label("Coverages").fill("60")
    page.get_by_text("Set a target").click()
    page.get_by_role("combobox", name="At", exact=True).select_option(label="26 Oct 2026")
    page.get_by_label("Volume (Mm³)").fill("72.5")
    assert page.locator("#solving").evaluate("form => form.checkValidity()") is False
    page.get_by_role("button", name="Add target").click()
    assert set(desk.solve()["forecast"]["inflows_m3s"]["Lake"]["values"]) == {INFLOWS["Damp"]}
    reply, volumes = desk.saved("reply"), desk.traces("Lake", 1)
    assert volumes["Plan"]["y"][14] == pytest.approx(72.5)
    assert (volumes["Target"]["x"], volumes["Target"]["y"]) == ([millis("2026-10-26T00:00+01:00")], [72.5])
    assert volumes["Bounds"]["y"] == [10, 10, None, 100, 100]
    assert desk.traces("Production against price")["Price"]["y"][:28] == pytest.approx(PRICES)
    dots = [it for it in desk.traces("Weekly energy range")["Scenarios"]["y"] if it is not None]
    assert dots == [it for each in reply["inflow_exposure"]["scenarios"] for it in each["weekly_energy_mwh"]]
    again = files.load_case(json.dumps(desk.saved("case")).encode())
    assert server.client.call(again.call, again.request).report.objective_value == pytest.approx(
        reply["report"]["objective_value"]
    )
    assert desk.table("Mandate")["Lake (Mm³)"][1] == "72.50"
    assert has_units(desk.axis_titles())

    desk.view("Compare")
    before = desk.table("Plans side by side")
    assert "base: scenario 4" in before["Case and choices"][2]
    page.reload()
    desk.view("Compare")
    assert desk.table("Plans side by side") == before
    expect(page.get_by_label("Coverages")).to_have_value("60")
    expect(page.get_by_role("list", name="Targets")).to_contain_text("Lake: 72.5 Mm³ at 26 Oct 2026")


def test_an_infeasible_plan_points_at_the_reservoir_and_the_time(desk, server):
    """Plant and gate pass 60 m3/s and 20 come in, so two days take only 6.912 Mm3 out of the 80."""
    desk.visit(server)
    desk.upload(
        SEASON
        | {
            "season.yaml": SEASON["season.yaml"]
            + b"targets: [{reservoir: Lake, time: 2026-10-14 00:00, volume_mm3: 70}]"
        }
    )
    desk.solve()
    expect(desk.page.locator("#view .notice.bad")).to_contain_text(re.compile("Lake.*3.088 Mm3.*2026-10-14 00:00 CEST"))
    expect(desk.page.get_by_role("img", name=re.compile("^Lake: .*breaks a limit"))).to_be_visible()
    shaded = desk.chart("Lake").evaluate("area => area.layout.shapes.map(it => [it.x0, it.x1])")
    assert shaded == [[millis("2026-10-13T00:00+02:00"), millis("2026-10-14T00:00+02:00")]]


def test_a_plan_shows_where_the_water_and_the_value_go(desk, server):
    """To lose 10 Mm3 in 3 days with 20 m3/s coming in, the gate must pass what the plant's 50 m3/s cannot."""
    desk.visit(server)
    target = b"targets: [{reservoir: Lake, time: 2026-10-15 00:00, volume_mm3: 70}]"
    desk.upload(SEASON | {"season.yaml": SEASON["season.yaml"] + target})
    desk.solve()
    flows = desk.traces("Through gates and spillways")["Gate"]["y"]
    assert np.mean(flows[:3]) == pytest.approx(10 / (3 * 0.0864) + 20 - 50)

    desk.page.get_by_label("Currency").fill("NOK")
    desk.page.keyboard.press("Tab")
    desk.drawn()
    assert "Price (NOK/MWh)" in desk.axis_titles()
    left = desk.saved("reply")["schedules"][0]["reservoirs"]["Lake"]["volume_mm3"][-1]
    tile = desk.page.locator("dt:text-is('Value of the water left') + dd").text_content()
    assert figure(tile.removesuffix("NOK")) == pytest.approx((left - 10) / 0.0036 * 45 / 50 * 50, abs=1)


def test_a_narrow_window_brings_all_compared_plans_into_view(desk, server):
    page, size = desk.page, desk.page.viewport_size
    long_name = {"river.yaml": SEASON["river.yaml"].replace(b"Falls", b"WWW Upper Meadow Falls")}
    page.set_viewport_size({"width": 400, "height": 600})
    try:
        desk.visit(server)
        desk.upload(SEASON | long_name)
        text, box = (page.locator(f".station {part}").bounding_box() for part in ("text", "rect"))
        assert text["width"] < box["width"]
        page.get_by_label("Coverages").fill("0, 100")
        desk.solve()
        expect(page.get_by_role("columnheader", name="coverage 100%")).to_be_in_viewport(ratio=0.99)
        assert page.evaluate("document.documentElement.scrollWidth") == 400
    finally:
        page.set_viewport_size(size)


def test_the_starter_case_gives_bids_by_keyboard_alone(desk, server):
    page, keys = desk.page, desk.page.keyboard
    desk.visit(server)

    def tab_to(target):
        for _ in range(60):
            keys.press("Tab")
            if target.evaluate("it => it === document.activeElement"):
                return
        pytest.fail(f"Tab never reaches {target}")

    tab_to(page.locator("#upload"))
    with page.expect_file_chooser() as chooser:
        keys.press("Space")
    starter = files.starter()
    starter["case.yaml"] = starter["case.yaml"].replace(b"past_days: 7", b"past_days: 2") + b"method: scaled forecast"
    chooser.value.set_files([{"name": name, "mimeType": "", "buffer": data} for name, data in starter.items()])
    expect(page.locator("#case-name")).to_have_text("case.yaml")
    desk.idle()
    tab_to(page.locator("#solve"))
    keys.press("Enter")
    desk.drawn()
    curves = desk.saved("reply")["bids"]["curves"]
    heading, *rows = desk.table("Bid matrix").values()
    for row, curve in zip(rows, curves, strict=True):
        points = [
            map(figure, cell.split("at ") if "at" in cell else (cell, price.removesuffix("currency/MWh")))
            for cell, price in zip(row, heading, strict=True)
            if cell
        ]
        volumes, prices = zip(*points, strict=True)
        assert np.interp(curve["prices_per_mwh"], prices, volumes) == pytest.approx(curve["volumes_mw"], abs=1e-3)

    tab_to(page.get_by_role("tab", name="Plan"))
    keys.press("ArrowLeft")
    expect(page.get_by_role("group", name="The river")).to_be_visible()
    keys.press("ArrowRight")
    tab_to(page.get_by_role("combobox", name="Step"))
    keys.press("Home")
    desk.drawn()
    bid = desk.traces("12 Jan 2026 00:00")["Bid"]
    assert (bid["x"], bid["y"]) == (curves[0]["prices_per_mwh"], curves[0]["volumes_mw"])
    keys.press("Tab")
    keys.press("Enter")
    assert desk.chart("12 Jan 2026 00:00").evaluate("area => area.data[0].visible") is False
    tab_to(page.get_by_text("Numbers").first)
    keys.press("Enter")
    assert figure(desk.table("12 Jan 2026 00:00")[f"{curves[0]['prices_per_mwh'][-1]:,.0f}"][0]) == bid["y"][-1]
    assert has_units(desk.axis_titles())


def test_faults_are_told_and_leave_the_open_case(desk, server):
    desk.visit(server)
    desk.upload(SEASON)
    for changed, told in [
        ({"season.yaml": SEASON["season.yaml"]}, "river.yaml"),
        ({"prices.csv": SEASON["prices.csv"]}, "none is a case"),
        (
            SEASON | {"season.yaml": SEASON["season.yaml"].replace(b"Lake: 80", b"Loke: 80")},
            'state.volumes_mm3["Loke"]',
        ),
    ]:
        desk.upload(changed)
        assert told in desk.problem()
        assert "solve_mid_term" not in desk.problem()
    desk.page.get_by_label("Coverages").fill("80, 120")
    desk.page.get_by_role("button", name="Solve").click()
    assert "from 0 to 100" in desk.page.get_by_label("Coverages").evaluate("it => it.validationMessage")
    expect(desk.page.locator("#case-name")).to_have_text("season.yaml")
    expect(desk.page.locator("#plans li")).to_have_count(0)


def test_the_page_asks_which_case_and_in_which_zone(desk, server):
    page = desk.page
    desk.visit(server)
    desk.upload(SEASON | {"other.yaml": SEASON["season.yaml"].replace(b"Lake: 80", b"Lake: 55")})
    page.get_by_label("Which of the cases?").select_option(label="other.yaml")
    page.get_by_role("button", name="Open this case").click()
    expect(page.get_by_role("img", name="Lake: 55 of 100 Mm³")).to_be_visible()

    desk.upload({"shop.yaml": (Path(__file__).parents[1] / "files" / "samples" / "shop.yaml").read_bytes()})
    page.get_by_label("Time zone of the SHOP case").fill("Europe/Helsinki")
    with page.expect_request("**/v1/Validate") as sent:
        page.get_by_role("button", name="Open this case").click()
    assert sent.value.post_data_json["allocate_production"]["horizon"]["time_zone"] == "Europe/Helsinki"
    expect(page.locator("#case-name")).to_have_text("shop.yaml")


def test_a_solve_shows_progress_and_can_be_cancelled(desk, server):
    """The backtest takes many seconds, so it is still running."""
    page = desk.page
    desk.visit(server)
    page.get_by_label("Example").select_option(label="High Falls: backtest of bids")
    page.get_by_role("button", name="Open", exact=True).click()
    desk.idle()
    page.get_by_role("button", name="Solve").click()
    expect(page.get_by_role("status")).to_contain_text(re.compile(r" · \d+ s"))
    page.get_by_role("button", name="Cancel").click()
    desk.idle()
    eventually(lambda: server.logged(call="RunBacktest", code="CANCELLED"))
    assert desk.problem() == ""
    expect(page.locator("#plans li")).to_have_count(0)


def test_a_backtest_in_pieces_is_followed_to_its_end(desk, server):
    desk.visit(server)
    request = example("RunBacktest", piece_period_count=1)
    quick = {"method": "METHOD_SCALED_FORECAST", "price_factors": [1]}
    request["daily"]["strategies"] = [{"id": HOSTILE[name], **quick} for name in ("Lake", "Plant")]
    desk.open("RunBacktest", request)
    desk.solve()
    reply, table = desk.saved("reply"), desk.table("Strategies")
    assert (reply["status"], reply["done_period_count"]) == ("STATUS_FINISHED", 2)
    assert table["Strategy"] == [HOSTILE["Lake"], HOSTILE["Plant"], "foresight"]
    assert [figure(it) for it in table["Total value (currency)"]] == [
        round(it["total_value"]) for it in reply["results"]
    ]
    hours = [it["total"].get("running_hours", 0) for it in reply["results"]]
    assert [figure(it) for it in table["Running (unit hours)"]] == pytest.approx(hours, abs=0.051)
    gain = desk.traces("Income so far, plus the water's value")["foresight"]["y"][-1]
    assert gain == pytest.approx(reply["comparisons"][-1]["total_value"]["estimate"])
    assert has_units(desk.axis_titles())


def test_water_values_by_time_and_volume(desk, server):
    desk.visit(server)
    request = example("ComputeWaterValues", forecast=None)
    outcomes = [{"price_per_mwh": {"values": [price]}, "inflows_m3s": {"Lake": {"values": [10]}}} for price in (30, 60)]
    stages = [
        {"step_count": count, "nodes": [{"forecast": it, "transition_probabilities": onward} for it in outcomes]}
        for count, onward in ((1, [0.5, 0.5]), (2, [0.5, 0.5]), (1, []))
    ]
    desk.open("ComputeWaterValues", request | {"lattice": {"stages": stages, "initial_probabilities": [0.5, 0.5]}})
    desk.page.get_by_label("Value the water at").select_option(label="Times across the horizon")
    desk.solve()
    reply = desk.saved("reply")
    assert desk.traces("Lake")["Mean"]["y"] == [5, *reply["simulation"]["volumes_mm3"]["Lake"]["mean"]]
    curves = [it["curves"]["Lake"] for it in reply["water_values"]]
    [drawn] = desk.traces("By time and volume").values()
    expected = [np.interp(drawn["y"], it["volumes_mm3"], it["values_per_mwh"]) for it in curves]
    assert np.transpose(drawn["z"]) == pytest.approx(np.array(expected))
    assert list(desk.traces("By volume")) == ["5 Jan 2026 01:00", "5 Jan 2026 03:00"]
    assert has_units(desk.axis_titles())


def check_hostile_bids(desk):
    page = desk.page
    desk.drawn()
    assert page.locator("#view").get_by_role("heading", name=HOSTILE["Lake"], exact=True).count() == 1
    assert page.get_by_role("combobox", name="Scenario").locator("option").all_text_contents() == [
        HOSTILE["Mild"],
        HOSTILE["Cold"],
    ]
    assert page.get_by_role("button", name=HOSTILE["Plant"], exact=True).count() == 1
    assert desk.chart("Unit schedule").locator(".ytick").all_text_contents() == [HOSTILE["G1"]]
    production = desk.chart("Production against price")
    production.evaluate("area => Plotly.Fx.hover(area, [{curveNumber: 0, pointNumber: 2}])")
    expect(production.locator(".hovertext")).to_contain_text(HOSTILE["Plant"])
    assert page.locator("body img, main a, main b").count() == 0
    desk.view("River")
    assert HOSTILE["Lake"] in desk.table("Reservoirs")
    assert page.locator("body img, main a, main b").count() == 0
    assert page.evaluate("window.ran") is None


def test_hostile_names_stay_text_in_the_page(desk, server):
    desk.visit(server)
    name = HOSTILE["Lake"].replace("/", "") + ".json"
    desk.upload({name: b"{"})
    assert name in desk.problem()
    desk.upload({name: json.dumps({"call": "OptimizeBids", **hostile(example("OptimizeBids"))}).encode()})
    expect(desk.page.locator("#case-name")).to_have_text(name)
    desk.solve()
    check_hostile_bids(desk)


HORIZONS = [
    (
        "2026-10-24T00:00:00+02:00",
        "Europe/Oslo",
        [{"step": "900s", "day_count": 2}, {"step": "86400s", "day_count": 9}],
    ),
    ("2027-12-06T00:00:00+01:00", "", [{"step": "604800s", "day_count": 140}, {"step": "604800s", "step_count": 60}]),
    ("2026-03-26T02:30:00+01:00", "Europe/Stockholm", [{"step": "86400s", "day_count": 6}]),
    ("2026-10-29T01:30:00-02:30", "America/St_Johns", [{"step": "86400s", "day_count": 6}]),
]


@pytest.mark.parametrize(("start", "zone", "spans"), HORIZONS)
def test_limits_are_drawn_where_the_service_holds_them(desk, server, start, zone, spans):
    """Water abounds and soft targets ask for a full lake, so the plan's volume is the limit's maximum."""
    times = [
        "2024-01-10T00:00:00+01:00",
        "2024-02-29T06:00:00+01:00",
        "2024-03-28T12:00:00+01:00",
        "2024-10-25T03:10:00Z",
    ]
    highest = {"times": times, "values": [3, 8, 5, 2], "repeats_yearly": True}
    request = example("SolveMidTerm", horizon={"start_time": start, "time_zone": zone, "spans": spans})
    request["watercourse"]["limits"] = [{"id": "L", "objects": ["Lake"], "quantity": "QUANTITY_VOLUME", "max": highest}]
    request["forecast"] = {"price_per_mwh": {"values": [0]}, "inflows_m3s": {"Lake": {"values": [5000]}}}
    times = server.call("grpc", "SolveMidTerm", request)["step_times"]
    request["targets"] = [
        {"reservoir": "Lake", "time": it, "volume_mm3": 10, "penalty_per_mm3": 1e4} for it in times[1:]
    ]
    volumes = server.call("grpc", "SolveMidTerm", request)["schedules"][0]["reservoirs"]["Lake"]["volume_mm3"]

    desk.visit(server)
    script = """async ({stepEdges, volumeLimits}, {horizon, watercourse}) => {
        const clock = new (await import("/ui/charts/clock.js")).Clock(horizon.time_zone);
        const edges = stepEdges(horizon, clock);
        return [edges, volumeLimits(watercourse, "Lake", edges, clock)[0].values];
    }"""
    edges, drawn = desk.call(
        "charts/steps.js", script, printing.to_dict(reading.from_dict(v1.SolveMidTermRequest, request))
    )
    assert edges == [millis(time) for time in times]
    assert drawn == pytest.approx(volumes, abs=1e-5)


def test_a_token_is_asked_for_and_sent(desk, tmp_path):
    page, token = desk.page, "t" * 40
    (tmp_path / "tokens").write_text(token)
    with running(
        [sys.executable, "-m", "headrace", "serve"], tmp_path, token_file=tmp_path / "tokens", workers=1
    ) as server:
        desk.visit(server)
        desk.upload(SEASON)
        assert "A token is needed" in desk.problem()
        for given, told in (("wrong", "not known"), ("“quoted”", "Paste it again"), (token, "")):
            page.get_by_label("Token").fill(given)
            page.keyboard.press("Enter")
            desk.idle()
            assert told in desk.problem()
        desk.solve()
        assert desk.saved("reply")["report"]["status"] == "STATUS_OPTIMAL"
        assert token not in page.url + page.content() + page.evaluate("JSON.stringify(localStorage) + document.cookie")


def test_hostile_names_stay_text_in_the_report_and_the_workbook(desk, server, tmp_path):
    case, report, workbook = tmp_path / "<b>case.json", tmp_path / "out.html", tmp_path / "out.xlsx"
    case.write_text(json.dumps(hostile(example("OptimizeBids"))))
    flags = ["--server", server.address, "--report", str(report), "--xlsx", str(workbook), "--currency", "<b>kr"]
    printed = subprocess.check_output([sys.executable, "-m", "headrace", "run", "OptimizeBids", case, *flags])
    curves = json.loads(printed)["bids"]["curves"]

    desk.open_file(report)
    expect(desk.page.get_by_role("heading", level=1)).to_have_text(case.name)
    desk.drawn()
    assert "Price (<b>kr/MWh)" in desk.axis_titles()
    assert [figure(it) for it in desk.table("Bid matrix")["5 Jan 2026 02:00"]] == curves[2]["volumes_mw"]
    check_hostile_bids(desk)

    cells = [cell for sheet in openpyxl.load_workbook(workbook) for row in sheet.iter_rows() for cell in row]
    assert {cell.data_type for cell in cells if HOSTILE["G1"] in str(cell.value)} == {"s"}


def test_a_report_shows_each_call_and_the_hour_that_comes_twice(desk, server, tmp_path):
    autumn = {
        "start_time": "2026-10-25T01:00:00+02:00",
        "time_zone": "Europe/Oslo",
        "spans": [{"step": "3600s", "step_count": 4}],
    }
    unmet = [{"reservoir": "Lake", "volume_mm3": 9}]
    requests = {
        "Units": ("AllocateProduction", example("AllocateProduction", horizon=autumn, report_marginal_costs=True)),
        "Rules": ("OptimizeDecisionRules", example("OptimizeDecisionRules")),
        **{
            f"No {call}": (call, example(call, targets=unmet))
            for call in ("OptimizeBids", "ComputeWaterValues", "AllocateProduction", "OptimizeDecisionRules")
        },
    }
    results = [Result(call, it, server.client.call(call, it), title) for title, (call, it) in requests.items()]
    (tmp_path / "report.html").write_text(to_html(*results), encoding="utf-8")
    desk.open_file(tmp_path / "report.html")
    desk.drawn()

    ticks = desk.chart("Unit schedule").locator(".xtick").all_text_contents()
    assert [it[:5] for it in ticks if it[3:5] == "00"] == ["01:00", "02:00", "02:00", "03:00", "04:00"]
    desk.page.get_by_text("Numbers").nth(1).click()
    assert list(desk.table("Unit schedule: Power (MW)").items())[2:4] == [
        ("25 Oct 2026 02:00 (UTC+2)", ["\N{EN DASH}"]),
        ("25 Oct 2026 02:00 (UTC+1)", ["45"]),
    ]
    assert has_units(desk.axis_titles())

    chart = desk.chart("Production against price")
    desk.page.set_viewport_size({"width": 700, "height": 900})
    eventually(lambda: chart.evaluate("area => area.layout.width === area.clientWidth"))
    chart.evaluate(
        "(area, range) => void Plotly.relayout(area, {'xaxis.range': range})",
        [millis(f"2026-10-25T0{it}:00Z") for it in (0, 1)],
    )
    expect(chart.locator(".xtick").nth(1)).to_have_text("02:15")
    chart.dblclick()
    expect(chart.locator(".xtick").first).to_contain_text("01:00")

    desk.view("Rules")
    assert desk.traces("Lake")["Any outcome in the band"]["y"][1:] == results[1].reply.volumes["Lake"].highest_mm3
    for title in list(requests)[2:]:
        desk.view(title)
        expect(desk.page.get_by_role("img", name=re.compile("^Lake: .*breaks a limit"))).to_be_visible()
