"""From efficiencies to curves of power by discharge and head."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from headrace.files.faults import Note
from headrace.shop.things import Curve, Thing
from headrace.wording import quoted

MW_PER_M3S_METRE = 9.81e-3
MM3_PER_M3S_HOUR = 0.0036
_TOLERANCE = 0.001  # of power, for a straight line between two points
_HEAD_STEP = 1.08  # from one curve to the next
_MAX_HEADS, _MAX_POINTS = 8, 60


@dataclass(frozen=True)
class Machine:
    """A generator or pump. `loss` is the factor of the head lost when it runs alone."""

    thing: Thing
    turbine: list[Curve]
    generator: Curve
    least_mw: float
    most_mw: float
    loss: float

    @classmethod
    def of(cls, thing: Thing, loss: float) -> "Machine":
        turbine = thing.curves("turb_eff_curves")
        generator = thing.curves("gen_eff_curve")[0] if thing.has("gen_eff_curve") else Curve(0, [0], [100])
        for attribute, curves in (("turb_eff_curves", turbine), ("gen_eff_curve", [generator])):
            if not all(max(it.y) > 1 and min(it.y) >= 0 and max(it.y) <= 110 and it.x[0] >= 0 for it in curves):
                raise thing.refusal(attribute, "is out of range. Give percent, by an x of 0 or more.", "OUT_OF_RANGE")
        if len(turbine) > 50 or sum(len(curve.x) for curve in turbine) > 2000:
            raise thing.refusal("turb_eff_curves", "has over 50 curves or 2,000 points. Give fewer.", "TOO_LARGE")
        return cls(thing, turbine, generator, thing.number("p_min", 0), thing.number("p_max", 0) or math.inf, loss)

    def _by_head(self, head: float, values: list[float]) -> float:
        return float(np.interp(head, [curve.ref for curve in self.turbine], values))

    def power(self, discharge: float, head: float) -> float:
        """The generator's efficiency is by electric power, so it is found in a few rounds."""
        water = MW_PER_M3S_METRE * discharge * head
        turbine = self._by_head(head, [curve.at(discharge) for curve in self.turbine]) / 100
        power = water
        for _ in range(4):
            both = turbine * self.generator.at(power) / 100
            power = water / max(both, 0.01) if self.thing.kind == "pump" else water * both
        return power

    def reach(self, head: float) -> tuple[float, float]:
        """The least and most discharge on its efficiency curves."""
        low, high = (self._by_head(head, [curve.x[end] for curve in self.turbine]) for end in (0, -1))
        return low, high

    def discharge_for(self, power: float, head: float) -> float:
        """Within its reach."""
        low, high = self.reach(head)
        if self.power(low, head) >= power or self.power(high, head) <= power:
            return low if self.power(low, head) >= power else high
        for _ in range(24):
            middle = (low + high) / 2
            low, high = (middle, high) if self.power(middle, head) < power else (low, middle)
        return high

    def discharges(self, head: float) -> list[float]:
        """Those of SHOP's curves, and more where power bends between them."""
        given = sorted({x for curve in self.turbine for x in curve.x})
        if len(given) > _MAX_POINTS // 2:
            given = np.linspace(given[0], given[-1], _MAX_POINTS // 2).tolist()
        flows = given[:1]
        for low, high in pairwise(given):
            ends, middle = (self.power(low, head), self.power(high, head)), self.power((low + high) / 2, head)
            error = abs(sum(ends) / 2 - middle) / max(ends[0], middle / 4, 1e-9)
            parts = min(math.ceil(math.sqrt(error / _TOLERANCE)), 12, _MAX_POINTS // len(given))
            flows += np.linspace(low, high, max(parts, 1) + 1)[1:].tolist()
        return flows

    def points(self, head: float, flows: list[float], *, capped: bool = False) -> list[dict[str, float]]:
        low = self.discharge_for(self.least_mw, head)
        high = self.discharge_for(self.most_mw, head) if capped else self.reach(head)[1]
        kept = sorted({round(flow, 4) for flow in (low, *flows, high) if low <= flow <= high})
        return [{"discharge_m3s": flow, "power_mw": round(self.power(flow, head), 5)} for flow in kept]

    def best_point(self, gross_head: float) -> tuple[float, float]:
        """Its highest efficiency when it runs alone, and the MWh that one Mm3 then gives."""
        points = [(0.0, 0.0)]
        for flow in {x for curve in self.turbine for x in curve.x if x > 0}:
            if (head := gross_head - self.loss * flow**2) > 0:
                rate = self.power(flow, head) / flow
                points.append((rate / head / MW_PER_M3S_METRE, rate / MM3_PER_M3S_HOUR))
        return max(points)


def power_curves(machine: Machine, lowest: float, highest: float, note: Note) -> list[dict[str, Any]]:
    """Curves over the net heads that the plant can have. Each starts where the unit makes its p_min."""
    refs, name = [curve.ref for curve in machine.turbine], quoted(machine.thing.name)
    if len(refs) > 1 and (lowest < refs[0] or highest > refs[-1]):
        span = f"{refs[0]:g} to {refs[-1]:g} m, and its net head can be {lowest:.0f} to {highest:.0f} m"
        note(f"The efficiency of {name} is given for {span}. Beyond them, the nearest curve's was used.")
    count = min(math.ceil(math.log(highest / lowest, _HEAD_STEP)), _MAX_HEADS)
    even = [head for head in np.geomspace(lowest, highest, count + 1) if all(abs(head - ref) > 0.5 for ref in refs)]
    near = [ref for ref in refs if lowest - 0.5 <= ref <= highest + 0.5]
    heads = sorted({round(float(head), 2) for head in (*even, *near)})
    able = [head for head in heads if machine.power(machine.reach(head)[1], head) >= machine.least_mw]
    if not able:
        most = f"{machine.power(machine.reach(highest)[1], highest):.4g} MW at the highest head, {highest:.4g} m"
        raise machine.thing.refusal("p_min", f"is {machine.least_mw:g}, but the unit makes at most {most}. Lower it.")
    if able != heads:
        note(f"{name} cannot make its p_min at a net head well below {able[0]:g} m, but may run there all the same.")
    flows = machine.discharges(highest)
    return [{"head_m": head, "points": machine.points(head, flows)} for head in able]


def pump_points(machine: Machine, gross_head: float, note: Note) -> list[dict[str, float]]:
    """At the head that the case starts with, and the losses of its own flow."""
    head = gross_head
    for _ in range(8):
        head = gross_head + machine.loss * machine.reach(head)[1] ** 2
    name = quoted(machine.thing.name)
    note(f"The pump {name} keeps the flow and power that it has at the start, when it lifts {head:.1f} m with losses.")
    return machine.points(head, machine.discharges(head), capped=True)
