"""Teams on Dask workers. It needs the extra `dask`, so it is imported only when there is a scheduler.

Each member stays on one worker, and its steps are noted here. A warm solver's answer depends on what it solved before,
so when a worker is lost, its members take all their steps again elsewhere. The answer is then the same as it would
have been. With no worker left, that happens in this process.
"""

import functools
import logging
import math
import pickle
import random
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Self
from weakref import WeakSet

import dask.config
import distributed

from headrace_service.programs.budget import Budget
from headrace_service.programs.teams import Answer, Make, Tasks, Team
from headrace_service.runtime.residents import Clock, Failure, Order, Residents, Step, serve

log = logging.getLogger(__name__)

_CONNECT_SECONDS = 2.0
_RECONNECT_SECONDS = 30.0
_LOOK_SECONDS = 0.25

dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"})
logging.getLogger("distributed").handlers.clear()
logging.getLogger("distributed").propagate = True
logging.getLogger("distributed").setLevel(logging.WARNING)


class Connection:
    """To a scheduler, from one call to the next. When the process ends, Dask frees what it held for it."""

    def __init__(self, address: str) -> None:
        self._address, self._next_try = address, -math.inf
        self.client: Any = None
        self._futures: WeakSet[Any] = WeakSet()

    def submit(self, worker: str | None, function: Callable[..., Any], *arguments: object) -> Any:
        self._futures.add(future := self.client.submit(function, *arguments, workers=[worker], pure=False))
        return future

    def release(self) -> None:
        """Frees what the workers hold once a call has ended. An idle process would not collect its garbage."""
        for future in list(self._futures):
            future.release()

    def workers(self) -> dict[str, int]:
        """The threads of each worker. There are none if the scheduler cannot be reached."""
        try:
            if self.client is None and time.monotonic() >= self._next_try:
                self._next_try = time.monotonic() + _RECONNECT_SECONDS
                self.client = distributed.Client(self._address, timeout=_CONNECT_SECONDS, set_as_default=False)
            return dict(self.client.nthreads(callback_timeout=5 * _CONNECT_SECONDS)) if self.client else {}
        except Exception:
            log.warning("The Dask scheduler cannot be reached.", exc_info=True)
            self.close()
            return {}

    def close(self) -> None:
        client, self.client = self.client, None
        with suppress(Exception):
            if client:
                client.close(timeout=_CONNECT_SECONDS)


connection_to = functools.cache(Connection)


@dataclass(frozen=True)
class DaskCluster:
    """For the span of one call. `on_loss` is called when a Dask worker's work has to be done elsewhere."""

    connection: Connection
    on_loss: Callable[[], None] = lambda: None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.connection.release()

    def team(self, make: Make, shared: object) -> Team:
        return _DaskTeam(self, pickle.dumps((make, shared), pickle.HIGHEST_PROTOCOL))


@dataclass(eq=False)
class _Home:
    """A worker, or with no address this process. `known` says how many steps each of its members has taken."""

    address: str | None
    threads: int
    residents: Any = None
    orders: int = 0
    known: dict[int, int] = field(default_factory=dict)


class _DaskTeam:
    def __init__(self, cluster: DaskCluster, founding: bytes) -> None:
        self._connection, self._on_loss, self._founding = cluster.connection, cluster.on_loss, founding
        self._steps: dict[int, list[Step]] = defaultdict(list)
        self._homes = [_Home(*each) for each in self._connection.workers().items()]
        random.shuffle(self._homes)  # Small teams of different calls should not all take the first worker.
        self._home_of: dict[int, _Home] = {}
        self._here = _Home(None, 1, Residents())
        if not self._homes:
            self._on_loss()

    def ask(self, work: Callable[..., Answer], tasks: Tasks, budget: Budget) -> list[Answer]:
        for member, arguments in tasks.items():
            self._steps[member].append((work, arguments))
        answers: dict[int, Any] = {}
        while left := [member for member in tasks if member not in answers]:
            answers |= self._attempt(left, budget)
        for member in tasks:
            if isinstance(answers[member], Failure):
                raise answers[member].exception()
        return [answers[member] for member in tasks]

    def _attempt(self, members: list[int], budget: Budget) -> dict[int, Any]:
        """The answers of those members whose workers last."""
        groups, answers = defaultdict[_Home, list[int]](list), dict[int, Any]()
        for member in members:
            groups[self._settle(member)].append(member)
        orders = {home: self._order(home, group) for home, group in groups.items()}
        sent = {home: self._send(home, order, budget) for home, order in orders.items() if home.address}
        if self._here in orders:
            answers |= self._here.residents.obey(orders[self._here], replace(budget, cluster=None))
        for home, future in sent.items():
            try:
                answers |= self._receive(home, future)
            except Exception:
                log.warning("The Dask worker %s was lost. Its work is done again.", home.address, exc_info=True)
                self._homes.remove(home)
                self._home_of = {member: other for member, other in self._home_of.items() if other is not home}
                self._on_loss()
        return answers

    def _settle(self, member: int) -> _Home:
        if member not in self._home_of:
            home = min(self._homes, key=lambda it: (len(it.known) + 1) / it.threads, default=self._here)
            self._home_of[member], home.known[member] = home, 0
        return self._home_of[member]

    def _order(self, home: _Home, members: list[int]) -> Order:
        steps = {member: self._steps[member][home.known[member] :] for member in members}
        home.known |= {member: len(self._steps[member]) for member in members}
        home.orders += 1
        return Order(home.orders - 1, self._founding if home.orders == 1 else None, steps)

    def _send(self, home: _Home, order: Order, budget: Budget) -> Any:
        """The future of the answers, or None if the scheduler is gone."""
        submit, packed = self._connection.submit, pickle.dumps(order, pickle.HIGHEST_PROTOCOL)
        with suppress(Exception):
            home.residents = home.residents or submit(home.address, Residents)
            return submit(home.address, serve, home.residents, packed, Clock(budget), home.threads)
        return None

    def _receive(self, home: _Home, future: Any) -> dict[int, Any]:
        """Dask would wait for ever for a task's own worker to come back, so this looks whether it is still there."""
        patience = _LOOK_SECONDS
        while future is not None:
            try:
                answers: dict[int, Any] = pickle.loads(future.result(timeout=patience))
                return answers
            except TimeoutError:
                if home.address not in self._connection.workers():
                    break
                patience *= 2 if future.done() else 1  # A large answer takes time to fetch.
        raise ConnectionError
