"""What a solved program says that the river does."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from headrace_service.domain.base import Bools, Floats, Ints
from headrace_service.domain.network import Machine


@dataclass(frozen=True, eq=False)
class MachinePlan:
    """By slot. `running` is set where units are on or off, and `net_head` where power follows head."""

    discharge: Floats
    power: Floats
    reserves: dict[str, Floats]
    running: Bools | None = None
    net_head: Floats | None = None


@dataclass(frozen=True, eq=False)
class Plan:
    """Volumes are by cell and the rest by slot. `power_error` is the most that any modelled power was off, in MW."""

    volumes: dict[str, Floats]
    machines: dict[str, MachinePlan]
    flows: dict[str, Floats]
    power_error: float = 0.0

    def running_count(self, machines: Iterable[Machine]) -> Ints:
        """How many of them run in each slot."""
        planned = (self.machines[machine.id].running for machine in machines)
        return np.asarray(np.sum([running for running in planned if running is not None], axis=0), dtype=np.int64)
