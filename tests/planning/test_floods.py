"""Water on its way counts as stored, but no plan empties a lake into a pond for that."""

import pytest
from pytest import approx

from tests.planning.lattices import by, independent, on_lattice
from tests.planning.rivers import (
    CLIENT,
    OPTIMAL,
    forecast,
    gate,
    limit,
    node,
    on_tree,
    one_lake,
    plan,
    plant,
    reservoir,
    series,
    spillway,
    unit,
)

RISING = {"Lake": 10_000, "Pond": 11_000, "Weir": 11_000}
END_VALUES = {
    "values": {"values_per_mm3": RISING},
    "level values": {"values_per_mm3": dict.fromkeys(RISING, 10_000)},
    "cuts": {"cuts": [{"slopes_per_mm3": RISING}, {"value": 1e7, "slopes_per_mm3": {"Lake": 5000}}]},
}
WAYS = {
    "a gate": [gate("Gate", "Lake", "Pond", delay="3600s")],
    "two gates": [gate("Gate", "Lake", "Pond", delay="3600s"), gate("Other", "Lake", "Pond", delay="5400s")],
    "past a junction": [gate("Gate", "Lake", "Weir"), gate("Reach", "Weir", "Pond", delay="3600s")],
    "over a crest": [gate("Gate", "Lake", "Weir"), spillway("Crest", "Weir", "Pond", delay="3600s")],
}


def lake_and_pond(ways="a gate", end_value="values", **fields):
    """The lake holds 5 Mm3, the pond has room for 0.75, and power is worth nothing."""
    reservoirs = [reservoir("Lake", 10), reservoir("Weir", 0), reservoir("Pond", 1)]
    river = {"reservoirs": reservoirs, "waterways": [*WAYS[ways], gate("Out", "Pond")]}
    state = {"volumes_mm3": {"Lake": 5, "Pond": 0.25}}
    return one_lake([0, 0, 0], river=river, state=state, end_value=END_VALUES[end_value], **fields)


@pytest.mark.parametrize("on_off", [False, True])
@pytest.mark.parametrize("end_value", ["values", "cuts"])
@pytest.mark.parametrize("ways", WAYS)
def test_a_lake_sends_off_only_what_the_pond_has_room_for(ways, end_value, on_off):
    report, (schedule,) = plan(lake_and_pond(ways, end_value), on_off=on_off)
    assert report.status == OPTIMAL
    assert schedule.end_state.volumes_mm3["Lake"] == approx(4.25)
    assert report.breakdown.water_value_change == approx(750)


@pytest.mark.parametrize("on_off", [False, True])
@pytest.mark.parametrize("ways", WAYS)
def test_nor_more_where_both_are_worth_the_same(ways, on_off):
    _, (schedule,) = plan(lake_and_pond(ways, "level values"), on_off=on_off)
    assert schedule.end_state.volumes_mm3["Lake"] >= 4.25 - 1e-6


def test_nor_in_the_scenario_that_risk_aversion_weighs_most():
    nodes = [node("now", "", 1, [0]), node("dry", "now", 0.1, [0, 0]), node("wet", "now", 0.9, [0, 0], Lake=100)]
    _, schedules = plan(on_tree(lake_and_pond(risk_aversion={"weight": 0.9, "tail": 0.1}), nodes))
    assert [it.end_state.volumes_mm3["Lake"] for it in schedules] == approx([4.25, 4.97])


def test_water_that_cannot_reach_the_pond_keeps_the_value_of_the_lake():
    assert CLIENT.compute_water_values(lake_and_pond()).values_per_mm3["Lake"] == approx(10_000, rel=1e-3)


def test_decision_rules_keep_the_lake_too():
    reply = CLIENT.optimize_decision_rules(lake_and_pond(price_uncertainty=series(0.1)))
    assert reply.volumes["Lake"].expected_mm3[-1] == approx(4.25)
    assert reply.report.breakdown.water_value_change == approx(750)


def test_a_flood_that_a_limit_forces_counts_as_stored():
    request = lake_and_pond()
    request["watercourse"]["limits"] = [limit("Flush", ["Gate"], "flow", min=[0, 0, 500])]
    for report in (plan(request)[0], CLIENT.optimize_decision_rules(request).report):
        assert (report.breakdown.water_value_change, report.breakdown.penalties) == approx((1800, 0), abs=1e-3)


@pytest.mark.parametrize("on_off", [False, True])
def test_a_canal_keeps_feeding_the_turbines_at_its_end(on_off):
    river = {
        "reservoirs": [reservoir("Lake", 10), reservoir("Weir", 0)],
        "plants": [plant("Plant", "Weir", [unit("G1")])],
        "waterways": [gate("Canal", "Lake", "Weir", delay="7200s")],
    }
    request = one_lake([0, 0, 0], river=river, end_value={"values_per_mm3": {"Lake": 10_000, "Weir": 11_000}})
    _, (schedule,) = plan(request, on_off=on_off)
    assert schedule.waterways["Canal"].flow_m3s == approx([0, 100, 100])


@pytest.mark.parametrize(("end_value", "warned"), [("values", True), ("level values", False)])
def test_sddp_warns_of_an_end_value_that_rises_downstream(end_value, warned):
    reply = by("sddp", on_lattice(lake_and_pond(end_value=end_value), independent([[forecast(0)]] * 3)))
    assert any('higher below "Gate"' in warning for warning in reply.report.warnings) == warned
