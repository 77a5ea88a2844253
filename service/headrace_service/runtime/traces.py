"""OpenTelemetry traces, sent by OTLP over HTTP. It needs the extra `traces`, so it is imported only when asked for."""

import time
from collections.abc import Mapping

from opentelemetry import trace
from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
from opentelemetry.sdk.resources import OTELResourceDetector, Resource
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor
from opentelemetry.trace.propagation.tracecontext import TraceContextTextMapPropagator

from headrace_service.runtime.records import Record

_EXPORT_SECONDS = 3


class Traces:
    def __init__(self, url: str) -> None:
        resource = Resource.create({"service.name": "headrace"}).merge(OTELResourceDetector().detect())
        self._provider = TracerProvider(resource=resource)
        self._provider.add_span_processor(BatchSpanProcessor(OTLPSpanExporter(url, timeout=_EXPORT_SECONDS)))
        self._tracer = self._provider.get_tracer("headrace")

    def record(self, record: Record, headers: Mapping[str, str]) -> str:
        """Adds a span for the call, under the caller's `traceparent`, with its wait and solve. Gives the trace's id."""
        offset = time.time() - time.monotonic()

        def stamp(moment: float) -> int:
            return int((moment + offset) * 1e9)

        parent = TraceContextTextMapPropagator().extract({"traceparent": headers.get("traceparent", "")})
        attributes = {f"headrace.{name}": value for name, value in record.summary().items()}
        span = self._tracer.start_span(
            record.call, parent, trace.SpanKind.SERVER, attributes, start_time=stamp(record.arrived)
        )
        if record.started is not None:
            parts = {"wait": (record.arrived, record.started), "solve": (record.started, record.solved or record.ended)}
            for name, (start, end) in parts.items():
                self._tracer.start_span(name, trace.set_span_in_context(span), start_time=stamp(start)).end(stamp(end))
        if record.code != "OK":
            span.set_status(trace.StatusCode.ERROR, record.code)
        span.end(stamp(record.ended))
        return trace.format_trace_id(span.get_span_context().trace_id)
