"""The service's calls in this process, where the service is installed beside the SDK."""

import importlib
import importlib.util
from types import ModuleType

from google.protobuf.message import Message

from headrace import schema
from headrace.calls import BaseClient, Fields
from headrace.errors import ServiceNotInstalledError
from headrace.streaming import OnProgress


def service_module(name: str, needed_by: str) -> ModuleType:
    """A module of the service. The SDK reaches the service through here only."""
    if importlib.util.find_spec("headrace_service") is None:
        raise ServiceNotInstalledError(
            f"{needed_by} needs the Headrace service, and only the SDK is installed. Install the service with "
            "`pip install .` at the top of the repository, or call a running one with headrace.Client or --server."
        )
    return importlib.import_module(f"headrace_service.{name}")


class LocalClient(BaseClient):
    """Solves in the calling thread, with the replies and errors of a server.

    A timeout limits the search, but nothing stops a solver that overruns it. Progress comes on another thread.
    """

    def __init__(self) -> None:
        self._service = service_module("api.in_process", "Solving in this process")

    def call(
        self,
        name: str,
        request: Message | Fields,
        timeout: float | None = None,
        *,
        on_progress: OnProgress | None = None,
    ) -> Message:
        reply: Message = self._service.call(schema.method(name).name, request, timeout, on_progress=on_progress)
        return reply

    def close(self) -> None:
        """It holds nothing."""
