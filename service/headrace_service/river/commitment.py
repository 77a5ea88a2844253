"""Starts, stops and minimum times."""

from datetime import timedelta

import numpy as np
from scipy import sparse

from headrace_service.domain.base import Bools, Floats, Ints
from headrace_service.domain.case import Case
from headrace_service.domain.watercourse import UnitState
from headrace_service.programs.linear import Matrix
from headrace_service.river.fleets import Fleet
from headrace_service.river.ledger import Ledger


def add_switching(ledger: Ledger, fleet: Fleet) -> None:
    """starts[t] >= running[t] - running[t-1]. Those started lately must run, and those stopped lately must rest."""
    case, program, spec, running = ledger.case, ledger.program, fleet.lead.spec, fleet.running
    states, previous = [case.state.unit(machine.id) for machine in fleet.machines], case.outlook.previous
    starts = program.add_columns(f"{spec.id} starts", len(running), upper=fleet.size)
    ran = np.where(previous < 0, float(sum(state.running for state in states)), 0.0)
    stops = starts - running + running[previous] + ran
    program.require(f"{spec.id} starts", stops >= 0.0)
    ledger.earn(-spec.start_cost * starts - spec.stop_cost * stops)
    if spec.min_up_time:
        held = _still_held(case, [state for state in states if state.running], spec.min_up_time)
        program.require(f"{spec.id} min up", starts.mixed(_lately(case, spec.min_up_time)) + held <= running)
    if spec.min_down_time:
        held = _still_held(case, [state for state in states if not state.running], spec.min_down_time)
        resting = float(fleet.size) - running
        program.require(f"{spec.id} min down", stops.mixed(_lately(case, spec.min_down_time)) + held <= resting)


def _lately(case: Case, period: timedelta) -> Matrix:
    """For each cell, those on its path that began less than `period` before it did, itself included."""
    outlook, begins = case.outlook, case.steps.edges[:-1]
    oldest = np.searchsorted(begins, begins - period.total_seconds(), side="right")[outlook.step]
    counts = outlook.step - oldest + 1
    cells = np.repeat(np.arange(outlook.cell_count), counts)
    steps = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts - oldest, counts)
    earlier = outlook.paths[outlook.scenario_of[cells], steps]
    return sparse.csr_array((np.ones(len(cells)), (cells, earlier)), (outlook.cell_count, outlook.cell_count))


def _still_held(case: Case, states: list[UnitState], period: timedelta) -> Floats:
    """For each cell, how many machines have yet to serve out the period that they began before the horizon."""
    begins = (case.steps.edges[:-1] - case.steps.edges[0])[case.outlook.step]
    dues = [(period - state.elapsed).total_seconds() for state in states if state.elapsed is not None]
    return np.asarray((begins[:, None] < np.array(dues)).sum(axis=1), dtype=float)


def take_turns(case: Case, fleet: Fleet, counts: Ints) -> Bools:
    """Which machines run in each cell. The one that has waited longest is the next to start or stop."""
    if fleet.size == 1:
        return counts[None] > 0
    states = [case.state.unit(machine.id) for machine in fleet.machines]
    waited = [np.inf if state.elapsed is None else state.elapsed.total_seconds() for state in states]
    queue = sorted(range(fleet.size), key=lambda at: -waited[at])
    turns = {-1: ([at for at in queue if states[at].running], [at for at in queue if not states[at].running])}
    running = np.zeros((fleet.size, len(counts)), dtype=bool)
    for cell, (previous, count) in enumerate(zip(case.outlook.previous.tolist(), counts.tolist(), strict=True)):
        on, off = turns[previous]
        starting, stopping = max(count - len(on), 0), max(len(on) - count, 0)
        turns[cell] = (on[stopping:] + off[:starting], off[starting:] + on[:stopping])
        running[turns[cell][0], cell] = True
    return running
