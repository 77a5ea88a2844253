"""What a solved program says that the river does."""

from dataclasses import dataclass

from headrace_service.domain.base import Bools, Floats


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
