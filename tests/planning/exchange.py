"""An exchange and an auditor for bids, written from the contract. They share no code with the service."""

from datetime import datetime
from decimal import Decimal
from itertools import pairwise

import numpy as np
import pytest

from tests.planning.rivers import CLIENT

NORDIC = {
    "min_price_per_mwh": -600,
    "max_price_per_mwh": 4000,
    "price_tick_per_mwh": 0.01,
    "volume_tick_mw": 0.1,
    "max_point_count": 200,
    "max_block_volume_mw": 900,
    "max_block_count": 100,
}


def bid(request, **fields):
    """The reply, once its bids have passed the exchange and its report the auditor."""
    request = {**request, **fields}
    reply = CLIENT.optimize_bids(request)
    assert reply.schedules, reply.report
    check_orders(request, reply)
    check_report(request, reply)
    return reply


def on_tick(value, tick):
    """As the number is written, so 0.30000000000000004 is not."""
    return Decimal(repr(value)) % Decimal(repr(tick)) == 0


def covers(period, curve):
    return period.start_time.seconds <= curve.start_time.seconds < period.end_time.seconds


def check_orders(request, reply):
    rules, curves, blocks = NORDIC | request.get("market_rules", {}), reply.bids.curves, reply.bids.blocks
    assert [(it.start_time, it.end_time) for it in curves] == list(pairwise(reply.step_times))[: len(curves)]
    for curve in curves:
        prices, volumes = list(curve.prices_per_mwh), list(curve.volumes_mw)
        assert (prices[0], prices[-1]) == (rules["min_price_per_mwh"], rules["max_price_per_mwh"])
        assert len(volumes) == len(prices) <= rules["max_point_count"]
        assert prices == sorted(set(prices))
        assert volumes == sorted(volumes)
        assert all(on_tick(price, rules["price_tick_per_mwh"]) for price in prices), prices
        assert all(on_tick(volume, rules["volume_tick_mw"]) for volume in volumes), volumes
        in_blocks = sum(block.volume_mw for block in blocks if covers(block.period, curve))
        if "max_block_share" in request and in_blocks:
            assert in_blocks <= request["max_block_share"] * (in_blocks + volumes[-1]) + 1e-9
    asked = [
        tuple(datetime.fromisoformat(period[end]).timestamp() for end in ("start_time", "end_time"))
        for period in request.get("block_periods", [])
    ]
    assert len(blocks) <= rules["max_block_count"]
    for block in blocks:
        assert (block.period.start_time.seconds, block.period.end_time.seconds) in asked
        assert 0 < abs(block.volume_mw) <= rules["max_block_volume_mw"]
        assert rules["min_price_per_mwh"] <= block.price_per_mwh <= rules["max_price_per_mwh"]
        assert on_tick(block.volume_mw, rules["volume_tick_mw"])
        assert on_tick(block.price_per_mwh, rules["price_tick_per_mwh"])


def clear(bids, prices):
    """MW sold in each step of the day."""
    curves, prices = bids.curves, np.broadcast_to(prices, max(np.size(prices), len(bids.curves)))[: len(bids.curves)]
    sold = np.array([np.interp(prices[at], it.prices_per_mwh, it.volumes_mw) for at, it in enumerate(curves)])
    seconds = np.array([it.end_time.seconds - it.start_time.seconds for it in curves])
    for block in bids.blocks:
        inside = np.array([covers(block.period, curve) for curve in curves])
        margin = np.average(prices[inside], weights=seconds[inside]) - block.price_per_mwh
        sold += inside * block.volume_mw * (margin * np.sign(block.volume_mw) >= -1e-9)
    return sold


def lineage(request, name):
    """From the top node down to this one."""
    own = next(node for node in request["tree"]["nodes"] if node["id"] == name)
    return [*lineage(request, own["parent"]), own] if own["parent"] else [own]


def along(request, scenario, lake=None):
    """A scenario's prices, or its inflows to a lake."""
    values = []
    for node in lineage(request, scenario):
        forecast = node["forecast"]
        series = forecast["inflows_m3s"].get(lake, {"values": [0]}) if lake else forecast["price_per_mwh"]
        values += list(np.broadcast_to(series["values"], node["step_count"]))
    return np.array(values, dtype=float)


def check_report(request, reply):
    """For requests with values_per_mm3, and with no reserves or soft limits."""
    report, hours = reply.report, np.diff([time.seconds for time in reply.step_times]) / 3600
    accounts = {it.scenario: account(request, reply.bids, it, hours) for it in reply.schedules}
    chances = {name: np.prod([node["probability"] for node in lineage(request, name)]) for name in accounts}
    assert sum(chances.values()) == pytest.approx(1)
    for schedule in reply.schedules:
        parts = accounts[schedule.scenario]
        assert schedule.probability == pytest.approx(chances[schedule.scenario])
        assert {part: getattr(schedule.breakdown, part) for part in parts} == pytest.approx(parts, abs=0.05)
    expected = {part: sum(chances[name] * accounts[name][part] for name in accounts) for part in parts}
    assert {part: getattr(report.breakdown, part) for part in parts} == pytest.approx(expected, abs=0.05)
    assert report.market_revenue == pytest.approx(expected["energy_sales"], abs=0.05)
    totals = {name: parts["total"] for name, parts in accounts.items()}
    assert report.objective_value == pytest.approx(weighed(request, "", totals), abs=0.05)
    _check_no_foresight(request, reply)


def _check_no_foresight(request, reply):
    seen = {}
    for schedule in reply.schedules:
        end = 0
        for node in lineage(request, schedule.scenario):
            end += node["step_count"]
            flows = [flow for name in sorted(schedule.units) for flow in schedule.units[name].discharge_m3s[:end]]
            assert flows == pytest.approx(seen.setdefault(node["id"], flows), abs=1e-5)


def weighed(request, name, totals):
    if name in totals:
        return totals[name]
    children = [node for node in request["tree"]["nodes"] if node["parent"] == name and node["probability"]]
    outcomes = sorted((weighed(request, node["id"], totals), node["probability"]) for node in children)
    values, chances = np.array(outcomes).T
    risk = {"weight": 0, "tail": 0} | request.get("risk_aversion", {})
    in_tail = np.diff(np.minimum(np.cumsum([0, *chances]), max(risk["tail"], 1e-9)))
    return (1 - risk["weight"]) * values @ chances + risk["weight"] * values @ in_tail / in_tail.sum()


def account(request, bids, schedule, hours):
    river, prices = request["watercourse"], along(request, schedule.scenario)
    units, pumps = [it for plant in river["plants"] for it in plant["units"]], river.get("pumps", [])
    made, drawn = (sum(np.array(schedule.units[it["id"]].power_mw) for it in each) for each in (units, pumps))
    sold = np.concatenate([clear(bids, prices), (made - drawn)[len(bids.curves) :]])
    surplus, both = made - drawn - sold, {"values": [request.get("imbalance_penalty_per_mwh", 100)]}
    up, down = (np.array(request.get(f"{it}_penalty_per_mwh", both)["values"]) for it in ("shortfall", "surplus"))
    flows = {it["id"]: np.array(schedule.waterways[it["id"]].flow_m3s) for it in river.get("waterways", [])}
    tolls = sum(it.get("cost_per_mm3", 0) * 0.0036 * hours @ flows[it["id"]] for it in river.get("waterways", []))
    initial, change = _water_value(request, schedule, hours, flows)
    parts = {
        "energy_sales": hours @ (prices * sold),
        "imbalance": hours @ (surplus * np.where(surplus > 0, prices - down, prices + up)),
        "starts_and_stops": -sum(_switching(request, it, schedule.units[it["id"]].running) for it in units + pumps),
        "waterway_costs": -tolls,
        "initial_water_value": initial,
        "water_value_change": change,
    }
    return parts | {"total": sum(parts.values())}


def _switching(request, machine, running):
    before = request["state"].get("units", {}).get(machine["id"], {}).get("running", False)
    changes = [after for earlier, after in pairwise([before, *running]) if earlier != after]
    return sum(machine.get("start_cost" if started else "stop_cost", 0) for started in changes)


def _water_value(request, schedule, hours, flows):
    """Water on its way counts as arrived, so travel times matter only to the water that the horizon starts with."""
    river, values, state = request["watercourse"], request["end_value"]["values_per_mm3"], request["state"]
    initial = change = 0
    for lake in river["reservoirs"]:
        name, least = lake["id"], lake.get("min_volume_mm3", 0)
        initial += values.get(name, 0) * (state["volumes_mm3"].get(name, least) - least)
        change += values.get(name, 0) * 0.0036 * hours @ along(request, schedule.scenario, name)
    for way in [*river["plants"], *river.get("waterways", []), *river.get("pumps", [])]:
        flow = flows.get(way["id"])
        if flow is None:
            flow = sum(np.array(schedule.units[it["id"]].discharge_m3s) for it in way.get("units", [way]))
        change += (values.get(way["destination"], 0) - values.get(way["source"], 0)) * 0.0036 * hours @ flow
        if history := state.get("recent_flows", {}).get(way["id"]):
            step, delay = float(history["step"][:-1]), float(way["delay"][:-1])
            seconds = np.clip(delay - step * np.arange(len(history["flows_m3s"])), 0, step)
            initial += values.get(way["destination"], 0) * seconds @ history["flows_m3s"][::-1] / 1e6
    return initial, change
