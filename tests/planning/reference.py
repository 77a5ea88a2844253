"""A second, plain model of the contract in proto/, for SciPy's milp. It shares nothing with the service.

Every unit has its own whole numbers and every scenario its own path, so it is slow, and easy to read.
"""

from collections import defaultdict
from datetime import datetime
from itertools import accumulate, pairwise, product

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from tests.planning.rivers import START, step_hours

MM3 = 0.0036  # for one m3/s over one hour
HUGE_FLOW = 3000


class Sum:
    """Factors by column. The constant is under None."""

    def __init__(self, terms):
        self.terms = terms

    def __add__(self, other):
        terms = dict(self.terms)
        for column, factor in (other.terms if isinstance(other, Sum) else {None: other}).items():
            terms[column] = terms.get(column, 0) + factor
        return Sum(terms)

    def __mul__(self, scale):
        return Sum({column: factor * scale for column, factor in self.terms.items()})

    def __sub__(self, other):
        return self + other * -1

    def __rsub__(self, other):
        return self * -1 + other

    __radd__, __rmul__ = __add__, __mul__


class Algebra:
    def __init__(self):
        self.columns, self.rows = [], []

    def new(self, low=0, high=np.inf, whole=False):
        self.columns.append((low, high, whole))
        return Sum({len(self.columns) - 1: 1.0})

    def binary(self):
        return self.new(0, 1, whole=True)

    def at_most(self, left, right):
        self.rows.append((Sum({}) + left - right).terms)

    def equal(self, left, right):
        self.at_most(left, right)
        self.at_most(right, left)

    def maximise(self, value):
        """None if nothing meets the rows."""
        cells = [(terms[it], row, it) for row, terms in enumerate(self.rows) for it in terms if it is not None]
        factors, *places = zip(*cells, strict=True)
        matrix = sparse.csr_array((factors, places), (len(self.rows), len(self.columns)))
        rows = LinearConstraint(matrix, ub=[-terms.get(None, 0) for terms in self.rows])
        low, high, whole = zip(*self.columns, strict=True)
        costs = [-value.terms.get(column, 0) for column in range(len(low))]
        for presolve in (True, False):  # presolve can take a very narrow range for an empty one
            options = {"mip_rel_gap": 1e-9, "presolve": presolve}
            found = milp(costs, constraints=rows, bounds=Bounds(low, high), integrality=whole, options=options)
            if found.status == 0:
                break
        assert found.status in (0, 2), found.message
        return value.terms.get(None, 0) - found.fun if found.status == 0 else None


def hours_of(duration):
    return float((duration or "0s")[:-1]) / 3600


def hour_at(time, default):
    return (datetime.fromisoformat(time) - START).total_seconds() / 3600 if time else default


def value_in(series, step):
    return series["values"][step if len(series["values"]) > 1 else 0]


def overlap(one, other):
    return max(min(one[1], other[1]) - max(one[0], other[0]), 0)


def stretches(machine):
    """The runs of (discharge, power) between forbidden zones."""
    listed = machine["points"] if "points" in machine else machine["curves"][0]["points"]
    flows, powers = [it["discharge_m3s"] for it in listed], [it["power_mw"] for it in listed]
    zones = [(it["min_discharge_m3s"], it["max_discharge_m3s"]) for it in machine.get("forbidden_zones", [])]
    ends = [flows[0], *(edge for zone in zones for edge in zone), flows[-1]]
    runs = [
        sorted({low, high, *(it for it in flows if low < it < high)})
        for low, high in zip(ends[::2], ends[1::2], strict=True)
    ]
    return [[(flow, float(np.interp(flow, flows, powers))) for flow in run] for run in runs]


class Step:
    """One step of one node. `past` holds the steps on its path, itself last. Flows and power are by (id, block)."""

    def __init__(self, before, edges, price, inflows):
        self.past = [*(before.past if before else []), self]
        self.before, self.index, self.price, self.inflows = before, len(self.past) - 1, price, inflows
        self.span = edges[self.index : self.index + 2]
        self.hours = self.span[1] - self.span[0]
        self.flow, self.power, self.on, self.held = (defaultdict(float) for _ in range(4))
        self.volume, self.offer, self.money = {}, {}, Sum({})


class Reference(Algebra):
    def __init__(self, request, on_off, running=None):
        """`running` fixes, by machine and step, whether it runs."""
        super().__init__()
        self.running = running
        self.request, self.on_off, self.state = request, on_off, request["state"]
        self.river = defaultdict(list, request["watercourse"])
        self.edges = [0, *accumulate(step_hours(request))]
        self.blocks = request.get("load_blocks") or [{"share": 1, "price_factor": 1}]
        self.shares = list(enumerate(block["share"] for block in self.blocks))
        self.markets = request.get("reserve_markets", [])
        self.units = {plant["id"]: [unit["id"] for unit in plant["units"]] for plant in self.river["plants"]}
        self.machines = [unit for plant in self.river["plants"] for unit in plant["units"]] + self.river["pumps"]
        self.signs = {machine["id"]: -1 if "points" in machine else 1 for machine in self.machines}
        self.routes = self.river["plants"] + self.river["waterways"] + self.river["pumps"]
        whole = {"id": "all", "parent": "", "probability": 1, "step_count": len(self.edges) - 1}
        self.nodes = request["tree"]["nodes"] if "tree" in request else [whole | {"forecast": request["forecast"]}]

    def value_after(self, parent, step):
        children = [node for node in self.nodes if node["parent"] == parent]
        if not children:
            return self.end_value(step) * self.discount(step)
        outcomes = [(node["probability"], self.node_value(node, step)) for node in children]
        mean = sum(chance * value for chance, value in outcomes)
        if not (risk := self.request.get("risk_aversion")):
            return mean
        worst = threshold = self.new(-np.inf)
        for chance, value in outcomes:
            below = self.new(0, np.inf if risk["tail"] else 0)
            self.at_most(threshold - value, below)
            worst -= below * (chance / (risk["tail"] or 1))
        return mean * (1 - risk["weight"]) + worst * risk["weight"]

    def node_value(self, node, step):
        value, given = 0, node["forecast"]
        for own in range(node["step_count"]):
            inflows = {name: value_in(flows, own) for name, flows in given["inflows_m3s"].items()}
            step = Step(step, self.edges, value_in(given["price_per_mwh"], own), inflows)
            for add in (self.add_machines, self.add_water, self.add_sales, self.add_limits, self.add_targets):
                add(step)
            value += step.money * self.discount(step)
        return value + self.value_after(node["id"], step)

    def discount(self, step):
        return (1 + self.request.get("annual_discount_rate", 0)) ** (-step.span[1] / 8760)

    def members(self, objects):
        return [member for name in objects for member in self.units.get(name, [name])]

    def summed(self, table, objects, block):
        return sum(table[name, block] for name in self.members(objects))

    def mean(self, table, objects):
        return sum(share * self.summed(table, objects, block) for block, share in self.shares)

    def add_machines(self, step):
        for machine, (block, _) in product(self.machines, self.shares):
            self.add_machine(step, machine, block)
            if self.on_off:
                self.add_switching(step, machine)
        for pump, plant, (block, _) in product(self.river["pumps"], self.river["plants"], self.shares):
            if (pump["source"], pump["destination"]) == (plant["destination"], plant["source"]):
                pumping = self.binary()
                self.at_most(step.on[pump["id"], block], pumping)
                for name in self.units[plant["id"]]:
                    self.at_most(step.on[name, block], 1 - pumping)

    def add_machine(self, step, machine, block):
        """It is on one straight piece of its curve, or over a long step on any mix of its points."""
        key, runs, top, lowest = (machine["id"], block), stretches(machine), 0, 0
        pieces = [(piece, run) for run in runs for piece in (pairwise(run) if len(run) > 1 else [run])]
        everything = [point for run in runs for point in run]
        for piece, run in pieces if self.on_off else [(everything, everything)]:
            used, weights = self.new(0, 1, whole=self.on_off), [self.new() for _ in piece]
            self.equal(sum(weights), used)
            step.on[key] += used
            step.flow[key] += sum(weight * flow for weight, (flow, _) in zip(weights, piece, strict=True))
            step.power[key] += sum(weight * power for weight, (_, power) in zip(weights, piece, strict=True))
            top, lowest = top + used * max(it[1] for it in run), lowest + used * min(it[1] for it in run)
        self.at_most(step.on[key], 0 if self.is_out(step, machine["id"]) else 1)
        if self.running:
            self.equal(step.on[key], float(self.running[machine["id"]][step.index]))
        for market in self.markets:
            step.held[market["id"], *key] = self.new()
            self.at_most(
                step.held[market["id"], *key], step.on[key] * machine.get("max_reserves_mw", {}).get(market["id"], 0)
            )
        self.at_most(step.power[key] + self.called(step, [machine["id"]], block, "UP"), top)
        self.at_most(lowest, step.power[key] - self.called(step, [machine["id"]], block, "DOWN"))

    def is_out(self, step, name):
        hard = [
            it for it in self.limits_in(step) if "penalty_per_hour" not in it and name in self.members(it["objects"])
        ]
        return any("max" in it and value_in(it["max"], step.index) == 0 for it in hard)

    def called(self, step, objects, block, way):
        markets = [it["id"] for it in self.markets if it["direction"] in (f"DIRECTION_{way}", "DIRECTION_BOTH")]
        return sum(step.held[market, name, block] for market in markets for name in self.members(objects))

    def add_switching(self, step, machine):
        key, state = (machine["id"], 0), self.state.get("units", {}).get(machine["id"], {})
        ran = float(state.get("running", False))
        history = [ran, *(each.on[key] for each in step.past)]
        for sign, cost, time in ((1, "start_cost", "min_up_time"), (-1, "stop_cost", "min_down_time")):
            self.at_most((history[-1] - history[-2]) * sign, change := self.new())
            step.money -= change * machine.get(cost, 0)
            stays, least = history[-1] if sign > 0 else 1 - history[-1], hours_of(machine.get(time))
            for each in step.past:
                if step.span[0] - each.span[0] < least:
                    self.at_most((history[each.index + 1] - history[each.index]) * sign, stays)
            if "elapsed" in state and bool(ran) == (sign > 0) and step.span[0] + hours_of(state["elapsed"]) < least:
                self.at_most(1, stays)

    def released(self, step, route, block, span):
        """The Mm3 of a route that arrive within `span`, if every step went like this block."""
        delay, history = hours_of(route.get("delay")), self.state.get("recent_flows", {}).get(route["id"], {})
        length, flows = hours_of(history.get("step")), history.get("flows_m3s", [])
        runs = [((-length * (back + 1), -length * back), flow) for back, flow in enumerate(reversed(flows))]
        runs += [(each.span, self.summed(each.flow, [route["id"]], block)) for each in step.past]
        return sum(flow * (MM3 * overlap((first + delay, last + delay), span)) for (first, last), flow in runs)

    def add_water(self, step):
        lakes = {lake["id"]: lake for lake in self.river["reservoirs"]}
        for name, lake in lakes.items():
            step.volume[name] = self.new(lake["min_volume_mm3"], lake["max_volume_mm3"])
        for way in self.river["waterways"]:
            self.add_waterway(step, way, lakes[way["source"]])
        for name, lake in lakes.items():
            gains = [self.gain(step, name, block) for block, _ in self.shares]
            before = step.before.volume[name] if step.before else self.state["volumes_mm3"][name]
            self.equal(step.volume[name] - before, sum(gains[block] * share for block, share in self.shares))
            for gain in gains if lake["min_volume_mm3"] == lake["max_volume_mm3"] else ():
                self.equal(gain * 1000, 0)

    def gain(self, step, name, block):
        leaving = self.summed(step.flow, [it["id"] for it in self.routes if it["source"] == name], block)
        arriving = sum(self.released(step, it, block, step.span) for it in self.routes if it["destination"] == name)
        return arriving + (step.inflows.get(name, 0) - leaving) * (MM3 * step.hours)

    def add_waterway(self, step, way, lake):
        for block, _ in self.shares:
            step.flow[way["id"], block] = self.new(0, way.get("max_flow_m3s", np.inf))
        flow, storage = self.mean(step.flow, [way["id"]]), lake["max_volume_mm3"] - lake["min_volume_mm3"]
        step.money -= flow * (MM3 * step.hours * way.get("cost_per_mm3", 0))
        if way["kind"] == "KIND_SPILLWAY" and storage:
            full = self.binary()
            self.at_most(flow, full * HUGE_FLOW)
            self.at_most(full * storage + lake["min_volume_mm3"], step.volume[lake["id"]])
            for block, _ in self.shares:
                self.equal(step.flow[way["id"], block], flow)

    def add_sales(self, step):
        for block, share in self.shares:
            given, net = self.blocks[block], sum(step.power[name, block] * sign for name, sign in self.signs.items())
            price = (
                value_in(given["price_per_mwh"], step.index)
                if "price_per_mwh" in given
                else given["price_factor"] * step.price
            )
            step.money += (net * price + sum(self.reserve_income(step, it, block) for it in self.markets)) * (
                share * step.hours
            )
            if "load_mw" in self.request:
                for sign, side in ((1, "surplus"), (-1, "shortfall")):
                    self.at_most((net - value_in(self.request["load_mw"], step.index)) * sign, off := self.new())
                    both = {"values": [self.request.get("imbalance_penalty_per_mwh", 100)]}
                    step.money -= off * (
                        step.hours * value_in(self.request.get(f"{side}_penalty_per_mwh", both), step.index)
                    )

    def reserve_income(self, step, market, block):
        given = {name: value_in(it, step.index) for name, it in market.items() if isinstance(it, dict)}
        most = given.get("max_offer_mw", np.inf) if "price_per_mw_hour" in given else 0
        offer = step.offer[market["id"], block] = self.new(0, most)
        self.equal(
            sum(step.held[market["id"], name, block] for name in self.signs), offer + given.get("obligation_mw", 0)
        )
        if "period" in market and step.span[0] % hours_of(market["period"]):
            self.equal(offer, step.before.offer[market["id"], block])
        return offer * given.get("price_per_mw_hour", 0)

    def limits_in(self, step):
        periods = [
            (hour_at(it.get("start_time"), 0), hour_at(it.get("end_time"), np.inf)) for it in self.river["limits"]
        ]
        return [it for it, period in zip(self.river["limits"], periods, strict=True) if overlap(period, step.span)]

    def obey(self, step, excess, penalty, weight=1):
        missed = 0 if penalty is None else self.new()
        self.at_most(excess, missed)
        step.money -= missed * (weight * (penalty or 0))

    def measure(self, step, limit, block):
        if limit["quantity"] == "QUANTITY_VOLUME":
            return sum(step.volume[name] for name in limit["objects"])
        return self.summed(step.flow if limit["quantity"] == "QUANTITY_FLOW" else step.power, limit["objects"], block)

    def add_limits(self, step):
        for limit in self.limits_in(step):
            penalty = limit.get("penalty_per_hour")
            for (block, share), (side, sign, way) in product(self.shares, (("min", -1, "DOWN"), ("max", 1, "UP"))):
                if side in limit:
                    excess = (self.measure(step, limit, block) - value_in(limit[side], step.index)) * sign
                    if limit["quantity"] == "QUANTITY_POWER" and penalty is None:
                        excess += self.called(step, limit["objects"], block, way)
                    self.obey(step, excess, penalty, share * step.hours)
            if "max_change_per_hour" in limit:
                now, before = (self.level(each, limit) for each in (step, step.before))
                for sign in (1, -1):
                    self.obey(step, (now - before) * sign - limit["max_change_per_hour"] * step.hours, penalty)

    def level(self, step, limit):
        """The limited quantity's mean in a step, or with no step, in the state."""
        if step:
            return sum(self.measure(step, limit, block) * share for block, share in self.shares)
        if limit["quantity"] == "QUANTITY_VOLUME":
            return sum(self.state["volumes_mm3"][name] for name in limit["objects"])
        states = [self.state.get("units", {}).get(name, {}) for name in self.members(limit["objects"])]
        history = self.state.get("recent_flows", {}).get(limit["objects"][0])
        if limit["quantity"] == "QUANTITY_FLOW" and history and not all("discharge_m3s" in it for it in states):
            return history["flows_m3s"][-1]
        return sum(it.get("discharge_m3s" if limit["quantity"] == "QUANTITY_FLOW" else "power_mw", 0) for it in states)

    def add_targets(self, step):
        misses = []
        for target in self.request.get("targets", []):
            if hour_at(target.get("time"), self.edges[-1]) == step.span[1]:
                misses.append((step.volume[target["reservoir"]] - target["volume_mm3"], target.get("penalty_per_mm3")))
        for target in self.request.get("production_targets", []):
            if hour_at(target.get("end_time"), self.edges[-1]) == step.span[1]:
                misses.append((self.produced(step, target), target.get("penalty")))
        for (missed, penalty), sign in product(misses, (1, -1)):
            self.obey(step, missed * sign, penalty)

    def produced(self, step, target):
        """How much more than the target."""
        steps = [each for each in step.past if each.span[0] >= hour_at(target.get("start_time"), 0)]
        names = self.members(target.get("objects") or self.signs)
        if "discharge_mm3" in target:
            return sum(self.mean(each.flow, names) * (MM3 * each.hours) for each in steps) - target["discharge_mm3"]
        made = sum(self.mean(each.power, [name]) * (self.signs[name] * each.hours) for each in steps for name in names)
        return made - target["energy_mwh"]

    def energy(self, name):
        """MWh for each Mm3, by the best way down."""
        best = 0
        for way in (it for it in self.river["plants"] + self.river["waterways"] if it["source"] == name):
            rates = [
                power / flow for unit in way.get("units", []) for run in stretches(unit) for flow, power in run if flow
            ]
            best = max(best, max(rates, default=0) / MM3 + self.energy(way["destination"]))
        return best

    def end_value(self, step):
        given, stored, later = self.request.get("end_value", {}), dict(step.volume), (step.span[1], np.inf)
        for route in () if given.get("exclude_water_in_transit") else self.routes:
            if route["destination"]:
                stored[route["destination"]] += sum(
                    self.released(step, route, it, later) * share for it, share in self.shares
                )
        lowest = {lake["id"]: lake["min_volume_mm3"] for lake in self.river["reservoirs"]}
        by_energy = {name: given.get("energy_price_per_mwh", 0) * self.energy(name) for name in lowest}
        plain = {"value": 0, "volumes_mm3": lowest, "slopes_per_mm3": given.get("values_per_mm3", by_energy)}
        value = self.new(-np.inf)
        for cut in given.get("cuts", [plain]):
            moves = [(stored[name] - cut["volumes_mm3"][name]) * slope for name, slope in cut["slopes_per_mm3"].items()]
            self.at_most(value, cut["value"] + sum(moves))
        return value


def optimum(request, *, on_off=False):
    """The best plan's value, or None if there is no plan."""
    reference = Reference(request, on_off)
    return reference.maximise(reference.value_after("", None))
