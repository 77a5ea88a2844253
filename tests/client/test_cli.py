"""The command, as a process."""

import json
import socket
import subprocess
import sys

import pytest

from headrace import printing, v1
from headrace_service.api.examples import EXAMPLES
from tests.api.harness import PATIENCE, environment
from tests.client.test_orders import bids, period

# The command, with a solver that prints through C's buffers and through Python's.
NOISY = """
import ctypes, sys
from headrace import cli, local, v1
def call(self, *arguments, **options):
    ctypes.CDLL(None).printf(b"from C")
    print("from Python")
    return v1.ValidateResponse()
local.LocalClient.call = call
sys.exit(cli.main(["run", "Validate", "-"]))
"""


def python(*arguments, stdin=""):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, input=stdin, env=environment(), capture_output=True, text=True, timeout=PATIENCE)


def headrace(*arguments, stdin=""):
    return python("-m", "headrace", *arguments, stdin=stdin)


def test_run_solves_in_process(tmp_path):
    path = tmp_path / "request.json"
    path.write_text(json.dumps(EXAMPLES["SolveMidTerm"]), encoding="utf-16")
    done = headrace("run", "SolveMidTerm", path)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["schedules"][0]["net_power_mw"] == pytest.approx([0, 0, 45, 45])


def test_run_warns_of_a_blank_power_in_a_curve(server):
    request = json.dumps(EXAMPLES["AllocateProduction"]).replace('"power_mw": 17', '"power_mw": null')
    done = headrace("run", "AllocateProduction", "-", "--server", server.address, stdin=request)
    assert "points[0].power_mw is 0 or not set, at 20 m3/s" in json.loads(done.stdout)["report"]["warnings"][0]


def test_run_validates_a_calls_own_request(server):
    request = json.dumps(EXAMPLES["OptimizeBids"])
    done = headrace("run", "OptimizeBids", "-", "--validate", "--server", server.address, stdin=request)
    assert json.loads(done.stdout)["size"]["scenario_count"] == 2


def test_run_says_when_no_service_answers():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        done = headrace("run", "Validate", "-", "--server", f"127.0.0.1:{unheard.getsockname()[1]}", stdin="{}")
    assert done.returncode == 1
    assert "Is `headrace serve` running" in done.stderr


def test_run_calls_a_server(stand_in):
    request = '{"forecast": {"price_per_mwh": {"values": [3]}}}'
    done = headrace("run", "solve-mid-term", "-", "--server", stand_in.address, "--timeout", 60, stdin=request)
    reply = json.loads(done.stdout)
    assert reply["schedules"][0]["net_power_mw"] == [3]
    assert reply["report"]["bound"] < 60


def test_run_keeps_a_solvers_output_off_stdout():
    done = python("-c", NOISY, stdin="{}")
    assert json.loads(done.stdout) == {"warnings": []}
    assert "from C" in done.stderr
    assert "from Python" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "stdin", "words"),
    [
        (["run", "Validate", "missing.json"], "", "missing.json cannot be read"),
        (["run", "Validate", "-"], "{'a': 1}", "standard input is not JSON at line 1, column 2"),
        (["run", "Validate", "-"], "[]", "holds a list"),
        (["run", "Solve", "-"], "", "SolveMidTerm"),
        (["run", "BuildScenarioTree", "-"], "{}", "stages is empty"),
        (["run", "Validate", "-", "--retries", "2"], "{}", "with --server"),
        (["run", "Validate", "-", "--server", "http://127.0.0.1:8080"], "{}", "host:port"),
        (["serve", "--workers", 0], "", "--workers is 0"),
        (["matrix", "-"], "{}", "no curves"),
    ],
)
def test_what_cannot_be_used_is_explained(arguments, stdin, words):
    done = headrace(*arguments, stdin=stdin)
    assert (done.returncode, done.stdout) == (2, "")
    assert words in done.stderr
    assert "Traceback" not in done.stderr


def test_orders_and_matrix_from_a_reply(tmp_path):
    start = "2026-10-25T00:00+02:00"
    day = bids(start, blocks=[{"period": period(start, 15, 1), "volume_mw": 4}])
    reply = printing.to_json(v1.OptimizeBidsResponse(bids=day)).decode()
    (ids := tmp_path / "ids.txt").write_text("a\r\nb\r\n\r\n", encoding="utf-8-sig")
    made = json.loads(
        headrace("orders", "-", "--portfolio", "P", "--area", "NO2", "--contract-ids", ids, stdin=reply).stdout
    )
    assert [curve["contractId"] for curve in made["curve_order"]["curves"]] == ["a", "b"]
    assert made["block_order"]["blocks"][0]["periods"] == [{"contractId": "b", "volume": -4}]
    matrix = headrace("matrix", "-", "--time-zone", "UTC", stdin=reply)
    assert matrix.stdout.splitlines()[1].startswith("2026-10-24T22:00:00+00:00,")
    assert "also have blocks" in matrix.stderr
