"""Streams, solves that overrun, callers that leave, and a server that stops."""

import asyncio
import socket
from concurrent.futures import ThreadPoolExecutor

import grpc
import httpx
import orjson
import pytest

import headrace
from headrace import cli, schema, streaming, v1
from headrace_service.api import envelopes
from headrace_service.api.jobs import STOPPED, STOPPED_EMPTY
from tests.api.harness import PATIENCE, STAND_IN, eventually, has_ended, hold, holder, running

OVERRAN = 'headrace_setbacks_total{call="SolveMidTerm",reason="overran"}'


class Left(Exception):
    pass


def test_every_call_has_a_streaming_form():
    assert set(streaming.FIELDS) == set(schema.SERVICE.methods_by_name), "Add the call to both oneofs of stream.proto."
    for call, field in streaming.FIELDS.items():
        request = schema.request_type(call)()
        assert envelopes.unwrap(streaming.wrap(call, request).SerializeToString()) == (call, b"")
        assert type(getattr(v1.StreamResponse(), field)) is schema.response_type(call)


@pytest.mark.parametrize("size", [0, 1, 120, 130, 20_000, 3_000_000])
def test_a_reply_of_any_size_is_wrapped_as_protobuf_would(size):
    reply = v1.ValidateResponse(warnings=["w" * size] if size else [])
    expected = v1.StreamResponse(validate=reply).SerializeToString()
    assert envelopes.wrap("Validate", reply.SerializeToString()) == expected


def test_a_stream_has_progress_heartbeats_and_then_the_reply(stand_in, transport, tmp_path):
    seen = []

    def watch(progress):
        seen.append(progress)
        if sum(each["has_answer"] for each in seen) == 2:  # Nothing changes between these two.
            (tmp_path / "release").touch()

    reply = stand_in.stream(transport, "SolveMidTerm", hold(tmp_path, "keep", time_limit="100s"), watch)
    assert reply["report"]["status"] == "STATUS_OPTIMAL"
    assert (seen[0]["stage"], seen[0]["has_answer"]) == ("waiting", False)
    last = {"stage": "improving", "done": 0.25, "relative_gap": 0.5, "has_answer": True}
    assert last.items() <= seen[-1].items()
    assert float(seen[-1]["time_limit"][:-1]) == pytest.approx(100, abs=0.01)
    elapsed = [float(each["elapsed"][:-1]) for each in seen]
    assert elapsed == sorted(elapsed)


def test_a_stream_ends_with_the_calls_own_error(stand_in, transport):
    with pytest.raises(headrace.InvalidRequestError) as error:
        stand_in.stream(transport, "SolveMidTerm", {"forecast": {"inflows_m3s": {"a\n\nevent: reply": {}}}}, id)
    assert [fault.field for fault in error.value.faults] == ['forecast.inflows_m3s["a\\n\\nevent: reply"]']


@pytest.mark.parametrize("body", [b"", b"\x12\x00\x1a\x00", b"\x10\x01", b"\xff", b"\xfa\x07\x00"])
def test_a_stream_needs_exactly_one_call(stand_in, body):
    with grpc.insecure_channel(stand_in.address) as channel, pytest.raises(grpc.RpcError) as error:
        list(channel.unary_stream("/headrace.v1.StreamService/Stream")(body))
    assert error.value.code() == grpc.StatusCode.INVALID_ARGUMENT
    assert "Set one of solve_mid_term" in error.value.details()


def test_the_async_client_streams(stand_in):
    async def stream(seen):
        async with headrace.AsyncClient(stand_in.address, compress=True) as client:
            request = {"forecast": {"price_per_mwh": {"values": [7]}}}
            return await client.call("SolveMidTerm", request, on_progress=seen.append)

    assert asyncio.run(stream(seen := [])).schedules[0].net_power_mw == [7]
    assert seen[0].stage == "waiting"


def test_the_command_line_draws_a_bar(stand_in, tmp_path, capfd, monkeypatch):
    (tmp_path / "request.json").write_bytes(orjson.dumps(hold(tmp_path, "keep")))
    monkeypatch.setattr(cli, "_reserve_stdout", lambda: (tmp_path / "reply.json").open("wb"))
    monkeypatch.setattr(cli.signal, "signal", lambda *_: None)
    command = ["run", "SolveMidTerm", str(tmp_path / "request.json"), "--server", stand_in.address, "--progress"]
    with ThreadPoolExecutor() as threads:
        done = threads.submit(cli.main, command)
        try:
            bar = eventually(lambda: "gap" in (text := capfd.readouterr().err) and text)
        finally:
            (tmp_path / "release").touch()
    assert "SolveMidTerm |" in bar
    assert "improving, gap 50.00%" in bar
    assert done.result() == 0
    assert orjson.loads((tmp_path / "reply.json").read_bytes())["report"]["status"] == "STATUS_OPTIMAL"


def overrun(call):
    """A machine may be too busy for the answer to be kept in a short time, so the time grows until it is."""
    for seconds in (1, 4, 16, 64):
        try:
            if (report := call(seconds)["report"])["status"] != "STATUS_NO_SOLUTION":
                return report
        except headrace.DeadlineExceededError:
            continue
    raise AssertionError("No answer was kept.")


def test_a_solver_that_overruns_is_killed_and_its_last_answer_returned(stand_in, transport, tmp_path):
    before = stand_in.metric(OVERRAN)
    report = overrun(lambda it: stand_in.call(transport, "SolveMidTerm", hold(tmp_path, "keep", time_limit=f"{it}s")))
    assert (report["status"], report["objective_value"], report["warnings"]) == ("STATUS_FEASIBLE", 42, [STOPPED])
    assert eventually(lambda: has_ended(holder(tmp_path)))
    assert stand_in.metric(OVERRAN) > before
    assert stand_in.call(transport, "SolveMidTerm", {})["report"]["status"] == "STATUS_OPTIMAL"


def test_the_last_answer_comes_before_the_callers_deadline(stand_in, transport, tmp_path):
    def call(seconds):
        request = hold(tmp_path, "keep")
        if transport == "grpc":
            return headrace.printing.to_dict(stand_in.client.solve_mid_term(request, timeout=seconds + 0.5))
        return stand_in.http.post("/v1/SolveMidTerm", json=request, headers={"Headrace-Timeout": str(seconds)}).json()

    assert overrun(call)["objective_value"] == 42


def test_an_overrun_with_no_answer_says_so(stand_in, tmp_path):
    report = stand_in.call("rest", "SolveMidTerm", hold(tmp_path, time_limit="0.01s"))["report"]
    assert (report["status"], report["warnings"]) == ("STATUS_NO_SOLUTION", [STOPPED_EMPTY])


def test_a_time_limit_bounds_the_budget_but_not_a_backtests(stand_in):
    request = {"options": {"time_limit": "100s"}}
    assert 0 < stand_in.client.solve_mid_term(request).report.bound < 100
    assert stand_in.client.call("RunBacktest", request).warnings == ["inf"]


@pytest.mark.parametrize("timeout", ["soon", "0", "-1", "nan", "inf"])
def test_a_timeout_that_is_no_time_is_refused(stand_in, timeout):
    reply = stand_in.http.post("/v1/SolveMidTerm", json={}, headers={"Headrace-Timeout": timeout})
    assert reply.status_code == 400
    assert f'Headrace-Timeout is "{timeout}"' in reply.json()["error"]["message"]


def test_leaving_a_stream_stops_its_solve(stand_in, transport, tmp_path):
    def leave(progress):
        if progress["stage"] == "improving":
            holder(tmp_path)
            raise Left

    with pytest.raises(Left):
        stand_in.stream(transport, "SolveMidTerm", hold(tmp_path, "keep", time_limit="600s"), leave)
    assert eventually(lambda: has_ended(holder(tmp_path)))


def test_closing_a_rest_connection_stops_its_solve(stand_in, tmp_path):
    body = orjson.dumps(hold(tmp_path, time_limit="600s"))
    head = f"POST /v1/SolveMidTerm HTTP/1.1\r\nHost: x\r\nX-Request-Id: gone\r\nContent-Length: {len(body)}\r\n\r\n"
    with socket.create_connection(("127.0.0.1", stand_in.http.base_url.port)) as connection:
        connection.sendall(head.encode() + body)
        pid = holder(tmp_path)
    assert eventually(lambda: has_ended(pid))
    assert eventually(lambda: stand_in.logged(request_id="gone", code="CANCELLED"))


def test_sigterm_turns_readiness_off_and_lets_running_calls_answer(tmp_path):
    with running(STAND_IN, tmp_path) as server, ThreadPoolExecutor() as threads:
        calls = [threads.submit(server.call, it, "SolveMidTerm", hold(tmp_path / it)) for it in ("grpc", "rest")]
        pids = [holder(tmp_path / it) for it in ("grpc", "rest")]
        server.process.terminate()
        try:
            eventually(lambda: server.http.get("/readyz").status_code == 503)
            assert server.http.get("/healthz").status_code == 200
            for transport in ("grpc", "rest"):
                with pytest.raises(headrace.UnavailableError):
                    server.call(transport, "SolveMidTerm", {})
        finally:
            for transport in ("grpc", "rest"):
                (tmp_path / transport / "release").touch()
        assert [call.result()["report"]["status"] for call in calls] == ["STATUS_OPTIMAL"] * 2
        assert server.process.wait(PATIENCE) == 0
        assert eventually(lambda: all(map(has_ended, pids)))
        assert server.logged(level="error") == []
        with pytest.raises(httpx.TransportError):
            server.http.get("/healthz")


def test_calls_that_outlast_the_shutdown_get_their_last_answer_or_may_be_sent_again(tmp_path):
    with running(STAND_IN, tmp_path, shutdown_seconds=0, workers=4) as server, ThreadPoolExecutor(4) as threads:
        seen = {"grpc": [], "rest": []}
        kept = [
            threads.submit(server.stream, it, "SolveMidTerm", hold(tmp_path, "keep"), seen[it].append) for it in seen
        ]
        bare = [threads.submit(server.call, it, "SolveMidTerm", hold(tmp_path / it)) for it in seen]
        eventually(lambda: all(holder(tmp_path / it) and seen[it] and seen[it][-1]["has_answer"] for it in seen))
        server.process.terminate()
        assert [call.result()["report"]["objective_value"] for call in kept] == [42, 42]
        assert [type(call.exception()) for call in bare] == [headrace.UnavailableError] * 2
        assert server.process.wait(PATIENCE) == 0
