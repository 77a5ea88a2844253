"""A small server under more than it can take: the queue, sizes, memory, and the SDK's retries."""

import asyncio
import gzip
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import grpc
import pytest

import headrace
from headrace_service.api.limits import MAX_DEPTH, MAX_PARTS
from tests.api.harness import PATIENCE, STAND_IN, as_error, eventually, hold, holder, running

LIMIT = 4 * 2**20
OPTIMAL = "STATUS_OPTIMAL"


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    settings = {"max_waiting": 1, "memory_bytes": "600MiB", "max_request_bytes": LIMIT}
    with running(STAND_IN, tmp_path_factory.mktemp("small"), **settings) as server:
        yield server


@contextmanager
def occupied(server, folder, *calls):
    """Sends held calls one by one. Gives their futures, which end after the block."""

    def in_hand():
        return server.metric("headrace_workers_busy") + server.metric("headrace_calls_waiting")

    futures = []
    with ThreadPoolExecutor(len(calls)) as threads:
        try:
            for count, name in enumerate(calls, 1):
                futures.append(threads.submit(server.call, "rest", name, hold(folder)))
                eventually(lambda count=count: in_hand() == count)
            yield futures
        finally:
            (folder / "release").touch()


def test_past_the_queue_comes_a_time_to_retry(small, tmp_path):
    with occupied(small, tmp_path, *["SolveMidTerm"] * 3) as held:
        for transport in ("grpc", "rest"):
            for send in (small.call, lambda *arguments: small.stream(*arguments, id)):
                with pytest.raises(headrace.OverloadedError, match="queue is full") as error:
                    send(transport, "SolveMidTerm", {})
                assert error.value.code == grpc.StatusCode.RESOURCE_EXHAUSTED
                assert error.value.retry_after > 0
        reply = small.http.post("/v1/SolveMidTerm", json={})
        assert (reply.status_code, int(reply.headers["retry-after"]) >= 1) == (429, True)
        assert small.http.get("/readyz").is_success
    assert [call.result()["report"]["status"] for call in held] == [OPTIMAL] * 3


def test_a_bid_runs_with_all_cores_while_everything_else_is_full(small, tmp_path, transport):
    with occupied(small, tmp_path, "RunBacktest", "SolveMidTerm", "RunBacktest"):
        assert small.call(transport, "OptimizeBids", {})["report"]["objective_value"] == 2


def test_backtests_leave_a_worker_free(small, tmp_path):
    with occupied(small, tmp_path, "RunBacktest", "RunBacktest") as held:
        assert small.metric("headrace_calls_waiting") == 1
        assert small.call("grpc", "SolveMidTerm", {})["report"]["status"] == OPTIMAL
    assert [call.exception() for call in held] == [None, None]


def test_a_more_urgent_call_takes_a_backtests_place(small, tmp_path):
    with (
        ThreadPoolExecutor() as threads,
        occupied(small, tmp_path, "SolveMidTerm", "SolveMidTerm", "RunBacktest") as held,
    ):
        urgent = threads.submit(small.call, "grpc", "SolveMidTerm", {})
        assert isinstance(held[2].exception(PATIENCE), headrace.OverloadedError)
    assert urgent.result()["report"]["status"] == OPTIMAL


def test_a_call_does_not_wait_past_its_time_limit(small, tmp_path, transport):
    with (
        occupied(small, tmp_path, "SolveMidTerm", "SolveMidTerm"),
        pytest.raises(headrace.OverloadedError, match="No worker came free"),
    ):
        small.call(transport, "SolveMidTerm", {"options": {"timeLimit": "0.05s"}})


def test_the_sdk_waits_out_a_full_queue(small, tmp_path):
    refused = 'headrace_setbacks_total{call="SolveMidTerm",reason="overloaded"}'
    with headrace.Client(small.address) as client, ThreadPoolExecutor() as threads:
        with occupied(small, tmp_path, *["SolveMidTerm"] * 3):
            before, call = small.metric(refused), threads.submit(client.solve_mid_term, {}, PATIENCE)
            eventually(lambda: small.metric(refused) > before)
        assert call.result().report.objective_value > 0


@pytest.mark.parametrize("asynchronous", [False, True])
def test_the_sdk_sends_a_call_again_when_its_worker_dies(small, tmp_path, asynchronous):
    async def send_async(request):
        async with headrace.AsyncClient(small.address) as client:
            return await client.solve_mid_term(request)

    with headrace.Client(small.address) as client:
        request = hold(tmp_path, "crash once")
        reply = asyncio.run(send_async(request)) if asynchronous else client.solve_mid_term(request)
    assert reply.report.status == reply.report.STATUS_OPTIMAL
    request_id = small.logged(reason="worker_died")[-1]["request_id"]
    assert [line["code"] for line in small.logged(request_id=request_id)] == ["INTERNAL", "OK"]


def test_the_sdk_takes_turns_among_replicas(small, stand_in):
    sample = 'headrace_calls_total{call="SolveMidTerm",code="OK",transport="grpc"}'
    before = {server.address: server.metric(sample) for server in (small, stand_in)}
    with headrace.Client(f"ipv4:{small.address},{stand_in.address}") as client:
        assert eventually(
            lambda: (
                client.solve_mid_term({}) and all(it.metric(sample) > before[it.address] for it in (small, stand_in))
            )
        )


@pytest.mark.parametrize("order", ["fill", "allocate"])
def test_running_out_of_memory_fails_only_that_call(small, tmp_path, transport, order):
    with occupied(small, tmp_path, "SolveMidTerm") as (held,):
        holder(tmp_path)
        with pytest.raises(headrace.ResourceExhaustedError, match=r"needs more memory .* 600 MiB") as error:
            small.call(transport, "SolveMidTerm", {"options": {"solver": order}})
        assert error.value.retry_after is None
    assert held.result()["report"]["status"] == OPTIMAL


def test_a_request_past_the_size_limit_is_refused(small, transport):
    with pytest.raises(headrace.ResourceExhaustedError, match=str(LIMIT)) as error:
        small.call(transport, "SolveMidTerm", {"options": {"solver": "x" * LIMIT}})
    assert not isinstance(error.value, headrace.OverloadedError)


def test_the_size_limit_holds_without_a_stated_length(small):
    assert small.http.post("/v1/SolveMidTerm", content=iter([b" " * 2**20] * 5)).status_code == 413


def test_the_size_limit_holds_once_decompressed(small):
    reply = small.http.post(
        "/v1/SolveMidTerm", content=gzip.compress(b" " * 8 * LIMIT, 1), headers={"Content-Encoding": "gzip"}
    )
    assert reply.status_code == 413
    with headrace.Client(small.address, compress=True) as client, pytest.raises(headrace.ResourceExhaustedError):
        client.solve_mid_term({"options": {"solver": "x" * 2 * LIMIT}})


def test_compressed_messages_pass_each_way(small):
    body = gzip.compress(b'{"forecast": {"price_per_mwh": {"values": [1.5]}}, "options": {"seed": 100000}}')
    reply = small.http.post("/v1/SolveMidTerm", content=body, headers={"Content-Encoding": "GZIP"})
    assert reply.headers["content-encoding"] == "gzip"
    assert reply.json()["schedules"][0]["net_power_mw"] == [1.5] * 100_000
    headers = {"Content-Encoding": "gzip", "Accept-Encoding": "gzip;q=0"}
    assert "content-encoding" not in small.http.post("/v1/SolveMidTerm", content=body, headers=headers).headers
    with headrace.Client(small.address, compress=True) as client:
        assert len(client.solve_mid_term({"forecast": {"price_per_mwh": {"values": [1.5] * 9999}}}).schedules) == 1


@pytest.mark.parametrize(
    ("body", "coding"),
    [(b"{}", "gzip"), (gzip.compress(b"{}")[:-3], "gzip"), (gzip.compress(b"{}") + b"x", "gzip"), (b"{}", "br")],
    ids=["plain", "cut", "trailing", "brotli"],
)
def test_a_body_that_is_not_as_compressed_as_it_says_is_refused(small, body, coding):
    reply = small.http.post("/v1/SolveMidTerm", content=body, headers={"Content-Encoding": coding})
    assert reply.status_code == 400
    assert "gzip" in reply.json()["error"]["message"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('{"a":' * (MAX_DEPTH + 1) + "1" + "}" * (MAX_DEPTH + 1), "nested too deeply"),
        ("[" * 500_000, "nested too deeply"),
        ('{"watercourse": {"reservoirs": [' + "{}," * MAX_PARTS + "{}]}}", "1,000,000 objects"),
    ],
    ids=["deep", "endless", "many"],
)
def test_json_that_would_swell_is_refused_within_the_memory(small, text, words):
    error = as_error(small.http.post("/v1/SolveMidTerm", content=text).json())
    assert (error.faults[0].reason, words in str(error)) == ("TOO_LARGE", True)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_brackets_in_text_are_not_nesting(small, encoding):
    text = '{"options": {"solver": "\\\\\\"' + "[\u225b" * 200 + '"}}'
    assert small.http.post("/v1/SolveMidTerm", content=text.encode(encoding)).is_success


def test_a_binary_message_that_would_swell_is_refused_within_the_memory(small):
    reservoirs = b"\x0a\x00" * (MAX_PARTS + 1)
    request = headrace.v1.SolveMidTermRequest(watercourse=headrace.v1.Watercourse.FromString(reservoirs))
    with pytest.raises(headrace.InvalidRequestError, match="1,000,000 objects"):
        small.client.solve_mid_term(request)


def test_a_request_that_never_arrives_is_given_up(small):
    head = b"POST /v1/SolveMidTerm HTTP/1.1\r\nHost: x\r\nHeadrace-Timeout: 0.05\r\nContent-Length: 9\r\n\r\n{"
    with socket.create_connection(("127.0.0.1", small.http.base_url.port), PATIENCE) as connection:
        connection.sendall(head)
        assert connection.recv(12) == b"HTTP/1.1 504"
