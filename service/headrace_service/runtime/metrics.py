"""Prometheus metrics. They live in the parent process, and no label holds a caller's text."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from headrace_service.runtime.pool import WorkerPool

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_SECONDS = (0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 30, 60, 120, 300)


class Metrics:
    def __init__(self, pool: WorkerPool) -> None:
        self._registry = registry = CollectorRegistry()
        self._calls = Counter(
            "headrace_calls", "Calls that have ended.", ["call", "transport", "code"], registry=registry
        )
        self._seconds = Histogram(
            "headrace_call_seconds", "From arrival to answer.", ["call"], buckets=_SECONDS, registry=registry
        )
        ProcessCollector(namespace="headrace", registry=registry)
        registry.register(_PoolCollector(pool))

    def record(self, call: str, transport: str, code: str, seconds: float) -> None:
        self._calls.labels(call, transport, code).inc()
        self._seconds.labels(call).observe(seconds)

    def exposition(self) -> bytes:
        return generate_latest(self._registry)


class _PoolCollector(Collector):
    def __init__(self, pool: WorkerPool) -> None:
        self._pool = pool

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily("headrace_workers", "Calls that can run at a time.", self._pool.size)
        yield GaugeMetricFamily("headrace_workers_busy", "Calls that are running.", self._pool.busy)
        yield GaugeMetricFamily("headrace_calls_waiting", "Calls that wait for a worker.", self._pool.waiting)
        yield CounterMetricFamily("headrace_worker_restarts", "Workers that were replaced.", self._pool.restarts)
