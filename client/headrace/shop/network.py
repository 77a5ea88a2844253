"""Where SHOP's connections lead the water. Headrace's ways run between reservoirs, so some need a junction."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from headrace.shop.model import Model
from headrace.shop.things import Curve, Thing
from headrace.shop.timeline import UNITS
from headrace.wording import quoted

STORES = ("reservoir", "creek_intake")
CHANNELS = ("gate", "river", "tunnel", "junction", "junction_gate")
WAYS = ("plant", *CHANNELS)
_PRESSURISED = ("tunnel", "junction", "junction_gate")


@dataclass(eq=False)
class Lake:
    """A reservoir of the request. A junction has no `thing` and no storage."""

    id: str
    thing: Thing | None = None
    levels: Curve | None = None
    top: float = 0.0
    start: float = 0.0
    inflow: list[float] | None = None

    def level(self, volume: float) -> float:
        return self.levels.at(volume) if self.levels else -np.inf

    def volume(self, level: float) -> float:
        return float(np.interp(level, self.levels.y, self.levels.x)) if self.levels else 0.0

    def as_fields(self) -> dict[str, Any]:
        points = zip(self.levels.x, self.levels.y, strict=True) if self.levels else ()
        curve = [{"volume_mm3": volume, "level_m": level} for volume, level in points]
        return {"id": self.id, "max_volume_mm3": self.top} | ({"level_curve": curve} if curve else {})


@dataclass(eq=False)
class Way:
    """A plant or waterway. `loss` is that of a tunnel which feeds only this plant."""

    id: str
    source: Lake
    destination: Lake | None
    thing: Thing | None = None
    is_spill: bool = False
    loss: float = 0.0
    delay: float = 0.0

    @property
    def is_plant(self) -> bool:
        return self.thing is not None and self.thing.kind == "plant"

    def as_fields(self) -> dict[str, Any]:
        fields = {
            "id": self.id,
            "source": self.source.id,
            "destination": self.destination.id if self.destination else "",
        }
        return fields | ({"delay": f"{self.delay:.0f}s"} if self.delay else {})


@dataclass
class Network:
    model: Model
    lakes: dict[Thing, Lake] = field(default_factory=dict)  # by reservoir, or by the way that a junction feeds
    ways: list[Way] = field(default_factory=list)

    @classmethod
    def of(cls, model: Model) -> "Network":
        network = cls(model)
        for thing in model.of_kind(*STORES):
            model.carry(thing)
            network.lakes[thing] = _lake(thing, model)
        folded = {thing: _fold_tunnels(thing, model) for thing in model.of_kind("plant")}
        things = [thing for thing in model.of_kind(*WAYS) if thing not in model.carried]
        things = [thing for thing in things if thing.kind == "plant" or _above(thing) or thing.has("inflow")]
        for thing in things:
            model.carry(thing)
        unit = _delay_unit(model)
        for thing in things:
            delay = thing.number("time_delay", 0) * unit + thing.number("time_delay_const", 0) * 3600
            way = Way(
                thing.id, network._inlet(thing), network._outlet(thing), thing, False, folded.get(thing, 0), delay
            )
            way.is_spill = thing.is_spill or _is_weir(thing, way.source)
            network.ways.append(way)
            if thing.kind in _PRESSURISED:
                model.note(f"The {thing.kind} {quoted(thing.name)} is a one-way gate whose flow the plan chooses.")
        network._add_spillways()
        network._level_junctions()
        return network

    def ways_from(self, lake: Lake) -> list[Way]:
        """Plants first, and spillways last."""
        return sorted((way for way in self.ways if way.source is lake), key=lambda it: (not it.is_plant, it.is_spill))

    def _inlet(self, thing: Thing) -> Lake:
        above = _above(thing)
        if not above and thing.kind == "plant":
            raise thing.refusal("", "draws from nothing. Add a connection from a reservoir to it.", "MISSING")
        if len(above) == 1 and above[0].kind in STORES and not thing.has("inflow"):
            return self.lakes[above[0]]
        if thing not in self.lakes:
            junction = self.lakes[thing] = Lake(self.model.new_id(f"{thing.name} inlet"))
            junction.inflow = thing.whole_series("inflow") if thing.has("inflow") else None
            for store in (each for each in above if each.kind in STORES):
                self.ways.append(Way(self.model.new_id(f"{store.name} to {thing.name}"), self.lakes[store], junction))
        return self.lakes[thing]

    def _outlet(self, thing: Thing) -> Lake | None:
        below = [other for other in thing.outputs if other.kind in (*STORES, *WAYS)]
        if len(below) > 1:
            names = " and ".join(quoted(other.name) for other in below)
            raise thing.refusal("", f"leads to both {names}. Let it end in one reservoir, and go on from there.")
        return None if not below else self.lakes[below[0]] if below[0].kind in STORES else self._inlet(below[0])

    def _add_spillways(self) -> None:
        for thing in self.model.of_kind(*STORES):
            lake = self.lakes[thing]
            overflows = thing.has("flow_descr") or thing.kind == "creek_intake"
            if overflows and not any(way.is_spill for way in self.ways_from(lake)):
                self.ways.append(Way(self.model.new_id(f"{thing.name} overflow"), lake, None, is_spill=True))
            if thing.has("flow_descr"):
                thing.used.add("flow_descr")
                self.model.note("A reservoir with a flow_descr spills at its max_vol, and holds no water above that.")

    def _level_junctions(self) -> None:
        """A plant that draws from a junction gets the start level of the highest reservoir that feeds it."""
        for plant in (way for way in self.ways if way.is_plant and way.source.levels is None):
            lakes = [plant.source]
            for lake in lakes:
                feeders = (way.source for way in self.ways if way.destination is lake and not way.is_plant)
                lakes.extend(it for it in feeders if it not in lakes and lake.levels is None)
            level = max(lake.level(lake.start) for lake in lakes)
            if level == -np.inf and plant.thing:
                raise plant.thing.refusal("", "has no reservoir above it to give it a head. Connect one.", "MISSING")
            plant.source.levels = Curve(0, [0], [level])
            self.model.note(f"{quoted(plant.id)} draws from a junction, whose level is held at {level:g} m.")


def _above(thing: Thing) -> list[Thing]:
    return [other for other in thing.inputs if other.kind in (*STORES, *WAYS)]


def _lake(thing: Thing, model: Model) -> Lake:
    lake = Lake(thing.id, thing, inflow=thing.whole_series("inflow") if thing.has("inflow") else None)
    if thing.kind == "creek_intake":
        return lake
    lake.top = thing.number("max_vol")
    if thing.has("vol_head"):
        lake.levels = thing.curves("vol_head")[0]
        if lake.levels.y != sorted(lake.levels.y):
            raise thing.refusal("vol_head", "has a level that falls as the volume rises. Mend it.")
        for attribute, volume in (("lrl", 0), ("hrl", lake.top)):
            if abs(thing.number(attribute, lake.level(volume)) - lake.level(volume)) > 0.01:
                model.note(
                    f"The {attribute} of {quoted(thing.name)} disagrees with its vol_head and max_vol, which count."
                )
    else:
        lake.levels = Curve(0, [0, lake.top or 1], [thing.number("lrl"), thing.number("hrl")])
    if not thing.has("start_head"):
        if lake.top and not thing.has("start_vol"):
            raise thing.refusal("start_vol", "is not given, nor is start_head. Add one of them.", "MISSING")
        lake.start = thing.number("start_vol", 0)
        return lake
    level, (low, *_, high) = thing.number("start_head"), lake.levels.y * 2
    if not low <= level <= high:
        raise thing.refusal("start_head", f"is {level:g}. Give a level from {low:g} to {high:g} m.", "OUT_OF_RANGE")
    lake.start = lake.volume(level)
    if abs(thing.number("start_vol", lake.start) - lake.start) > 1e-3:
        model.note(f"The start_vol of {quoted(thing.name)} disagrees with its start_head, which counts.")
    return lake


def _fold_tunnels(plant: Thing, model: Model) -> float:
    """Takes out the tunnels that lead to this plant alone, one after another, and gives their loss factor."""
    loss = 0.0
    while len(above := _above(plant)) == 1 and (tunnel := above[0]).kind == "tunnel" and tunnel not in model.carried:
        if tunnel.outputs != [plant] or len(feeders := _above(tunnel)) != 1:
            break
        model.carried.add(tunnel)
        loss += tunnel.number("loss_factor", 0)
        plant.inputs[plant.inputs.index(tunnel)] = feeders[0]
        feeders[0].outputs[feeders[0].outputs.index(tunnel)] = plant
    return loss


def _is_weir(thing: Thing, source: Lake) -> bool:
    """A river whose bed is no lower than the full reservoir above it."""
    if thing.kind != "river" or source.levels is None or not thing.has("upstream_elevation"):
        return False
    if is_weir := thing.number("upstream_elevation") >= source.level(source.top) - 0.01:
        return is_weir
    thing.used.discard("upstream_elevation")
    return False


def _delay_unit(model: Model) -> int:
    """Seconds in one unit of time_delay."""
    unit = "time_step_length"
    for settings in model.of_kind("global_settings"):
        model.carried.add(settings)
        unit = settings.text("time_delay_unit", unit).lower()
    for command in [each for each in model.commands if each.lower().startswith("set time_delay_unit ")]:
        model.commands.remove(command)
        unit = command.split()[-1].lower().lstrip("/")
    first = model.timeline.edges[1] - model.timeline.edges[0]
    is_doubtful = unit != "time_step_length" or len(model.timeline.horizon["spans"]) > 1
    if unit not in UNITS and is_doubtful and any(thing.has("time_delay") for thing in model.things):
        model.note(f"Each time_delay was counted in the length of the first step, {first} s.")
    return UNITS.get(unit, first)
