"""A plan that is tampered with between the solver and the replay is never returned."""

from dataclasses import replace

import numpy as np
import pytest

from headrace_service.planning import review
from tests.planning.rivers import NO_SOLUTION, OPTIMAL, gate, limit, one_lake, plan, series, spillway
from tests.planning.test_allocation import market, one_unit, pumped, zones
from tests.planning.test_head import falling
from tests.planning.test_time import two_lakes


def tamper(schedule, changes):
    for name, given in changes.items():
        kind = next(it for it in (schedule.units, schedule.reservoirs, schedule.waterways) if name in it)
        if "held" in given:
            kind[name].reserves_mw["FCR"].values[:] = given["held"]
        arrays = {part: np.array(values) for part, values in given.items() if part != "held"}
        kind[name] = replace(kind[name], **arrays)
    return schedule


def running_at(*flows, volume=5):
    """A change in which the water and the straight curve still add up."""
    flows = np.array(flows)
    unit = {"discharge_m3s": flows, "power_mw": 0.9 * flows, "running": flows > 0}
    return {"G1": unit, "Lake": {"volume_mm3": volume - 0.0036 * flows.cumsum()}}


def passing(way, flow):
    return {way: {"flow_m3s": [flow]}, "Lake": {"volume_mm3": [5 - 0.0036 * flow]}}


def holding(most):
    return one_unit([50], request=market("UP", obligation_mw=8), max_reserves_mw={"FCR": most})


BOTH_WAYS = running_at(50) | {"Lake": {"volume_mm3": [5]}, "Pond": {"volume_mm3": [5]}}
CASES = {
    "the water in Lake is off": (one_lake([50]), {"Lake": {"volume_mm3": [4.641]}}),
    "the water in Lower is off": (two_lakes([1, 1], [100, 0], 1), {"Lower": {"volume_mm3": [0.36, 0.36]}}),
    "Lake leaves its bounds": (one_lake([50], volume=0.1), running_at(100, volume=0.1)),
    "G1 is off its curve": (one_lake([50]), {"G1": {"power_mw": [90.01]}}),
    "is off its curve": (falling([200], outlet_level_m=10), {"G1": {"power_mw": [90]}}),
    "G1 has a discharge that it cannot run at": (one_unit([50]), running_at(40)),
    "discharge that it cannot": (one_unit([50], forbidden_zones=zones((60, 80))), running_at(70)),
    "G1 stops too soon": (one_unit([50, 50], min_up_time="7200s"), running_at(100, 0)),
    "G1 starts too soon": (one_unit([50], {"elapsed": "60s"}, min_down_time="7200s"), running_at(100)),
    "Crest flows below its crest": (
        one_lake([0], river={"waterways": [spillway("Crest", "Lake")]}),
        passing("Crest", 5),
    ),
    "Gate carries a flow": (
        one_lake([0], river={"waterways": [gate("Gate", "Lake", max_flow_m3s=4)]}),
        passing("Gate", 5),
    ),
    "Pump pumps while its plant runs": (pumped([20], [(50, 60)]), BOTH_WAYS),
    "G1 has no room for its reserves": (holding(20), running_at(100)),
    "FCR is 1 MW short": (holding(20), {"G1": {"held": 7}}),
    "Fish is 5 m3/s below": (one_lake([0], river={"limits": [limit("Fish", ["G1"], "flow", min=20)]}), running_at(15)),
    "Ramp is 80 m3/s over": (
        one_lake([50], river={"limits": [limit("Ramp", ["G1"], "flow", max_change_per_hour=20)]}),
        running_at(100),
    ),
    "Lake is 0.26 Mm3 short": (one_lake([50], targets=[{"reservoir": "Lake", "volume_mm3": 4.9}]), running_at(100)),
    "Deal is 40 MWh over": (one_lake([50], production_targets=[{"id": "Deal", "energy_mwh": 50}]), running_at(100)),
}


def tampered(monkeypatch, request, changes, *, on_off):
    assert plan(request, on_off=on_off)[0].status == OPTIMAL
    honest = review.scenario_schedule
    monkeypatch.setattr(review, "scenario_schedule", lambda *arguments: tamper(honest(*arguments), changes))
    report, schedules = plan(request, on_off=on_off)
    assert (report.status, schedules) == (NO_SOLUTION, [])
    return report.warnings[-1]


@pytest.mark.parametrize("fault", CASES)
def test_a_tampered_allocation_is_caught(monkeypatch, fault):
    assert fault in tampered(monkeypatch, *CASES[fault], on_off=True)


def test_a_long_step_may_not_make_more_than_any_mix_of_points(monkeypatch):
    request = one_lake([0], forecast={"price_per_mwh": series(50)})
    assert "no mix of its points" in tampered(monkeypatch, request, {"G1": {"power_mw": [91]}}, on_off=False)
