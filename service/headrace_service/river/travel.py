"""Travel time: a step's release arrives evenly over that step, shifted by the delay."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
from scipy import sparse

from headrace_service.domain.base import Floats, Ints
from headrace_service.domain.case import Case
from headrace_service.domain.horizon import Steps
from headrace_service.domain.watercourse import FlowHistory
from headrace_service.programs.linear import Matrix

_MM3_PER_M3 = 1e-6
_MICROSECOND = timedelta(microseconds=1)
_MAX_HISTORY_STEPS = 20_000


def _overlaps(arrivals: Floats, edges: Floats) -> tuple[Ints, Ints, Floats]:
    """For two rising lists of edges: each pair of pieces that overlap, and for how long."""
    cuts = np.union1d(arrivals, edges)
    cuts = cuts[(cuts >= max(arrivals[0], edges[0])) & (cuts <= min(arrivals[-1], edges[-1]))]
    starts = cuts[:-1]
    return np.searchsorted(arrivals, starts, "right") - 1, np.searchsorted(edges, starts, "right") - 1, np.diff(cuts)


def _history_edges(history: FlowHistory) -> Floats:
    return history.step.total_seconds() * np.arange(-len(history.flows_m3s), 1.0)


def on_its_way(history: FlowHistory, delay: timedelta, after: float = 0.0) -> float:
    """The Mm3 of a history that have not arrived `after` seconds past its end."""
    lengths = np.diff(np.maximum(_history_edges(history), after - delay.total_seconds()))
    return float(lengths @ np.array(history.flows_m3s)) * _MM3_PER_M3


def earlier_arrivals(history: FlowHistory, delay: timedelta, steps: Steps) -> Floats:
    """Mean m3/s in each step, from what was released before the horizon."""
    edges = (steps.edges - steps.edges[0]).astype(float)
    released, arrived, seconds = _overlaps(_history_edges(history) + delay.total_seconds(), edges)
    amounts = np.bincount(arrived, seconds * np.array(history.flows_m3s)[released], steps.count)
    return np.asarray(amounts / np.diff(edges))


@dataclass(frozen=True, eq=False)
class Passage:
    """From flows released by cell: `arriving` gives m3/s by cell, and `left` the Mm3 under way in each scenario."""

    arriving: Matrix
    left: Matrix


def passage(case: Case, delay: timedelta) -> Passage:
    outlook, edges = case.outlook, (case.steps.edges - case.steps.edges[0]).astype(float)
    arrivals, count = edges + delay.total_seconds(), case.steps.count
    released, arrived, seconds = _overlaps(arrivals, edges)
    by_step = sparse.csr_array((seconds / np.diff(edges)[arrived], (arrived, released)), (count, count))
    shares = by_step[outlook.step].tocoo()
    earlier = outlook.paths[outlook.scenario_of[shares.row], shares.col]
    arriving = sparse.csr_array((shares.data, (shares.row, earlier)), (outlook.cell_count, outlook.cell_count))
    late = np.diff(np.maximum(arrivals, edges[-1])) * _MM3_PER_M3
    cells = outlook.paths[:, late > 0]
    scenarios = np.repeat(np.arange(len(cells)), cells.shape[1])
    left = sparse.csr_array(
        (np.tile(late[late > 0], len(cells)), (scenarios, cells.ravel())), (len(cells), outlook.cell_count)
    )
    return Passage(arriving, left)


def history_after(steps: Steps, flows: Floats, delay: timedelta, before: FlowHistory | None) -> FlowHistory:
    """The flows over the last `delay`, in the longest equal steps that keep every change where it is."""
    edges = (steps.edges - steps.edges[-1]).astype(float)
    if delay.total_seconds() <= -edges[-2]:
        return FlowHistory(step=timedelta(seconds=-edges[-2]), flows_m3s=(float(flows[-1]),))
    if before:
        edges, flows = np.append(_history_edges(before)[:-1] + edges[0], edges), np.append(before.flows_m3s, flows)
    window = delay // _MICROSECOND
    under_way = edges > -delay.total_seconds()
    offsets = np.round(edges[under_way] * -1e6).astype(np.int64)
    step = max(int(np.gcd.reduce(offsets)), -(-window // _MAX_HISTORY_STEPS))
    count = -(-window // step)
    # The oldest step may reach back beyond the delay. What has arrived by now must not enter its mean.
    edges = np.where(under_way, edges, -count * step / 1e6)
    released, kept, seconds = _overlaps(edges, step * np.arange(-count, 1.0) / 1e6)
    means = np.bincount(kept, flows[released] * (seconds / (step / 1e6)), count)
    return FlowHistory(step=step * _MICROSECOND, flows_m3s=tuple(means.tolist()))
