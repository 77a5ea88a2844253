"""Bad requests get every fault at once, the same on each path."""

import math

import grpc
import pytest
from grpc_status import rpc_status

import headrace
from headrace import v1
from headrace.errors import OMITTED_KEY
from headrace_service.api import in_process
from tests.api.stand_in import TABLE

METHOD = "/headrace.v1.HeadraceService/SolveMidTerm"


def named(error):
    return [(fault.field, fault.reason) for fault in error.value.faults]


def refused(server, transport, request, kind=headrace.InvalidRequestError):
    with pytest.raises(kind) as error:
        server.call(transport, "SolveMidTerm", request)
    return error


def send_bytes(server, body):
    """As a client with gRPC's default limits would."""
    with grpc.insecure_channel(server.address) as channel, pytest.raises(grpc.RpcError) as error:
        channel.unary_unary(METHOD)(body)
    assert error.value.code() == grpc.StatusCode.INVALID_ARGUMENT
    return error.value


def test_faults_of_value_and_of_meaning_come_together_without_echoes(stand_in, transport):
    request = {
        "watercourse": {"reservoirs": [{"max_volume_mm3": "NaN"}, {"max_volume_mm3": -1}]},
        "forecast": {"inflows_m3s": {"Lake": {"values": [1, 1e16]}, "Lak": {}}},
        "horizon": {"start_time": "9999-01-01T00:00:00Z"},
    }
    error = refused(stand_in, transport, request)
    assert sorted(named(error)) == [
        ('forecast.inflows_m3s["Lak"]', "UNKNOWN_ID"),
        ('forecast.inflows_m3s["Lake"].values[1]', "OUT_OF_RANGE"),
        ("horizon.start_time", "OUT_OF_RANGE"),
        ("watercourse.reservoirs[0].max_volume_mm3", "OUT_OF_RANGE"),
        ("watercourse.reservoirs[1].max_volume_mm3", "OUT_OF_RANGE"),
    ]
    assert "max_volume_mm3 is NaN. Give a finite number" in str(error.value)


def test_faults_of_shape_join_them_over_rest_and_in_process(stand_in):
    request = {"end_valeu": {}, "watercourse": {"reservoirs": [{"maxVolumeMm3": True}, 7, {"max_volume_mm3": -1}]}}
    over_rest = refused(stand_in, "rest", request)
    with pytest.raises(headrace.InvalidRequestError) as local:
        in_process.call("SolveMidTerm", request, None, TABLE)
    assert local.value.faults == over_rest.value.faults
    assert named(over_rest) == [
        ("end_valeu", "UNKNOWN_FIELD"),
        ("watercourse.reservoirs[0].max_volume_mm3", "MALFORMED"),
        ("watercourse.reservoirs[1]", "MALFORMED"),
        ("watercourse.reservoirs[2].max_volume_mm3", "OUT_OF_RANGE"),
    ]


def test_a_path_that_only_starts_alike_is_no_echo(stand_in, transport):
    inflows = {"Lake": {"values": ["NaN"]}, 'Lake"].values': {}, "Lake 2": {}}
    assert len(named(refused(stand_in, transport, {"forecast": {"inflows_m3s": inflows}}))) == 3


def test_what_the_model_lacks_is_unimplemented(stand_in, transport):
    request = {
        "watercourse": {"waterways": [{"kind": "KIND_GATE"}, {"kind": "KIND_SPILLWAY"}]},
        "forecast": {"inflows_m3s": {"Lake": {"repeats_yearly": True}}},
        "risk_aversion": {},
    }
    error = refused(stand_in, transport, request, headrace.UnimplementedError)
    assert {fault.field for fault in error.value.faults} == {
        "watercourse.waterways[1].kind",
        'forecast.inflows_m3s["Lake"].repeats_yearly',
        "risk_aversion",
    }
    assert "kind is KIND_SPILLWAY, which is not implemented yet" in str(error.value)


def test_a_faulty_request_is_invalid_even_with_an_unimplemented_field(stand_in, transport):
    error = refused(
        stand_in, transport, {"annual_discount_rate": 0.1, "forecast": {"price_per_mwh": {"values": ["NaN"]}}}
    )
    assert [reason for _, reason in named(error)] == ["OUT_OF_RANGE", "UNIMPLEMENTED"]


def test_a_call_without_a_planner_is_unimplemented(stand_in, transport):
    with pytest.raises(headrace.UnimplementedError, match="BuildScenarioTree is not implemented"):
        stand_in.call(transport, "BuildScenarioTree", {})


@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        (b"", 400, "request is empty"),
        (b"[]", 400, "request is a list"),
        (b'{"options": {},}', 400, "request is not JSON at line 1"),
        (b"[" * 100_000, 400, "nested too deeply"),
        (b'{"\\ud800": 1}', 400, "is no field of"),
        (b'{"options": {}, "options": {}}', 400, "options is given more than once"),
        (b'{"tree": {}}', 501, "tree is not implemented"),
        (b'{"options": {"solver": "raise"}}', 500, "no fault of the request"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_http_statuses(stand_in, body, status, words):
    reply = stand_in.http.post("/v1/SolveMidTerm", content=body)
    assert reply.status_code == reply.json()["error"]["code"] == status
    assert words in reply.json()["error"]["message"]


def test_unknown_binary_fields_and_enum_numbers(stand_in):
    request = v1.SolveMidTermRequest(watercourse={"waterways": [{"kind": 9}]})
    request.options.MergeFromString(b"\x98\x06\x01")  # Field 99.
    request.MergeFromString(b"\x60\x01")  # Field 12, a double, as an integer.
    assert named(refused(stand_in, "grpc", request)) == [
        ("annual_discount_rate", "MALFORMED"),
        ("watercourse.waterways[0].kind", "MALFORMED"),
        ("options.#99", "UNKNOWN_FIELD"),
    ]


def test_bytes_that_are_no_message(stand_in):
    assert "3 bytes that are no SolveMidTermRequest" in send_bytes(stand_in, b"\xff\xff\xff").details()


def test_a_long_list_of_bad_numbers_is_summed_up(stand_in, transport):
    error = refused(stand_in, transport, {"forecast": {"price_per_mwh": {"values": [math.inf] * 5000}}})
    assert len(error.value.faults) == 21
    assert "has 4980 more such values" in str(error.value.faults[-1])


@pytest.mark.parametrize("name", ["Pond", "湖" * 70, "🌊" * 70])
def test_many_faults_fit_a_default_grpc_client(stand_in, name):
    request = v1.SolveMidTermRequest(forecast={"inflows_m3s": {f"{name}{n}": {} for n in range(1200)}})
    failure = send_bytes(stand_in, request.SerializeToString())
    assert OMITTED_KEY.encode() in rpc_status.from_call(failure).details[1].value
    error = headrace.errors.from_rpc_error(failure)
    assert error.faults
    assert len(error.faults) + error.omitted == 1200


def test_the_sdk_takes_more_faults_than_a_default_client(stand_in):
    error = refused(stand_in, "grpc", {"watercourse": {"reservoirs": [{}] * 300}})
    assert (len(error.value.faults), error.value.omitted) == (300, 0)


def test_a_crash_in_the_planner_is_logged_and_not_shown(stand_in, transport):
    message = str(refused(stand_in, transport, {"options": {"solver": "raise"}}, headrace.InternalError).value)
    assert "secret" not in message
    assert "Traceback" not in message
    (line,) = stand_in.logged(request_id=message.split()[-1].rstrip("."))
    assert (line["level"], line["code"]) == ("error", "INTERNAL")
    assert line["cause"].startswith("KeyError from ")
    assert "stand_in.py" in line["cause"]
    assert "secret" not in stand_in.log.read_text()


def test_in_process_a_crash_keeps_its_cause():
    with pytest.raises(headrace.InternalError) as error:
        in_process.call("SolveMidTerm", {"options": {"solver": "raise"}}, None, TABLE)
    assert isinstance(error.value.__cause__, KeyError)
