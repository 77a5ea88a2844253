"""The guard against spikes: what may be offered at prices that no scenario had."""

from dataclasses import dataclass

import numpy as np

from headrace_service.domain.base import Floats
from headrace_service.planning.bids.desk import Desk
from headrace_service.planning.bids.extremes import in_a_glut, in_a_spike
from headrace_service.planning.bids.merit import MeritOrder
from headrace_service.planning.parallel import in_parallel
from headrace_service.programs.budget import Budget


@dataclass(frozen=True, eq=False)
class Guard:
    """Net power by step of the day: that of a day at the floor, of a day at the cap, and of one step at the cap."""

    least: Floats
    day_long: Floats
    one_step: Floats
    # The most that may be offered at all.
    ceiling: Floats

    def warnings(self, desk: Desk, offered: Floats) -> list[str]:
        """`offered` is what the bids sell at the cap."""
        found, margin = [], max(0.05 * desk.capacity(1), desk.rules.volume_tick_mw)
        if (np.minimum(self.day_long, self.one_step) - offered > margin).any():
            found.append(
                "Some curves offer less at the highest price than the river could deliver, as scenarios lie above "
                "their last price point. Add a higher one."
            )
        if (self.day_long - np.maximum(self.one_step, offered) > margin).any():
            found.append(
                "A unit whose min_up_time is longer than a step is not offered where no scenario would start it, as "
                "it could not serve a spike of one step. Set allow_overcommitment to lift that."
            )
        if not desk.may_overcommit and np.mean(self.day_long) < 0.8 * desk.capacity(1):
            found.append(
                "The river cannot run at full all day, so the bids offer only what it could deliver in a day-long "
                "spike. Set allow_overcommitment to lift that."
            )
        return found


def find_guard(desk: Desk, merit: MeritOrder, lowest: Floats, highest: Floats, budget: Budget) -> Guard:
    """It leaves room, as far as it can, for what the bids sell in their `lowest` and `highest` scenario."""
    plans = [lambda: in_a_glut(desk, lowest, budget), lambda: in_a_spike(desk, highest, budget)]
    least, day_long = in_parallel(lambda plan: plan(), plans, budget)
    ceiling = np.full(len(desk.day), desk.capacity(1)) if desk.may_overcommit else day_long
    return Guard(least, day_long, _in_one_step(desk, merit), ceiling)


def _in_one_step(desk: Desk, merit: MeritOrder) -> Floats:
    """The capacity of the units that can run for one step alone, or that pay at the dearest scenario's price."""
    most, dearest = np.zeros(len(desk.day)), desk.price_range[1]
    pays = (merit.break_evens < dearest) & (merit.slices_mw > 0)
    must_run = merit.slices.must_run[:, merit.program.hours.of_step]
    for number, machine in enumerate(desk.case.network.machines.values()):
        quick = machine.spec.min_up_time.total_seconds() <= np.diff(desk.case.steps.edges)[desk.day]
        starts = desk.may_overcommit | quick | pays[merit.slices.machines == number].any(axis=0) | must_run[number]
        most += max(machine.sign, 0) * machine.max_power_mw * starts
    return most
