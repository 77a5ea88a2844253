"""Real servers on loopback, for the benchmarks of the service."""

import contextlib
import http.client
import json
import os
import re
import statistics
import subprocess
import sys
import time
from collections.abc import Sequence
from typing import Any, Self

import psutil

PATIENCE = 120.0


class Replica:
    def __init__(self, **settings: object) -> None:
        self._settings = {"host": "127.0.0.1", "http_port": 0, "grpc_port": 0, "log_level": "info", **settings}
        self.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()

    def start(self) -> None:
        """After a stop, it takes the same ports again."""
        own = {f"HEADRACE_{name.upper()}": str(value) for name, value in self._settings.items()}
        command, pipe = [sys.executable, "-m", "headrace", "serve"], subprocess.PIPE
        self.process = subprocess.Popen(
            command, env=os.environ | own, stdout=pipe, stderr=subprocess.DEVNULL, text=True
        )
        assert self.process.stdout
        self.http_port, grpc_port = map(int, re.findall(r"127\.0\.0\.1:(\d+)", self.process.stdout.readline())[:2])
        self.address = f"127.0.0.1:{grpc_port}"
        self._settings |= {"http_port": self.http_port, "grpc_port": grpc_port}

    def stop(self) -> None:
        self.process.terminate()
        self.process.communicate(timeout=PATIENCE)

    def connect(self) -> http.client.HTTPConnection:
        return http.client.HTTPConnection("127.0.0.1", self.http_port, timeout=PATIENCE)

    def workers(self, *, busy: bool = False) -> list[psutil.Process]:
        """They are the children of the server's fork server."""
        with contextlib.suppress(psutil.Error):
            found = [it for child in psutil.Process(self.process.pid).children() for it in child.children()]
            return [it for it in found if not busy or it.status() == psutil.STATUS_RUNNING]
        return []

    def megabytes(self) -> tuple[float, float]:
        """Of the server alone, and with its workers. Shared pages count once."""
        server, total = psutil.Process(self.process.pid), 0.0
        for process in (server, *server.children(recursive=True)):
            with contextlib.suppress(psutil.Error):
                total += process.memory_full_info().pss
        return server.memory_info().rss / 1e6, total / 1e6


def send(connection: http.client.HTTPConnection, path: str, body: bytes | None = None) -> tuple[int, Any]:
    connection.request("GET" if body is None else "POST", path, body)
    reply = connection.getresponse()
    content = reply.read()
    return reply.status, json.loads(content) if content.startswith(b"{") else content.decode()


def probe(connection: http.client.HTTPConnection) -> float:
    started = time.perf_counter()
    assert send(connection, "/readyz")[0] == 200
    return time.perf_counter() - started


def milliseconds(seconds: Sequence[float]) -> str:
    middle, most = statistics.median(seconds) * 1e3, max(seconds) * 1e3
    return f"{middle:.1f} ms at the median and {most:.1f} at most, of {len(seconds)}"
