"""The plan's coming weeks, as targets for bids and allocation."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from headrace_service.domain.base import MM3_PER_M3S_HOUR, Floats
from headrace_service.domain.case import Case
from headrace_service.domain.coupling import MandateTerms, ProductionTarget, Target
from headrace_service.domain.faults import Findings
from headrace_service.domain.horizon import moment
from headrace_service.domain.results import Schedule
from headrace_service.planning.mid_term.periods import day_edges, totals, week_edges
from headrace_service.river.curves import best_point, operating_points
from headrace_service.river.reservoirs import is_junction
from headrace_service.river.valuation import energy_content

DEFAULT_WEEKS, MAX_WEEKS = 4, 106
_PENALTY_SHARE = 0.2


@dataclass(frozen=True)
class Mandate:
    end_of_week_volumes: list[Target]
    weekly_energy: list[ProductionTarget]
    daily_discharge: list[ProductionTarget]


def check_terms(terms: MandateTerms, findings: Findings) -> None:
    findings.within("mandate.week_count", terms.week_count, 0, MAX_WEEKS)
    findings.at_least("mandate.penalty_per_mwh", terms.penalty_per_mwh, 0)


def draw_up_mandate(case: Case, terms: MandateTerms, schedules: Sequence[Schedule]) -> Mandate:
    writer = _Writer(case, terms, schedules)
    routes = [*case.network.plants, *(name for name, it in case.network.machines.items() if it.sign < 0)]
    return Mandate(
        [target for name in case.network.reservoirs if not is_junction(case, name) for target in writer.volumes(name)],
        [target for route in routes for target in writer.energy(route)],
        [target for route in routes for target in writer.discharge(route)],
    )


class _Writer:
    def __init__(self, case: Case, terms: MandateTerms, schedules: Sequence[Schedule]) -> None:
        self.case, self.steps, self.schedules, self.content = case, case.steps, schedules, energy_content(case)
        self.weeks = week_edges(case.steps)[: (terms.week_count or DEFAULT_WEEKS) + 1]
        prices = self._mean(lambda it: np.abs(it.price_per_mwh))[case.steps.edges[:-1] < self.weeks[-1]]
        usual = _PENALTY_SHARE * max(float(np.average(prices, weights=case.steps.hours[: len(prices)])), 1.0)
        self.penalty = round(usual, 2) if terms.penalty_per_mwh is None else terms.penalty_per_mwh

    def volumes(self, name: str) -> Iterator[Target]:
        start = self.case.state.volume(self.case.network.reservoirs[name])
        planned = np.append(start, self._mean(lambda it: it.reservoirs[name].volume_mm3))
        penalty = self.penalty * max(self.content.to_sea[name], 1.0)
        for end, volume in zip(self.weeks[1:], np.interp(self.weeks[1:], self.steps.edges, planned), strict=True):
            yield Target(reservoir=name, time=moment(end), volume_mm3=round(volume, 9), penalty_per_mm3=penalty)

    def energy(self, route: str) -> Iterator[ProductionTarget]:
        machines = [self.case.network.machines[name] for name in self.case.network.members([route])]
        power = self._mean(lambda it: np.sum([each.sign * it.units[each.id].power_mw for each in machines], axis=0))
        return self._targets(route, "energy_mwh", power * self.steps.hours, self.weeks, self.penalty)

    def discharge(self, route: str) -> Iterator[ProductionTarget]:
        names = self.case.network.members([route])
        flow = self._mean(lambda it: np.sum([it.units[name].discharge_m3s for name in names], axis=0))
        discharge, power = best_point(operating_points(self.case.network.machines[names[0]]))
        penalty = self.penalty * self.content.by_plant.get(route, power / discharge / MM3_PER_M3S_HOUR)
        days = day_edges(self.steps, self.weeks[-1])
        return self._targets(route, "discharge_mm3", flow * self.steps.hours * MM3_PER_M3S_HOUR, days, penalty)

    def _targets(
        self, route: str, field: str, amounts: Floats, edges: Floats, penalty: float
    ) -> Iterator[ProductionTarget]:
        for (start, end), amount in zip(pairwise(map(moment, edges)), totals(self.steps, amounts, edges), strict=True):
            name = f"{route} {field.partition('_')[0]} {start.astimezone(self.steps.zone):%Y-%m-%d}"
            target = ProductionTarget(id=name, objects=(route,), start_time=start, end_time=end, penalty=penalty)
            yield target.model_copy(update={field: round(amount, 9)})

    def _mean(self, part: Callable[[Schedule], Floats]) -> Floats:
        return np.asarray(np.sum([it.probability * part(it) for it in self.schedules], axis=0))
