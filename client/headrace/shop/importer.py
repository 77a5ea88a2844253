"""Puts the request together."""

import os
from collections.abc import Sequence
from functools import partial
from typing import Any

from headrace.files import Case, clocks, sources, yaml_text
from headrace.files.faults import about
from headrace.files.shelf import Shelf
from headrace.shop import limits, plants
from headrace.shop.end_values import Valuation
from headrace.shop.market import Market
from headrace.shop.model import Layers, Model
from headrace.shop.network import Network, Way
from headrace.shop.plants import Station
from headrace.shop.timeline import as_series

Name = str | os.PathLike[str]


def load_case(
    names: Name | Sequence[Name], *, files: sources.Files | None = None, time_zone: str | None = None
) -> Case:
    """Reads SHOP's YAML files, each laid over those before it. With `files`, nothing is read from disk.

    The case's notes list all that was left out or changed. Raises InvalidRequestError.
    """
    shelf, layers = Shelf(files), Layers()
    for given in [names] if isinstance(names, str | os.PathLike) else names:
        name = shelf.locate(os.fspath(given))
        with about(name):
            note = partial(shelf.note, name)
            for document in yaml_text.documents(sources.decode(sources.fetch(name, files), note)):
                if document is not None:
                    layers.add(document, note)
    if time_zone is None:
        shelf.notes.setdefault("SHOP names no time zone, so the times were read as UTC. `time_zone` can change that.")
    with about("The case"):
        zone = clocks.zone_called(time_zone or "UTC")
    model = Model(layers, zone, shelf.notes.setdefault)
    request = _request(model)
    return Case("AllocateProduction", request, (*shelf.notes, *model.left_out()))


def _request(model: Model) -> dict[str, Any]:
    network, market = Network.of(model), Market.of(model)
    stations = {way: Station.of(way, way.thing, model) for way in network.ways if way.thing and way.is_plant}
    lakes = list(network.lakes.values())
    watercourse = _watercourse(network, stations)
    watercourse["limits"] += market.limits(model, watercourse)
    machines = [thing for thing in model.of_kind("generator", "pump") if thing in model.carried]
    return {
        "watercourse": watercourse,
        "state": {
            "volumes_mm3": {lake.id: lake.start for lake in lakes},
            "units": {thing.id: plants.unit_state(thing, model) for thing in machines},
        },
        "horizon": model.timeline.horizon,
        "forecast": {
            "price_per_mwh": as_series(market.prices),
            "inflows_m3s": {lake.id: as_series(lake.inflow) for lake in lakes if lake.inflow},
        },
        **market.obligation(model),
        "end_value": Valuation(network, stations, sum(market.prices) / len(market.prices)).end_value(),
    }


def _watercourse(network: Network, stations: dict[Way, Station]) -> dict[str, Any]:
    model, lakes = network.model, network.lakes.values()
    generating = [station for station in stations.values() if station.machines("generator")]
    idle = {way.thing for way, station in stations.items() if station not in generating}
    ruled = [thing for thing in model.things if thing.id and thing not in idle]
    rules = [rule for thing in ruled for rule in limits.of_thing(thing, model)]
    rules += [rule for lake in lakes if lake.thing for rule in limits.of_levels(lake, lake.thing, model)]
    found = [station.as_plant(model) for station in generating]
    curves = {unit["id"]: unit["curves"] for plant in found for unit in plant["units"]}
    for unit in (machine for station in generating for machine in station.machines("generator")):
        if any(point["power_mw"] > unit.most_mw for curve in curves[unit.thing.id] for point in curve["points"]):
            rules += limits.limit(model, f"{unit.thing.id} p_max", [unit.thing.id], "POWER max", [unit.most_mw])
    return {
        "reservoirs": [lake.as_fields() for lake in lakes],
        "plants": found,
        "waterways": [_waterway(way) for way in network.ways if not way.is_plant],
        "pumps": [pump for station in stations.values() for pump in station.as_pumps(model)],
        "limits": rules,
    }


def _waterway(way: Way) -> dict[str, Any]:
    fields = way.as_fields() | {"kind": "KIND_SPILLWAY" if way.is_spill else "KIND_GATE"}
    if way.thing and (most := way.thing.number("max_discharge", 0)) > 0:
        fields["max_flow_m3s"] = most
    if way.thing and way.thing.has("discharge_fee"):
        fee, *others = set(way.thing.series("discharge_fee"))
        if others:
            way.thing.used.discard("discharge_fee")
        elif fee:
            fields["cost_per_mm3"] = fee
    return fields
