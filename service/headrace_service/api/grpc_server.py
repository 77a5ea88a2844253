"""The gRPC transport, with health and reflection."""

import contextlib
from collections.abc import AsyncIterator
from typing import Any

import grpc
from grpc_health.v1 import health, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from headrace.errors import DETAILS_KEY, ERROR_BYTES_KEY, HeadraceError
from headrace.schema import SERVICE
from headrace_service.api import statuses
from headrace_service.api.calls import Call
from headrace_service.api.dispatch import Dispatcher
from headrace_service.api.jobs import Job
from headrace_service.runtime.deadlines import deadline_after

Context = grpc.aio.ServicerContext[bytes, bytes]

_ERROR_BYTES = 7500  # gRPC clients take 8 KiB of trailers by default.
_MAX_ERROR_BYTES = 2**20


class GrpcServer:
    def __init__(self, dispatcher: Dispatcher) -> None:
        self._dispatcher = dispatcher
        self._health: Any = health.aio.HealthServicer()
        limit = ("grpc.max_receive_message_length", dispatcher.settings.max_request_bytes)
        # With SO_REUSEPORT, gRPC's default, a second server would silently take some of the first one's calls.
        self._server = grpc.aio.server(options=[limit, ("grpc.so_reuseport", 0)])
        handlers = {name: self._handler(call) for name, call in dispatcher.calls.items()}
        self._server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(SERVICE.full_name, handlers)])
        health_pb2_grpc.add_HealthServicer_to_server(self._health, self._server)
        services = [SERVICE.full_name, health.SERVICE_NAME, reflection.SERVICE_NAME]
        reflection.enable_server_reflection(services, self._server)

    @contextlib.asynccontextmanager
    async def serving(self, address: str) -> AsyncIterator[int]:
        """Gives the port. On leaving, calls that still run are cancelled."""
        try:
            port = self._server.add_insecure_port(address)
        except RuntimeError:
            raise OSError(f"Cannot listen for gRPC on {address}. Give another --grpc-port.") from None
        await self._health.set(SERVICE.full_name, "SERVING")
        await self._server.start()
        try:
            yield port
        finally:
            await self._server.stop(None)

    async def drain(self) -> None:
        """Takes no more calls, and waits for the running ones."""
        await self._health.enter_graceful_shutdown()
        await self._server.stop(self._dispatcher.settings.shutdown_seconds)

    def _handler(self, call: Call) -> "grpc.RpcMethodHandler[bytes, bytes]":
        async def handle(body: bytes, context: Context) -> bytes:
            job = Job(call, "grpc", body, deadline_after(context.time_remaining()))
            try:
                return await self._dispatcher.dispatch(job)
            except HeadraceError as error:
                status = statuses.rpc_status(error, _error_bytes(context))
                await context.abort(error.code, status.message, ((DETAILS_KEY, status.SerializeToString()),))

        return grpc.unary_unary_rpc_method_handler(handle)


def _error_bytes(context: Context) -> int:
    """How long an error the caller can take."""
    for key, value in context.invocation_metadata() or ():
        if key == ERROR_BYTES_KEY:
            with contextlib.suppress(ValueError):
                return min(max(int(value), _ERROR_BYTES), _MAX_ERROR_BYTES)
    return _ERROR_BYTES
