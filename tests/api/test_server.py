"""The server as a process: replies, workers, probes, limits and stopping."""

import asyncio
import contextlib
import os
import re
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase

import headrace
from headrace import schema
from tests.api.harness import PATIENCE, ROOT, STAND_IN, environment, eventually, has_ended, hold, holder, running

DIED = 'headrace_worker_restarts_total{reason="died"}'


def test_a_reply_is_snake_case_with_zeros_and_comes_from_a_worker(stand_in, transport):
    reply = stand_in.call(transport, "SolveMidTerm", {"forecast": {"pricePerMwh": {"values": [0, 2.5]}}})
    assert reply["schedules"][0]["net_power_mw"] == [0, 2.5]
    assert reply["report"]["status"] == "STATUS_OPTIMAL"
    assert reply["report"]["market_revenue"] == 0
    assert "relative_gap" not in reply["report"]
    assert int(reply["report"]["warnings"][0]) != stand_in.process.pid


def test_a_million_numbers_pass_each_way(stand_in, transport):
    values = [number / 7 for number in range(1_000_000)]
    reply = stand_in.call(transport, "SolveMidTerm", {"forecast": {"price_per_mwh": {"values": values}}})
    assert reply["schedules"][0]["net_power_mw"] == values


def test_the_budget_ends_before_the_deadline(stand_in):
    assert 0 < stand_in.client.solve_mid_term({}, timeout=100).report.bound < 100
    assert stand_in.client.solve_mid_term({}).report.bound == float("inf")


def test_a_running_call_blocks_nothing_and_shares_the_cores(stand_in, transport, tmp_path):
    with ThreadPoolExecutor() as threads:
        held = threads.submit(stand_in.call, transport, "SolveMidTerm", hold(tmp_path))
        try:
            holder(tmp_path)
            assert stand_in.metric("headrace_workers_busy") == 1
            assert stand_in.call(transport, "SolveMidTerm", {})["report"]["objective_value"] == 1
        finally:
            (tmp_path / "release").touch()
        assert held.result()["report"]["objective_value"] == 2


def test_a_dead_worker_fails_only_its_own_call(stand_in, transport, tmp_path):
    restarts = stand_in.metric(DIED)
    with ThreadPoolExecutor() as threads:
        held = threads.submit(stand_in.call, transport, "SolveMidTerm", hold(tmp_path))
        try:
            holder(tmp_path)
            with pytest.raises(headrace.InternalError, match="worker that ran SolveMidTerm died"):
                stand_in.call(transport, "SolveMidTerm", {"options": {"solver": "crash"}})
            assert stand_in.call(transport, "SolveMidTerm", {})["report"]["status"] == "STATUS_OPTIMAL"
        finally:
            (tmp_path / "release").touch()
        assert held.result()["report"]["status"] == "STATUS_OPTIMAL"
    assert stand_in.metric(DIED) == restarts + 1


def test_a_cancelled_grpc_call_stops_its_solve(stand_in, tmp_path):
    async def cancel():
        async with headrace.AsyncClient(stand_in.address) as client:
            call = asyncio.create_task(client.solve_mid_term(hold(tmp_path)))
            pid = await asyncio.to_thread(holder, tmp_path)
            call.cancel()
            return pid

    pid = asyncio.run(cancel())
    assert eventually(lambda: has_ended(pid))


def test_a_missed_deadline_frees_the_worker(stand_in, tmp_path):
    with contextlib.suppress(headrace.DeadlineExceededError):  # On a busy machine the reply may come too late.
        report = stand_in.client.solve_mid_term(hold(tmp_path), timeout=0.2).report
        assert report.status == report.STATUS_NO_SOLUTION
    assert eventually(lambda: stand_in.metric("headrace_workers_busy") == 0)


def test_probes_health_and_reflection(stand_in):
    assert stand_in.address.startswith("127.0.0.1:")
    assert [stand_in.http.get(path).status_code for path in ("/healthz", "/readyz")] == [200, 200]
    with grpc.insecure_channel(stand_in.address) as channel:
        for service in ("", schema.SERVICE.full_name):
            health = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(service=service))
            assert health.status == health.SERVING
        reflected = ProtoReflectionDescriptorDatabase(channel)
        assert schema.SERVICE.full_name in reflected.get_services()
        assert reflected.FindFileContainingSymbol("headrace.v1.Bids").name == "headrace/v1/bids.proto"


def test_metrics_count_calls_and_hold_no_callers_text(stand_in, transport):
    sample = f'headrace_calls_total{{call="SolveMidTerm",code="OK",transport="{transport}"}}'
    before = stand_in.metric(sample)
    stand_in.call(transport, "SolveMidTerm", {})
    missing = stand_in.http.post("/v1/Nonesuch")
    assert missing.status_code == 404
    assert "/v1/SolveMidTerm" in missing.json()["error"]["message"]
    assert stand_in.metric(sample) == before + 1
    text = stand_in.http.get("/metrics").text
    assert "Nonesuch" not in text
    assert all(line.startswith(("#", "headrace_")) for line in text.splitlines())


def test_the_docs_page_needs_no_other_host(stand_in):
    page = stand_in.http.get("/docs").text
    links = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert len(links) >= 2
    assert all(link.startswith("/") and not link.startswith("//") for link in links)
    assert all(stand_in.http.get(link).is_success for link in links)
    assert "/v1/OptimizeBids" in stand_in.http.get("/openapi.json").json()["paths"]


def test_a_killed_server_leaves_no_solve_running(tmp_path):
    with running(STAND_IN, tmp_path) as server, ThreadPoolExecutor() as threads:
        held = threads.submit(server.call, "grpc", "SolveMidTerm", hold(tmp_path))
        pid = holder(tmp_path)
        os.kill(server.process.pid, signal.SIGKILL)
        assert isinstance(held.exception(), headrace.UnavailableError)
        assert eventually(lambda: has_ended(pid))


@pytest.mark.parametrize("name", ["http", "grpc"])
def test_a_port_in_use_is_named(stand_in, name):
    port = stand_in.http.base_url.port if name == "http" else stand_in.address.split(":")[1]
    settings = environment(**{f"{name}_port": port})
    second = subprocess.run(STAND_IN, cwd=ROOT, env=settings, capture_output=True, text=True, timeout=PATIENCE)
    assert second.returncode == 1
    assert f"Give another --{name}-port" in second.stderr
    assert "Traceback" not in second.stderr
