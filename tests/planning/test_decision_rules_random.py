"""Rules on random rivers, held against a plain replay and a plain model that share nothing with the service."""

import random
from collections import defaultdict
from itertools import accumulate, product

import numpy as np
import pytest

from headrace import rules
from tests.planning.reference import MM3, hour_at, hours_of, optimum, overlap, value_in
from tests.planning.rivers import (
    CLIENT,
    INFEASIBLE,
    RIVER,
    node,
    on_tree,
    random_request,
    series,
    step_hours,
)

FEATURES = RIVER | {"limits", "ramping", "targets", "production", "discount"}
FLOW, VOLUME = 2e-4, 2e-5


def plain_request(seed, **options):
    request = random_request(seed, **{"features": FEATURES, **options})
    del request["reserve_markets"]
    return request


def banded(seed, **options):
    request, draw = plain_request(seed, **options), random.Random(-seed)
    count = len(step_hours(request))
    for field in ("price_uncertainty", "inflow_uncertainty"):
        request[field] = series([draw.choice([0, 0.1, 0.3, 0.6, 1]) for _ in range(count)])
    if draw.random() < 0.5:
        request["memory_step_count"] = draw.randint(0, 2)
    if draw.random() < 0.4:
        request["inflow_budget_mm3"] = series(draw.uniform(0, 0.02) * sum(step_hours(request)))
    return request | {"simulation_count": 0}


def corners(request, count, seed):
    """The driest, the wettest, and then any. Under a budget each step goes as far as the later ones allow."""
    draw, hours = random.Random(seed), np.array(step_hours(request))
    forecast, steps = request["forecast"], range(len(hours))
    local = {name: np.array(flows["values"]) for name, flows in forecast["inflows_m3s"].items()}
    price_share, inflow_share = (
        [value_in(request[f"{it}_uncertainty"], t) for t in steps] for it in ("price", "inflow")
    )
    water = sum(local.values()) * inflow_share * hours * MM3
    budget = value_in(request["inflow_budget_mm3"], 0) if "inflow_budget_mm3" in request else np.inf
    for number in range(count):
        signs = [2 * number - 1 if number < 2 else draw.choice([-1, 1]) for _ in steps]
        totals = accumulate(signs * water, lambda total, more: np.clip(total + more, -budget, budget), initial=0)
        scale = 1 + np.diff(list(totals)) / (sum(local.values()) * hours * MM3)
        prices = [forecast["price_per_mwh"]["values"][t] * (1 + draw.choice([-1, 1]) * price_share[t]) for t in steps]
        yield prices, {name: flows * scale for name, flows in local.items()}


class Replay:
    """Does as the rules say. The only thing that it adds is that a full lake overflows."""

    def __init__(self, request, reply, prices, inflows):
        self.request, self.river = request, defaultdict(list, request["watercourse"])
        self.edges = [0, *accumulate(step_hours(request))]
        decided = rules.apply(reply, prices, sum(inflows.values()))
        assert not decided.outside_band.to_numpy().any()
        self.flow = {name: np.array(column) for name, column in decided.flows_m3s.items()}
        self.power = {name: np.array(column) for name, column in decided.powers_mw.items()}
        self.units = {plant["id"]: [unit["id"] for unit in plant["units"]] for plant in self.river["plants"]}
        self.routes = self.river["plants"] + self.river["waterways"] + self.river["pumps"]
        self.volume = {name: [start] for name, start in request["state"]["volumes_mm3"].items()}
        for step, lake in product(range(len(prices)), self.river["reservoirs"]):
            self.fill(lake, step, inflows[lake["id"]][step])

    def members(self, objects):
        return [member for name in objects for member in self.units.get(name, [name])]

    def total(self, table, objects):
        return sum(table[name] for name in self.members(objects))

    def arrived(self, route, step):
        delay, flows = hours_of(route.get("delay", "0s")), self.total(self.flow, [route["id"]])
        releases = list(zip(self.edges, self.edges[1:], flows, strict=False))
        if history := self.request["state"]["recent_flows"].get(route["id"]):
            length = hours_of(history["step"])
            releases += [(-(at + 1) * length, -at * length, it) for at, it in enumerate(history["flows_m3s"][::-1])]
        return sum(
            it * overlap((start + delay, end + delay), self.edges[step : step + 2]) for start, end, it in releases
        )

    def fill(self, lake, step, inflow):
        name, hours = lake["id"], self.edges[step + 1] - self.edges[step]
        leaving = self.total(self.flow, [it["id"] for it in self.routes if it["source"] == name])[step]
        arriving = sum(self.arrived(it, step) for it in self.routes if it["destination"] == name)
        volume = self.volume[name][-1] + MM3 * ((inflow - leaving) * hours + arriving)
        (way,) = (it for it in self.river["waterways"] if it["source"] == name)
        over = max(volume - lake["max_volume_mm3"], 0)
        self.flow[way["id"]][step] += over / MM3 / hours
        self.volume[name].append(volume - over)
        assert volume >= lake["min_volume_mm3"] - VOLUME
        if way["kind"] == "KIND_SPILLWAY":
            assert self.flow[way["id"]][step] <= FLOW or volume >= lake["max_volume_mm3"] - VOLUME
        elif all(it["kind"] == "KIND_GATE" for it in self.river["waterways"]):
            assert over <= VOLUME

    def check_machines(self):
        for machine in [unit for plant in self.river["plants"] for unit in plant["units"]] + self.river["pumps"]:
            points, flow = machine.get("points") or machine["curves"][0]["points"], self.flow[machine["id"]]
            assert np.all(flow <= points[-1]["discharge_m3s"] + FLOW)
            if machine["id"] in self.power and len(machine.get("curves", ())) < 2:
                pairs = [(0, 0), *((it["discharge_m3s"], it["power_mw"]) for it in points)]
                for discharge, power in zip(np.minimum(flow, pairs[-1][0]), self.power[machine["id"]], strict=True):
                    chords = [(a, b) for a, b in product(pairs, pairs) if a[0] <= discharge <= b[0] > a[0]]
                    mixes = [np.interp(discharge, *zip(*chord, strict=True)) for chord in chords]
                    assert min(mixes) - FLOW <= power <= max(mixes) + FLOW
        for pump, plant in product(self.river["pumps"], self.river["plants"]):
            if plant["source"] == pump["destination"]:
                assert np.all(np.minimum(self.flow[pump["id"]], self.total(self.flow, [plant["id"]])) <= 10 * FLOW)

    def within(self, rule):
        start, end = hour_at(rule.get("start_time"), 0), hour_at(rule.get("end_time"), self.edges[-1])
        return np.array([start <= edge < end for edge in self.edges[:-1]])

    def check_limits(self):
        ends = {name: np.array(volumes[1:]) for name, volumes in self.volume.items()}
        for limit in (it for it in self.river["limits"] if "penalty_per_hour" not in it):
            kind, applies = limit["quantity"].removeprefix("QUANTITY_"), self.within(limit)
            values = self.total({"VOLUME": ends, "FLOW": self.flow, "POWER": self.power}[kind], limit["objects"])
            slack, steps = VOLUME if kind == "VOLUME" else FLOW, np.flatnonzero(applies)
            assert "min" not in limit or all(values[t] >= value_in(limit["min"], t) - slack for t in steps)
            assert "max" not in limit or all(values[t] <= value_in(limit["max"], t) + slack for t in steps)
            history = self.request["state"]["recent_flows"].get(limit["objects"][0]) if kind == "FLOW" else None
            before = (
                self.volume[limit["objects"][0]][0] if kind == "VOLUME" else history["flows_m3s"][-1] if history else 0
            )
            allowed = limit.get("max_change_per_hour", np.inf) * np.diff(self.edges)
            assert np.all((np.abs(np.diff(values, prepend=before)) <= allowed + slack)[applies])

    def check_targets(self):
        for target in (it for it in self.request.get("targets", ()) if "penalty_per_mm3" not in it):
            edge = self.edges.index(hour_at(target.get("time"), self.edges[-1]))
            assert self.volume[target["reservoir"]][edge] == pytest.approx(target["volume_mm3"], abs=VOLUME)
        for target in (it for it in self.request.get("production_targets", ()) if "penalty" not in it):
            hours = np.diff(self.edges) * self.within(target)
            if "energy_mwh" in target:
                net = sum(power * (-1 if name.startswith("Pump") else 1) for name, power in self.power.items())
                assert net @ hours == pytest.approx(target["energy_mwh"], abs=FLOW * hours.sum())
            else:
                released = MM3 * self.total(self.flow, target["objects"]) @ hours
                assert released == pytest.approx(target["discharge_mm3"], abs=VOLUME)


def answer_in_the_widest_band(request):
    """None if not even the forecast has a plan."""
    reply = CLIENT.optimize_decision_rules(request)
    if reply.report.status == INFEASIBLE and reply.HasField("widest_inflow_uncertainty"):
        request["inflow_uncertainty"] = series(reply.widest_inflow_uncertainty.values[:])
        if "inflow_budget_mm3" in request:
            request["inflow_budget_mm3"] = series(reply.widest_inflow_budget_mm3.values[:])
        reply = CLIENT.optimize_decision_rules(request)
        assert reply.report.status != INFEASIBLE
    return None if reply.report.status == INFEASIBLE else reply


def holds_at_corners(seed, **options):
    request = banded(seed, **options)
    if (reply := answer_in_the_widest_band(request)) is None:
        return False
    assert reply.HasField("rules"), reply.report.warnings
    for prices, inflows in corners(request, 8, seed):
        replay = Replay(request, reply, prices, inflows)
        replay.check_machines(), replay.check_limits(), replay.check_targets()
        for name, volumes in replay.volume.items():
            assert np.all(np.array(reply.volumes[name].lowest_mm3) - VOLUME <= volumes[1:])
            assert np.all(np.array(reply.volumes[name].highest_mm3) + VOLUME >= volumes[1:])
    assert reply.report.relative_gap >= 0
    return True


@pytest.mark.parametrize("always", [(), ("spillways", "delays"), ("limits", "ramping"), ("pumps", "junctions")])
def test_rules_hold_every_limit_at_corners_of_the_band(always):
    assert sum(holds_at_corners(seed + 100 * len(str(always)), always=always) for seed in range(8)) >= 5


def test_rules_hold_where_power_follows_head():
    features = FEATURES - {"ramping", "production"}
    assert sum(holds_at_corners(seed, features=features, always=["head"]) for seed in range(4)) >= 3


def unfolded(request, moves, share):
    """The tree in which each step's price and inflow move by one of the pairs, all as likely."""
    forecast, count = request["forecast"], len(step_hours(request))

    def nodes(parent, step):
        for letter, (price, inflow) in zip("abcd", moves, strict=False):
            prices = [forecast["price_per_mwh"]["values"][step] * (1 + share * price)]
            flows = {name: [it["values"][step] * (1 + share * inflow)] for name, it in forecast["inflows_m3s"].items()}
            yield node(parent + letter, parent, 1 / len(moves), prices, **flows)
            yield from nodes(parent + letter, step + 1) if step + 1 < count else ()

    return on_tree(request, list(nodes("", 0)))


def bounds_a_tree(seed, kind, share=0.3):
    plain = plain_request(seed, steps=3 if kind == "opposed" else 2)
    request = plain | {"price_uncertainty": series(share), "inflow_uncertainty": series(share), "simulation_count": 0}
    moves = list(product((-1, 1), repeat=2))
    if kind == "uniform":
        # Knowing only the price's half of the band, and inflows at the edges, is no better than the uniform outcomes.
        moves = [(price / 2, inflow) for price, inflow in moves]
    else:
        moves, link = ([(-1, 1), (1, -1)], -1) if kind == "opposed" else (moves, 0)
        price = share * np.array(plain["forecast"]["price_per_mwh"]["values"])
        inflow = share * np.sum([it["values"] for it in plain["forecast"]["inflows_m3s"].values()], axis=0)
        blocks = {"price_price": price**2, "inflow_inflow": inflow**2, "price_inflow": link * price * inflow}
        request["covariances"] = {name: [series(row) for row in np.diag(it).tolist()] for name, it in blocks.items()}
    report = CLIENT.optimize_decision_rules(request).report
    if report.status == INFEASIBLE:
        return False
    best = optimum(unfolded(plain, moves, share))
    slack = 1e-2 + 1e-6 * abs(best)
    assert best <= report.bound + slack
    assert kind == "uniform" or report.objective_value <= best + slack
    return True


@pytest.mark.parametrize("kind", ["uniform", "edges", "opposed"])
def test_the_best_policy_of_a_tree_lies_between_the_rules_and_the_bound(kind):
    assert sum(bounds_a_tree(seed, kind) for seed in range(6)) >= 4


def is_the_plain_plan(seed):
    request = plain_request(seed)
    report, best = CLIENT.optimize_decision_rules(request | {"simulation_count": 0}).report, optimum(request)
    assert (report.status == INFEASIBLE) == (best is None)
    if best is not None:
        assert report.objective_value == pytest.approx(best, rel=1e-6, abs=1e-2)
        assert report.bound >= best - 1e-2 - 1e-6 * abs(best)
    return best is not None


def test_with_no_band_the_rules_are_the_best_plan():
    assert sum(is_the_plain_plan(seed) for seed in range(8)) >= 5
