"""The SDK of Headrace, a hydropower planning service.

The messages are in `headrace.v1`, pandas tables in `headrace.tables` and exchange orders in `headrace.orders`.
`headrace.rules` applies decision rules. `headrace.files` and `headrace.shop` read users' files, and
`headrace.workbook` writes a reply as one. `headrace.backtest` runs a backtest in pieces.
"""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from headrace._version import __version__
from headrace.calls import BaseClient
from headrace.client import AsyncClient, Client
from headrace.errors import (
    DeadlineExceededError,
    Fault,
    HeadraceError,
    InternalError,
    InvalidRequestError,
    OverloadedError,
    ResourceExhaustedError,
    ServiceNotInstalledError,
    UnauthenticatedError,
    UnavailableError,
    UnimplementedError,
)
from headrace.local import LocalClient

__all__ = [
    "AsyncClient",
    "BaseClient",
    "Client",
    "DeadlineExceededError",
    "Fault",
    "HeadraceError",
    "InternalError",
    "InvalidRequestError",
    "LocalClient",
    "OverloadedError",
    "ResourceExhaustedError",
    "ServiceNotInstalledError",
    "UnauthenticatedError",
    "UnavailableError",
    "UnimplementedError",
    "__version__",
]

if TYPE_CHECKING:
    from headrace import backtest as backtest
    from headrace import files as files
    from headrace import orders as orders
    from headrace import rules as rules
    from headrace import shop as shop
    from headrace import tables as tables
    from headrace import what_if as what_if
    from headrace import workbook as workbook
else:

    def __getattr__(name: str) -> ModuleType:
        """Imports pandas only for those who ask for tables."""
        if name in ("backtest", "files", "orders", "rules", "shop", "tables", "what_if", "workbook"):
            return importlib.import_module(f"headrace.{name}")
        raise AttributeError(f"module 'headrace' has no attribute {name!r}")
