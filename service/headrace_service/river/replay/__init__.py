"""Runs a schedule through the river again, in plain NumPy that shares no code with the program."""

from headrace_service.domain.case import Case
from headrace_service.domain.results import Schedule
from headrace_service.river.breaches import Breach
from headrace_service.river.replay.machines import machine_faults
from headrace_service.river.replay.rules import find_breaches
from headrace_service.river.replay.water import water_faults


class UnrunnableError(Exception):
    """The river cannot run a schedule that a solver gave."""


def replay(case: Case, schedule: Schedule, scenario: int) -> list[Breach]:
    """The soft limits that the schedule misses. Raises UnrunnableError if it breaks anything else."""
    inflow = case.outlook.inflow[:, case.outlook.paths[scenario]]
    found = [breach for breach in find_breaches(case, schedule) if breach.shows]
    faults = [*water_faults(case, schedule, inflow), *machine_faults(case, schedule)]
    faults += [f"{it.id} is {it.amounts.max():.6g} {it.side.unit} {it.side.name}" for it in found if it.hard]
    if faults:
        raise UnrunnableError("; ".join(faults[:5]))
    return found
