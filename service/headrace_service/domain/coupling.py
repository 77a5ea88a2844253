"""What ties a horizon to the time after it: end values and targets."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Literal

from headrace_service.domain.base import Model
from headrace_service.domain.faults import Findings, Reason, keyed, quoted
from headrace_service.domain.horizon import Steps, iso
from headrace_service.domain.limits import KINDS, capacities, read_members
from headrace_service.domain.watercourse import Quantity, Watercourse


class Cut(Model):
    value: float = 0
    volumes_mm3: dict[str, float] = {}
    slopes_per_mm3: dict[str, float] = {}


class EndValue(Model):
    energy_price_per_mwh: float | None = None
    values_per_mm3: dict[str, float] = {}
    cuts: tuple[Cut, ...] = ()
    exclude_water_in_transit: bool = False

    @property
    def kinds(self) -> list[str]:
        given = (self.energy_price_per_mwh is not None, self.values_per_mm3, self.cuts)
        return [name for name, it in zip(("energy_price_per_mwh", "values_per_mm3", "cuts"), given, strict=True) if it]


class Target(Model):
    reservoir: str = ""
    time: datetime | None = None
    volume_mm3: float = 0
    penalty_per_mm3: float | None = None


class ProductionTarget(Model):
    id: str = ""
    objects: tuple[str, ...] = ()
    start_time: datetime | None = None
    end_time: datetime | None = None
    energy_mwh: float | None = None
    discharge_mm3: float | None = None
    penalty: float | None = None


class MandateTerms(Model):
    week_count: int = 0
    penalty_per_mwh: float | None = None


@dataclass(frozen=True)
class StepTarget:
    """A volume at the end of step `end - 1`, or energy or water summed over steps `first` to `end - 1`."""

    id: str
    quantity: Quantity
    members: tuple[str, ...]
    first: int
    end: int
    amount: float
    penalty: float | None

    @property
    def unit(self) -> Literal["MWh", "Mm3"]:
        return "MWh" if self.quantity == "power" else "Mm3"

    def shifted(self, steps: int) -> "StepTarget":
        return replace(self, first=self.first - steps, end=self.end - steps)


def check_end_value(end_value: EndValue, reservoirs: Collection[str], findings: Findings) -> None:
    if len(end_value.kinds) > 1:
        findings.add("end_value", Reason.INCONSISTENT, f"sets {' and '.join(end_value.kinds)}. Keep one of them.")
    maps = {"end_value.values_per_mm3": end_value.values_per_mm3}
    for index, cut in enumerate(end_value.cuts):
        maps[f"end_value.cuts[{index}].volumes_mm3"] = cut.volumes_mm3
        maps[f"end_value.cuts[{index}].slopes_per_mm3"] = cut.slopes_per_mm3
    firsts = {name: field for field, values in reversed(maps.items()) for name in values}
    for name, field in firsts.items():
        findings.known(keyed(field, name), name, reservoirs, "reservoir")


def read_targets(
    targets: Sequence[Target], watercourse: Watercourse, steps: Steps | None, findings: Findings
) -> list[StepTarget]:
    reservoirs = {reservoir.id: reservoir for reservoir in watercourse.reservoirs}
    read = []
    for index, target in enumerate(targets):
        field, name, penalty = f"targets[{index}]", target.reservoir, target.penalty_per_mm3
        findings.known(f"{field}.reservoir", name, reservoirs, "reservoir")
        findings.at_least(f"{field}.volume_mm3", target.volume_mm3, 0)
        findings.at_least(f"{field}.penalty_per_mm3", penalty, 0)
        if steps is None or _left_out("targets", target.time, target.time, penalty, steps, findings):
            continue
        end = steps.find_edge(f"{field}.time", target.time, findings, first=1) if target.time else steps.count
        if end:
            read.append(StepTarget(name, "volume", (name,), end - 1, end, target.volume_mm3, penalty))
    return read


def read_production_targets(
    targets: Sequence[ProductionTarget], watercourse: Watercourse, steps: Steps | None, findings: Findings
) -> list[StepTarget]:
    findings.unique((f"production_targets[{index}].id", target.id) for index, target in enumerate(targets))
    known = {"flow": capacities(watercourse, "flow"), "power": capacities(watercourse, "power")} if targets else {}
    machines = tuple([plant.id for plant in watercourse.plants] + [pump.id for pump in watercourse.pumps])
    read = []
    for index, target in enumerate(targets):
        field, quantity = f"production_targets[{index}]", _quantity_of(target)
        amount = target.discharge_mm3 if target.energy_mwh is None else target.energy_mwh
        if amount is None:
            findings.add(
                field, Reason.MISSING, f"({quoted(target.id)}) has no amount. Give energy_mwh or discharge_mm3."
            )
        findings.at_least(f"{field}.discharge_mm3", target.discharge_mm3, 0)
        findings.at_least(f"{field}.penalty", target.penalty, 0)
        objects = target.objects or (machines if quantity == "power" else ())
        members = tuple(read_members(f"{field}.objects", objects, known[quantity], KINDS[quantity], findings))
        if steps and (period := _read_period(field, target, steps, findings)):
            read.append(StepTarget(target.id, quantity, members, *period, amount or 0, target.penalty))
    return read


def _quantity_of(target: ProductionTarget) -> Quantity:
    return "power" if target.discharge_mm3 is None else "flow"


def _read_period(field: str, target: ProductionTarget, steps: Steps, findings: Findings) -> tuple[int, int] | None:
    start, end = target.start_time, target.end_time
    if start and end and end <= start:
        description = f"is {iso(end)}. Give a time after the start_time, {iso(start)}."
        findings.add(f"{field}.end_time", Reason.INCONSISTENT, description)
        return None
    if _left_out("production_targets", start, end, target.penalty, steps, findings):
        return None
    first = steps.find_edge(f"{field}.start_time", start, findings) if start else 0
    last = steps.find_edge(f"{field}.end_time", end, findings, first=1) if end else steps.count
    if start and first == steps.count:
        findings.add(f"{field}.start_time", Reason.INCONSISTENT, f"is {iso(start)}, the horizon's end. Start earlier.")
    return None if first is None or last is None else (first, last)


def _left_out(
    field: str, start: datetime | None, end: datetime | None, penalty: float | None, steps: Steps, findings: Findings
) -> bool:
    """A mandate reaches further than tomorrow's horizon, so a soft target outside the horizon only gets a warning."""
    first, last = steps.time(0), steps.time(steps.count)
    outside = not (first <= (start or first) and first < (end or last) <= last)
    if outside and penalty is not None:
        findings.warn(f"Some soft {field} do not lie within {iso(first)} to {iso(last)}, and are left out.")
    return outside and penalty is not None
