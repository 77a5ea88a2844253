"""A planner that does what `options.solver` says."""

import os
import sys
import time
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict

from headrace_service.api.calls import CALLS, Call
from headrace_service.domain.faults import Findings, keyed
from headrace_service.planning.parallel import spread

MODULE = "tests.api.stand_in"
PLANNED = ("SolveMidTerm", "OptimizeBids", "RunBacktest")
TABLE = {name: Call(name) for name in CALLS} | {name: Call(name, MODULE, MODULE) for name in PLANNED}


class Model(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class Series(Model):
    values: tuple[float, ...] = ()


class Forecast(Model):
    price_per_mwh: Series = Series()
    inflows_m3s: dict[str, Series] = {}


class Reservoir(Model):
    id: str = ""
    max_volume_mm3: float = 0


class Waterway(Model):
    kind: Literal["gate"] = "gate"


class Watercourse(Model):
    reservoirs: tuple[Reservoir, ...] = ()
    waterways: tuple[Waterway, ...] = ()


class Horizon(Model):
    start_time: datetime | None = None


class Options(Model):
    solver: str = ""
    seed: int = 0
    time_limit: timedelta | None = None


class SolveMidTermRequest(Model):
    watercourse: Watercourse = Watercourse()
    horizon: Horizon = Horizon()
    forecast: Forecast = Forecast()
    options: Options = Options()


class OptimizeBidsRequest(SolveMidTermRequest):
    pass


class RunBacktestRequest(SolveMidTermRequest):
    pass


@dataclass(frozen=True)
class Report:
    status: str
    objective_value: float
    bound: float
    warnings: list[str]


@dataclass(frozen=True)
class Schedule:
    net_power_mw: np.ndarray


@dataclass(frozen=True)
class BacktestResult:
    warnings: list[str]


@dataclass(frozen=True)
class Result:
    report: Report
    schedules: list[Schedule]


def check(request):
    findings = Findings()
    for index, reservoir in enumerate(request.watercourse.reservoirs):
        findings.above(f"watercourse.reservoirs[{index}].max_volume_mm3", reservoir.max_volume_mm3, 0)
    for name in request.forecast.inflows_m3s:
        findings.known(keyed("forecast.inflows_m3s", name), name, ["Lake"], "reservoir")
    findings.refuse_if_any()


def whose_process(shared, task, budget):
    return str(os.getpid())


def solve(request, budget):
    """Reports the budget's cores as the objective, its seconds as the bound, and the process id as a warning."""
    check(request)
    order, _, folder = request.options.solver.partition(":")
    if order == "raise":
        raise KeyError("a secret\nERROR forged")
    if order == "crash":
        os._exit(3)
    if order == "crash once" and not (Path(folder) / "crashed").exists():
        (Path(folder) / "crashed").touch()
        os._exit(3)
    if order == "allocate":
        np.empty(2**60, np.uint8)
    if order == "fill":
        filled = [(np.ones(2**21), time.sleep(0.01)) for _ in range(64)]  # A GiB
        time.sleep(len(filled))
    if order == "keep":
        budget.tell("improving", done=0.25, gap=0.5)
        budget.keep(lambda: Result(Report("optimal", 42, 43, []), []))
    if order in ("hold", "keep"):
        (Path(folder) / f"{os.getpid()}.held").touch()
        while not (Path(folder) / "release").exists():
            time.sleep(0.01)
    if order == "spread":
        return Result(Report("optimal", 0, 0, spread(whose_process, None, range(4), budget)), [])
    if isinstance(request, RunBacktestRequest):
        return BacktestResult([str(budget.seconds)])
    power = np.tile(request.forecast.price_per_mwh.values, max(request.options.seed, 1))
    return Result(Report("optimal", budget.cores, budget.seconds, [str(os.getpid())]), [Schedule(power)])


def serve():
    from headrace_service.api import server
    from headrace_service.runtime import settings

    try:
        server.run(settings.load({}), TABLE)
    except OSError as error:
        sys.exit(str(error))
