"""A real scheduler with two workers gives the answers that one process does. The last tests kill them."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import pytest

from headrace import printing, reading, schema
from headrace_service.api.answering import answer
from headrace_service.api.calls import CALLS
from headrace_service.api.examples import EXAMPLES
from headrace_service.demo.inputs import bids_request
from headrace_service.planning.optimise import NoPlanError
from headrace_service.planning.parallel import spread
from headrace_service.programs.budget import Budget
from headrace_service.runtime.cluster import Connection, DaskCluster
from tests.api.harness import ROOT, STAND_IN, eventually, running
from tests.planning.lattices import lake_on

STRATEGIES = [{"id": f"Times {it}", "method": "METHOD_SCALED_FORECAST", "price_factors": [it]} for it in (0.9, 1.1)]
REQUESTS = {
    # A real river, whose many equal optima show any difference in a solver's history.
    "OptimizeBids": bids_request("mandal", 3) | {"options": {"time_limit": "3600s"}},
    "OptimizeBids by decomposition": bids_request("mandal", 3)
    | {"options": {"time_limit": "3600s"}, "method": "METHOD_DECOMPOSITION"},
    "ComputeWaterValues": lake_on(
        [[(20, 5), (45, 20), (70, 0), (55, 60)]] * 6,
        simulation={"path_count": 620},
        sddp={"max_pass_count": 2},
        method="METHOD_SDDP",
    ),
    "RunBacktest": EXAMPLES["RunBacktest"]
    | {"daily": EXAMPLES["RunBacktest"]["daily"] | {"strategies": STRATEGIES}, "piece_period_count": 1},
}


@contextmanager
def dask(log, *arguments):
    command = [sys.executable, "-m", "dask", *map(str, arguments), "--host", "127.0.0.1", "--no-dashboard"]
    paths = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(ROOT)]))
    environment = os.environ | {"PYTHONPATH": paths, "DASK_TEMPORARY_DIRECTORY": str(log.parent)}
    command += ["--dashboard-address", "127.0.0.1:0"]
    with log.open("a") as errors, subprocess.Popen(command, env=environment, stderr=errors) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dask")
    log, file = folder / "log", folder / "scheduler.json"
    with ExitStack() as stack:
        scheduler = stack.enter_context(dask(log, "scheduler", "--port", 0, "--scheduler-file", file))
        eventually(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        options = ("--nthreads", 1, "--no-nanny", "--memory-limit", 0)
        workers = [stack.enter_context(dask(log, "worker", address, *options)) for _ in range(2)]
        connection = Connection(address)
        stack.callback(connection.close)
        eventually(lambda: len(connection.workers()) == 2)
        yield SimpleNamespace(address=address, scheduler=scheduler, workers=workers, connection=connection)


@pytest.fixture(scope="module")
def local():
    return {name: solve(name, Budget(cores=2)) for name in REQUESTS}


def solve(name, budget):
    call = name.split()[0]
    message = reading.from_dict(schema.request_type(call), REQUESTS[name])
    reply = printing.to_dict(answer(CALLS[call], message, [], budget))
    reply.get("report", {}).pop("solve_time", None)
    return reply


def tasks_run(cluster):
    return cluster.connection.client.run(lambda dask_worker: dask_worker.state.executed_count)


class Saboteur:
    """Kills a process when the planner reaches a stage."""

    def __init__(self, stage, process):
        self.stage, self.process = stage, process

    def tell(self, stage, done, gap):
        if stage == self.stage:
            self.process.kill()

    def keep(self, answer):
        pass


def give_up(shared, task, budget):
    raise NoPlanError(infeasible=budget.left <= 50 < budget.seconds)


@pytest.mark.parametrize("name", REQUESTS)
def test_the_answer_equals_the_local_one(cluster, local, name):
    before = tasks_run(cluster)
    with DaskCluster(cluster.connection, pytest.fail) as dask_cluster:
        assert solve(name, Budget(cluster=dask_cluster)) == local[name]
    assert all(count > before[worker] for worker, count in tasks_run(cluster).items())
    assert eventually(lambda: not any(cluster.connection.client.has_what().values()))


def test_a_task_gets_the_time_left_and_its_error_comes_back(cluster):
    budget = Budget(1000, started=Budget().started - 950, cluster=DaskCluster(cluster.connection, pytest.fail))
    with pytest.raises(NoPlanError) as error:
        spread(give_up, None, range(2), budget)
    assert error.value.infeasible


def test_a_server_sends_its_work_to_the_scheduler_in_its_settings(cluster, tmp_path):
    with running(STAND_IN, tmp_path, dask_scheduler=cluster.address, workers=1) as server:
        report = server.call("rest", "SolveMidTerm", {"options": {"solver": "spread"}})["report"]
    assert set(report["warnings"]) == {str(worker.pid) for worker in cluster.workers}


def test_the_answer_is_the_same_when_a_worker_is_killed_midway(cluster, local):
    losses, saboteur = [], Saboteur("choosing units", cluster.workers[0])
    budget = Budget(watcher=saboteur, cluster=DaskCluster(cluster.connection, lambda: losses.append(1)))
    assert solve("OptimizeBids by decomposition", budget) == local["OptimizeBids by decomposition"]
    assert (losses, len(cluster.connection.workers())) == ([1], 1)


def test_the_answer_is_the_same_when_the_scheduler_is_killed_midway(cluster, local):
    losses, saboteur = [], Saboteur("valuing the bids", cluster.scheduler)
    budget = Budget(watcher=saboteur, cluster=DaskCluster(cluster.connection, lambda: losses.append(1)))
    assert solve("OptimizeBids", budget) == local["OptimizeBids"]
    assert losses
    assert solve("RunBacktest", Budget(cluster=DaskCluster(cluster.connection))) == local["RunBacktest"]
