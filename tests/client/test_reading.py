"""JSON and dicts to messages, and back."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from google.protobuf import json_format
from hypothesis import given, settings
from hypothesis import strategies as st

from headrace import InvalidRequestError, printing, reading, schema, v1
from headrace_service.api.decoding import decode
from headrace_service.api.examples import EXAMPLES


def faults(kind, text):
    with pytest.raises(InvalidRequestError) as error:
        reading.from_json(kind, text)
    return [str(fault) for fault in error.value.faults]


@pytest.mark.parametrize("name", EXAMPLES)
def test_reading_and_printing_agree_with_protobuf(name):
    kind = schema.request_type(name)
    message = json_format.ParseDict(EXAMPLES[name], kind())
    assert reading.from_dict(kind, EXAMPLES[name]) == message
    assert reading.from_json(kind, json_format.MessageToJson(message)) == message
    wanted = json_format.MessageToDict(
        message, preserving_proto_field_name=True, always_print_fields_with_no_presence=True
    )
    assert json.loads(printing.to_json(message)) == wanted


def test_numbers_that_json_lacks_are_printed_as_protobuf_spells_them():
    printed = printing.to_json(v1.StepValues(values=[1, np.inf, -np.inf, np.nan]))
    assert printed == b'{"values":[1.0,"Infinity","-Infinity","NaN"]}'


@pytest.mark.parametrize(
    ("kind", "text", "wanted"),
    [
        (
            v1.Reservoir,
            '{"max_volum_mm3": 1}',
            'max_volum_mm3 is no field of Reservoir. Did you mean "max_volume_mm3"?',
        ),
        (v1.Reservoir, '{"a.b\\n": 1}', '["a.b\\n"] is no field'),
        (v1.Reservoir, '{"max_volume_mm3": true}', "max_volume_mm3 is true. Give a number"),
        (v1.Reservoir, '{"max_volume_mm3": "1,5"}', 'max_volume_mm3 is "1,5". Give a number'),
        (v1.Reservoir, '{"max_volume_mm3": 1, "maxVolumeMm3": 1}', "max_volume_mm3 is given as both"),
        (v1.Reservoir, '{"id": "a", "id": "b"}', "id is given more than once"),
        (v1.Reservoir, '{"id": 5}', "id is 5. Give text"),
        (v1.Reservoir, '{"id": "\\ud800"}', 'id is "\\ud800". Give valid Unicode'),
        (v1.Series, '{"values": 5}', "values is 5. Give a list"),
        (v1.Series, '{"values": [1, null]}', "values[1] is null"),
        (v1.Series, '{"values": [1, false]}', "values[1] is false"),
        (v1.Series, '{"values": [1' + "0" * 400 + "]}", "values[0] is a number of more than 38 digits"),
        (v1.Series, '{"values": [1' + "0" * 5000 + "]}", "request holds a number with thousands of digits"),
        (v1.Series, '{"repeats_yearly": 1}', "repeats_yearly is 1. Give true or false"),
        (v1.Series, '{"times": ["2026-01-01T00:00:00"]}', 'times[0] is "2026-01-01T00:00:00". Give a time with its'),
        (v1.Series, '{"times": ["2026-02-30T00:00:00Z"]}', 'times[0] is "2026-02-30T00:00:00Z". There is no such'),
        (v1.Span, '{"step": "15m"}', 'step is "15m". Give seconds'),
        (v1.Span, '{"step": "999999999999s"}', 'step is "999999999999s". Give a shorter'),
        (v1.Span, '{"step_count": 1.5}', "step_count is 1.5. Give a whole number"),
        (v1.Span, '{"step_count": 2147483648}', "step_count is 2147483648. Give a whole number from"),
        (v1.Span, '{"step_count": 0, "day_count": 1}', "day_count is given together with step_count"),
        (v1.Waterway, '{"kind": "gate"}', 'kind is "gate". Did you mean "KIND_GATE"?'),
        (v1.Waterway, '{"kind": 7}', 'kind is 7. Use one of "KIND_GATE", "KIND_SPILLWAY".'),
        (v1.State, '{"volumes_mm3": [1]}', "volumes_mm3 is a list. Give an object"),
        (v1.State, '{"volumes_mm3": {"Lake": 1, "Lake": 2}}', 'volumes_mm3["Lake"] is given more than once'),
        (v1.State, '{"volumes_mm3": {"Lake": null}}', 'volumes_mm3["Lake"] is null'),
        (v1.State, '{\n"units": {}\n"x"}', "request is not JSON at line 3, column 1"),
        (v1.Plant, '{\n"id": "Håverstad"}'.encode("cp1252"), "request has byte 0xE5 on line 2, which is not UTF-8"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_fault_names_the_field_the_value_and_the_mend(kind, text, wanted):
    (fault,) = faults(kind, text)
    assert fault.startswith(wanted)


def test_floods_of_faults_are_cut_short_and_say_so():
    assert "was not read past index 19" in faults(v1.Series, json.dumps({"values": ["x"] * 1000}))[-1]
    assert "the rest was not read" in faults(v1.Watercourse, json.dumps({"plants": [1] * 20_000}))[0]


def test_protobufs_other_spellings_are_taken():
    assert reading.from_json(v1.Span, '{"stepCount": "4", "day_count": null}') == v1.Span(step_count=4)
    assert reading.from_json(v1.Span, '{"step_count": 4.0}') == v1.Span(step_count=4)
    assert reading.from_json(v1.Waterway, '{"kind": 1, "cost_per_mm3": "1e3"}') == v1.Waterway(kind=1, cost_per_mm3=1e3)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_files_as_people_save_them(encoding):
    assert reading.from_json(v1.Plant, '{"id": "Håverstad"}\r\n'.encode(encoding)).id == "Håverstad"


@pytest.mark.parametrize("time", ["1970-01-01 01:01:00+01:00", "1970-01-01T01:01:00+0100", "1970-01-01T00:01Z"])
def test_times_as_people_write_them(time):
    assert reading.from_dict(v1.Horizon, {"start_time": time}).start_time.seconds == 60


def test_a_dict_may_hold_python_values_and_messages():
    prices = pd.Series([1.5, 2], index=pd.date_range("1970-01-01 01:00", periods=2, freq="h", tz="Europe/Oslo"))
    request = {
        "state": v1.State(volumes_mm3={"Lake": 1}),
        "horizon": {
            "start_time": datetime(1970, 1, 1, 1, tzinfo=UTC),
            "spans": ({"step": timedelta(minutes=15), "step_count": np.int64(4)},),
        },
        "forecast": {
            "price_per_mwh": {"values": prices, "times": prices.index},
            "inflows_m3s": {"Lake": {"values": np.arange(2)}, "Pond": {"values": v1.Series(values=[3]).values}},
        },
    }
    assert reading.from_dict(v1.SolveMidTermRequest, request) == v1.SolveMidTermRequest(
        state={"volumes_mm3": {"Lake": 1}},
        horizon={"start_time": {"seconds": 3600}, "spans": [{"step": {"seconds": 900}, "step_count": 4}]},
        forecast={
            "price_per_mwh": {"values": [1.5, 2], "times": [{"seconds": 0}, {"seconds": 3600}]},
            "inflows_m3s": {"Lake": {"values": [0, 1]}, "Pond": {"values": [3]}},
        },
    )


def test_a_message_of_another_type_is_refused():
    with pytest.raises(InvalidRequestError, match="request is of type Bids"):
        reading.from_dict(v1.SolveMidTermRequest, v1.Bids())


LEAVES = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5)
LEAVES |= st.sampled_from(["900s", "-0.5s", "0001-01-01T00:00:00+01:00", "2026-01-01T00:00:00Z", "NaN", "1e999", "7"])
VALUES = st.recursive(LEAVES, lambda inner: st.lists(inner) | st.dictionaries(st.text(max_size=3), inner), max_leaves=4)


@settings(max_examples=300, deadline=None)
@given(st.sampled_from(v1.__all__), st.data())
def test_any_value_is_faulted_or_read_as_protobuf_reads_it(name, data):
    kind = getattr(v1, name)
    source = {data.draw(st.sampled_from(list(kind.DESCRIPTOR.fields_by_name))): data.draw(VALUES)}
    message, found = reading.salvage(kind, source)
    found += decode(message)[1]
    if found:
        assert all(fault.field.startswith(*source) and str(fault).encode() for fault in found)
    else:
        assert message == json_format.ParseDict(source, kind())
