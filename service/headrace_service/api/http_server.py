"""Runs the REST application on uvicorn, inside the event loop that also serves gRPC."""

import asyncio
import contextlib
import socket
import ssl
from collections.abc import AsyncIterator, Iterator

import uvicorn
from starlette.types import ASGIApp

# Calls have ended by the time that it stops, so this is only for their replies to be sent.
_SENDING_SECONDS = 5


class HttpServer(uvicorn.Server):
    def __init__(self, app: ASGIApp, tls: ssl.SSLContext | None = None) -> None:
        config = uvicorn.Config(
            app,
            lifespan="off",
            ws="none",
            log_config=None,
            log_level="warning",
            access_log=False,
            server_header=False,
            timeout_graceful_shutdown=_SENDING_SECONDS,
            timeout_keep_alive=75,  # Longer than a proxy's minute, so that it is the proxy that closes.
            proxy_headers=False,
        )
        config.load()
        config.ssl = tls
        super().__init__(config)

    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Signals stop both servers, so uvicorn may not take them."""
        yield

    @contextlib.asynccontextmanager
    async def serving(self, host: str, port: int, setting: str) -> AsyncIterator[int]:
        """Gives the port. On leaving, it takes no more calls and waits for the running ones."""
        with _listen(host, port, setting) as listener:
            task = asyncio.create_task(self.serve([listener]))
            try:
                yield listener.getsockname()[1]
            finally:
                self.should_exit = True
                await task


def _listen(host: str, port: int, setting: str) -> socket.socket:
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        mend = f"Give another {setting} or --host."
        raise OSError(f"Cannot listen for HTTP on {host}, port {port}: {error.strerror}. {mend}") from None
    # Connections inherit this. Without it a short reply waits 40 ms for the acknowledgement of its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
