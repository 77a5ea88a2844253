"""What SHOP says water is worth at the end: energy values, water values, their tables, and cuts."""

import math
from dataclasses import dataclass, field
from itertools import product
from typing import Any

from headrace.shop.network import Lake, Network, Way
from headrace.shop.plants import Station
from headrace.shop.things import Curve, Thing
from headrace.wording import quoted

MAX_CUTS = 2_000


@dataclass(frozen=True)
class Plane:
    """value + sum of slope * volume."""

    value: float
    slopes: dict[Lake, float]

    @property
    def at_start(self) -> float:
        return self.value + sum(slope * lake.start for lake, slope in self.slopes.items())


@dataclass
class Valuation:
    """The end value is a sum of terms, each the lowest of its planes."""

    network: Network
    stations: dict[Way, Station]
    mean_price: float
    terms: list[list[Plane]] = field(default_factory=list)
    slopes: dict[Lake, float] = field(default_factory=dict)  # at the start volumes

    def end_value(self) -> dict[str, Any]:
        model, lakes = self.network.model, list(self.network.lakes.values())
        for group in model.of_kind("cut_group"):
            model.carried.add(group)
            self._add(self._cuts(group))
        for lake in lakes:
            if lake not in self.slopes and lake.thing and lake.thing.has("water_value_input"):
                self._add(self._table(lake, lake.thing))
        for lake in lakes:
            self._value(lake)
        if all(len(planes) == 1 and not planes[0].value for planes in self.terms):
            return {"values_per_mm3": {lake.id: self.slopes[lake] for lake in lakes}}
        return {"cuts": [_summed(planes) for planes in product(*self._thinned())]}

    def _add(self, planes: list[Plane]) -> None:
        self.terms.append(sorted(planes, key=lambda plane: plane.at_start))
        self.slopes |= self.terms[-1][0].slopes

    def _value(self, top: Lake) -> None:
        """An energy value is local to the first plant below, and adds to the value of the water below that."""
        chain: list[tuple[Lake, float]] = []
        lake: Lake | None = top
        while lake and lake not in self.slopes and all(lake is not seen for seen, _ in chain):
            below, local = self._step_down(lake)
            chain.append((lake, local))
            lake = below
        value = self.slopes.get(lake, 0.0) if lake else 0.0
        if lake and chain[:1] and any(len(planes) > 1 and lake in planes[0].slopes for planes in self.terms):
            self.network.model.note(f"Values above {quoted(lake.id)} build on its water value at its start volume.")
        for lake, local in reversed(chain):
            value += local
            self._add([Plane(0, {lake: value})])

    def _step_down(self, lake: Lake) -> tuple[Lake | None, float]:
        ways, thing = self.network.ways_from(lake)[:1], lake.thing
        if thing is None or not thing.has("energy_value_input"):
            if lake.top:
                self.network.model.note(f"{quoted(lake.id)} has no end value, so its water is worth what it is below.")
            return ways[0].destination if ways else None, 0.0
        for way in ways:
            if way in self.stations:
                return way.destination, thing.number("energy_value_input") * self.stations[way].mwh_per_mm3()
            ways.extend(
                it for it in (self.network.ways_from(way.destination)[:1] if way.destination else ()) if it not in ways
            )
        return None, 0.0

    def _nearest(self, thing: Thing, attribute: str, *, rising: bool) -> Curve:
        curves = thing.curves(attribute, rising=rising)
        nearest = min(curves, key=lambda curve: abs(curve.ref - self.mean_price))
        if len(curves) > 1:
            self.network.model.note(f"Of the end values by price, those for {nearest.ref:g} were used, as the nearest.")
        return nearest

    def _table(self, lake: Lake, thing: Thing) -> list[Plane]:
        """Each marginal value holds from its volume to the next."""
        table = self._nearest(thing, "water_value_input", rising=True)
        if table.y != sorted(table.y, reverse=True):
            raise thing.refusal("water_value_input", "rises with the volume. Give marginal values that never rise.")
        planes = [Plane(0, {lake: table.y[0]})]
        for volume, before, slope in zip(table.x[1:], table.y, table.y[1:], strict=False):
            if slope < before:
                planes.append(Plane(planes[-1].value + (before - slope) * volume, {lake: slope}))
        return planes

    def _cuts(self, group: Thing) -> list[Plane]:
        """Each reservoir has a reference volume and a slope for each right-hand side."""
        sides = self._nearest(group, "rhs", rising=False).y
        curves = {}
        for thing in group.linked("reservoir"):
            curves[self.network.lakes[thing]] = curve = self._nearest(thing, "water_value_input", rising=False)
            if len(curve.x) != len(sides):
                found = f"has {len(curve.x)} cuts, and {quoted(group.name)} has {len(sides)}"
                raise thing.refusal("water_value_input", f"{found}. Give as many.", "WRONG_LENGTH")
        return [
            Plane(
                side - sum(it.x[at] * it.y[at] for it in curves.values()),
                {lake: it.y[at] for lake, it in curves.items()},
            )
            for at, side in enumerate(sides)
        ]

    def _thinned(self) -> list[list[Plane]]:
        """A cut is one plane from each term. Where that makes too many, those that bind far from the start go."""
        terms = [list(planes) for planes in self.terms]
        while math.prod(map(len, terms)) > MAX_CUTS:
            max(terms, key=len).pop()
            self.network.model.note(
                f"The end values make over {MAX_CUTS:,} cuts. Those nearest the start volumes were kept."
            )
        return terms


def _summed(planes: tuple[Plane, ...]) -> dict[str, Any]:
    slopes: dict[str, float] = {}
    for plane in planes:
        slopes |= {lake.id: slopes.get(lake.id, 0) + slope for lake, slope in plane.slopes.items()}
    return {"value": sum(plane.value for plane in planes), "slopes_per_mm3": slopes}
