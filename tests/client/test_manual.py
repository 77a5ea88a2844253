"""The manual's code and the files in examples/ run as they stand, and the manual's links lead somewhere."""

import json
import re
import runpy
import sys

import pytest

from headrace import schema
from tests.api.harness import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
CODE = re.compile(r"```python\n(.*?)```", re.DOTALL)


def text(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("page", "printed"),
    [
        ("README.md", "2026-01-05 03:00:00+01:00  40.0"),
        ("docs/river.md", ""),
        ("docs/page.md", "<!doctype html>"),
        ("docs/backtest.md", "foresight"),
        ("docs/files.md", ""),
        ("docs/trading.md", "Windy"),
        ("docs/water-values.md", "The bounds differ by 0.0%."),
        ("docs/scenarios.md", "300 scenarios became 8, and gave 24 curves."),
        ("docs/decision-rules.md", "Run G1 at"),
        ("docs/mid-term.md", "kept_broken_reservoirs"),
        ("docs/sdk.md", 'end_valeu UNKNOWN_FIELD is no field of AllocateProductionRequest. Did you mean "end_value"?'),
    ],
)
def test_the_code_of_a_page_runs(server, capsys, monkeypatch, page, printed):
    monkeypatch.chdir(ROOT)
    code = "\n".join(CODE.findall(text(ROOT / page)))
    assert code
    exec(code.replace("127.0.0.1:50051", server.address), {})
    assert printed in capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_its_heading(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", CODE.sub("", text(page))):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", it).lower().replace(" ", "-") for it in headings]


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.json")), ids=lambda path: path.stem)
def test_an_example_request_is_answered_by_the_call_of_its_name(server, path):
    call = next(it for it in schema.SERVICE.methods_by_name if path.stem.replace("_", "").startswith(it.lower()))
    reply = server.call("rest", call, json.loads(text(path)))
    if call == "Validate":
        assert reply["river"]["capacity_mw"] == 43.2
    elif call == "FitScenarioModel":
        assert reply["yearly_correlation"] < 0
    elif call == "GenerateScenarios":
        assert len(reply["scenarios"]) == 6
    elif call in ("BuildScenarioTree", "BuildLattice"):
        assert 0 < reply["relative_distance"] < 1
    elif call == "RunBacktest":
        assert (reply["status"], len(reply["comparisons"])) == ("STATUS_FINISHED", 2)
    else:
        assert reply["report"]["status"] in ("STATUS_OPTIMAL", "STATUS_FEASIBLE")
        assert reply["report"]["market_revenue"] > 0


@pytest.mark.parametrize("remote", [False, True])
def test_the_trading_day_runs(server, capsys, monkeypatch, remote):
    monkeypatch.setattr(sys, "argv", ["trading_day.py", *[server.address] * remote])
    runpy.run_path(str(ROOT / "examples" / "trading_day.py"), run_name="__main__")
    lines = capsys.readouterr().out.splitlines()
    assert lines[:2] == ["Water is worth 45.00 EUR/MWh.", "The order has 24 curves, from NOR_QH_DA_1-20260105-01_H."]
    assert (lines[4].split()[-1], len(lines)) == ("0.0", 28)
