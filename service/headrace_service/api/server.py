"""Starts the workers and both transports in one process, and stops them in order."""

import asyncio
import gc
import logging
import os
import signal
from collections.abc import Mapping
from contextlib import AsyncExitStack

from headrace_service.api import rest
from headrace_service.api.calls import CALLS, Call
from headrace_service.api.dispatch import Dispatcher
from headrace_service.api.grpc_server import GrpcServer
from headrace_service.api.http_server import HttpServer
from headrace_service.runtime import logs
from headrace_service.runtime.settings import Settings

log = logging.getLogger(__name__)

# Left alone, these libraries start a thread for each of the machine's cores, whatever the container's share.
_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS")


def run(settings: Settings, calls: Mapping[str, Call] = CALLS) -> None:
    """Serves until SIGTERM or Ctrl-C. Raises OSError if a port cannot be had."""
    logs.configure(settings.log_level)
    os.environ.setdefault("GRPC_VERBOSITY", "ERROR")  # It writes a line, not in JSON, for each failed handshake.
    for name in _THREAD_SETTINGS:
        os.environ.setdefault(name, str(max(settings.cores // settings.worker_count, 1)))
    if settings.token_file and not (settings.tls_cert_file or settings.on_loopback):
        log.warning("Tokens travel in the clear, unless a proxy or service mesh adds TLS.")
    asyncio.run(_serve(Dispatcher(calls, settings)))


async def _serve(dispatcher: Dispatcher) -> None:
    stop, grpc = _stop_on_signals(), GrpcServer(dispatcher)
    async with dispatcher.pool, AsyncExitStack() as servers:
        banner = await _listen(dispatcher, grpc, servers)
        gc.freeze()  # A full collection of all that was imported would hold up the probes.
        dispatcher.ready = True
        print(banner, flush=True)
        await stop.wait()
        dispatcher.ready = False
        log.info("Stopping once the %d calls in hand have answered.", len(dispatcher.visits))
        await asyncio.gather(grpc.turn_away(), dispatcher.drain())


async def _listen(dispatcher: Dispatcher, grpc: GrpcServer, servers: AsyncExitStack) -> str:
    """Says where it listens."""
    settings, tls = dispatcher.settings, dispatcher.settings.tls_context()
    host = f"[{settings.host}]" if ":" in settings.host else settings.host
    http = HttpServer(rest.application(dispatcher), tls).serving(settings.host, settings.http_port, "--http-port")
    url = f"{'https' if tls else 'http'}://{host}:{await servers.enter_async_context(http)}"
    address = f"{host}:{await servers.enter_async_context(grpc.serving(f'{host}:{settings.grpc_port}'))}"
    banner = f"Serving REST on {url} (see /ui and /docs) and gRPC on {address}"
    if settings.probe_port is None:
        return banner
    probes = HttpServer(rest.probes(dispatcher)).serving(settings.host, settings.probe_port, "HEADRACE_PROBE_PORT")
    return f"{banner} and probes on http://{host}:{await servers.enter_async_context(probes)}"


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
