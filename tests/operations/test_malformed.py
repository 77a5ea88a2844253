"""No input gives an internal error, a hang or a stack trace. HEADRACE_TEST_EXAMPLES=2000 searches for longer."""

import copy
import json
import os
import socket

import grpc
import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

import headrace
from headrace import reading, schema
from headrace_service.api import openapi
from headrace_service.api.calls import CALLS
from headrace_service.api.examples import EXAMPLES
from tests.api.harness import PATIENCE

COUNT = int(os.environ.get("HEADRACE_TEST_EXAMPLES", 40))
SEARCH = settings(
    max_examples=COUNT,
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)
# A mutant may be a sound request that takes long.
SECONDS = 2
NAMES = sorted(EXAMPLES)
ODD = [None, True, 0, -1, 1e-300, 1e14, -1e14, 1e308, 2**31 - 1, 2**70, "", "NaN", "\ud800", "\0", "../x", "0s", "-1s"]
ODD += [
    "0.000000001s",
    "6000000000s",
    "0001-01-01T00:00:00Z",
    "2199-12-31T23:59:59Z",
    [],
    [[]],
    [None],
    {},
    [{}],
    {"": {}},
]


def places(value):
    keys = value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()
    for key in keys:
        yield value, key
        yield from places(value[key])


@st.composite
def mutants(draw):
    """An example with a few of its values dropped, doubled, scaled, or swapped for odd ones or each other."""
    name = draw(st.sampled_from(NAMES))
    request = json.loads(json.dumps(EXAMPLES[name]))
    random = draw(st.randoms(use_true_random=True))
    for _ in range(random.choice([1, 1, 2, 3])):
        holder, key = random.choice(found := list(places(request)))
        other, other_key = random.choice(found)
        value, change = holder[key], random.random()
        if change < 0.15:
            del holder[key]
        elif change < 0.6 and isinstance(value, list | int | float):
            holder[key] = value * (2 if isinstance(value, list) else random.choice([0, -1, 1e-9, 1e-3, 7, 1e4]))
        else:
            holder[key] = copy.deepcopy(other[other_key] if change > 0.85 else random.choice(ODD))
    return name, request


@st.composite
def damaged(draw, binary):
    name = draw(st.sampled_from(NAMES))
    message = reading.from_dict(schema.request_type(name), EXAMPLES[name])
    body = bytearray(message.SerializeToString(deterministic=True) if binary else json.dumps(EXAMPLES[name]).encode())
    random = draw(st.randoms(use_true_random=True))
    for _ in range(random.choice([1, 1, 2, 5])):
        at, length = random.randrange(len(body)), random.choice([1, 1, 1, 1, 0, 9])
        body[at : at + length] = random.randbytes(random.choice([1, 1, 1, 1, 0, 9]))
    return name, bytes(body)


def post(server, name, body):
    reply = server.http.post(f"/v1/{name}", content=body, headers={"Headrace-Timeout": str(SECONDS)})
    assert reply.status_code in (200, 400, 501, 504), server.logged(level="error")[-1:]
    assert "Traceback" not in reply.text
    assert reply.is_success or reply.json()["error"]["message"]


@SEARCH
@given(mutants())
def test_odd_values_in_a_sound_request(server, mutant):
    post(server, mutant[0], json.dumps(mutant[1]))


@SEARCH
@given(damaged(binary=False))
def test_damaged_json(server, mutant):
    post(server, *mutant)


@SEARCH
@given(damaged(binary=True))
def test_damaged_protobuf(server, mutant):
    with grpc.insecure_channel(server.address) as channel:
        try:
            channel.unary_unary(f"/{schema.SERVICE.full_name}/{mutant[0]}")(mutant[1], timeout=SECONDS)
        except grpc.RpcError as error:
            allowed = ("INVALID_ARGUMENT", "UNIMPLEMENTED", "DEADLINE_EXCEEDED")
            assert error.code().name in allowed, server.logged(level="error")[-1:]


@pytest.mark.parametrize(
    "text",
    [
        b"\x16\x03\x01\x02\x00\r\n\r\n",
        b"POST /v1/Validate HTTP/1.1\r\nHost: x\r\nContent-Length: -1\r\n\r\n",
        b"POST /v1/Validate HTTP/1.1\r\nHost: x\r\nContent-Length: 2, 2\r\n\r\n{}",
        b"POST /v1/Validate HTTP/1.1\r\nHost: x\r\nContent-Length: 999999999999999\r\n\r\n",
        b"POST /v1/Validate HTTP/1.1\r\nHost: x\r\nTransfer-Encoding: chunked\r\n\r\nzz\r\n",
        b"POST /v1/Validate HTTP/1.1\r\nHost: x\r\nHeadrace-Timeout: \xff\r\nX-Request-Id: \xfe\r\n\r\n",
        b"GET /v1/%00%ff%0d%0a HTTP/1.1\r\nHost: [\r\n\r\n",
        b"GET /static-offline-docs/%00 HTTP/1.1\r\nHost: x\r\n\r\n",
        b"DELETE /v1/Validate HTTP/1.1\r\nHost: x\r\n\r\n",
    ],
    ids=range(9),
)
def test_broken_http(stand_in, text):
    with socket.create_connection(("127.0.0.1", stand_in.http.base_url.port), PATIENCE) as connection:
        connection.sendall(text.replace(b"Validate", b"SolveMidTerm").replace(b"{}", b"[]"))
        assert connection.recv(10) == b"HTTP/1.1 4"


@pytest.mark.parametrize(("steps", "scenarios"), [(2_000_000_000, 1), (150_000, 5_000), (20_000, 200)])
def test_too_large_a_case_is_refused_before_it_takes_the_memory(server, transport, steps, scenarios):
    """The server has 2 GiB, and past that the error would be another."""
    node = {"probability": 1 / scenarios, "step_count": steps, "forecast": {"price_per_mwh": {"values": [40]}}}
    request = copy.deepcopy(EXAMPLES["OptimizeBids"])
    del request["price_points_per_mwh"]
    request["tree"]["nodes"] = [{"id": str(number), **node} for number in range(scenarios)]
    request["horizon"]["spans"] = [{"step": "3600s", "step_count": steps}]
    with pytest.raises(headrace.InvalidRequestError) as error:
        server.call(transport, "SolveMidTerm", request)
    assert "TOO_LARGE" in {fault.reason for fault in error.value.faults}


DESCRIPTION = schemathesis.openapi.from_dict(openapi.document(CALLS))


@pytest.mark.parametrize("name", CALLS)
@settings(SEARCH, max_examples=COUNT // 10)
@given(data=st.data())
def test_schemathesis(server, name, data):
    operation, checks = DESCRIPTION[f"/v1/{name}"]["POST"], schemathesis.checks
    case = data.draw(st.one_of([operation.as_strategy(generation_mode=mode) for mode in schemathesis.GenerationMode]))
    reply = case.call(base_url=str(server.http.base_url), headers={"Headrace-Timeout": str(SECONDS)}, timeout=PATIENCE)
    assert reply.status_code != 500, server.logged(level="error")[-1:]
    described = [checks.status_code_conformance, checks.content_type_conformance, checks.response_schema_conformance]
    case.validate_response(reply, checks=described)
