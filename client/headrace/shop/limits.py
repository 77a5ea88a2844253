"""SHOP's constraints and schedules, as hard limits."""

from collections.abc import Iterator
from typing import Any

from headrace.shop.model import Model
from headrace.shop.network import Lake
from headrace.shop.things import Thing
from headrace.shop.timeline import ByStep, as_series

Limit = dict[str, Any]

_NO_MAX = 100_000.0  # in the steps where a limit is off
_RUNNING_M3S = 0.01
_SCHEDULES = {"production_schedule": "POWER min max", "discharge_schedule": "FLOW min max"}
_MOST = {"max_p_constr": "POWER max", "max_q_constr": "FLOW max"}
_FLOWS = {"min_flow": "FLOW min", "max_flow": "FLOW max"}
# A generator's own minimum holds only while it runs, which a limit cannot say.
_BOUNDS = {
    "reservoir": {"min_vol_constr": "VOLUME min", "max_vol_constr": "VOLUME max"},
    "plant": {"min_p_constr": "POWER min", "min_q_constr": "FLOW min"} | _MOST | _SCHEDULES,
    "generator": _MOST | _SCHEDULES,
    "pump": {"consumption_schedule": "POWER min max", "upflow_schedule": "FLOW min max"},
    "gate": _FLOWS | {"schedule_m3s": "FLOW min max"},
    "river": _FLOWS | {"flow_schedule": "FLOW min max"},
}
_RAMPS = {
    "reservoir": {"volume_ramping": "VOLUME"},
    "plant": {"power_ramping": "POWER", "discharge_ramping": "FLOW"},
    "gate": {"ramping": "FLOW"},
    "river": {"ramping": "FLOW"},
}


def limit(model: Model, name: str, objects: list[str], kind: str, values: ByStep) -> list[Limit]:
    """`kind` is the quantity and its sides, such as "FLOW min". There is no limit if it holds in no step."""
    if all(value is None for value in values):
        return []
    quantity, *sides = kind.split()
    off = {"min": 0.0, "max": _NO_MAX}
    bounds = {side: as_series([off[side] if value is None else value for value in values]) for side in sides}
    return [{"id": model.new_id(name), "objects": objects, "quantity": f"QUANTITY_{quantity}", **bounds}]


def of_thing(thing: Thing, model: Model) -> Iterator[Limit]:
    def bound(attribute: str, kind: str, values: ByStep, objects: list[Thing] | None = None) -> list[Limit]:
        return limit(model, f"{thing.id} {attribute}", [each.id for each in objects or [thing]], kind, values)

    for attribute, kind in _BOUNDS.get(thing.kind, {}).items():
        yield from bound(
            attribute, kind, thing.series(attribute, "schedule_flag" if attribute == "schedule_m3s" else "")
        )
    if thing.kind in ("plant", "generator", "pump"):
        stopped: ByStep = [0.0 if flag else None for flag in thing.series("maintenance_flag")]
        yield from bound("maintenance", "FLOW max", stopped, thing.linked("generator", "pump"))
    if thing.kind in ("generator", "pump"):
        orders = thing.series("committed_in", "committed_flag")
        yield from bound("committed off", "FLOW max", [0.0 if order == 0 else None for order in orders])
        yield from bound("committed on", "FLOW min", [_RUNNING_M3S if order == 1 else None for order in orders])
    yield from _ramps(thing, model)


def of_levels(lake: Lake, thing: Thing, model: Model) -> Iterator[Limit]:
    """SHOP prefers a limit on volume to one on level."""
    for side in ("min", "max"):
        if not thing.has(f"{side}_vol_constr"):
            volumes = [None if level is None else lake.volume(level) for level in thing.series(f"{side}_head_constr")]
            yield from limit(model, f"{thing.id} {side}_head_constr", [thing.id], f"VOLUME {side}", volumes)


def _ramps(thing: Thing, model: Model) -> Iterator[Limit]:
    """Only one rate for both directions and all steps can be carried over."""
    for name, quantity in _RAMPS.get(thing.kind, {}).items():
        before = set(thing.used)
        rate, *others = {*thing.series(f"{name}_up"), *thing.series(f"{name}_down")}
        if others:
            thing.used = before
        elif rate is not None:
            named = {"id": model.new_id(f"{thing.id} {name}"), "objects": [thing.id]}
            yield named | {"quantity": f"QUANTITY_{quantity}", "max_change_per_hour": rate}
