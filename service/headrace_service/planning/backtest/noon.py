"""Bidding from noon on the eve: what a day hands to the next, and the scenarios for the hours in between."""

import numpy as np

from headrace_service.domain.backtest import StrategyProgress
from headrace_service.domain.base import Floats
from headrace_service.domain.case import Case
from headrace_service.domain.happenings import Happenings
from headrace_service.domain.horizon import Steps
from headrace_service.domain.results import Schedule
from headrace_service.planning.backtest.days import gate_closure
from headrace_service.river.schedules import state_after


def after_noon(day: Steps) -> Steps:
    """The steps that are left of a day when the next day's auction closes."""
    closure = gate_closure(day.between(day.count, day.count))
    return day.between(int(np.searchsorted(day.edges, closure)), day.count)


def with_noon(progress: StrategyProgress, case: Case, schedule: Schedule, sold_mw: Floats) -> StrategyProgress:
    """`case` is that of the day that `schedule` ran."""
    noon = case.steps.count - after_noon(case.steps).count
    update = {"noon_state": state_after(case, schedule, noon), "load_mw": tuple(sold_mw[noon:].tolist())}
    return progress.model_copy(update=update)


def from_noon(known: Happenings, eve: Steps, prices: Floats, inflows: Floats) -> tuple[Floats, Floats]:
    """Puts the steps of `eve` before a day's prices, by scenario and step, and inflows, by scenario, lake and step.

    Their prices are published. Their inflow lies halfway between the last that is known and the scenario's.
    """
    published = np.tile(known.price.over(eve), (len(prices), 1))
    between = (known.inflow_over(eve) + inflows[..., :1]) / 2
    return np.hstack([published, prices]), np.concatenate([between, inflows], axis=-1)
