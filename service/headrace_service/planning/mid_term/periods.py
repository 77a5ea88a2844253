"""Local days and weeks, which need not line up with the steps."""

from datetime import timedelta

import numpy as np

from headrace_service.domain.base import Floats
from headrace_service.domain.horizon import Steps


def day_edges(steps: Steps, end: float) -> Floats:
    """The start of the steps, each midnight after it and `end`, in seconds since 1970."""
    return _edges(steps, end, 1, 1)


def week_edges(steps: Steps) -> Floats:
    """The start of the steps, each Monday's first moment and their end."""
    return _edges(steps, steps.edges[-1], 7 - steps.local(0).weekday(), 7)


def _edges(steps: Steps, end: float, first_days: int, every_days: int) -> Floats:
    midnight = steps.local(0).replace(hour=0, minute=0, second=0, fold=0)
    days = range(first_days, int(end - steps.edges[0]) // 86_400 + 3, every_days)
    turns = np.array([(midnight + timedelta(days=count)).timestamp() for count in days])
    return np.concatenate([steps.edges[:1], turns[turns < end], [end]], dtype=float)


def totals(steps: Steps, amounts: Floats, edges: Floats) -> Floats:
    """Amounts by step, summed between the edges. A step that an edge cuts is shared by time."""
    so_far: Floats = np.interp(edges, steps.edges, np.concatenate([[0], np.cumsum(amounts)]))
    return np.diff(so_far)
