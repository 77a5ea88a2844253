"""Prometheus metrics. They live in the parent process, and no label holds a caller's text."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

import prometheus_client
from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from headrace_service.runtime.pool import WorkerPool
from headrace_service.runtime.records import Record
from headrace_service.runtime.turns import Turns

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_SECONDS = (0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 30, 60, 120, 300)
_GAPS = (1e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.02, 0.05, 0.1)
_SETBACKS = ("overloaded", "overran", "out_of_memory", "worker_died", "dask_lost")


class Metrics:
    def __init__(self, pool: WorkerPool, turns: Turns, calls: Iterable[str]) -> None:
        prometheus_client.disable_created_metrics()  # type: ignore[no-untyped-call]
        self._registry = CollectorRegistry()
        self._calls = self._counter("calls", "Calls that have ended.", "call", "transport", "code")
        self._answers = self._counter("answers", "Replies, by their report's status.", "call", "status")
        self._setbacks = self._counter("setbacks", "Calls that met trouble.", "call", "reason")
        self._seconds = self._histogram("call_seconds", "From arrival to answer.", _SECONDS)
        self._waits = self._histogram("wait_seconds", "From arrival until a worker took the call.", _SECONDS)
        self._solves = self._histogram("solve_seconds", "The time in a worker.", _SECONDS)
        self._gaps = self._histogram("relative_gap", "The gap in a reply's report.", _GAPS)
        ProcessCollector(namespace="headrace", registry=self._registry)
        self._registry.register(_LoadCollector(pool, turns))
        for call in calls:
            self._start_at_zero(call)

    def record(self, record: Record) -> None:
        self._calls.labels(record.call, record.transport, record.code).inc()
        for counter, label in ((self._answers, record.status), (self._setbacks, record.reason)):
            if label:
                counter.labels(record.call, label).inc()
        for histogram, value in (
            (self._seconds, record.seconds),
            (self._waits, record.wait_seconds),
            (self._solves, record.solve_seconds),
            (self._gaps, record.gap),
        ):
            if value is not None:
                histogram.labels(record.call).observe(value)

    def exposition(self) -> bytes:
        return generate_latest(self._registry)

    def _start_at_zero(self, call: str) -> None:
        """Prometheus sees no increase in a series that is born at one, and a desk may bid only once a day."""
        for transport, code in itertools.product(("grpc", "rest"), ("OK", "INTERNAL", "UNAUTHENTICATED")):
            self._calls.labels(call, transport, code)
        for status in ("optimal", "feasible", "infeasible", "no_solution"):
            self._answers.labels(call, status)
        for reason in _SETBACKS:
            self._setbacks.labels(call, reason)
        for histogram in (self._seconds, self._waits, self._solves, self._gaps):
            histogram.labels(call)

    def _counter(self, name: str, about: str, *labels: str) -> Counter:
        return Counter(name, about, labels, namespace="headrace", registry=self._registry)

    def _histogram(self, name: str, about: str, buckets: Sequence[float]) -> Histogram:
        return Histogram(name, about, ["call"], namespace="headrace", buckets=buckets, registry=self._registry)


class _LoadCollector(Collector):
    def __init__(self, pool: WorkerPool, turns: Turns) -> None:
        self._pool, self._turns = pool, turns

    def collect(self) -> Iterator[Metric]:
        pool, turns = self._pool, self._turns
        yield GaugeMetricFamily("headrace_workers", "Calls that can run at a time.", turns.size)
        yield GaugeMetricFamily("headrace_workers_busy", "Calls that are running.", turns.running.total())
        yield GaugeMetricFamily("headrace_calls_waiting", "Calls that wait for a worker.", len(turns.waiting))
        yield GaugeMetricFamily("headrace_max_calls_waiting", "Calls that may wait.", turns.max_waiting)
        yield GaugeMetricFamily("headrace_memory_bytes", "Memory of the server and its workers.", pool.used_bytes)
        yield GaugeMetricFamily("headrace_max_memory_bytes", "Memory that they may use.", pool.memory_bytes)
        restarts = CounterMetricFamily("headrace_worker_restarts", "Workers that were replaced.", labels=["reason"])
        for reason, count in pool.restarts.items():
            restarts.add_metric([reason], count)
        yield restarts
