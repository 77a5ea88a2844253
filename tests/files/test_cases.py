"""Cases in YAML and JSON, the files that they name, and the commands around them."""

import builtins
import json
from datetime import UTC, datetime, timedelta

import openpyxl
import pytest

from headrace import InvalidRequestError, LocalClient, cli, files, v1, workbook
from headrace.files import fans, yaml_text
from headrace_service.domain.faults import Findings
from headrace_service.domain.horizon import Horizon, lay_out_steps
from tests.client.test_cli import headrace
from tests.files.test_series import PRICES, SAMPLES

RIVER = """
reservoirs: [{id: NO, max_volume_mm3: 1e1}]
plants:
  - id: 010
    source: NO
    units:
      - id: "=G1"
        curves: [{points: [{discharge_m3s: 20, power_mw: 17}, {discharge_m3s: 50, power_mw: 45}]}]
waterways: [{id: Crest, source: NO, kind: spillway}]
"""
CASE = """
call: allocate-production
watercourse: rivers/river.yaml
state: {volumes_mm3: {NO: 5}}
horizon: {start_time: 2025-10-26, time_zone: Europe/Oslo, spans: [{step: 1h, step_count: 6}]}
forecast:
  price_per_mwh: {file: prices.csv, column: NO2}
  inflows_m3s: {NO: 3}
end_value: {energy_price_per_mwh: 35}
"""
UPLOADS = {"rivers/river.yaml": RIVER.encode(), "prices.csv": (SAMPLES / "plain.csv").read_bytes()}
BIDS = "horizon: {start_time: %s, time_zone: Europe/Oslo, spans: [{step: %s, day_count: %d}]}\ntree: {scenarios: %s}"


def load(text, call=None, **more):
    uploads = {**UPLOADS, "case.yaml": text.encode(), **{f"{name}.csv": it.encode() for name, it in more.items()}}
    return files.load_case("case.yaml", call, files=uploads)


def refusal(text, call=None, **more):
    with pytest.raises(InvalidRequestError) as caught:
        load(text, call, **more)
    return str(caught.value)


def test_a_case_is_the_same_from_disk_and_from_uploads(tmp_path, monkeypatch):
    (tmp_path / "rivers").mkdir()
    for name, data in {**UPLOADS, "case.yaml": CASE.encode("utf-16")}.items():
        (tmp_path / name).write_bytes(data)
    case = files.load_case(tmp_path / "case.yaml")
    flat = {"case.yaml": CASE.encode(), "river.yaml": RIVER.encode(), "prices.csv": UPLOADS["prices.csv"]}
    assert files.find_cases(flat) == ["case.yaml"]
    assert files.load_case("case.yaml", files=flat).request == case.request == json.loads(json.dumps(case.request))
    assert "read in the horizon's, Europe/Oslo" in case.notes[0]
    schedule = LocalClient().call(case.call, case.request).schedule
    assert schedule.price_per_mwh == pytest.approx(PRICES)
    assert schedule.net_power_mw == pytest.approx([0, 0, 45, 45, 45, 0])
    assert case.request["watercourse"]["plants"][0]["id"] == "010"

    monkeypatch.setattr(builtins, "open", None)
    assert "not among the files given" in refusal(
        CASE.replace("prices.csv", str(tmp_path / "rivers" / "river.yaml.csv"))
    )


@pytest.mark.parametrize(
    ("written", "seconds"),
    [("15min", 900), ("2h", 7200), ("1h30m", 5400), ("1.5 hours", 5400), ("PT15M", 900), ("1w", 604800), ("0", 0)],
)
def test_durations(written, seconds):
    assert load(CASE.replace("1h", written)).request["horizon"]["spans"][0]["step"] == f"{seconds}s"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("1h", "15", 'horizon.spans[0].step is "15". Give a duration with its unit'),
        ("1h", "1m", "Give a duration"),
        ("2025-10-26", "2025-10-26 02:30", "The clocks change then"),
        ("2025-10-26", "01/02/2025", "Give a time such as"),
        ("NO2", "SE3", 'forecast.price_per_mwh is read from "prices.csv", which has no series "SE3"'),
        ("column:", "colunm:", 'Did you mean "column"?'),
        ("column: NO2", "column: NO2, column: NO1", "more than once"),
        ("prices.csv", "'https://example.invalid/p.csv'", "is a URL"),
        ("rivers/river.yaml", "{file: rivers/river.yaml, field: plants.3}", 'has no "plants.3"'),
        ("{NO: 3}", "{NO: '3,5'}", "Give a number"),
        ("call: allocate-production", "", "does not say which call"),
        ("allocate-production", "!!python/name:os.getcwd x", "has the tag"),
        ("state:", "\tstate:", "is not YAML at line 4"),
        ("{NO: 5}", "[" * 60 + "]" * 60, "50 levels"),
        ("{NO: 5}", "&a [*a]", "before it is complete"),
    ],
)
def test_faults_name_their_place(old, new, words):
    assert words in refusal(CASE.replace(old, new))


def test_files_may_not_name_each_other():
    assert "name each other" in refusal("file: case.yaml\nwatercourse: case.yaml", "AllocateProduction")


def test_aliases_count_for_all_that_they_unfold_to(monkeypatch):
    merged = CASE.replace("[{step: 1h, step_count: 6}]", "[&a {step: 1h, step_count: 3}, {<<: *a, step_count: 1}]")
    assert load(merged).request["horizon"]["spans"][1] == {"step": "3600s", "step_count": 1}
    monkeypatch.setattr(yaml_text, "MAX_NODES", 500)
    assert "more than 500 values" in refusal(
        "a: &a [1,1,1,1,1,1,1,1]\nb: &b [*a,*a,*a,*a,*a,*a,*a,*a]\nc: [" + "*b," * 8 + "]"
    )


def test_the_call_still_sees_unknown_and_repeated_fields():
    case = load(CASE.replace("{NO: 5}", "{NO: 5, NO: 6}") + "end_valeu: 1")
    with pytest.raises(InvalidRequestError) as caught:
        LocalClient().call(case.call, case.request)
    assert {"DUPLICATE", "UNKNOWN_FIELD"} <= {fault.reason for fault in caught.value.faults}
    assert "not for SolveMidTerm" in refusal(CASE, "SolveMidTerm")


def test_part_of_a_reply_goes_into_the_next_case():
    reply = {"schedules": [{"end_state": {"volumes_mm3": {"NO": 4}, "units": {"a": {}}}}]}
    text = CASE.replace("{volumes_mm3: {NO: 5}}", "{file: r.json, field: 'schedules[0].end_state', units: {}}")
    case = files.load_case(text.encode(), files={**UPLOADS, "r.json": json.dumps(reply).encode()})
    assert case.request["state"] == {"volumes_mm3": {"NO": 4}, "units": {}}


def test_a_tables_columns_become_scenarios():
    table = (SAMPLES / "scenarios.csv").read_text()
    fan = "{price_per_mwh: 40, inflows_m3s: {NO: flows.csv}, probabilities: {1996: 0.5, 2010: 0.25, 2018: 0.25}}"
    case = load(BIDS % ("2024-01-11", "1d", 4, fan) + "\nwatercourse: rivers/river.yaml", "SolveMidTerm", flows=table)
    request = {**case.request, "state": {"volumes_mm3": {"NO": 0}}}
    plans = LocalClient().solve_mid_term(request).schedules
    assert [(plan.scenario, plan.probability) for plan in plans] == [("1996", 0.5), ("2010", 0.25), ("2018", 0.25)]
    assert request["tree"]["nodes"][1]["forecast"]["inflows_m3s"]["NO"]["values"] == [25, 22.5, 280.25, 19.5]
    assert "needs a sound horizon" in refusal(BIDS % ("2024-01-11", "0", 1, fan), "SolveMidTerm", flows=table)
    other = BIDS % ("2024-01-11", "1d", 4, "{price_per_mwh: b.csv, inflows_m3s: {NO: a.csv}}")
    assert "the same headings" in refusal(other, "SolveMidTerm", a=table, b=table.replace("2018", "2019"))


def test_past_days_keep_the_time_of_day_and_never_look_ahead():
    start = datetime(2025, 10, 22, 22, tzinfo=UTC)
    history = "time,x\n" + "".join(f"{start + timedelta(hours=hour):%Y-%m-%dT%H:%MZ},{hour}\n" for hour in range(120))
    text = BIDS % ("2025-10-26", "30min", 1, "{price_per_mwh: {file: p.csv, past_days: 2}}")
    nodes = load(text, "OptimizeBids", p=history).request["tree"]["nodes"]
    assert [(node["id"], node["step_count"]) for node in nodes] == [("2025-10-24", 50), ("2025-10-25", 50)]
    assert nodes[1]["forecast"]["price_per_mwh"]["values"][::2] == [48, 49, 50, 50, *range(51, 72)]
    assert "`past_days` needs 2025-10-22 00:00 CEST" in refusal(
        text.replace("days: 2", "days: 4"), "OptimizeBids", p=history
    )
    told = refusal(text.replace("2025-10-26", "2026-01-12"), "OptimizeBids", p=history)
    assert "no values from 2026-01-10 00:00 CET and before 2026-01-12 00:00 CET" in told
    assert "Set the horizon's start_time" in told


@pytest.mark.parametrize("start", ["2026-03-27T02:30+01:00", "2026-10-23T02:00+02:00", "2026-10-25T02:00+01:00"])
@pytest.mark.parametrize("step", [timedelta(minutes=15), timedelta(days=1), timedelta(days=7)])
def test_scenarios_lie_on_the_steps_that_the_service_lays_out(start, step):
    """The SDK is installed without the service, so each has its own calendar."""
    spans = [{"step": step, "day_count": 14}, {"step": step, "step_count": 3}, {"step": step, "day_count": 7}]
    horizon = {"start_time": datetime.fromisoformat(start), "time_zone": "Europe/Oslo", "spans": spans}
    theirs = lay_out_steps(Horizon.model_validate(horizon), Findings())
    assert fans.Steps.of(v1.Horizon(**horizon), theirs.zone).edges == theirs.edges.tolist()


def test_from_init_to_a_workbook_of_bids(tmp_path, capsys):
    assert cli.main(["init", str(tmp_path)]) == 0
    assert cli.main(["init", str(tmp_path)]) == 2
    assert "Nothing was written" in capsys.readouterr().err
    done = headrace("run", "OptimizeBids", tmp_path / "case.yaml", "--xlsx", tmp_path / "bids.xlsx")
    assert done.returncode == 0, done.stderr
    curves, book = json.loads(done.stdout)["bids"]["curves"], openpyxl.load_workbook(tmp_path / "bids.xlsx")
    header, *rows = book["Bid matrix"].values
    assert (len(rows), rows[8][:2]) == (24, (datetime.fromisoformat("2026-01-12 08:00"), "+01:00"))
    offered = dict(zip(header, rows[8], strict=True))
    assert [offered[price] for price in curves[8]["prices_per_mwh"]] == curves[8]["volumes_mw"]
    assert book["Schedules"].max_row == 1 + 7 * 24
    assert (
        cli.main(["run", "OptimizeBids", str(tmp_path / "case.yaml"), "--xlsx", str(tmp_path / "no" / "b.xlsx")]) == 2
    )


def test_names_stay_text_in_a_workbook(tmp_path):
    case = load(CASE)
    (path := tmp_path / "a.xlsx").write_bytes(
        workbook.to_xlsx(LocalClient().call(case.call, case.request), time_zone="Europe/Oslo")
    )
    columns = {column[0].value: column for column in openpyxl.load_workbook(path)["Schedule"].columns}
    assert columns["=G1 units.power_mw"][0].data_type == "s"
    assert [cell.value for cell in columns["=G1 units.power_mw"][1:]] == pytest.approx([0, 0, 45, 45, 45, 0])
    assert [cell.value for cell in columns["utc_offset"][3:5]] == ["+02:00", "+01:00"]


def test_read_prints_a_series_or_names_the_flag(capsys):
    assert cli.main(["read", str(SAMPLES / "plain.csv")]) == 2
    assert "Set --time-zone" in capsys.readouterr().err
    assert cli.main(["read", str(SAMPLES / "entsoe_old.csv")]) == 0
    printed = capsys.readouterr()
    assert (json.loads(printed.out)["values"], json.loads(printed.out)["times"][0]) == (PRICES, "2025-10-25T22:00:00Z")
    assert "1 blank row" in printed.err
