"""How far heads and discharges may move in each round of linearising around the last plan."""

from dataclasses import dataclass

from headrace_service.domain.case import Case
from headrace_service.river.head import Around
from headrace_service.river.plan import Plan

SETTLED_MW = 1e-4
# While modelled power is off by this share of the largest unit's, the plan has moved far.
_FAR_SHARE = 0.01


@dataclass(frozen=True)
class Round:
    """With no `discharge_reach`, the choice of units is made again."""

    head_reach: float
    discharge_reach: float | None = None
    only_if_far: bool = False

    def around(self, plan: Plan) -> Around:
        return Around(plan, self.head_reach, self.discharge_reach)

    def is_needed_after(self, plan: Plan) -> bool:
        if not self.only_if_far:
            return True
        return bool(plan.power_error > _FAR_SHARE * max(machine.power.max() for machine in plan.machines.values()))


WIDEST = Round(0.1)
_LONG_STEPS = (WIDEST, *map(Round, (0.03, 0.01, 2e-3, 1e-4)))
_CHOICE, _CLOSING = Round(0.05), (Round(1e-3, 0.01), Round(1e-4, 1e-3), Round(1e-5, 1e-4))
# Units that lower each other's head overshoot their best split, so their moves only halve at first.
_SHARED_LONG_STEPS = (WIDEST, *map(Round, (0.05, 0.025, 0.012, 6e-3, 3e-3, 1e-3, 1e-4)))
_HALVING = (Round(0.04, 0.3), Round(0.02, 0.15), Round(0.01, 0.08), Round(5e-3, 0.03))
# What such a unit takes from the others is known only near the last plan.
_MORE_CHOICES = (Round(0.05, only_if_far=True), Round(0.03, only_if_far=True))


def rounds_for(case: Case, *, thorough: bool) -> tuple[Round, ...]:
    shared = any(machine.shares_head for machine in case.network.machines.values())
    if not case.on_off:
        return _SHARED_LONG_STEPS if shared else _LONG_STEPS
    if not shared:
        return (_CHOICE, Round(0.01, 0.1), *_CLOSING)
    return (_CHOICE, *(_MORE_CHOICES if thorough else ()), *_HALVING, *_CLOSING)
