"""Messages to plain values, and results to messages."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import numpy as np
import pytest
from pydantic import BaseModel

from headrace import printing, v1, wording
from headrace_service.api.decoding import decode
from headrace_service.api.encoding import encode
from headrace_service.domain import faults


def test_only_set_fields_are_decoded():
    limit = v1.Limit(id="a", quantity="QUANTITY_FLOW", min={}, penalty_per_hour=0, start_time={"seconds": 60})
    waterway = v1.Waterway(delay={"seconds": 1, "nanos": 500_000_000}, kind="KIND_UNSPECIFIED", cost_per_mm3=0)
    start = datetime(1970, 1, 1, 0, 1, tzinfo=UTC)
    assert decode(v1.Watercourse(limits=[limit], waterways=[waterway])) == (
        {
            "waterways": [{"delay": timedelta(seconds=1.5)}],
            "limits": [{"id": "a", "quantity": "flow", "min": {}, "penalty_per_hour": 0, "start_time": start}],
        },
        [],
    )


def test_an_enum_of_several_words_loses_only_its_prefix():
    assert decode(v1.ComputeWaterValuesRequest(method="METHOD_SEASONAL_PLAN"))[0] == {"method": "seasonal_plan"}


def test_maps_are_decoded_in_one_order():
    fields, _ = decode(v1.State(volumes_mm3=dict.fromkeys("qwertyuiop", 1)))
    assert list(fields["volumes_mm3"]) == sorted("qwertyuiop")


def test_a_bad_number_is_zeroed_in_its_place():
    fields, found = decode(v1.Series(values=[1e15, float("nan"), -1e15, -2e15]))
    assert fields == {"values": [1e15, 0, -1e15, 0]}
    assert [fault.field for fault in found] == ["values[1]", "values[3]"]


@pytest.mark.parametrize(
    ("message", "field"),
    [
        (v1.Horizon(start_time={"seconds": 2**62}), "start_time"),
        (v1.Horizon(start_time={"nanos": -1}), "start_time"),
        (v1.Span(step={"seconds": -(2**62)}), "step"),
        (v1.Span(step={"seconds": 1, "nanos": -1}), "step"),
    ],
)
def test_times_out_of_range(message, field):
    assert [(fault.field, fault.reason) for fault in decode(message)[1]] == [(field, "OUT_OF_RANGE")]


class UnitState(BaseModel):
    running: bool = False
    elapsed: timedelta | None = None


class State(BaseModel):
    volumes_mm3: dict[str, float]
    units: dict[str, UnitState]


@dataclass
class UnitSchedule:
    power_mw: np.ndarray
    running: np.ndarray
    net_head_m: None = None


@dataclass
class Schedule:
    probability: float
    units: dict
    end_state: State


@dataclass
class Report:
    status: str
    bound: float | None
    objective_value: float


@dataclass
class Allocation:
    report: Report
    step_times: tuple
    schedule: Schedule
    committed_steps: object


@pytest.mark.parametrize("steps", [np.array([0, 1]), [np.int64(0), 1]])
def test_a_result_is_encoded_with_every_kind_of_value(steps):
    state = State(volumes_mm3={"Lake": 0}, units={"G1": UnitState(), "G2": UnitState(elapsed=timedelta(hours=1))})
    schedule = Schedule(np.float32(0.5), {"G1": UnitSchedule(np.array([-0.0, 2]), np.array([False, True]))}, state)
    times = (datetime.fromisoformat("1970-01-01T01:01:00+01:00"),)
    reply = encode(Allocation(Report("no_solution", None, 0), times, schedule, steps), v1.AllocateProductionResponse)
    assert reply == v1.AllocateProductionResponse(
        report={"status": "STATUS_NO_SOLUTION", "objective_value": 0},
        step_times=[{"seconds": 60}],
        schedule={
            "probability": 0.5,
            "units": {"G1": {"power_mw": [0, 2], "running": [False, True]}},
            "end_state": {"volumes_mm3": {"Lake": 0}, "units": {"G1": {}, "G2": {"elapsed": {"seconds": 3600}}}},
        },
        committed_steps=[0, 1],
    )
    assert b"-0.0" not in printing.to_json(reply)


def test_a_result_that_does_not_fit_its_message_is_an_error():
    with pytest.raises(KeyError, match="status"):
        encode(Report("optimal", None, 0), v1.Schedule)
    with pytest.raises(TypeError, match="SimpleNamespace"):
        encode(SimpleNamespace(), v1.Schedule)


@pytest.mark.parametrize("key", ["Lake", 'a"b\n', "Øvre", "x" * 200])
def test_the_sdk_and_the_domain_spell_paths_alike(key):
    assert wording.keyed("state.units", key) == faults.keyed("state.units", key)
