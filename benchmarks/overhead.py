"""What the service adds to a small call, and how soon it acts when a solver hangs, a caller leaves or it is full."""

import json
import statistics
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

import headrace
from benchmarks.harness import print_row
from benchmarks.replicas import PATIENCE, Replica, milliseconds, probe, send
from headrace import printing, v1
from headrace_service.demo.inputs import bids_request

_CHECKS = Path(__file__).parents[1] / "tests" / "checks" / "core"
_ROUNDS, _WARMING, _LIMIT_SECONDS = 200, 10, 4


def timed(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def small_call(replica: Replica) -> None:
    """The three ways take turns, so that the machine's mood is the same for all."""
    checks = {path.stem: json.loads(path.read_bytes()) for path in _CHECKS.glob("*.json")}
    name = min((it for it in checks if "expect" in checks[it]), key=lambda it: len(json.dumps(checks[it]["request"])))
    call, request = checks[name]["rpc"], checks[name]["request"]
    with headrace.Client(replica.address) as client, closing(replica.connect()) as connection:
        ways: dict[str, Callable[[], object]] = {
            "local": partial(headrace.LocalClient().call, call, request),
            "gRPC": partial(client.call, call, request),
            "REST": partial(send, connection, f"/v1/{call}", json.dumps(request).encode()),
        }
        rounds = [[timed(way) for way in ways.values()] for _ in range(_WARMING + _ROUNDS)][_WARMING:]
    local, grpc, rest = (statistics.median(each) * 1e3 for each in zip(*rounds, strict=True))
    print_row(
        name, in_process=f"{local:.1f} ms", gRPC_adds=f"{grpc - local:.1f} ms", REST_adds=f"{rest - local:.1f} ms"
    )


def hung_solver(replica: Replica) -> None:
    def freeze(progress: v1.Progress) -> None:
        for worker in replica.workers(busy=True) if progress.has_answer else ():
            worker.suspend()

    request = bids_request("skellefte") | {"options": {"time_limit": f"{_LIMIT_SECONDS}s"}}
    with headrace.Client(replica.address) as client:
        started = time.perf_counter()
        reply = printing.to_dict(client.call("OptimizeBids", request, on_progress=freeze))
    late, curves = time.perf_counter() - started - _LIMIT_SECONDS, len(reply.get("bids", {}).get("curves", ()))
    print_row("frozen worker", past_the_limit=f"{late:.2f} s", status=reply["report"]["status"], curves=str(curves))


def full_load(replica: Replica) -> None:
    """Two bids run and one waits. Then their callers hang up."""
    body = json.dumps(bids_request("skellefte")).encode()
    with closing(replica.connect()) as own:

        def wait_for(*lines: str) -> None:
            end = time.monotonic() + PATIENCE
            while not set(lines) <= set(send(own, "/metrics")[1].splitlines()):
                assert time.monotonic() < end

        def refused() -> None:
            assert send(own, "/v1/OptimizeBids", body)[0] == 429

        with ExitStack() as callers:
            for _ in range(3):
                callers.enter_context(closing(replica.connect())).request("POST", "/v1/OptimizeBids", body)
            wait_for("headrace_calls_waiting 1.0")
            probes, refusals = [], []
            for _ in range(100):
                time.sleep(0.02)
                probes.append(probe(own))
                refusals.append(timed(refused))
            freed = timed(callers.close) + timed(partial(wait_for, "headrace_workers_busy 0.0"))
    print_row("full load", probes=milliseconds(probes), refusals=milliseconds(refusals))
    print_row("callers hang up", workers_free_in=f"{freed * 1e3:.0f} ms")


def main() -> None:
    with Replica(workers=2, max_waiting=1) as replica:
        print_row("idle", server_and_all="{:.0f} and {:.0f} MB".format(*replica.megabytes()))
        for measure in (small_call, full_load, hung_solver):
            measure(replica)


if __name__ == "__main__":
    main()
