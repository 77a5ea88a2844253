"""Requests for tests, as dicts: small rivers built by hand, and seeded random ones."""

import random
from datetime import UTC, datetime, timedelta
from itertools import accumulate

from google.protobuf.json_format import MessageToDict

import headrace
from headrace.v1 import Report

CLIENT = headrace.LocalClient()
START = datetime(2026, 1, 4, 23, tzinfo=UTC)  # midnight in the market's zone
OPTIMAL, FEASIBLE = Report.STATUS_OPTIMAL, Report.STATUS_FEASIBLE
INFEASIBLE, NO_SOLUTION = Report.STATUS_INFEASIBLE, Report.STATUS_NO_SOLUTION
STRAIGHT = ((0, 0), (100, 90))  # 250 MWh for each Mm3, and 0.36 Mm3 an hour at full


def plan(request, *, on_off=False):
    """The report and the schedules of AllocateProduction if `on_off`, else of SolveMidTerm."""
    if on_off:
        reply = CLIENT.allocate_production(request)
        return reply.report, [reply.schedule] if reply.HasField("schedule") else []
    reply = CLIENT.solve_mid_term(request)
    return reply.report, list(reply.schedules)


def as_dict(message):
    return MessageToDict(message, preserving_proto_field_name=True)


def at(hours):
    return (START + timedelta(hours=hours)).isoformat().replace("+00:00", "Z")


def lasting(hours):
    return f"{round(hours * 3600)}s"


def series(values):
    return {"values": list(values) if isinstance(values, list | tuple) else [values]}


def horizon(step_hours, start=0):
    return {"start_time": at(start), "spans": [{"step": lasting(hours), "step_count": 1} for hours in step_hours]}


def forecast(prices, **inflows):
    return {"price_per_mwh": series(prices), "inflows_m3s": {name: series(flows) for name, flows in inflows.items()}}


def node(name, parent, probability, prices, **inflows):
    place = {"id": name, "parent": parent, "probability": probability}
    return {**place, "step_count": len(prices), "forecast": forecast(prices, **inflows)}


def points(pairs):
    return [{"discharge_m3s": discharge, "power_mw": power} for discharge, power in pairs]


def unit(name, pairs=STRAIGHT, **fields):
    return {"id": name, "curves": [{"points": points(pairs)}], **fields}


def plant(name, source, units, destination="", **fields):
    return {"id": name, "source": source, "destination": destination, "units": units, **fields}


def reservoir(name, most, least=0, **fields):
    return {"id": name, "min_volume_mm3": least, "max_volume_mm3": most, **fields}


def gate(name, source, destination="", **fields):
    return {"id": name, "source": source, "destination": destination, "kind": "KIND_GATE", **fields}


def spillway(name, source, destination="", **fields):
    return {**gate(name, source, destination, **fields), "kind": "KIND_SPILLWAY"}


def limit(name, objects, quantity, **fields):
    bounds = {side: series(fields.pop(side)) for side in ("min", "max") if side in fields}
    return {"id": name, "objects": objects, "quantity": f"QUANTITY_{quantity.upper()}", **bounds, **fields}


def one_lake(prices, *, units=None, volume=5, most=10, inflow=0, hours=1, water_value=10_000, river=None, **fields):
    """ "Lake" feeds "Plant", by default one unit "G1" whose water costs 40 a MWh. `river` adds to the watercourse."""
    watercourse = {"reservoirs": [reservoir("Lake", most)], "plants": [plant("Plant", "Lake", units or [unit("G1")])]}
    return {
        "watercourse": watercourse | (river or {}),
        "state": {"volumes_mm3": {"Lake": volume}},
        "horizon": horizon([hours] * len(prices)),
        "forecast": forecast(prices, Lake=inflow),
        "end_value": {"values_per_mm3": {"Lake": water_value}},
        **fields,
    }


def on_tree(request, nodes):
    return {**{key: value for key, value in request.items() if key != "forecast"}, "tree": {"nodes": nodes}}


def step_hours(request):
    spans = request["horizon"]["spans"]
    return [int(span["step"][:-1]) / 3600 for span in spans for _ in range(span["step_count"])]


RIVER = frozenset({"junctions", "delays", "spillways", "pumps", "bends", "zones", "twins", "negative", "mixed", "cuts"})
RULES = frozenset({"limits", "ramping", "targets", "production", "reserves", "obligations"})
SEASONAL = frozenset({"tree", "blocks", "risk", "discount"})
DAY_AHEAD = frozenset({"switching", "load"})
EVERYTHING = RIVER | RULES | SEASONAL | DAY_AHEAD


def random_request(seed, *, on_off=False, features=EVERYTHING, always=(), steps=None, lakes=None):
    """For AllocateProduction if `on_off`, else for SolveMidTerm. Hard limits may leave it without a plan.

    About half of `features` are drawn, and all of `always`, which may also hold "head".
    """
    draw = random.Random(seed)
    chosen = {name for name in sorted(features) if draw.random() < 0.5} | set(always)
    chosen -= SEASONAL if on_off else DAY_AHEAD
    return _RandomRiver(draw, chosen, on_off, steps or draw.randint(2, 6), lakes or draw.randint(1, 3)).request()


class _RandomRiver:
    def __init__(self, draw, features, on_off, step_count, lake_count):
        self.draw, self.features, self.on_off = draw, features, on_off
        lengths = (0.25, 0.5, 1, 2) if on_off else (1, 6, 24, 168)
        same = draw.choice(lengths)
        self.hours = [draw.choice(lengths) if "mixed" in features else same for _ in range(step_count)]
        self.edges = [0, *accumulate(self.hours)]
        self.mm3 = 0.0036 * 30 * self.edges[-1]  # what a middling flow brings over the horizon
        self.names = [f"Lake{index}" for index in range(lake_count)]
        self.river = {kind: [] for kind in ("reservoirs", "plants", "waterways", "pumps", "limits")}
        self.state = {"volumes_mm3": {}, "units": {}, "recent_flows": {}}

    def number(self, low, high):
        return round(self.draw.uniform(low, high), 3)

    def numbers(self, low, high, count=None):
        return [self.number(low, high) for _ in range(count or len(self.hours))]

    def has(self, feature, chance=1.0):
        return feature in self.features and self.draw.random() < chance

    def maybe(self, chance=0.5, **fields):
        return fields if self.draw.random() < chance else {}

    def request(self):
        for index, name in enumerate(self.names):
            self.add_reservoir(index, name)
            self.add_ways(index, name)
        self.add_limits()
        parts = {"watercourse": self.river, "state": self.state, "horizon": horizon(self.hours)}
        return parts | self.outlook() | self.coupling() | self.reserves() | self.markets()

    def add_reservoir(self, index, name):
        least = self.draw.choice([0, self.number(0, self.mm3)])
        most = least if index and self.has("junctions", 0.6) else round(least + self.number(0.2, 3) * self.mm3, 4)
        self.river["reservoirs"].append(lake := reservoir(name, most, least))
        self.state["volumes_mm3"][name] = least + (most - least) * self.draw.choice([0.1, 0.5, 0.75])
        if "head" in self.features:
            base = 100 * (len(self.names) - index)
            levels = [(0, base - 8), (most / 3, base), (most, base + 6)] if most else [(0, base)]
            lake["level_curve"] = [{"volume_mm3": volume, "level_m": level} for volume, level in levels]

    def add_ways(self, index, name):
        below = [*self.names[index + 1 :], ""]
        units = [self.unit(f"G{index}{letter}") for letter in "ab"[: self.draw.randint(1, 2)]]
        if self.has("twins", 0.7):
            units = [{**units[0], "id": f"G{index}{letter}"} for letter in "abc"[: self.draw.randint(2, 3)]]
        self.river["plants"].append(station := plant(f"Plant{index}", name, units, below[0], **self.head(index)))
        kind = spillway if self.has("spillways", 0.7) else gate
        way = kind(f"Way{index}", name, self.draw.choice(below), **self.maybe(0.3, cost_per_mm3=self.number(0, 500)))
        self.river["waterways"].append(way)
        for route in (station, way):
            self.add_delay(route)
        if below[0] and self.has("pumps", 0.7):
            pairs = self.draw.choice([[(20, 24)], [(10, 13), (18, 21), (25, 31)]])
            pump = {"id": f"Pump{index}", "source": below[0], "destination": name, "points": points(pairs)}
            self.river["pumps"].append(pump | self.switching())
        for machine in units if self.on_off else ():
            self.add_unit_state(machine)

    def add_delay(self, route):
        if self.has("delays", 0.6):
            delay = self.draw.choice([0.25, 1, 1.5, 2.75, 9]) * self.hours[0]
            route["delay"] = lasting(delay)
            history = {"step": lasting(delay / 2 + 0.25), "flows_m3s": self.numbers(0, 30, 3)}
            self.state["recent_flows"] |= self.maybe(0.7, **{route["id"]: history})

    def add_unit_state(self, machine):
        first = machine["curves"][0]["points"][0]
        running = self.maybe(running=True, **first)
        self.state["units"][machine["id"]] = running | self.maybe(elapsed=lasting(self.draw.choice([0.25, 1, 2])))

    def head(self, index):
        if "head" not in self.features:
            return {}
        outlet = 100 * (len(self.names) - index - 1)
        tail = [{"discharge_m3s": 0, "level_m": outlet - 1}, {"discharge_m3s": 100, "level_m": outlet + 4}]
        losses = self.maybe(conduits=[{"loss_factor_s2_per_m5": self.number(2, 10) / 1e4}])
        return {"outlet_level_m": outlet, **self.maybe(tailwater_curve=tail), **losses}

    def unit(self, name):
        flows = list(accumulate([self.draw.choice([0, self.number(5, 15)]), *self.numbers(5, 15, 3)]))
        slopes = self.numbers(0.5, 1.1, 3)
        slopes = slopes if self.has("bends", 0.6) else sorted(slopes, reverse=True)
        gains = [slope * (high - low) for slope, low, high in zip(slopes, flows, flows[1:], strict=False)]
        pairs = list(zip(flows, accumulate([0.7 * flows[0], *gains]), strict=True))
        made = unit(name, pairs, **self.switching())
        if "head" in self.features:
            scaled = {head: [(flow, power * head / 100) for flow, power in pairs] for head in (85, 112)}
            made["curves"] = [{"head_m": head, "points": points(each)} for head, each in scaled.items()]
        if self.has("zones", 0.5):
            made["forbidden_zones"] = [{"min_discharge_m3s": flows[1] - 2, "max_discharge_m3s": flows[1] + 3}]
        if self.has("reserves", 0.8):
            made["max_reserves_mw"] = {"FCR": self.number(1, 6), **self.maybe(FRR=self.number(1, 12))}
        return made

    def switching(self):
        if not self.has("switching", 0.8):
            return {}
        costs = self.maybe(start_cost=self.number(0, 300)) | self.maybe(stop_cost=self.number(0, 100))
        up, down = (lasting(self.draw.choice([0.5, 1.25, 3])) for _ in range(2))
        return costs | self.maybe(min_up_time=up) | self.maybe(min_down_time=down)

    def add_limits(self):
        station, lake = self.draw.choice(self.river["plants"]), self.river["reservoirs"][0]
        machine, way = self.draw.choice(station["units"])["id"], self.draw.choice(self.river["waterways"])["id"]
        middle = (lake["min_volume_mm3"] + lake["max_volume_mm3"]) / 2
        bounds = [
            limit("Band", [lake["id"]], "volume", **{self.draw.choice(["min", "max"]): middle}),
            limit("Fish", [station["id"], way], "flow", min=self.numbers(0, 15)),
            limit("Grid", [station["id"]], "power", max=self.numbers(5, 40)),
            limit("Outage", [machine], "flow", max=0),
            limit("Must run", [machine], "power", min=self.number(1, 10)),
        ]
        ramps = [
            limit("Flow ramp", [station["id"]], "flow", max_change_per_hour=self.number(5, 30) / max(self.hours)),
            limit("Power ramp", [machine], "power", max_change_per_hour=self.number(5, 20) / max(self.hours)),
            limit("Level ramp", [lake["id"]], "volume", max_change_per_hour=self.number(0.03, 0.2)),
        ]
        for rule in [it for it in bounds if self.has("limits", 0.4)] + [it for it in ramps if self.has("ramping", 0.5)]:
            penalty = self.number(1, 60) * (100 if rule["quantity"] == "QUANTITY_VOLUME" else 1)
            self.river["limits"].append(rule | self.maybe(penalty_per_hour=penalty) | self.maybe(**self.period()))

    def period(self):
        first, last = sorted(self.draw.sample(self.edges, 2))
        return {"start_time": at(first), "end_time": at(last)}

    def prices_and_inflows(self, count):
        prices = self.numbers(-30 if "negative" in self.features else 5, 90, count)
        return prices, {name: self.numbers(0, self.draw.choice([10, 30, 90]), count) for name in self.names}

    def outlook(self):
        if "tree" in self.features:
            return {"tree": {"nodes": list(self.nodes("", 0, self.draw.choice([[1], [1], [0.4, 0.6]])))}}
        prices, inflows = self.prices_and_inflows(len(self.hours))
        return {"forecast": forecast(prices, **inflows)}

    def nodes(self, parent, first, chances):
        for letter, chance in zip("abc", chances, strict=False):
            left = len(self.hours) - first
            count = left if len(parent) == 2 else self.draw.randint(1, left if parent else max(left - 1, 1))
            prices, inflows = self.prices_and_inflows(count)
            yield node(parent + letter, parent, chance, prices, **inflows)
            if count < left:
                yield from self.nodes(parent + letter, first + count, self.draw.choice([[0.3, 0.7], [0.2, 0.5, 0.3]]))

    def water_values(self):
        return {name: self.number(4, 14) * 1000 * (len(self.names) - index) for index, name in enumerate(self.names)}

    def coupling(self):
        volumes, lake = self.state["volumes_mm3"], self.river["reservoirs"][0]
        value = self.draw.choice(
            [{"energy_price_per_mwh": self.number(20, 60)}, {"values_per_mm3": self.water_values()}]
        )
        if "cuts" in self.features:
            cuts = [{"value": self.number(0, 900), "slopes_per_mm3": self.water_values()} for _ in range(3)]
            value = {"cuts": [cut | {"volumes_mm3": dict(volumes)} for cut in cuts]}
        parts = {"end_value": value | self.maybe(0.2, exclude_water_in_transit=True)}
        if "targets" in self.features:
            target = {"reservoir": lake["id"], "volume_mm3": min(volumes[lake["id"]] * 1.02, lake["max_volume_mm3"])}
            target |= self.maybe(time=at(self.draw.choice(self.edges[1:])))
            parts["targets"] = [target | self.maybe(0.7, penalty_per_mm3=self.number(1000, 30_000))]
        if "production" in self.features:
            energy = {"energy_mwh": 8 * self.edges[-1], **self.maybe(0.7, penalty=self.number(1, 50))}
            water = {"objects": ["Plant0"], "discharge_mm3": self.mm3 / 4, **self.maybe(0.7, penalty=4000)}
            parts["production_targets"] = [
                {"id": "Deal", **self.draw.choice([energy, water]), **self.maybe(**self.period())}
            ]
        return parts

    def reserves(self):
        markets = []
        for name in ("FCR", "FRR") if "reserves" in self.features else ():
            direction = f"DIRECTION_{self.draw.choice(['UP', 'DOWN', 'BOTH'])}"
            market = {"id": name, "direction": direction, "price_per_mw_hour": series(self.numbers(0, 40))}
            if "obligations" in self.features:
                market |= self.maybe(0.5 * (name == "FCR"), obligation_mw=series(self.numbers(0, 1.5)))
                market |= self.maybe(max_offer_mw=series(self.numbers(0, 8)))
                market |= self.maybe(period=lasting(2 if self.on_off else 12))
            markets.append(market)
        return {"reserve_markets": markets}

    def markets(self):
        parts = {}
        if "blocks" in self.features:
            night = self.draw.choice([{"price_factor": 0.7}, {"price_per_mwh": series(self.numbers(-5, 50))}])
            parts["load_blocks"] = [
                {"id": "Day", "share": 0.6, "price_factor": 1.2},
                {"id": "Night", "share": 0.4, **night},
            ]
        if "risk" in self.features:
            parts["risk_aversion"] = {"weight": self.draw.choice([0.3, 1]), "tail": self.draw.choice([0, 0.25, 0.6])}
        if "discount" in self.features:
            parts["annual_discount_rate"] = self.number(0.05, 0.9)
        if "load" in self.features:
            parts |= {"load_mw": series(self.numbers(0, 50)), "imbalance_penalty_per_mwh": self.number(5, 100)}
            parts |= self.maybe(shortfall_penalty_per_mwh=series(self.numbers(0, 200)))
        return parts
