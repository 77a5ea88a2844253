"""Shadow prices, held against the four-plant paper and against solving again."""

import json
from pathlib import Path

import numpy as np
import pytest

from headrace import tables
from headrace.v1 import ShadowPrice
from tests.planning.reference import optimum
from tests.planning.rivers import CLIENT, EVERYTHING, random_request

NUDGE = 1e-3


def test_the_four_plant_figures_of_alm_and_others_divided_by_3600():
    request = json.loads((Path(__file__).parents[1] / "checks/core/four-plants.json").read_text())["request"]
    reply = CLIENT.solve_mid_term(request | {"report_shadow_prices": True})
    totals = tables.shadow_prices(reply)["total"]
    assert totals["Forsen", "min"] == pytest.approx(8416.67, abs=0.01)
    assert totals["Kärret plant G1", "capacity"] == pytest.approx(18.00, abs=0.001)
    by_step = tables.shadow_prices_by_step(reply)["Kärret plant G1", "capacity"]
    assert by_step.tolist() == pytest.approx([0, 0, 2, 1.25, 4.25, 4.75, 1.25, 0.75, 3.75], abs=0.001)


def shifted(series, amount):
    series["values"] = [value + amount for value in series["values"]]


def enlarge(machine, amount):
    curves = machine.get("curves", [machine])
    factor = 1 + amount / curves[0]["points"][-1]["discharge_m3s"]
    for each in [point for curve in curves for point in curve["points"]] + machine.get("forbidden_zones", []):
        each |= {name: value * factor for name, value in each.items()}
    if "max_reserves_mw" in machine:
        machine["max_reserves_mw"] = {name: cap * factor for name, cap in machine["max_reserves_mw"].items()}


def loosened(request, price, amount):
    request, kind = json.loads(json.dumps(request)), ShadowPrice.Kind.Name(price.kind).removeprefix("KIND_").lower()
    river, amount = request["watercourse"], -amount if kind in ("min", "obligation") else amount
    units = [unit for plant in river["plants"] for unit in plant["units"]]
    parts = [*units, *(it for part in river.values() for it in part)]
    parts += [*request.get("reserve_markets", []), *request.get("production_targets", [])]
    own = next(it for it in parts if it["id"] == price.id)
    if kind == "target" and "max_volume_mm3" in own:
        next(it for it in request["targets"] if it["reservoir"] == price.id)["volume_mm3"] += amount
    elif kind == "capacity" and "max_flow_m3s" not in own:
        enlarge(own, amount)
    elif series := own.get({"obligation": "obligation_mw", "offer": "max_offer_mw"}.get(kind, kind)):
        shifted(series, amount)
    elif kind == "obligation":
        return None
    else:
        names = {"ramping": "max_change_per_hour", "capacity": "max_flow_m3s"}
        names["target"] = "energy_mwh" if "energy_mwh" in own else "discharge_mm3"
        name = names.get(kind, f"{kind}_volume_mm3")
        own[name] = own.get(name, 0) + amount
    return request


@pytest.mark.parametrize("seed", [1, 2, 5, 6, 9, 12, 13])
def test_a_shadow_price_lies_between_the_gain_from_a_little_more_and_the_loss_from_a_little_less(seed):
    """Without spillways and pumps the optimum is concave in each limit, so the two enclose every right price."""
    features = EVERYTHING - {"spillways", "pumps", "junctions", "targets"}
    request = random_request(seed, features=features, always={"limits"}, steps=3, lakes=2)
    for rule in request["watercourse"]["limits"]:
        rule.pop("start_time", None), rule.pop("end_time", None)
        rule.setdefault("penalty_per_hour", 500)
    reply, best = CLIENT.solve_mid_term(request | {"report_shadow_prices": True}), optimum(request)
    assert bool(reply.shadow_prices) == (best is not None)
    for price in reply.shadow_prices:
        assert price.total == pytest.approx(sum(price.by_step))
        if more := loosened(request, price, NUDGE):
            values = [optimum(more), optimum(loosened(request, price, -NUDGE))]
            values = [-np.inf if value is None else value for value in values]
            gain, loss, leeway = (values[0] - best) / NUDGE, (best - values[1]) / NUDGE, 0.5 + 2e-3 * abs(price.total)
            assert min(gain, loss) - leeway <= price.total <= max(gain, loss) + leeway, price
