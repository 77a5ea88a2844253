"""Mixed calls from many clients over two replicas, while workers are killed and one replica restarts.

Each answer is compared with the one that this process gives. It exits with 1 if any is wrong or lost.
"""

import argparse
import contextlib
import http.client
import json
import random
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import psutil

import headrace
from benchmarks.harness import Json, print_row
from benchmarks.replicas import PATIENCE, Replica, milliseconds, probe, send
from headrace import printing
from headrace_service.api.examples import EXAMPLES

_MIX = {"SolveMidTerm": 35, "AllocateProduction": 25, "Validate": 20, "ComputeWaterValues": 12, "OptimizeBids": 4}
_MIX |= {"OptimizeDecisionRules": 1, "BuildScenarioTree": 3}
# The last is more than the lake holds, so that request is refused.
_VOLUMES = (0.2, 0.5, 1, 3, 5, 9, 11)
_WAYS = ("grpc", "grpc", "stream", "rest")
_CALLS_BETWEEN_KILLS, _MEMORY_SAMPLES, _REST_ATTEMPTS = 50, 5, 50


@dataclass(frozen=True)
class Case:
    call: str
    request: Json
    expected: Any


def cases(call: str) -> list[Case]:
    """Requests that differ, so that an answer that went to another caller would show."""
    text, local = json.dumps(EXAMPLES[call]), headrace.LocalClient()
    texts = dict.fromkeys(text.replace('{"Lake": 5}', json.dumps({"Lake": volume})) for volume in _VOLUMES)
    return [Case(call, request, over_sdk(local, call, request)) for request in map(json.loads, texts)]


def comparable(reply: Json) -> Json:
    reply.get("report", {}).pop("solve_time", None)
    return reply


def over_sdk(client: headrace.BaseClient, call: str, request: Json, *, stream: bool = False) -> Any:
    try:
        return comparable(printing.to_dict(client.call(call, request, PATIENCE, on_progress=id if stream else None)))
    except headrace.InvalidRequestError as error:
        return [fault.field for fault in error.faults]


def over_rest(replicas: list[Replica], case: Case) -> Any:
    """As a load balancer that retries would."""
    for _ in range(_REST_ATTEMPTS):
        with (
            contextlib.suppress(OSError, http.client.HTTPException),
            contextlib.closing(random.choice(replicas).connect()) as connection,
        ):
            status, body = send(connection, f"/v1/{case.call}", json.dumps(case.request).encode())
            if status == 200:
                return comparable(body)
            if status == 400:
                return [each["field"] for each in body["error"]["details"][0]["field_violations"]]
            if status not in (429, 503) and "died" not in body["error"]["message"]:
                break
        time.sleep(0.1)
    raise headrace.UnavailableError("No replica answered.")


class Soak:
    def __init__(self, replicas: list[Replica], calls: list[Case], seconds: float) -> None:
        self.replicas, self.left, self.count, self.end = replicas, calls, len(calls), time.monotonic() + seconds
        self.outcomes: list[str] = []
        self.kills, self.probes, self.memory = 0, list[float](), list[tuple[float, float]]()

    @property
    def going(self) -> bool:
        return bool(self.left) and time.monotonic() < self.end

    def call(self, way: str) -> None:
        with headrace.Client("ipv4:" + ",".join(it.address for it in self.replicas)) as client:
            while self.going:
                case = self.left.pop()
                try:
                    if way == "rest":
                        found = over_rest(self.replicas, case)
                    else:
                        found = over_sdk(client, case.call, case.request, stream=way == "stream")
                    self.outcomes.append("right" if found == case.expected else f"wrong {case.call}")
                except headrace.HeadraceError as error:
                    self.outcomes.append(f"lost ({error.message[:40]})")

    def kill_workers(self) -> None:
        while self.going:
            due = len(self.outcomes) >= (self.kills + 1) * _CALLS_BETWEEN_KILLS
            if due and (busy := random.choice(self.replicas).workers(busy=True)):
                with contextlib.suppress(psutil.NoSuchProcess):
                    busy[0].kill()
                    self.kills += 1
            time.sleep(0.05)

    def restart(self) -> None:
        while self.going and len(self.outcomes) < self.count // 3:
            time.sleep(0.05)
        self.replicas[1].stop()
        self.replicas[1].start()

    def watch(self) -> None:
        """Of the replica that runs throughout."""
        with contextlib.closing(self.replicas[0].connect()) as connection:
            while self.going:
                self.probes.append(probe(connection))
                if len(self.outcomes) >= (len(self.memory) + 1) * self.count / _MEMORY_SAMPLES:
                    self.memory.append(self.replicas[0].megabytes())
                time.sleep(0.05)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--calls", type=int, default=2000)
    parser.add_argument("--clients", type=int, default=16)
    parser.add_argument("--seconds", type=float, default=600, help="begin no call after this long")
    options, draw = parser.parse_args(), random.Random(0)
    known = {call: cases(call) for call in _MIX}
    calls = [draw.choice(known[call]) for call in draw.choices(list(_MIX), list(_MIX.values()), k=options.calls)]
    with Replica(workers=2, max_waiting=6) as first, Replica(workers=2, max_waiting=6) as second:
        soak, started = Soak([first, second], calls, options.seconds), time.monotonic()
        with ThreadPoolExecutor(options.clients + 3) as threads:
            jobs = [threads.submit(soak.call, _WAYS[at % len(_WAYS)]) for at in range(options.clients)]
            for job in (*jobs, *map(threads.submit, (soak.kill_workers, soak.restart, soak.watch))):
                job.result()
        seconds, memory = time.monotonic() - started, [*soak.memory, first.megabytes()]
        samples = [
            line.split() for line in send(first.connect(), "/metrics")[1].splitlines() if "setbacks_total{" in line
        ]
    setbacks = Counter(name.split('"')[-2] for name, count in samples for _ in range(int(float(count))))
    print_row(
        "answers", **{name: str(count) for name, count in Counter(soak.outcomes).items()}, within=f"{seconds:.0f} s"
    )
    print_row("trouble", workers_killed=str(soak.kills), replicas_restarted="1")
    print_row("calls on the first replica", **{name: str(count) for name, count in setbacks.items()})
    server, whole = (" ".join(f"{it:.0f}" for it in each) for each in zip(*memory, strict=True))
    print_row("its MB after each fifth", server=server, with_workers=whole)
    print_row("its readiness probe", answers_in=milliseconds(soak.probes))
    sys.exit(soak.outcomes != ["right"] * options.calls)


if __name__ == "__main__":
    main()
