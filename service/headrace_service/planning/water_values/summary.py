"""The report and the percentiles of a policy."""

from collections.abc import Iterator, Sequence

import numpy as np

from headrace_service.domain.results import Report, StepValues, ValueBreakdown, Violation
from headrace_service.planning.reports import common_fields
from headrace_service.planning.water_values.appraisal import Appraisal
from headrace_service.planning.water_values.figures import Money
from headrace_service.planning.water_values.results import PolicySimulation, StepPercentiles
from headrace_service.planning.water_values.study import Study
from headrace_service.planning.water_values.walks import Walk
from headrace_service.programs.budget import Budget
from headrace_service.river.breaches import violations
from headrace_service.river.valuation import stored_water

DEFAULT_PERCENTILES = (5.0, 25.0, 50.0, 75.0, 95.0)
_PATHS_TOLD, _NODES_NAMED = 3, 60
# Fines for less than this many Mm3 are the solver's noise.
_TRACE_MM3 = 1e-6


def fined(study: Study, appraisal: Appraisal, fine: float) -> bool:
    """Whether a hard limit gave way on any path, where it costs `fine` times the dearest water."""
    worst = min(appraisal.money[Money.FINES], appraisal.first.money[:, Money.FINES].min())
    return bool(-worst > _TRACE_MM3 * fine * study.dearest_water)


def report_policy(
    study: Study, appraisal: Appraisal, bound: float, fine: float, warnings: Sequence[str], budget: Budget
) -> Report:
    """`bound` counts steering, as the policy's own values do."""
    case, gap, breaks = study.case, appraisal.gap(bound), fined(study, appraisal, fine)
    found = violations_on(study, appraisal.first, planned=True) if breaks else []
    return Report(
        "optimal" if gap <= study.wanted_gap + 1e-9 and not breaks else "feasible",
        objective_value=min(appraisal.value, bound - appraisal.steering),
        bound=None if case.network.follows_head else bound - appraisal.steering,
        relative_gap=gap,
        market_revenue=appraisal.revenue,
        breakdown=_breakdown(study, appraisal, max(appraisal.value - bound + appraisal.steering, 0.0)),
        **common_fields(case, budget, found, [*warnings, *_warnings(study, appraisal, fine)]),
    )


def _breakdown(study: Study, appraisal: Appraisal, overshoot: float) -> ValueBreakdown:
    """The parts are plain means but for energy sales, which take up the luck so that all sum to the total."""
    money, total = appraisal.money, appraisal.total - overshoot
    initial = study.discount[-1] * study.end_planes.value(stored_water(study.case, study.case.state))
    parts = {
        "reserve_sales": money[Money.RESERVES],
        "penalties": money[Money.PENALTIES] + money[Money.FINES],
        "waterway_costs": money[Money.TOLLS],
        "initial_water_value": initial,
        "water_value_change": appraisal.ending - initial,
    }
    return ValueBreakdown(energy_sales=total - sum(parts.values()), total=total, **parts)


def _warnings(study: Study, appraisal: Appraisal, fine: float) -> Iterator[str]:
    if fined(study, appraisal, fine):
        share = appraisal.weights @ (-appraisal.first.money[:, Money.FINES] > _TRACE_MM3 * fine * study.dearest_water)
        where = f"on {100 * share:.3g}% of the paths" if share else "after the horizon's first round"
        yield (
            f"The policy breaks a hard limit {where}, and its penalties hold a steep fine for that. "
            "Allow more time or a smaller gap, or give the limit a penalty."
        )
    if study.averse and not appraisal.exact:
        yield (
            "With risk aversion, objective_value is simulated under the weights that the policy itself gives to the "
            "nodes, so it can overrate the policy while the gap is wide."
        )
    if appraisal.steering:
        yield "A reservoir starts outside its bounds, so water values also hold a steep reward for getting back within."


def violations_on(study: Study, walk: Walk, *, planned: bool) -> list[Violation]:
    """Those of the paths with the highest fines. A path is named by its nodes, from 0, up to its last breach."""
    found: dict[tuple[str, str], Violation] = {}
    for path in sorted(walk.breaches, key=lambda path: walk.money[path, Money.FINES])[:_PATHS_TOLD]:
        for index, breach in walk.breaches[path]:
            stage, nodes = study.chain.stages[index], walk.nodes[path, : index + 1]
            name = "nodes " + "... " * (len(nodes) > _NODES_NAMED) + " ".join(map(str, nodes[-_NODES_NAMED:]))
            for each in violations(breach, study.case.steps.between(stage.first, stage.end), name, planned=planned):
                found.setdefault((each.id, each.message), each)
    return list(found.values())


def simulation_of(study: Study, appraisal: Appraisal) -> PolicySimulation:
    names, levels = list(study.case.network.reservoirs), study.simulation.percentiles or DEFAULT_PERCENTILES
    traces, weights = appraisal.first.traces, appraisal.weights if appraisal.exact else None
    ranked = np.round(np.percentile(traces, levels, axis=0, weights=weights, method="inverted_cdf"), 6)
    means = np.round(np.tensordot(appraisal.weights, traces, 1), 6)
    rows = [StepPercentiles(mean, [StepValues(each) for each in ranked[:, row]]) for row, mean in enumerate(means)]
    volumes, spills = dict(zip(names, rows, strict=False)), dict(zip(names, rows[len(names) + 1 :], strict=True))
    times = study.case.steps.times
    return PolicySimulation(len(traces), appraisal.margin, levels, times, volumes, rows[len(names)], spills)
