"""No field is ignored: for each there is a request whose reply changes, or is refused, when only that field does."""

import json
from datetime import datetime, timedelta
from functools import cache

import pytest

import headrace
from headrace import schema, v1
from tests.planning.rivers import CLIENT, as_dict, at, forecast, gate, limit, node, on_tree, one_lake, series, unit
from tests.planning.test_allocation import DAY_BIDS, DAY_PRICES, market, one_unit, pumped, zones
from tests.planning.test_head import by_head, falling, tailwater
from tests.planning.test_time import two_lakes

# These steer the search, so a small request has the same answer with any sound value.
REFUSED_VALUES = {"SolveOptions.time_limit": "-1s", "SolveOptions.relative_gap": -1, "SolveOptions.seed": -1}
# A unit that shares its step never starts or stops, and may pass through a zone.
ON_OFF_ONLY = ("start_cost", "stop_cost", "min_up_time", "min_down_time", "elapsed", "ForbiddenZone")
TESTED_ELSEWHERE = [f"SolveMidTermRequest.{it}" for it in ("inflow_risk", "mandate", "report_shadow_prices")]
FLOODED = [{"discharge_m3s": 400, "level_m": 9}]
BENT = [(20, 10), (60, 60), (100, 85)]


def shared_requests():
    period = {"start_time": at(1), "end_time": at(2)}
    yearly = {"values": [50, 60], "times": [at(0), at(1)], "repeats_yearly": True}
    calendar = {"start_time": "2026-03-28T23:00:00Z", "time_zone": "UTC", "spans": [{"step": "3600s", "day_count": 1}]}
    travelling = two_lakes([1], [80], 2.5)
    travelling["state"]["recent_flows"] = {"Reach": {"step": "3600s", "flows_m3s": [10, 20, 40]}}
    travelling["end_value"]["exclude_water_in_transit"] = True
    ramps = [limit(it, ["G1"], it, max_change_per_hour=20, penalty_per_hour=1) for it in ("flow", "power")]
    running = {"running": True, "discharge_m3s": 100, "power_mw": 90}
    penstock = [{"units": ["G1"], "loss_factor_s2_per_m5": 0.001}]
    deal = {"id": "Deal", "objects": ["G1"], "penalty": 1, **period}
    cut = {"value": 5, "volumes_mm3": {"Lake": 4}, "slopes_per_mm3": {"Lake": 9000}}
    return [
        one_lake([50], options={"time_limit": "60s", "relative_gap": 0, "seed": 1, "solver": "scipy"}),
        one_lake([50], end_value={"energy_price_per_mwh": 30}),
        one_lake([50], end_value={"cuts": [cut]}),
        one_lake([50], volume=10, inflow=200, river={"waterways": [gate("Gate", "Lake", cost_per_mm3=5)]}),
        one_lake([50], water_value=-1, river={"waterways": [gate("Gate", "Lake", max_flow_m3s=5)]}),
        one_lake([50], water_value=-1, river={"waterways": [gate("Crest", "Lake", kind="KIND_SPILLWAY")]}),
        one_lake([50], horizon=calendar),
        one_lake([0] * 3, forecast={"price_per_mwh": yearly}),
        one_lake([10, 10, 10], river={"limits": [limit("Rule", ["G1"], "flow", min=20, **period)]}),
        one_lake([50], river={"limits": [limit("Rule", ["G1"], "flow", max=20)]}),
        one_lake([50, 50], targets=[{"reservoir": "Lake", "time": at(1), "volume_mm3": 4, "penalty_per_mm3": 9}]),
        one_lake([50] * 3, production_targets=[{**deal, "energy_mwh": 5}, {**deal, "id": "Flush", "discharge_mm3": 1}]),
        one_unit([10], running, request={"river": {"limits": ramps}}),
        one_unit(
            [50, 50],
            request=market("UP", price_per_mw_hour=[9, 12], obligation_mw=2, max_offer_mw=5, period="7200s"),
            max_reserves_mw={"FCR": 20},
        ),
        one_unit([50], request=market("UP", price_per_mw_hour=15), max_reserves_mw={"FCR": 20}),
        falling(
            [200],
            units=[by_head("G1"), by_head("G2")],
            conduits=penstock,
            tailwater_curve=tailwater(1, 4)[:1] + FLOODED,
        ),
        falling([200], lake=(90, 110), pond=(5, 15), outlet_level_m=8, delay="1800s"),
        travelling,
        pumped([20], [(50, 60)]),
    ]


def allocation_requests():
    times = {"start_cost": 1, "stop_cost": 1, "min_up_time": "7200s", "min_down_time": "7200s"}
    penalties = {"shortfall_penalty_per_mwh": series(5), "surplus_penalty_per_mwh": series(5)}
    return [
        one_unit([90, 35, 20, 90, 90], **times),
        one_unit([10, 10], {"running": True, "elapsed": "4000s"}, **times),
        one_unit([40], request={"load_mw": series(60)}, forbidden_zones=zones((60, 90))),
        one_unit([40], request={"load_mw": series(80)}, forbidden_zones=zones((70, 90))),
        pumped([0, 0, 90, 0, 0], [(50, 60)], times),
        pumped([0, 31, 35], [(50, 60)], times),
        one_lake(DAY_PRICES, bids=DAY_BIDS),
        one_lake([30], load_mw=series(100), imbalance_penalty_per_mwh=50, report_marginal_costs=True),
        one_lake([30, 50], load_mw=series(60), **penalties),
    ]


def mid_term_requests():
    blocks = [
        {"id": "Day", "share": 0.6, "price_factor": 1.2},
        {"id": "Night", "share": 0.4, "price_per_mwh": series(9)},
    ]
    nodes = [node("Now", "", 1, [50]), node("Low", "Now", 0.4, [10]), node("High", "Now", 0.6, [80])]
    tree = on_tree(one_lake([0, 0], units=[unit("G1", BENT)], risk_aversion={"weight": 0.5, "tail": 0.8}), nodes)
    tree["tree"]["base"] = forecast(1, Lake=5)
    return [one_lake([50], load_blocks=blocks, annual_discount_rate=0.1), tree | {"report_stochastic_value": True}]


CALLS = {
    "AllocateProduction": (v1.AllocateProductionRequest.DESCRIPTOR, shared_requests() + allocation_requests()),
    "SolveMidTerm": (v1.SolveMidTermRequest.DESCRIPTOR, shared_requests() + mid_term_requests()),
}


def name_of(field):
    return f"{field.containing_type.name}.{field.name}"


def inner_message(field):
    message = (schema.map_value(field) or field).message_type
    return message if message and message.full_name.startswith("headrace.") else None


def all_fields(message):
    for field in (it for it in message.fields if name_of(it) not in TESTED_ELSEWHERE):
        yield name_of(field)
        yield from all_fields(inner) if (inner := inner_message(field)) else ()


def holders(value, message, wanted):
    """Each part of a request that sets the field."""
    for name, given in value.items():
        field = message.fields_by_name[name]
        if name_of(field) == wanted:
            yield value
        elif inner := inner_message(field):
            parts = given.values() if schema.map_value(field) else given if field.is_repeated else [given]
            for part in parts:
                yield from holders(part, inner, wanted)


def changed(value):
    """Another value of the same kind, so that a refusal seldom hides that nothing reads it. None leaves it out."""
    if type(value) in (int, float):
        return value + 1 if value in (0, 1) else type(value)(value * 0.75)
    if isinstance(value, list) and value and not isinstance(value[0], dict):
        return None if changed(value[0]) is None else [changed(each) for each in value]
    if isinstance(value, str) and value[:1].isdigit():
        if value.endswith("s"):
            return f"{int(value[:-1]) // 2}s"
        return (datetime.fromisoformat(value) - timedelta(hours=1)).isoformat()
    return None


@cache
def outcome(call, request):
    try:
        reply = CLIENT.call(call, json.loads(request))
    except headrace.InvalidRequestError:
        return None
    reply.report.ClearField("solve_time")
    reply.report.ClearField("warnings")
    return as_dict(reply)


def matters(call, text, field):
    request, key = json.loads(text), field.split(".")[1]
    for holder in list(holders(request, CALLS[call][0], field)):
        assert outcome(call, text), request
        value = holder.pop(key)
        if (other := REFUSED_VALUES.get(field, changed(value))) is not None:
            holder[key] = other
        if outcome(call, json.dumps(request)) != outcome(call, text):
            return True
        holder[key] = value
    return False


@pytest.mark.parametrize("call", CALLS)
def test_no_field_is_ignored(call):
    message, requests = CALLS[call]
    fields = set(all_fields(message))
    if call == "SolveMidTerm":
        fields = {it for it in fields if not set(it.split(".")) & {*ON_OFF_ONLY, "forbidden_zones"}}
    assert not [it for it in sorted(fields) if not any(matters(call, json.dumps(each), it) for each in requests)]


@pytest.mark.parametrize(
    ("call", "request_", "field"),
    [
        ("SolveMidTerm", one_unit([50], start_cost=1), "start_cost"),
        ("SolveMidTerm", one_lake([50], risk_aversion={"weight": 0.5}), "risk_aversion"),
        ("AllocateProduction", one_lake([50], surplus_penalty_per_mwh=series(5)), "surplus_penalty_per_mwh"),
        ("AllocateProduction", falling([50], units=[unit("G1")]), "levels and losses"),
        ("AllocateProduction", one_lake([50], **market("UP", price_per_mw_hour=5)), "max_reserves_mw"),
    ],
)
def test_a_field_that_cannot_count_in_this_request_gets_a_warning(call, request_, field):
    assert any(field in it for it in CLIENT.call(call, request_).report.warnings)
