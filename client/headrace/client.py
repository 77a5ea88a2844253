"""Clients of a running service, over gRPC."""

import asyncio
import re
import threading
import uuid
from collections.abc import Sequence
from typing import Any

import grpc
from google.protobuf.message import Message

from headrace import reading, schema, streaming, v1
from headrace.calls import BaseAsyncClient, BaseClient, Fields
from headrace.errors import ERROR_BYTES_KEY, REQUEST_ID_KEY, HeadraceError, from_rpc_error
from headrace.retrying import Attempts
from headrace.streaming import OnProgress
from headrace.v1.service_pb2_grpc import HeadraceServiceStub
from headrace.v1.stream_pb2_grpc import StreamServiceStub

DEFAULT_ADDRESS = "127.0.0.1:50051"
DEFAULT_RETRIES = 6
_ERROR_BYTES = 48_000  # Within the 60 KiB of headers that Envoy lets through.


class Client(BaseClient):
    """Calls the service at `address`, as host:port, and takes turns among the replicas that the name stands for.

    A call that found no service, a full queue or a worker that died is sent again up to `retries` times, within its
    timeout. With a timeout, it waits out a full queue for as long as that allows. Threads may share a client.
    """

    def __init__(
        self,
        address: str = DEFAULT_ADDRESS,
        *,
        credentials: grpc.ChannelCredentials | None = None,
        token: str | None = None,
        retries: int = DEFAULT_RETRIES,
        compress: bool = False,
    ) -> None:
        self._token, self._retries, self._closed = _bearer(token), retries, threading.Event()
        options = (_channel_options(address), grpc.Compression.Gzip if compress else None)
        if credentials is None:
            self._channel = grpc.insecure_channel(address, *options)
        else:
            self._channel = grpc.secure_channel(address, credentials, *options)
        self._stub, self._streams = HeadraceServiceStub(self._channel), StreamServiceStub(self._channel)

    def call(
        self,
        name: str,
        request: Message | Fields,
        timeout: float | None = None,
        *,
        on_progress: OnProgress | None = None,
    ) -> Message:
        attempts, metadata = Attempts(timeout, self._retries), _metadata(self._token)
        message = reading.from_dict(schema.request_type(name), request)
        while True:
            try:
                return self._attempt(name, message, on_progress, timeout=attempts.timeout, metadata=metadata)
            except grpc.RpcError as error:
                failure = from_rpc_error(error)
            if self._closed.wait(attempts.pause_after(failure)):
                raise _closed_error()

    def close(self) -> None:
        self._closed.set()
        self._channel.close()

    def _attempt(self, name: str, message: Message, on_progress: OnProgress | None, **options: Any) -> Message:
        if on_progress is None:
            reply: Message = getattr(self._stub, name)(message, **options)
            return reply
        updates, update = self._streams.Stream(streaming.wrap(name, message), **options), v1.StreamResponse()
        try:
            for update in updates:
                if update.HasField("progress"):
                    on_progress(update.progress)
        finally:
            updates.cancel()
        return streaming.reply_in(name, update)


class AsyncClient(BaseAsyncClient):
    """The same for asyncio. Make it inside the event loop that uses it."""

    def __init__(
        self,
        address: str = DEFAULT_ADDRESS,
        *,
        credentials: grpc.ChannelCredentials | None = None,
        token: str | None = None,
        retries: int = DEFAULT_RETRIES,
        compress: bool = False,
    ) -> None:
        self._token, self._retries, self._closed = _bearer(token), retries, False
        options = (_channel_options(address), grpc.Compression.Gzip if compress else None)
        if credentials is None:
            self._channel = grpc.aio.insecure_channel(address, *options)
        else:
            self._channel = grpc.aio.secure_channel(address, credentials, *options)
        self._stub, self._streams = HeadraceServiceStub(self._channel), StreamServiceStub(self._channel)

    async def call(
        self,
        name: str,
        request: Message | Fields,
        timeout: float | None = None,
        *,
        on_progress: OnProgress | None = None,
    ) -> Message:
        attempts, metadata = Attempts(timeout, self._retries), _metadata(self._token)
        message = reading.from_dict(schema.request_type(name), request)
        while True:
            try:
                return await self._attempt(name, message, on_progress, timeout=attempts.timeout, metadata=metadata)
            except grpc.RpcError as error:
                failure = from_rpc_error(error)
            await asyncio.sleep(attempts.pause_after(failure))
            if self._closed:
                raise _closed_error()

    async def close(self) -> None:
        self._closed = True
        await self._channel.close(None)

    async def _attempt(self, name: str, message: Message, on_progress: OnProgress | None, **options: Any) -> Message:
        if on_progress is None:
            reply: Message = await getattr(self._stub, name)(message, **options)
            return reply
        updates, update = self._streams.Stream(streaming.wrap(name, message), **options), v1.StreamResponse()
        try:
            async for update in updates:
                if update.HasField("progress"):
                    on_progress(update.progress)
        finally:
            updates.cancel()
        return streaming.reply_in(name, update)


def _closed_error() -> HeadraceError:
    return HeadraceError("The client was closed before the call ended.")


def _bearer(token: str | None) -> Sequence[tuple[str, str]]:
    if token is None:
        return ()
    if not re.fullmatch(r"[!-~]+", token := token.strip().lstrip("\ufeff")):
        raise ValueError("The token is empty, or has a space or a character outside ASCII. Give one token.")
    return (("authorization", f"Bearer {token}"),)


def _metadata(token: Sequence[tuple[str, str]]) -> Sequence[tuple[str, str]]:
    """All attempts at a call have the same id in the service's log."""
    return ((ERROR_BYTES_KEY, str(_ERROR_BYTES)), (REQUEST_ID_KEY, uuid.uuid4().hex), *token)


def _channel_options(address: str) -> Sequence[tuple[str, int | str]]:
    if address.startswith(("http://", "https://")):
        raise ValueError(f"{address} is a URL. Give the service's gRPC address as host:port, like {DEFAULT_ADDRESS}.")
    return (
        ("grpc.max_receive_message_length", -1),
        ("grpc.max_metadata_size", 2 * _ERROR_BYTES),
        ("grpc.enable_http_proxy", int(not address.removeprefix("ipv4:").startswith(("127.", "localhost:", "[::1]")))),
        ("grpc.lb_policy_name", "round_robin"),
        # By default gRPC waits from a second to two minutes before it looks for a lost service again.
        ("grpc.initial_reconnect_backoff_ms", 100),
        ("grpc.max_reconnect_backoff_ms", 2_000),
        ("grpc.dns_min_time_between_resolutions_ms", 2_000),
    )
