"""Starts a server on free loopback ports, and calls it over either transport."""

import json
import os
import re
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import httpx

import headrace
from headrace import printing

ROOT = Path(__file__).parents[2]
STAND_IN = [sys.executable, "-c", "from tests.api.stand_in import serve; serve()"]
PATIENCE = 120  # Seconds, so that a hang fails the test. Nothing is timed.
ERRORS = {kind.code.name: kind for kind in headrace.HeadraceError.__subclasses__()}


@dataclass
class Server:
    process: subprocess.Popen
    address: str
    http: httpx.Client
    client: headrace.Client
    log: Path
    probes: str | None

    def call(self, transport, name, request):
        """The reply in JSON form. A failure is raised as the SDK's error, whichever the transport."""
        if transport == "grpc":
            return printing.to_dict(self.client.call(name, request, timeout=PATIENCE))
        reply = self.http.post(f"/v1/{name}", content=json.dumps(request))
        if reply.is_success:
            return reply.json()
        raise as_error(reply.json())

    def stream(self, transport, name, request, on_progress):
        """The same as a stream. `on_progress` gets each Progress in JSON form."""
        if transport == "grpc":
            reply = self.client.call(name, request, PATIENCE, on_progress=lambda it: on_progress(printing.to_dict(it)))
            return printing.to_dict(reply)
        with self.http.stream("POST", f"/v1/{name}", json=request, headers={"Accept": "text/event-stream"}) as reply:
            if not reply.is_success:
                raise as_error(json.loads(reply.read()))
            for line in reply.iter_lines():
                if line.startswith("event: "):
                    event = line.removeprefix("event: ")
                elif line:
                    data = json.loads(line.removeprefix("data: "))
                    if event == "progress":
                        on_progress(data)
        if event == "error":
            raise as_error(data)
        assert event == "reply"
        return data

    def logged(self, **wanted):
        lines = [json.loads(line) for line in self.log.read_text().splitlines() if line.startswith("{")]
        return [line for line in lines if wanted.items() <= line.items()]

    def metric(self, sample):
        lines = self.http.get("/metrics").text.splitlines()
        return next((float(line.split()[-1]) for line in lines if line.startswith(f"{sample} ")), 0.0)


def as_error(body):
    error = body["error"]
    faults = [headrace.Fault(**each) for detail in error["details"] for each in detail.get("field_violations", ())]
    delay = next((float(detail["retry_delay"][:-1]) for detail in error["details"] if "retry_delay" in detail), None)
    kind = headrace.OverloadedError if error["code"] == 429 else ERRORS[error["status"]]
    return kind(error["message"], faults, retry_after=delay)


def environment(**settings):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("HEADRACE_")}
    given = {"http_port": 0, "grpc_port": 0, "workers": 2, "cores": 2, "shutdown_seconds": 60} | settings
    return inherited | {f"HEADRACE_{name.upper()}": str(value) for name, value in given.items()}


@contextmanager
def running(command, folder, **settings):
    log = folder / "server.log"
    with (
        log.open("w") as errors,
        subprocess.Popen(
            command, cwd=ROOT, env=environment(**settings), stdout=subprocess.PIPE, stderr=errors, text=True
        ) as process,
    ):
        try:
            banner = re.search(r"(https?://\S+) .* gRPC on (\S+)(?: and probes on (\S+))?", process.stdout.readline())
            assert banner, log.read_text()
            url, address, probes = banner.groups()
            with (
                httpx.Client(base_url=url, trust_env=False, timeout=PATIENCE) as http,
                headrace.Client(address, retries=0) as client,
            ):
                yield Server(process, address, http, client, log, probes)
        finally:
            process.terminate()
            try:
                process.wait(PATIENCE)
            finally:
                process.kill()


def eventually(condition):
    """Waits for a condition, and gives its value."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "The condition never came true."
        time.sleep(0.01)
    return value


def hold(folder, order="hold", **options):
    """A request that the stand-in holds until there is a file named release in the folder."""
    folder.mkdir(exist_ok=True)
    return {"options": {"solver": f"{order}:{folder}", **options}}


def holder(folder):
    """The id of the worker process that has started on a held call."""
    return int(eventually(lambda: next(folder.glob("*.held"), None)).stem)


def has_ended(pid):
    try:
        os.kill(pid, 0)
        status = Path(f"/proc/{pid}/stat")
        return status.exists() and status.read_text().rpartition(")")[2].split()[0] == "Z"
    except (ProcessLookupError, FileNotFoundError):
        return True
