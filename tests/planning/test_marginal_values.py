"""Water values and marginal costs, held against solving again with a little more."""

from copy import deepcopy

import pytest

from tests.planning.reference import Reference, optimum
from tests.planning.rivers import (
    CLIENT,
    RIVER,
    SEASONAL,
    at,
    forecast,
    horizon,
    limit,
    node,
    on_tree,
    one_lake,
    plan,
    random_request,
    series,
    step_hours,
    unit,
)

TRICKLE = 0.01  # m3/s


def with_same_units(request, schedule):
    """The independent optimum with every unit and pump on or off as in the schedule."""
    reference = Reference(request, on_off=True, running={name: it.running for name, it in schedule.units.items()})
    return reference.maximise(reference.value_after("", None))


def day_request(seed):
    """No unit's curve starts from nothing, so that each is clearly on or off."""
    request = random_request(seed, on_off=True, features=RIVER | {"switching", "reserves", "load"}, steps=3, lakes=2)
    for machine in (it for plant in request["watercourse"]["plants"] for it in plant["units"]):
        if not (first := machine["curves"][0]["points"][0])["discharge_m3s"]:
            first |= {"discharge_m3s": 2, "power_mw": 0.9}
    return request


@pytest.mark.parametrize("seed", range(2, 12))
def test_a_mid_term_water_value_is_what_a_little_more_inflow_earns(seed):
    request = random_request(seed, features=(RIVER | SEASONAL | {"reserves"}) - {"risk"}, steps=3, lakes=2)
    _, schedules = plan(request)
    wetter, name = deepcopy(request), f"Lake{seed % 2}"
    last = wetter["tree"]["nodes"][-1] if "tree" in request else wetter  # the last node ends the last scenario
    inflows, chance = last["forecast"]["inflows_m3s"][name]["values"], schedules[-1].probability
    inflows[0] += TRICKLE
    step, hours = 3 - len(inflows), step_hours(request)
    discount = (1 + request.get("annual_discount_rate", 0)) ** (-sum(hours[: step + 1]) / 8760)
    earned = (optimum(wetter) - optimum(request)) / (TRICKLE * 0.0036 * hours[step] * chance * discount)
    assert schedules[-1].reservoirs[name].water_value_per_mm3[step] == pytest.approx(earned, rel=1e-3, abs=1)


@pytest.mark.parametrize("seed", range(2, 9))
def test_an_allocation_values_water_with_the_same_units_running(seed):
    request, name, step = day_request(seed), f"Lake{seed % 2}", seed % 3
    _, [schedule] = plan(request, on_off=True)
    wetter = deepcopy(request)
    wetter["forecast"]["inflows_m3s"][name]["values"][step] += TRICKLE
    earned = with_same_units(wetter, schedule) - with_same_units(request, schedule)
    per_mm3 = earned / (TRICKLE * 0.0036 * step_hours(request)[step])
    assert schedule.reservoirs[name].water_value_per_mm3[step] == pytest.approx(per_mm3, rel=1e-3, abs=1)


@pytest.mark.parametrize("seed", range(2, 8))
def test_a_marginal_cost_is_what_one_mw_more_or_less_to_deliver_costs(seed):
    request, step = day_request(seed), seed % 3
    _, [first] = plan(request, on_off=True)
    request |= {"load_mw": series(list(first.net_power_mw)), "report_marginal_costs": True}
    reply, price = CLIENT.allocate_production(request), request["forecast"]["price_per_mwh"]["values"][step]
    for sign, costs in ((1, reply.marginal_cost_up_per_mwh), (-1, reply.marginal_cost_down_per_mwh)):
        moved = deepcopy(request)
        moved["load_mw"]["values"][step] += sign
        lost = (reply.report.objective_value - with_same_units(moved, reply.schedule)) / step_hours(request)[step]
        assert costs[step] == pytest.approx(price + sign * lost, abs=0.02)


@pytest.mark.parametrize("sold", [{}, {"load_mw": series(60)}], ids=["free", "sold"])
def test_marginal_costs_follow_a_curve_both_ways_from_a_bend(sold):
    bent = unit("G1", [(20, 10), (40, 20), (60, 60), (80, 70), (100, 85)])  # water costs 36 for each m3/s and hour
    reply = CLIENT.allocate_production(one_lake([50], units=[bent], report_marginal_costs=True, **sold))
    assert list(reply.schedule.net_power_mw) == pytest.approx([60])
    assert list(reply.marginal_cost_up_per_mwh) == pytest.approx([72])
    assert list(reply.marginal_cost_down_per_mwh) == pytest.approx([18])


def test_a_unit_at_its_ends_has_the_marginal_costs_of_imbalance():
    request = one_lake([70, 10], units=[unit("G1", [(50, 45), (100, 90)])], imbalance_penalty_per_mwh=35)
    reply = CLIENT.allocate_production(request | {"report_marginal_costs": True})
    assert list(reply.marginal_cost_up_per_mwh) == pytest.approx([105, 45])
    assert list(reply.marginal_cost_down_per_mwh) == pytest.approx([40, -25])


@pytest.mark.parametrize("tree", [False, True], ids=["forecast", "tree"])
@pytest.mark.parametrize("seed", range(4))
def test_cuts_as_the_end_value_give_the_value_of_the_long_plan(seed, tree):
    features = (RIVER | {"discount", "reserves"}) - {"spillways", "pumps", "delays"}
    request = random_request(seed, features=features, always={"tree"} if tree else (), steps=5, lakes=2)
    hours, early = step_hours(request), deepcopy(request)
    tops = [it for it in request["tree"]["nodes"] if not it["parent"]] if tree else [early]
    for top in (tops := deepcopy(tops)):
        given = top["forecast"]
        inflows = {name: it["values"][:1] for name, it in given["inflows_m3s"].items()}
        top |= {"forecast": forecast(given["price_per_mwh"]["values"][:1], **inflows), "step_count": 1}
    for market in early["reserve_markets"]:
        del market["price_per_mw_hour"]["values"][1:]
    [values] = CLIENT.compute_water_values(request | {"value_times": [at(hours[0])]}).water_values
    early |= {"horizon": horizon(hours[:1])}
    early.pop("tree", None)
    ends = values.by_node if tree else [values.end_value]
    worth = [
        plan(early | {"forecast": top["forecast"], "end_value": end})[0] for top, end in zip(tops, ends, strict=True)
    ]
    total = sum(top.get("probability", 1) * it.objective_value for top, it in zip(tops, worth, strict=True))
    assert total == pytest.approx(optimum(request), rel=1e-5)


def test_a_scenario_that_cannot_happen_but_limits_the_plan_has_no_water_value():
    """Its need for 0.36 Mm3 keeps that much from being sold now."""
    nodes = [node("Now", "", 1, [90]), node("Wet", "Now", 1, [10], Lake=100), node("Dry", "Now", 0, [10])]
    river = {"limits": [limit("Fish", ["Plant"], "flow", min=[0, 100])]}
    _, [wet, dry] = plan(on_tree(one_lake([0, 0], volume=0.5, river=river), nodes))
    assert list(wet.reservoirs["Lake"].water_value_per_mm3) == pytest.approx([90 * 250, 10_000])
    assert not dry.reservoirs["Lake"].water_value_per_mm3


def test_vss_and_evpi_by_hand():
    """90 MWh can be sold now at 50, or later at 10 or 80 (45 on average), and is worth 30 if kept."""
    nodes = [node("Now", "", 1, [50]), node("Low", "Now", 0.5, [10]), node("High", "Now", 0.5, [80])]
    request = on_tree(one_lake([0, 0], volume=0.36, water_value=7500), nodes)
    reply = CLIENT.solve_mid_term(request | {"report_stochastic_value": True})
    value = reply.stochastic_value
    assert reply.report.objective_value == pytest.approx(90 * 55)
    assert (value.mean_forecast_value, value.mean_plan_value) == pytest.approx((90 * 50, 90 * 50))
    assert value.value_of_stochastic_solution == pytest.approx(90 * 5)
    assert value.value_of_perfect_information == pytest.approx(90 * (65 - 55))


@pytest.mark.parametrize("seed", range(4))
def test_vss_and_evpi_are_never_negative(seed):
    request = random_request(seed, features=RIVER | SEASONAL, always={"tree"}, steps=3, lakes=2)
    reply = CLIENT.solve_mid_term(request | {"report_stochastic_value": True})
    assert reply.HasField("stochastic_value")
    assert reply.stochastic_value.value_of_stochastic_solution >= -0.01
    assert reply.stochastic_value.value_of_perfect_information >= -0.01
