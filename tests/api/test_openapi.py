"""The description matches the contract, and what the real service takes and gives."""

import jsonschema
import pytest

import headrace
from headrace import printing, schema, v1
from headrace_service.api import openapi
from headrace_service.api.calls import CALLS
from headrace_service.api.examples import EXAMPLES

DOCUMENT = openapi.document(CALLS)
SCHEMAS = DOCUMENT["components"]["schemas"]


def mismatches(value, name):
    validator = jsonschema.Draft202012Validator({**DOCUMENT, "$ref": f"#/components/schemas/{name}"})
    return [error.message for error in validator.iter_errors(value)]


def test_every_call_and_message_is_described():
    assert list(DOCUMENT["paths"]) == [f"/v1/{name}" for name in schema.SERVICE.methods_by_name]
    for name in set(v1.__all__) - {"StreamRequest", "StreamResponse"}:
        jsonschema.Draft202012Validator.check_schema(SCHEMAS[name])
        assert list(SCHEMAS[name]["properties"]) == list(getattr(v1, name).DESCRIPTOR.fields_by_name)
        assert SCHEMAS[name]["description"]


def test_comments_and_choices_come_from_the_proto():
    assert "IANA" in SCHEMAS["Horizon"]["properties"]["time_zone"]["description"]
    assert "only one of step_count, day_count" in SCHEMAS["Span"]["properties"]["day_count"]["description"]
    assert "KIND_SPILLWAY" in SCHEMAS["Waterway.Kind"]["enum"]
    assert mismatches({"spans": [{"step": 900}]}, "Horizon") == ["900 is not of type 'string'"]


def test_an_error_matches_its_schema(stand_in):
    body = stand_in.http.post("/v1/SolveMidTerm", json={"watercourse": {"reservoirs": [{}] * 1001}}).json()
    assert len(body["error"]["details"]) == 2
    assert mismatches(body, "Error") == []


@pytest.mark.parametrize("name", [name for name, call in CALLS.items() if call.planner_module])
def test_an_example_gets_the_same_described_reply_on_every_path(server, name):
    assert mismatches(EXAMPLES[name], f"{name}Request") == []
    replies = [server.call(transport, name, EXAMPLES[name]) for transport in ("rest", "grpc")]
    replies.append(printing.to_dict(headrace.LocalClient().call(name, EXAMPLES[name])))
    assert mismatches(replies[0], f"{name}Response") == []
    if "report" in replies[0]:
        assert {reply["report"]["status"] for reply in replies} <= {"STATUS_OPTIMAL", "STATUS_FEASIBLE"}
        for reply in replies:
            del reply["report"]["solve_time"]
    assert replies[0] == replies[1] == replies[2]
