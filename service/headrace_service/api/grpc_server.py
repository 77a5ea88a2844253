"""The gRPC transport, with health and reflection."""

import contextlib
from collections.abc import AsyncIterator
from functools import partial
from typing import Any

import grpc
from grpc_health.v1 import health, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from headrace import v1
from headrace.errors import DETAILS_KEY, ERROR_BYTES_KEY, REQUEST_ID_KEY, HeadraceError
from headrace.schema import SERVICE
from headrace.streaming import STREAM_SERVICE
from headrace_service.api import envelopes, limits, statuses
from headrace_service.api.dispatch import Dispatcher
from headrace_service.api.visits import Visit
from headrace_service.runtime.settings import Settings

Context = grpc.aio.ServicerContext[bytes, bytes]

_ERROR_BYTES = 7500  # gRPC clients take 8 KiB of trailers by default.
_MAX_ERROR_BYTES = 2**20
_SENDING_SECONDS = 5.0
_OPTIONS = (
    # With SO_REUSEPORT, gRPC's default, a second server would silently take some of the first one's calls.
    ("grpc.so_reuseport", 0),
    # A client that must connect again looks the name up again, and so finds new replicas. Running calls go on.
    ("grpc.max_connection_age_ms", 120_000),
    # Pings find a caller that has vanished without closing its connection. Callers may send them too.
    ("grpc.keepalive_time_ms", 30_000),
    ("grpc.http2.min_ping_interval_without_data_ms", 10_000),
    ("grpc.http2.max_pings_without_data", 0),
)


class GrpcServer:
    """Each handler takes its one request as a stream, so that it can refuse a call without reading it."""

    def __init__(self, dispatcher: Dispatcher) -> None:
        self._dispatcher = dispatcher
        self._health: Any = health.aio.HealthServicer()
        limit = ("grpc.max_receive_message_length", int(dispatcher.settings.max_request_bytes))
        self._server = grpc.aio.server(options=[limit, *_OPTIONS])
        calls: Any = {
            name: grpc.stream_unary_rpc_method_handler(partial(self._call, name)) for name in dispatcher.calls
        }
        streams: Any = {"Stream": grpc.stream_stream_rpc_method_handler(self._stream)}
        for service, handlers in ((SERVICE, calls), (STREAM_SERVICE, streams)):
            self._server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(service.full_name, handlers)])
        health_pb2_grpc.add_HealthServicer_to_server(self._health, self._server)
        services = [SERVICE.full_name, STREAM_SERVICE.full_name, health.SERVICE_NAME, reflection.SERVICE_NAME]
        reflection.enable_server_reflection(services, self._server)

    @contextlib.asynccontextmanager
    async def serving(self, address: str) -> AsyncIterator[int]:
        """Gives the port. On leaving, calls that still run are cancelled."""
        try:
            if credentials := _credentials(self._dispatcher.settings):
                port = self._server.add_secure_port(address, credentials)
            else:
                port = self._server.add_insecure_port(address)
        except RuntimeError:
            raise OSError(f"Cannot listen for gRPC on {address}. Give another --grpc-port.") from None
        for service in (SERVICE, STREAM_SERVICE):
            await self._health.set(service.full_name, "SERVING")
        await self._server.start()
        try:
            yield port
        finally:
            await self._server.stop(_SENDING_SECONDS)

    async def turn_away(self) -> None:
        """Tells clients to go elsewhere, and waits for the calls that it has."""
        await self._health.enter_graceful_shutdown()
        await self._server.stop(self._dispatcher.settings.shutdown_seconds + _SENDING_SECONDS)

    async def _call(self, name: str, requests: object, context: Context) -> bytes:
        async with self._visit(name, context) as (visit, body):
            return await self._dispatcher.dispatch(visit, body)

    async def _stream(self, requests: object, context: Context) -> None:
        async def send(progress: v1.Progress) -> None:
            await context.write(v1.StreamResponse(progress=progress).SerializeToString())

        async with self._visit("Stream", context) as (visit, envelope):
            visit.record.call, body = envelopes.unwrap(envelope)
            await context.write(envelopes.wrap(visit.record.call, await self._dispatcher.dispatch(visit, body, send)))

    @contextlib.asynccontextmanager
    async def _visit(self, name: str, context: Context) -> AsyncIterator[tuple[Visit, bytes]]:
        dispatcher, metadata = self._dispatcher, context.invocation_metadata() or ()
        visit = Visit(name, "grpc", {key: value for key, value in metadata if isinstance(value, str)})
        visit.allow(context.time_remaining())
        trailer = (REQUEST_ID_KEY, visit.record.request_id)
        context.set_trailing_metadata([trailer])
        try:
            with dispatcher.receiving(visit):
                async with dispatcher.uploading(visit):
                    body = await context.read()
                if not isinstance(body, bytes):  # gRPC has refused the message, and told the caller.
                    raise limits.too_large(dispatcher.settings.max_request_bytes)
                dispatcher.hold(visit, len(body))
                yield visit, body
        except HeadraceError as error:
            status = statuses.rpc_status(error, _error_bytes(visit))
            await context.abort(error.code, status.message, ((DETAILS_KEY, status.SerializeToString()), trailer))


def _credentials(settings: Settings) -> grpc.ServerCredentials | None:
    if not (settings.tls_cert_file and settings.tls_key_file):
        return None
    authority = settings.tls_client_ca_file.read_bytes() if settings.tls_client_ca_file else None
    pair = (settings.tls_key_file.read_bytes(), settings.tls_cert_file.read_bytes())
    return grpc.ssl_server_credentials([pair], authority, require_client_auth=authority is not None)


def _error_bytes(visit: Visit) -> int:
    """How long an error the caller can take."""
    with contextlib.suppress(KeyError, ValueError):
        return min(max(int(visit.headers[ERROR_BYTES_KEY]), _ERROR_BYTES), _MAX_ERROR_BYTES)
    return _ERROR_BYTES
