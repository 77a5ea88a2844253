"""Cuts at one time, from the duals of the seasonal plan at volumes that can be reached by then."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from headrace_service.domain.base import MM3_PER_M3S_HOUR, Floats
from headrace_service.domain.case import Case
from headrace_service.domain.coupling import Cut, EndValue
from headrace_service.domain.faults import quoted
from headrace_service.domain.outlook import Outlook
from headrace_service.domain.requests import ComputeWaterValuesRequest
from headrace_service.domain.results import Schedule
from headrace_service.planning.marginals import find_margins
from headrace_service.planning.optimise import LONG_STEPS, NoPlanError, no_market, optimise, solver_for
from headrace_service.planning.parallel import in_parallel
from headrace_service.planning.reports import report_plan
from headrace_service.planning.review import review
from headrace_service.planning.water_values.cuts import curves_of, values_now
from headrace_service.planning.water_values.future import Future, Plane
from headrace_service.planning.water_values.results import WaterValues, WaterValuesResult
from headrace_service.programs.budget import Budget
from headrace_service.river.model import RiverModel
from headrace_service.river.schedules import state_after
from headrace_service.river.valuation import stored_water

# The time before the cuts is planned against them at these multiples of its price, with at most so many new cuts.
_REHEARSALS = ((1.0, 40), (0.75, 4), (1.3, 4))
_MAX_REHEARSED_CELLS = 200
_MAX_NODE_TRIALS = 10


def solve(request: ComputeWaterValuesRequest, case: Case, budget: Budget) -> WaterValuesResult:
    found = optimise(case, no_market, LONG_STEPS, budget.share(0.5))
    reviewed, margins = review(found), find_margins(found, budget)
    if margins is None:
        raise NoPlanError(infeasible=False)
    now = values_now(list(case.network.reservoirs), margins.start_values(), found.model.energy.to_sea)
    schedules, edges = [each.schedule for each in reviewed], [case.steps.edge_at(it) or 1 for it in request.value_times]
    times = [SeasonalCuts(case, schedules, edge) for edge in edges or [1]]

    def result() -> WaterValuesResult:
        warnings = list(dict.fromkeys(warning for cuts in times for warning in cuts.warnings))
        report = report_plan(case, reviewed, found.slack, LONG_STEPS.gap_for(case), budget, warnings)
        water_values = [cuts.result(by_node=request.tree is not None) for cuts in times]
        return WaterValuesResult(report, "seasonal_plan", now[0], now[1], water_values)

    budget.tell("making cuts")
    in_parallel(lambda cuts: cuts.begin(budget), times, budget)  # every time gets one cut before any gets more
    if budget.watcher:
        first = result()
        budget.keep(lambda: first)
    in_parallel(lambda cuts: cuts.widen(budget), times, budget)
    return result()


class SeasonalCuts:
    """`planes` holds, for each trial, one plane for each node that is known at the edge."""

    def __init__(self, case: Case, schedules: Sequence[Schedule], edge: int) -> None:
        self.case, self.schedules, self.edge = case, schedules, edge
        self.nodes = case.outlook.nodes_in(edge - 1)
        self.chances = case.outlook.node_probability[self.nodes]
        self.futures: list[Future] = []
        self.planes: list[list[Plane]] = []
        self.warnings = [
            f"{quoted(target.id)} runs across a value time, so the cuts for that time leave it out."
            for target in case.targets
            if target.first < edge < target.end
        ]

    def begin(self, budget: Budget) -> None:
        """The cut at the plan's own volumes. At the horizon's end there is none: the request's end value holds."""
        case, outlook = self.case, self.case.outlook
        if self.edge < case.steps.count:
            for node in self.nodes:
                state = state_after(case, self.schedules[outlook.scenario_of[outlook.offsets[node]]], self.edge)
                self.futures.append(Future(case, node, self.edge, state, budget))
            self._try(self._planned, budget)

    def widen(self, budget: Budget) -> None:
        if not self.futures:
            return
        try:
            for stored in self._trials():
                self._try(stored, budget)
            if (self.case.outlook.step < self.edge).sum() <= _MAX_REHEARSED_CELLS:
                for factor, rounds in _REHEARSALS:
                    self._rehearse(factor, rounds, budget)
        except NoPlanError:
            self.warnings.append("Some times got fewer cuts than usual, so they overrate volumes far from the plan's.")
        self.futures = []

    def result(self, *, by_node: bool) -> WaterValues:
        nodes = range(len(self.nodes) if by_node else 0)
        each = [self._end_value([trial[at] for trial in self.planes]) for at in nodes]
        names = [self.case.outlook.nodes[self.nodes[at]].id for at in nodes]
        case, mean = self.case, self._end_value(self._expected)
        stored = sum(it.probability * stored_water(case, state_after(case, it, self.edge)) for it in self.schedules)
        return WaterValues(case.steps.time(self.edge), mean, each, names, curves_of(case, mean, np.asarray(stored)))

    @property
    def _planned(self) -> Floats:
        return np.asarray(self.chances @ np.array([future.stored for future in self.futures]))

    @property
    def _expected(self) -> list[Plane]:
        means = []
        for trial in self.planes:
            reference = self.chances @ np.array([plane.reference for plane in trial])
            value = float(self.chances @ np.array([plane.at(reference) for plane in trial]))
            means.append(Plane(value, reference, self.chances @ np.array([plane.slopes for plane in trial])))
        return means

    def _try(self, stored: Floats, budget: Budget) -> None:
        self.planes.append([future.plane(stored, budget) for future in self.futures])

    def _trials(self) -> Iterator[Floats]:
        """All reservoirs together across what can be reached, then each alone, then from empty to full."""
        planned, first = self._planned, self.futures[0]
        low, high = np.clip(self._reach(), first.lowest, first.highest) + first.in_transit
        for part in (0.1, 0.4, 1.0):
            yield planned + part * (low - planned)
            yield planned + part * (high - planned)
        if len(self.futures) > 1:
            yield from (self.futures[at].stored for at in np.argsort(-self.chances, kind="stable")[:_MAX_NODE_TRIALS])
        for alone in np.eye(len(planned), dtype=bool)[high > low] if (high > low).sum() > 1 else ():
            yield np.where(alone, low, planned)
            yield np.where(alone, high, planned)
        for filling in np.linspace(0, 1, 11):
            yield first.lowest + filling * (first.highest - first.lowest) + first.in_transit

    def _reach(self) -> Floats:
        """The volumes with every machine that draws on a reservoir at full, and with every one that feeds it."""
        case, rows = self.case, {name: row for row, name in enumerate(self.case.network.reservoirs)}
        mm3 = MM3_PER_M3S_HOUR * case.steps.hours[: self.edge]
        inflow = case.outlook.inflow[:, case.outlook.paths[:, : self.edge]] @ mm3
        reach = case.start_volumes + np.array([inflow.min(axis=1), inflow.max(axis=1)])
        ways = [(machine.route, machine.max_discharge_m3s) for machine in case.network.machines.values()]
        for route, flow in [*ways, *((way, way.max_flow_m3s or 0.0) for way in case.network.waterways.values())]:
            reach[0, rows[route.source]] -= flow * mm3.sum()
            if route.destination:
                reach[1, rows[route.destination]] += flow * mm3.sum()
        return np.asarray(reach)

    def _rehearse(self, factor: float, rounds: int, budget: Budget) -> None:
        """Adds a cut where a plan made against the cuts ends, until they are exact there."""
        outlook = Outlook(
            [replace(node, price=factor * node.price) for node in self.case.outlook.until(self.edge).nodes]
        )
        before = self.case.between(0, self.edge, outlook)
        for _ in range(rounds):
            cuts = self._expected
            model = RiverModel(replace(before, end_value=self._end_value(cuts)))
            if not (solution := solver_for(before, looping=True).solve(model.compile(), budget)):
                return
            stored = np.array([water.at(solution.values) for water in model.end_water]) @ self.chances
            self._try(stored, budget)
            revenue = abs(model.ledger.revenue.at(solution.values).sum())
            if min(cut.at(stored) for cut in cuts) - self._expected[-1].at(stored) <= 1e-6 * revenue + 1e-4:
                return

    def _end_value(self, planes: Sequence[Plane]) -> EndValue:
        if not planes:
            return self.case.end_value
        names, distinct = list(self.case.network.reservoirs), dict[bytes, Plane]()
        for plane in sorted(planes, key=lambda plane: plane.at(planes[0].reference)):
            distinct.setdefault((np.round(plane.slopes, 4) + 0.0).tobytes(), plane)
        cuts = [
            Cut(
                value=plane.value,
                volumes_mm3=dict(zip(names, plane.reference.tolist(), strict=True)),
                slopes_per_mm3=dict(zip(names, (np.round(plane.slopes, 8) + 0.0).tolist(), strict=True)),
            )
            for plane in distinct.values()
        ]
        return EndValue(cuts=tuple(cuts), exclude_water_in_transit=self.case.end_value.exclude_water_in_transit)
