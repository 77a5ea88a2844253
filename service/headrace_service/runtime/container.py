"""The cores and memory that this process may use: the machine's, or less where a control group says so."""

import functools
import math
import os
from collections.abc import Iterator
from pathlib import Path

import psutil

_ROOT = Path("/")


@functools.cache
def available_cores(root: Path = _ROOT) -> int:
    quotas = [_numbers(group / "cpu.max") for group in _groups(root, "")]
    quotas += [_numbers(it / "cpu.cfs_quota_us") + _numbers(it / "cpu.cfs_period_us") for it in _groups(root, "cpu")]
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([allowed, *(math.ceil(quota[0] / quota[1]) for quota in quotas if len(quota) == 2)])


def available_memory(root: Path = _ROOT) -> int:
    files = [group / "memory.max" for group in _groups(root, "")]
    files += [group / "memory.limit_in_bytes" for group in _groups(root, "memory")]
    return min([psutil.virtual_memory().total, *(limit for file in files for limit in _numbers(file))])


def _groups(root: Path, controller: str) -> Iterator[Path]:
    """The process's group and those above it. Version 2 has one tree, with no controller's name."""
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            yield from (root / "sys/fs/cgroup" / controller / group for group in (own, *own.parents))


def _numbers(file: Path) -> list[int]:
    """Leaves out "max" and -1, which stand for no limit."""
    return [int(word) for word in _text(file).split() if word.isdecimal()]


def _text(file: Path) -> str:
    try:
        return file.read_text()
    except OSError:
        return ""
