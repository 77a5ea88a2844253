"""Plants, with their generators and pumps."""

from dataclasses import dataclass
from typing import Any

from headrace.shop import machines
from headrace.shop.machines import Machine
from headrace.shop.model import Model
from headrace.shop.network import Way
from headrace.shop.things import Thing
from headrace.wording import quoted


@dataclass(frozen=True)
class Station:
    """A SHOP plant. `penstocks` has the loss factor of each, and the machines on it."""

    way: Way
    outlet: float
    main_loss: float
    penstocks: list[tuple[float, list[Machine]]]

    @classmethod
    def of(cls, way: Way, plant: Thing, model: Model) -> "Station":
        main_loss = sum(plant.numbers("main_loss")) + way.loss
        penstocks = [(loss, list[Machine]()) for loss in plant.numbers("penstock_loss") or [0.0]]
        for thing in plant.linked("generator", "pump"):
            if thing in model.carried:
                raise thing.refusal("", "is connected to two plants. Remove one of the connections.")
            if thing.linked("needle_combination") and not thing.has("turb_eff_curves"):
                mend = "Give it turb_eff_curves with the best efficiency at each discharge."
                raise thing.refusal("", f"has its curves on needle combinations, which are not read. {mend}", "MISSING")
            model.carry(thing)
            if (number := thing.number("penstock", 1)) not in range(1, len(penstocks) + 1):
                raise thing.refusal("penstock", f"is {number:g}. Give one of the plant's, 1 to {len(penstocks)}.")
            loss, fed = penstocks[int(number) - 1]
            fed.append(Machine.of(thing, main_loss + loss))
        if not plant.has("outlet_line") and not (way.destination and way.destination.levels):
            model.note(f"{quoted(plant.name)} has no outlet_line and no reservoir below it, so it lets out at 0 m.")
        station = cls(way, plant.number("outlet_line", 0), main_loss, penstocks)
        if station.gross_head(way.source.top, 0) <= 0:
            raise plant.refusal("", "lets out above the reservoir that it draws from. Mend its levels or connections.")
        return station

    def machines(self, kind: str) -> list[Machine]:
        return [machine for _, fed in self.penstocks for machine in fed if machine.thing.kind == kind]

    def gross_head(self, above: float, below: float) -> float:
        """At these volumes."""
        lake = self.way.destination
        return self.way.source.level(above) - max(self.outlet, lake.level(below) if lake else self.outlet)

    @property
    def start_head(self) -> float:
        return self.gross_head(self.way.source.start, self.way.destination.start if self.way.destination else 0)

    def mwh_per_mm3(self) -> float:
        """As SHOP converts energy values: by the most efficient unit, at the head that the case starts with."""
        assert self.way.thing is not None
        _, best = max((unit.best_point(self.start_head) for unit in self.machines("generator")), default=(0.0, 0.0))
        return 1000 * self.way.thing.number("prod_factor", 0) or best

    def as_plant(self, model: Model) -> dict[str, Any]:
        units, conduits = [], [{"units": [], "loss_factor_s2_per_m5": self.main_loss}]
        highest = self.gross_head(self.way.source.top, 0)
        lowest = self.gross_head(0, self.way.destination.top if self.way.destination else 0)
        lowest -= self.main_loss * _most_flow(self.machines("generator")) ** 2
        for loss, fed in self.penstocks:
            if generators := [machine for machine in fed if machine.thing.kind == "generator"]:
                conduits.append({"units": [it.thing.id for it in generators], "loss_factor_s2_per_m5": loss})
            least = min(max(lowest - loss * _most_flow(generators) ** 2, highest / 4), highest)
            for unit in generators:
                curves = machines.power_curves(unit, least, highest, model.note)
                units.append({"id": unit.thing.id, "curves": curves} | _switching(unit.thing, model))
        conduits = [conduit for conduit in conduits if conduit["loss_factor_s2_per_m5"]]
        return self.way.as_fields() | {"outlet_level_m": self.outlet, "conduits": conduits, "units": units}

    def as_pumps(self, model: Model) -> list[dict[str, Any]]:
        pumps = []
        for pump in self.machines("pump"):
            if self.way.destination is None:
                raise pump.thing.refusal("", "has no reservoir below its plant to draw from. Connect one.", "MISSING")
            points = machines.pump_points(pump, self.start_head, model.note)
            route = {"id": pump.thing.id, "source": self.way.destination.id, "destination": self.way.source.id}
            pumps.append(route | {"points": points} | _switching(pump.thing, model))
        return pumps


def _most_flow(generators: list[Machine]) -> float:
    return sum(max(curve.x[-1] for curve in machine.turbine) for machine in generators)


def _switching(thing: Thing, model: Model) -> dict[str, float]:
    costs = {}
    for attribute, name in (("startcost", "start_cost"), ("stopcost", "stop_cost")):
        if values := [value for value in thing.series(attribute) if value is not None]:
            costs[name] = values[0] if len(set(values)) == 1 else sum(values) / len(values)
            if len(set(values)) > 1:
                model.note(f"The {attribute} of {quoted(thing.name)} changes over time. Its mean was used.")
    return costs


def unit_state(thing: Thing, model: Model) -> dict[str, bool]:
    """With no initial_state, SHOP charges no start in the first step. Nor does Headrace for a unit that runs."""
    if (state := thing.number("initial_state", -1)) >= 0:
        return {"running": state > 0}
    model.note("A unit with no initial_state starts out as running, so that its first start is free, as in SHOP.")
    if any(thing.series("stopcost")):
        model.note(
            f"{quoted(thing.name)} has no initial_state, so it pays its stopcost if it stands in the first step."
        )
    return {"running": True}
