"""Each field of a request on a lattice is used, or refused by name."""

import pytest

import headrace
from tests.planning.lattices import lake_on
from tests.planning.rivers import CLIENT, at, forecast, horizon, limit, one_lake, reservoir, series

SDP, AGGREGATE = {"method": "METHOD_SDP"}, {"sdp": {"aggregate": True}}
RAMP = {"watercourse.limits": [limit("Ramp", ["Plant"], "flow", max_change_per_hour=5)]}
TWO_LAKES = {"watercourse.reservoirs": [reservoir("Lake", 10), reservoir("Pond", 0)]}
CYCLE = {
    "lattice.stages.1.nodes.0.transition_probabilities": [1],
    "lattice.stages.1.nodes.1.transition_probabilities": [1],
}
REPEATS = {"repeat_horizon": True, "annual_discount_rate": 0.1, "end_value": {}, **CYCLE}
FIRST, LAST = "lattice.stages.0.nodes.0", "lattice.stages.1.nodes.1"
RESERVE = {"id": "FCR", "direction": "DIRECTION_UP", "price_per_mw_hour": series(5), "period": "7200s"}
CUTS = {"start_time": at(0), "parts": [{"kind": "KIND_WATER", "id": "Lake"}], "states": [1, 2]}


def changed(changes):
    request = lake_on([[(30, 0)], [(20, 200), (80, 0)]])
    for path, value in changes.items():
        *way, last = [int(key) if key.isdigit() else key for key in path.split(".")]
        place = request
        for key in way:
            place = place[key]
        place[last] = value
    return request


@pytest.mark.parametrize(
    ("changes", "field", "words"),
    [
        ({"lattice": {}}, "lattice.stages", "at least one stage"),
        ({"lattice.stages.0.step_count": 0}, "lattice.stages[0].step_count", "is 0"),
        ({"lattice.stages.0.step_count": 2}, "lattice.stages", "have 3 steps in all"),
        ({"lattice.stages.1.nodes": []}, "lattice.stages[1].nodes", "at least one node"),
        ({"lattice.initial_probabilities": [0.5, 0.5]}, "lattice.initial_probabilities", "has 2 values"),
        ({f"{FIRST}.transition_probabilities": [1]}, "lattice.stages[0].nodes[0].transition_probabilities", "2 nodes"),
        (
            {f"{FIRST}.transition_probabilities": [0.5, 0.4]},
            "lattice.stages[0].nodes[0].transition_probabilities",
            "0.9",
        ),
        (
            {f"{FIRST}.transition_probabilities": [2, -1]},
            "lattice.stages[0].nodes[0].transition_probabilities[1]",
            "-1",
        ),
        ({f"{LAST}.transition_probabilities": [1]}, "lattice.stages[1].nodes[1].transition_probabilities", "repeat_"),
        ({f"{LAST}.forecast": {}}, "lattice.stages[1].nodes[1].forecast.price_per_mwh", "not set"),
        ({f"{LAST}.forecast": forecast([1, 2])}, "lattice.stages[1].nodes[1].forecast.price_per_mwh", "2 values"),
        ({f"{LAST}.forecast": forecast(1, Lke=1)}, 'lattice.stages[1].nodes[1].forecast.inflows_m3s["Lke"]', '"Lake"'),
        (
            {"horizon": horizon([1] * 3), "lattice.stages.0.step_count": 2, "value_times": [at(1)]},
            "value_times[0]",
            at(2),
        ),
        ({"method": "METHOD_SEASONAL_PLAN"}, "method", "no lattice"),
        (REPEATS | {"annual_discount_rate": 0}, "annual_discount_rate", "more than 0"),
        (REPEATS | {"end_value": {"energy_price_per_mwh": 1}}, "end_value", "repeat_horizon"),
        (REPEATS | RAMP | {"state.units": {"G1": {"running": True}}}, "state.units", "discharge_m3s"),
        (SDP | {"sddp": {"max_pass_count": 3}}, "sddp", "METHOD_SDP"),
        ({"method": "METHOD_SDDP"} | AGGREGATE, "sdp", "METHOD_SDDP"),
        ({"method": "METHOD_SDDP", "options": {"solver": "glop"}}, "options.solver", "highs"),
        ({"sdp": {"volume_count": 1}}, "sdp.volume_count", "is 1"),
        ({"sddp": {"max_pass_count": 0}}, "sddp.max_pass_count", "is 0"),
        ({"simulation": {"path_count": 1}}, "simulation.path_count", "is 1"),
        ({"simulation": {"percentiles": [101]}}, "simulation.percentiles[0]", "101"),
        ({"simulation": {"percentiles": [50, 5]}}, "simulation.percentiles[1]", "rising"),
        (SDP | TWO_LAKES, "watercourse.reservoirs", "sdp.aggregate"),
        (SDP | RAMP, "watercourse.limits[0].max_change_per_hour", "METHOD_SDDP"),
        (SDP | {"state.volumes_mm3": {"Lake": 11}}, 'state.volumes_mm3["Lake"]', "METHOD_SDDP"),
        (SDP | {"production_targets": [{"id": "Deal", "energy_mwh": 5}]}, "production_targets", '"Deal"'),
        (SDP | {"reserve_markets": [RESERVE]}, "reserve_markets[0].period", "METHOD_SDDP"),
        (AGGREGATE | {"targets": [{"reservoir": "Lake", "volume_mm3": 5}]}, "targets", '"Lake"'),
        (
            AGGREGATE | {"watercourse.limits": [limit("Band", ["Lake"], "volume", min=1)]},
            "watercourse.limits[0]",
            "Band",
        ),
        ({"sddp": {"resume_from": {"stages": [{}]}}}, "sddp.resume_from.stages[0].start_time", "as it was returned"),
        (
            {"sddp": {"resume_from": {"stages": [CUTS | {"nodes": [{"values": [1], "slopes": [1, 1]}]}]}}},
            "sddp.resume_from.stages[0].nodes[0].values",
            "need 2",
        ),
    ],
)
def test_a_fault_is_named_by_the_call_and_by_validate(changes, field, words):
    with pytest.raises(headrace.InvalidRequestError) as refusal:
        CLIENT.compute_water_values(changed(changes))
    assert [fault.field for fault in refusal.value.faults] == [field]
    assert words in refusal.value.faults[0].description
    with pytest.raises(headrace.InvalidRequestError) as refusal:
        CLIENT.validate({"compute_water_values": changed(changes)})
    assert [fault.field for fault in refusal.value.faults] == [f"compute_water_values.{field}"]


@pytest.mark.parametrize(
    "fields",
    [
        SDP,
        AGGREGATE,
        {"repeat_horizon": True},
        {"sddp": {"report_checkpoint": True}},
        {"simulation": {"path_count": 9}},
    ],
)
def test_what_needs_a_lattice_is_refused_without_one(fields):
    with pytest.raises(headrace.InvalidRequestError, match="lattice") as refusal:
        CLIENT.compute_water_values(one_lake([1, 2], **fields))
    assert [fault.field for fault in refusal.value.faults] == list(fields)
