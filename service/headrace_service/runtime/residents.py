"""A team's members as a Dask worker holds them."""

import pickle
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib import metadata
from typing import Any

from headrace_service.planning.parallel import LocalTeam, in_parallel
from headrace_service.programs.budget import Budget

# A function and its arguments.
Step = tuple[Callable[..., Any], tuple[Any, ...]]
VERSION = metadata.version("headrace-service")


class StaleError(Exception):
    """The worker does not hold what the order builds on."""


@dataclass(frozen=True)
class Clock:
    """A budget on its way. Machines share no clock, so its start is set again wherever it is unpickled."""

    budget: Budget

    def __reduce__(self) -> tuple[Any, ...]:
        return _set_clock, (replace(self.budget, watcher=None, cluster=None), self.budget.elapsed)


def _set_clock(budget: Budget, elapsed: float) -> Clock:
    return Clock(replace(budget, started=time.monotonic() - elapsed))


@dataclass(frozen=True)
class Failure:
    """An exception, in parts, since pickle cannot rebuild one that takes keyword arguments."""

    kind: type[Exception]
    arguments: tuple[Any, ...]
    attributes: dict[str, Any]

    def exception(self) -> Exception:
        error = self.kind.__new__(self.kind)
        error.args, error.__dict__ = self.arguments, self.attributes
        return error


@dataclass(frozen=True)
class Order:
    """The steps for each member to take. All but the last of a member's steps only bring it up to date.

    `number` counts the orders to this worker. The first has `founding`: the pickle of `make` and what is shared.
    """

    number: int
    founding: bytes | None
    steps: dict[int, list[Step]]
    version: str = VERSION


class Residents:
    def __init__(self) -> None:
        self._team: LocalTeam | None = None
        self._orders = 0

    def __reduce__(self) -> tuple[Any, ...]:
        """Solvers cannot be moved or spilled to disk. If Dask tries, the next order finds them gone."""
        return Residents, ()

    def obey(self, order: Order, budget: Budget) -> dict[int, Any]:
        """Each member's last answer, or its Failure."""
        if order.number != self._orders or order.version != VERSION:
            raise StaleError
        self._orders += 1
        if order.founding:
            self._team = LocalTeam(*pickle.loads(order.founding))
        answers = in_parallel(lambda member: self._take(member, order.steps[member], budget), order.steps, budget)
        return dict(zip(order.steps, answers, strict=True))

    def _take(self, number: int, steps: list[Step], budget: Budget) -> Any:
        assert self._team
        try:
            member = self._team.member(number, budget)
            for work, arguments in steps[:-1]:
                with suppress(Exception):  # The first time, it was raised to the planner.
                    work(member, *arguments, budget)
            return steps[-1][0](member, *steps[-1][1], budget)
        except Exception as error:
            return Failure(type(error), error.args, vars(error))


def serve(residents: Residents, order: bytes, clock: Clock, cores: int) -> bytes:
    """The task that Dask runs. Orders and answers are pickled here, so that the scheduler passes on only bytes."""
    budget = replace(clock.budget, cores=cores)
    return pickle.dumps(residents.obey(pickle.loads(order), budget), pickle.HIGHEST_PROTOCOL)
