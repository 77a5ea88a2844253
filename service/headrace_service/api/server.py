"""Starts the workers and both transports in one process, and stops them in order."""

import asyncio
import logging
import signal
from collections.abc import Mapping

from headrace_service.api.calls import CALLS, Call
from headrace_service.api.dispatch import Dispatcher
from headrace_service.api.grpc_server import GrpcServer
from headrace_service.api.http_server import HttpServer
from headrace_service.runtime.settings import Settings

log = logging.getLogger(__name__)


def run(settings: Settings, calls: Mapping[str, Call] = CALLS) -> None:
    """Serves until SIGTERM or Ctrl-C. Raises OSError if a port cannot be had."""
    logging.basicConfig(level=settings.log_level.upper(), format="%(asctime)s %(levelname)s %(message)s")
    asyncio.run(_serve(Dispatcher(calls, settings)))


async def _serve(dispatcher: Dispatcher) -> None:
    settings = dispatcher.settings
    host = f"[{settings.host}]" if ":" in settings.host else settings.host
    stop = _stop_on_signals()
    async with dispatcher.pool:
        grpc, http = GrpcServer(dispatcher), HttpServer(dispatcher)
        async with (
            http.serving(settings.host, settings.http_port) as http_port,
            grpc.serving(f"{host}:{settings.grpc_port}") as grpc_port,
        ):
            dispatcher.ready = True
            print(f"Serving REST on http://{host}:{http_port} (see /docs) and gRPC on {host}:{grpc_port}", flush=True)
            await stop.wait()
            log.info("Stopping once the %d running calls have answered.", dispatcher.pool.busy)
            dispatcher.ready = False
            http.should_exit = True
            await grpc.drain()


def _stop_on_signals() -> asyncio.Event:
    """The first signal sets the event. A second one ends the process, and its workers with it, at once."""
    loop, stop = asyncio.get_running_loop(), asyncio.Event()

    def handle(number: int, frame: object) -> None:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        loop.call_soon_threadsafe(stop.set)

    signal.signal(signal.SIGINT, handle)
    signal.signal(signal.SIGTERM, handle)
    return stop
