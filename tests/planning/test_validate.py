"""Validate's sizes and key figures."""

import pytest

import headrace
from tests.planning.rivers import CLIENT, as_dict, forecast, gate, node, on_tree, one_lake, plant, reservoir, unit

MM3_A_YEAR = 31.536  # from one m3/s


def cascade():
    river = {
        "reservoirs": [reservoir("Lake", 110, least=10), reservoir("Pond", 0)],
        "plants": [
            plant(
                "Plant", "Lake", [unit("G1", [(20, 9), (50, 45), (100, 80)]), unit("G2", [(10, 5), (20, 10)])], "Pond"
            ),
            plant("Below", "Pond", [unit("G3", [(0, 0), (100, 36)])]),
        ],
        "waterways": [gate("Bypass", "Lake")],
    }
    return one_lake([50, 50], river=river, volume=60, forecast=forecast(50, Lake=[5, 15], Pond=5))


def test_the_key_figures_of_a_cascade():
    river = as_dict(CLIENT.validate({"allocate_production": cascade()}).river)
    reservoirs, plants, inflow_mwh = river.pop("reservoirs"), river.pop("plants"), MM3_A_YEAR * (10 * 350 + 5 * 100)
    assert river == pytest.approx(
        {
            "capacity_mw": 126,
            "storage_mm3": 100,
            "storage_mwh": 35_000,
            "stored_mwh": 17_500,
            "annual_inflow_mwh": inflow_mwh,
            "degree_of_regulation": 35_000 / inflow_mwh,
            "utilisation_time_hours": inflow_mwh / 126,
        }
    )
    assert reservoirs["Lake"] == pytest.approx(
        {"storage_mm3": 100, "annual_inflow_mm3": 315.36, "degree_of_regulation": 1 / 3.1536, "energy_kwh_per_m3": 0.35}
    )
    assert reservoirs["Pond"]["annual_inflow_mm3"] == pytest.approx(15 * MM3_A_YEAR)
    assert plants["Plant"] == pytest.approx(
        {"capacity_mw": 90, "max_discharge_m3s": 120, "energy_kwh_per_m3": 0.25, "utilisation_time_hours": 730}
    )


def test_a_tree_counts_by_its_expected_inflow():
    nodes = [node("Now", "", 1, [50]), node("Dry", "Now", 0.75, [50]), node("Wet", "Now", 0.25, [50], Lake=80)]
    reply = CLIENT.validate({"solve_mid_term": on_tree(cascade(), nodes)})
    size = reply.size
    assert (size.step_count, size.scenario_count, size.node_count, size.reservoir_count, size.unit_count) == (
        2,
        2,
        3,
        2,
        3,
    )
    assert reply.river.reservoirs["Lake"].annual_inflow_mm3 == pytest.approx(10 * MM3_A_YEAR)


def test_ratios_without_a_divisor_are_unset():
    river = CLIENT.validate({"solve_mid_term": one_lake([50], river={"plants": []})}).river
    assert not river.HasField("degree_of_regulation")
    assert not river.HasField("utilisation_time_hours")


def test_a_fault_is_that_of_the_call_under_its_name():
    with pytest.raises(headrace.InvalidRequestError) as refusal:
        CLIENT.validate({"allocate_production": one_lake([50], volume=-1)})
    assert [it.field for it in refusal.value.faults] == ['allocate_production.state.volumes_mm3["Lake"]']


@pytest.mark.parametrize("call", ["solve_mid_term", "compute_water_values"])
@pytest.mark.parametrize(("risk", "words"), [({"tail": 0.2}, "without a weight"), ({"weight": 0.5}, "on a forecast")])
def test_risk_aversion_that_changes_nothing_is_warned_of(call, risk, words):
    (warning,) = CLIENT.validate({call: one_lake([40, 50], risk_aversion=risk)}).warnings
    assert words in warning
