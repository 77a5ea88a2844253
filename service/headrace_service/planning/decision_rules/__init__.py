"""OptimizeDecisionRules: releases affine in the prices and inflows seen so far, feasible over a whole band."""

from collections.abc import Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from headrace_service.domain.base import Floats
from headrace_service.domain.outlook import Outlook
from headrace_service.domain.requests import OptimizeDecisionRulesRequest
from headrace_service.domain.results import Report, Schedule, Violation
from headrace_service.domain.series import Series
from headrace_service.planning.decision_rules.checks import Question, check
from headrace_service.planning.decision_rules.dual import DualRules
from headrace_service.planning.decision_rules.finding import Finder, Found
from headrace_service.planning.decision_rules.policy import DecisionRules, VolumeRange
from headrace_service.planning.decision_rules.reading import (
    WaterValues,
    read_breakdown,
    read_rules,
    read_volumes,
    water_values_at,
)
from headrace_service.planning.decision_rules.running import Run, run_rules
from headrace_service.planning.decision_rules.simulation import RulesSimulation, simulate, with_foresight
from headrace_service.planning.decision_rules.staged import Staged
from headrace_service.planning.marginals import find_margins
from headrace_service.planning.optimise import LONG_STEPS, NoPlanError, no_market, optimise, solver_for, solving_time
from headrace_service.planning.parallel import in_parallel
from headrace_service.planning.reports import Failure, common_fields, report_failure
from headrace_service.programs.budget import Budget
from headrace_service.river.accounts import settle
from headrace_service.river.breaches import violations
from headrace_service.river.head import Around
from headrace_service.river.replay import UnrunnableError, replay

__all__ = ["DecisionRulesResult", "Run", "check", "run_rules", "solve"]

_REPLAYED_CORNERS = 6


@dataclass(frozen=True, eq=False)
class DecisionRulesResult:
    report: Report
    step_times: list[datetime]
    expected_schedule: Schedule | None = None
    rules: DecisionRules | None = None
    volumes: dict[str, VolumeRange] = field(default_factory=dict)
    values_per_mm3: dict[str, float] = field(default_factory=dict)
    values_per_mwh: dict[str, float] = field(default_factory=dict)
    water_values: Sequence[WaterValues] = ()
    simulation: RulesSimulation | None = None
    widest_inflow_uncertainty: Series | None = None
    widest_inflow_budget_mm3: Series | None = None


def solve(request: OptimizeDecisionRulesRequest, budget: Budget) -> DecisionRulesResult:
    question = check(request)
    budget = solving_time(question.case, budget)
    try:
        return _Answer(question, budget).result()
    except Failure as error:
        return DecisionRulesResult(report_failure(question.case, error, budget), question.case.steps.times)


class _Answer:
    """The bounds are of the `plain` river, whose spillways are free, and are worked out beside the rules."""

    def __init__(self, question: Question, budget: Budget) -> None:
        self.question, self.case, self.band, self.budget = question, question.case, question.band, budget
        plan = optimise(self.case, no_market, replace(LONG_STEPS, thorough=False), budget.share(0.4)).plan
        around = Around(plan, head_reach=1e3) if self.case.network.follows_head else None
        self.plain, self.finder = Staged(self.case, self.band, around), Finder(question, around, budget)
        self.outcomes = self.band.draw(question.simulation_count, self.case.options.seed)
        self.found: Found | None = None
        self.bound, self.foresight = np.inf, np.empty(0)
        self.warnings: list[str] = []

    def result(self) -> DecisionRulesResult:
        in_parallel(lambda work: work(), [self._find, self._bound], self.budget)
        if self.found is None:
            return self._too_wide()
        found = self._lengthen_memory(self.found)
        rules, volumes = read_rules(self.case, found), dict(read_volumes(found, self.finder.spillways))
        schedule, missed = self._replay(rules, volumes)
        volumes = {name: replace(it, expected_mm3=schedule.reservoirs[name].volume_mm3) for name, it in volumes.items()}
        result = DecisionRulesResult(Report("optimal"), self.case.steps.times, schedule, rules, volumes)
        self._offer(result, found, missed)
        simulation = simulate(
            self.plain, found, (rules, volumes), self.outcomes, self.foresight, self.budget.share(0.5)
        )
        if (count := simulation.outcome_count if simulation else 0) < len(self.outcomes):
            self.warnings.append(
                f"Only {count} of {len(self.outcomes)} outcomes were simulated. Raise options.time_limit."
            )
        result = self._with_water_values(found, schedule, result)
        return replace(result, report=self._report(found, missed), simulation=simulation)

    def _offer(self, result: DecisionRulesResult, found: Found, missed: list[Violation]) -> None:
        frozen = copy(self)
        frozen.warnings = [*self.warnings]
        self.budget.tell("simulating the rules")
        self.budget.keep(lambda: replace(result, report=frozen._report(found, missed)))

    def _find(self) -> None:
        try:
            self.found = self.finder.first(self.budget.share(0.9))
        except NoPlanError as error:
            if not error.infeasible:
                raise

    def _bound(self) -> None:
        budget = self.budget.share(0.5)
        if solution := solver_for(self.case, looping=True).solve(self.plain.form, budget):
            duals = np.zeros(self.plain.row_count) if solution.duals is None else solution.duals
            self.bound = DualRules(self.plain).search(duals, budget.share(0.6))
            self.foresight = with_foresight(self.plain, self.outcomes, budget)

    def _slack(self, found: Found) -> float:
        """How much more any policy could be worth. Only rounding can put the bound below the rules."""
        slack = self.bound - found.optimum.best.objective
        return 0.0 if abs(slack) <= 1e-4 + 1e-9 * abs(found.optimum.best.objective) else slack

    def _gap(self, found: Found) -> float:
        return self._slack(found) / max(abs(read_breakdown(found, self.finder.spillways).energy_sales), 1.0)

    def _lengthen_memory(self, found: Found) -> Found:
        wanted = self.case.options.relative_gap
        with suppress(NoPlanError):
            for memory in self.finder.memories:
                if wanted is not None and memory > found.lifted.memory and self._gap(found) > wanted:
                    longer = self.finder.with_memory(memory, self.budget.share(0.8))
                    found = max(found, longer, key=lambda each: each.optimum.best.objective)
        return found

    def _replay(self, rules: DecisionRules, volumes: dict[str, VolumeRange]) -> tuple[Schedule, list[Violation]]:
        """The forecast's schedule. The driest, the wettest and some other corners must pass their replay too."""
        case, band = self.case, self.band
        corners = band.nearest(np.random.default_rng(0).choice([-1.0, 1.0], (_REPLAYED_CORNERS, len(band.shares))))
        tried = [band.outcome(case.outlook, it) for it in (band.extreme(-1), band.extreme(1), *corners)]
        runs = run_rules(case, rules, volumes, [case.outlook, *tried])
        if any(run.cut.any() for run in runs):
            raise UnrunnableError("a rule asks for more water than there is")
        (missed, *_), schedule = [replay(run.case, run.schedule, 0) for run in runs], runs[0].schedule
        told = [each for breach in missed for each in violations(breach, case.steps, schedule.scenario, planned=True)]
        return replace(schedule, breakdown=settle(case, self.plain.model.planes, schedule, missed, None)), told

    def _with_water_values(self, found: Found, schedule: Schedule, result: DecisionRulesResult) -> DecisionRulesResult:
        if (margins := find_margins(found.optimum, self.budget)) is None:
            self.warnings.append("The solver gave no duals in time, so there are no water values.")
            return result
        by_step, to_sea = margins.water_values(), self.plain.model.energy.to_sea
        per_mm3 = dict(zip(by_step, (np.round(margins.start_values(), 6) + 0.0).tolist(), strict=True))
        reservoirs = {name: replace(it, water_value_per_mm3=by_step[name]) for name, it in schedule.reservoirs.items()}
        return replace(
            result,
            expected_schedule=replace(schedule, reservoirs=reservoirs),
            values_per_mm3=per_mm3,
            values_per_mwh={name: per_mm3[name] / energy for name, energy in to_sea.items() if energy > 0},
            water_values=[water_values_at(self.case, edge, by_step) for edge in self.question.value_edges],
        )

    def _report(self, found: Found, missed: list[Violation]) -> Report:
        breakdown, gap, wanted = (
            read_breakdown(found, self.finder.spillways),
            self._gap(found),
            self.case.options.relative_gap,
        )
        bounded, head = bool(np.isfinite(gap)), self.case.network.follows_head
        searched = found.optimum.slack <= LONG_STEPS.gap * max(abs(breakdown.energy_sales), 1.0)
        hurried = found.lifted.memory < self.finder.memories[0]
        if hurried:
            self.warnings.append("Time ran out for rules with a memory, so these have none. Raise options.time_limit.")
        if head:
            self.warnings.append("Power follows head, so there is no bound, and the gap is for the forecast's heads.")
        return Report(
            "optimal" if (searched and not hurried if wanted is None else gap <= wanted) else "feasible",
            objective_value=breakdown.total,
            bound=breakdown.total + self._slack(found) if bounded and not head else None,
            relative_gap=gap if bounded else None,
            market_revenue=breakdown.energy_sales,
            breakdown=breakdown,
            **common_fields(self.case, self.budget, missed, self.warnings),
        )

    def _too_wide(self) -> DecisionRulesResult:
        """The forecast has a plan, but the band has no rules."""
        case, band, shares, budget = self.case, self.band, None, None
        warning = "No rules hold in the whole band."
        if widest := self.finder.widest:
            shares = _series(widest.share * band.shares[band.step_count :])
            budget = None if band.budget_mm3 is None else _series(widest.share * band.budget_mm3)
            warning += (
                f" With a memory_step_count of {widest.memory} they do in {widest.share:.2%} of the inflow band,"
                " which widest_inflow_uncertainty gives."
            )
        ends = [band.outcome(case.outlook, band.extreme(it), name) for it, name in ((-1, "driest"), (1, "wettest"))]
        extremes = case.under(Outlook([replace(outlook.nodes[0], probability=0.5) for outlook in ends]))
        giving = report_failure(extremes, NoPlanError(infeasible=True), self.budget).violations
        report = Report("infeasible", **common_fields(case, self.budget, giving, [warning]))
        return DecisionRulesResult(
            report, case.steps.times, widest_inflow_uncertainty=shares, widest_inflow_budget_mm3=budget
        )


def _series(values: Floats) -> Series:
    return Series(values=tuple(values[:1] if (values == values[0]).all() else values))
