"""Clients of a running service, over gRPC."""

from collections.abc import Sequence

import grpc
from google.protobuf.message import Message

from headrace import reading, schema
from headrace.calls import BaseAsyncClient, BaseClient, Fields
from headrace.errors import ERROR_BYTES_KEY, from_rpc_error
from headrace.v1.service_pb2_grpc import HeadraceServiceStub

DEFAULT_ADDRESS = "127.0.0.1:50051"
_ERROR_BYTES = 48_000  # Within the 60 KiB of headers that Envoy lets through.
_METADATA = ((ERROR_BYTES_KEY, str(_ERROR_BYTES)),)


class Client(BaseClient):
    """Calls the service at `address`, as host:port. One client may be shared between threads."""

    def __init__(self, address: str = DEFAULT_ADDRESS, *, credentials: grpc.ChannelCredentials | None = None) -> None:
        options = _channel_options(address)
        if credentials is None:
            self._channel = grpc.insecure_channel(address, options)
        else:
            self._channel = grpc.secure_channel(address, credentials, options)
        self._stub = HeadraceServiceStub(self._channel)

    def call(self, name: str, request: Message | Fields, timeout: float | None = None) -> Message:
        message = reading.from_dict(schema.request_type(name), request)
        try:
            reply: Message = getattr(self._stub, name)(message, timeout=timeout, metadata=_METADATA)
        except grpc.RpcError as error:
            raise from_rpc_error(error) from None
        return reply

    def close(self) -> None:
        self._channel.close()


class AsyncClient(BaseAsyncClient):
    """The same for asyncio. Make it inside the event loop that uses it."""

    def __init__(self, address: str = DEFAULT_ADDRESS, *, credentials: grpc.ChannelCredentials | None = None) -> None:
        options = _channel_options(address)
        if credentials is None:
            self._channel = grpc.aio.insecure_channel(address, options)
        else:
            self._channel = grpc.aio.secure_channel(address, credentials, options)
        self._stub = HeadraceServiceStub(self._channel)

    async def call(self, name: str, request: Message | Fields, timeout: float | None = None) -> Message:
        message = reading.from_dict(schema.request_type(name), request)
        try:
            reply: Message = await getattr(self._stub, name)(message, timeout=timeout, metadata=_METADATA)
        except grpc.RpcError as error:
            raise from_rpc_error(error) from None
        return reply

    async def close(self) -> None:
        await self._channel.close(None)


def _channel_options(address: str) -> Sequence[tuple[str, int]]:
    if address.startswith(("http://", "https://")):
        raise ValueError(f"{address} is a URL. Give the service's gRPC address as host:port, like {DEFAULT_ADDRESS}.")
    return (
        ("grpc.max_receive_message_length", -1),
        ("grpc.max_metadata_size", 2 * _ERROR_BYTES),
        ("grpc.enable_http_proxy", int(not address.startswith(("127.", "localhost:", "[::1]")))),
    )
