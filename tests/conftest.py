"""Servers on loopback, each started once for a test process."""

import sys

import pytest

from tests.api.harness import STAND_IN, running


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """The real service, as `headrace serve` starts it."""
    command = [sys.executable, "-m", "headrace", "serve"]
    with running(command, tmp_path_factory.mktemp("server"), memory_bytes="2GiB") as started:
        yield started


@pytest.fixture(scope="session")
def stand_in(tmp_path_factory):
    """The real transports and workers around a planner that does as its request says."""
    with running(STAND_IN, tmp_path_factory.mktemp("stand-in")) as started:
        yield started


@pytest.fixture(params=["grpc", "rest"])
def transport(request):
    return request.param
