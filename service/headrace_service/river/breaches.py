"""Limits that are missed, told in a planner's words and units."""

from dataclasses import dataclass

import numpy as np

from headrace_service.domain.base import MM3_PER_M3S_HOUR, Floats
from headrace_service.domain.faults import quoted
from headrace_service.domain.horizon import Steps
from headrace_service.domain.results import Violation
from headrace_service.domain.watercourse import Quantity

_MM3_PER_MWH = 1e-3  # only to weigh one kind of breach against another
_PHYSICAL = 30.0  # a reservoir's own bounds give way last
_SHOWN = 1e-6


@dataclass(frozen=True)
class Side:
    """One way to miss a limit. A `summed` one is a rate, and adds up to `total_unit` over time."""

    name: str
    unit: str
    weight: float
    total_unit: str = ""

    @property
    def summed(self) -> bool:
        return bool(self.total_unit)


_UNITS = {
    "volume": ("Mm3", 1.0, ""),
    "flow": ("m3/s", MM3_PER_M3S_HOUR, "Mm3"),
    "power": ("MW", _MM3_PER_MWH, "MWh"),
}
OVERFLOW = Side("above its max_volume_mm3", "Mm3", _PHYSICAL)
DRY = Side("below its min_volume_mm3", "Mm3", _PHYSICAL)
NO_WAY_OUT = Side("over what its ways out can pass", "m3/s", _PHYSICAL * MM3_PER_M3S_HOUR, "Mm3")
NO_WATER = Side("short of the water that must leave it", "m3/s", _PHYSICAL * MM3_PER_M3S_HOUR, "Mm3")
IDLING = Side("idling while out of service", "unit", _MM3_PER_MWH)
RESERVE_SHORT = Side("short of its obligation", "MW", _MM3_PER_MWH)


def below(quantity: Quantity) -> Side:
    return Side("below its minimum", *_UNITS[quantity])


def above(quantity: Quantity) -> Side:
    return Side("above its maximum", *_UNITS[quantity])


def too_fast(quantity: Quantity) -> Side:
    return Side("over the change that it allows", *_UNITS[quantity][:2])


def off_target(unit: str, *, over: bool) -> Side:
    return Side("over its target" if over else "short of its target", unit, _MM3_PER_MWH if unit == "MWh" else 1.0)


@dataclass(frozen=True, eq=False)
class Breach:
    """How far one limit is missed in each step of one scenario. `cost` is by step too."""

    id: str
    side: Side
    amounts: Floats
    hard: bool
    cost: Floats | float = 0.0
    tolerance: float = _SHOWN

    @property
    def shows(self) -> bool:
        return bool((self.amounts > self.tolerance).any())


def violations(breach: Breach, steps: Steps, scenario: str, *, planned: bool) -> list[Violation]:
    """One for each run of steps. Unless `planned`, it is what any plan would have to give."""
    turns = np.flatnonzero(np.diff(np.concatenate([[0], breach.amounts > breach.tolerance, [0]])))
    side, found = breach.side, []
    for first, end in zip(turns[::2], turns[1::2], strict=True):
        worst = float(breach.amounts[first:end].max())
        amount, unit, text = worst, side.unit, f"{'up to ' * int(end - first > 1)}{worst:.6g} {side.unit} {side.name}"
        if side.summed:
            scale = MM3_PER_M3S_HOUR if side.total_unit == "Mm3" else 1.0
            amount, unit = float(breach.amounts[first:end] @ steps.hours[first:end]) * scale, side.total_unit
            text += f", {amount:.6g} {unit} in all,"
        period = f"from {steps.local(first):%Y-%m-%d %H:%M} to {steps.local(end):%Y-%m-%d %H:%M %Z}"
        message = f"{quoted(breach.id)} {'is' if planned else 'would have to be'} {text} {period}."
        found.append(Violation(breach.id, scenario, steps.time(first), steps.time(end), message, amount, unit))
    return found
