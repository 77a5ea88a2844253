"""`headrace backtest` and the SDK's tables, against a running service."""

import json
import subprocess
import sys

import pandas as pd
import pytest

from headrace import backtest, printing
from tests.api.harness import ROOT

EXAMPLE = ROOT / "examples" / "run_backtest.json"
REQUEST = json.loads(EXAMPLE.read_bytes())


def command(server, *arguments):
    line = [sys.executable, "-m", "headrace", "backtest", *map(str, arguments), "--server", server.address]
    return subprocess.run(line, capture_output=True, text=True, encoding="utf-8", check=False)


@pytest.fixture(scope="module")
def whole(server):
    return backtest.run(server.client, REQUEST)


def test_the_command_goes_on_from_a_saved_piece(server, whole, tmp_path):
    saved = tmp_path / "saved.json"
    saved.write_bytes(printing.to_json(server.client.run_backtest(REQUEST | {"piece_period_count": 2})))
    done = command(server, EXAMPLE, "--save", saved, "--json", "--progress")
    assert json.loads(done.stdout) == json.loads(saved.read_bytes()) == printing.to_dict(whole)
    assert "2/3 periods" in done.stderr and "3/3 periods" in done.stderr and "0/" not in done.stderr
    assert list(tmp_path.iterdir()) == [saved]


def test_the_command_prints_tables_and_no_control_characters(server, tmp_path):
    case = tmp_path / "case.json"
    case.write_text(json.dumps(REQUEST).replace("scaled forecast", "old\\u001b[2J way"))
    done = command(server, case)
    assert (done.returncode, "\x1b" in done.stdout) == (0, False)
    assert "Less old[2J way, with 95% intervals" in done.stdout
    assert "short_run_count" in done.stdout


def test_the_command_writes_over_no_other_file(server, tmp_path):
    (other := tmp_path / "other.json").write_text('{"mine": 1}')
    done = command(server, EXAMPLE, "--save", other)
    assert (done.returncode, other.read_text()) == (2, '{"mine": 1}')
    assert "holds no reply of a backtest" in done.stderr


def test_the_tables_agree_with_each_other(whole):
    summary, days = backtest.summary(whole), backtest.periods(whole, time_zone="Europe/Oslo")
    assert list(summary.index) == ["scaled forecast", "stochastic", "foresight"]
    assert days.loc["stochastic"].index[0] == pd.Timestamp("2026-01-05", tz="Europe/Oslo")
    assert days.loc["stochastic", "income"].sum() == pytest.approx(summary.loc["stochastic", "income"])
    row = backtest.comparisons(whole).loc[("foresight", "total_value")]
    assert row["baseline"] + row["difference"] == pytest.approx(summary.loc["foresight", "total_value"])
    assert row["low"] < row["difference"] < row["high"]
