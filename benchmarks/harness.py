"""Times a piece of work in a process of its own, so that its peak memory is its own too."""

import json
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

from headrace import LocalClient, reading, schema
from headrace_service.api import decoding
from headrace_service.api.calls import CALLS

Json = dict[str, Any]
T = TypeVar("T")


@dataclass(frozen=True)
class Measured(Generic[T]):
    value: T
    seconds: float
    megabytes: float


def measure(work: Callable[..., T], *arguments: object) -> Measured[T]:
    """`work` is a module's own function. The service is imported before the clock starts, as in a running server."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_timed, work, arguments).result()


def _timed(work: Callable[..., T], arguments: Sequence[object]) -> Measured[T]:
    for known in CALLS.values():
        if known.planner_module:
            known.planner()
    started = time.perf_counter()
    value = work(*arguments)
    return Measured(value, time.perf_counter() - started, _peak_megabytes())


def _peak_megabytes() -> float:
    """With that of the largest process that it started. On two cores there is at most one."""
    peak = sum(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def call(name: str, request: Json) -> Any:
    """The whole call with default options on all cores: reading, solving, replay and the reply."""
    return LocalClient().call(name, request)


def as_model(name: str, request: Json) -> Any:
    """The request as a planner takes it."""
    fields, _ = decoding.decode(reading.from_dict(schema.request_type(name), request))
    return CALLS[name].model().model_validate(fields)


def read_requests(paths: Iterable[Path]) -> dict[str, Json]:
    return {path.stem: json.loads(path.read_bytes()) for path in paths}


def print_row(name: str, **figures: str) -> None:
    print(f"{name}: " + ", ".join(f"{label.replace('_', ' ')} {text}" for label, text in figures.items()), flush=True)
