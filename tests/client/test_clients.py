import asyncio
import re
import socket
import sys

import pytest

import headrace
from headrace import schema, v1

REQUEST = {"forecast": {"price_per_mwh": {"values": [1, 2]}}}


@pytest.mark.parametrize("name", list(schema.SERVICE.methods_by_name))
def test_every_call_has_its_method(name):
    class Sync(headrace.LocalClient):
        def call(self, *arguments):
            return arguments

    class Async(headrace.AsyncClient):
        async def call(self, *arguments):
            return arguments

    method = re.sub(r"(?<!^)(?=[A-Z])", "_", name).lower()
    assert getattr(Sync, method)(object.__new__(Sync), {}, 5) == (name, {}, 5)
    assert asyncio.run(getattr(Async, method)(object.__new__(Async), {}, timeout=5)) == (name, {}, 5)


@pytest.mark.parametrize("given", [REQUEST, v1.SolveMidTermRequest(**REQUEST)], ids=["dict", "message"])
def test_a_request_is_a_dict_or_a_message(stand_in, given):
    reply = stand_in.client.solve_mid_term(given)
    assert isinstance(reply, v1.SolveMidTermResponse)
    assert reply.schedules[0].net_power_mw == [1, 2]


def test_the_async_client_gives_replies_and_typed_errors(stand_in):
    async def both():
        async with headrace.AsyncClient(stand_in.address) as client:
            calls = client.solve_mid_term(REQUEST), client.solve_mid_term({"watercourse": {"reservoirs": [{}]}})
            return await asyncio.gather(*calls, return_exceptions=True)

    reply, error = asyncio.run(both())
    assert reply.schedules[0].net_power_mw == [1, 2]
    assert isinstance(error, headrace.InvalidRequestError)
    path = "watercourse.reservoirs[0].max_volume_mm3"
    assert error.faults == (headrace.Fault(path, "OUT_OF_RANGE", "is 0. Give more than 0."),)


def test_no_server_is_unavailable():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        with (
            headrace.Client(f"127.0.0.1:{unheard.getsockname()[1]}", retries=1) as client,
            pytest.raises(headrace.UnavailableError),
        ):
            client.validate({})


def test_a_url_is_no_address():
    with pytest.raises(ValueError, match="gRPC address as host:port"):
        headrace.Client("http://127.0.0.1:8080")


def test_a_local_client_says_when_the_service_is_missing(monkeypatch):
    monkeypatch.setitem(sys.modules, "headrace_service", None)
    with pytest.raises(headrace.ServiceNotInstalledError, match="only the SDK is installed"):
        headrace.LocalClient()
