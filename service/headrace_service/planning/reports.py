"""The report of a call: for a plan, or for why there is none."""

from collections.abc import Iterator, Sequence
from datetime import timedelta
from typing import Any

import numpy as np

from headrace_service.domain.base import Floats
from headrace_service.domain.case import Case
from headrace_service.domain.faults import quoted
from headrace_service.domain.handover import value_before
from headrace_service.domain.results import Outcomes, Report, ValueBreakdown, Violation
from headrace_service.planning.giving import least_giving
from headrace_service.planning.optimise import NoPlanError, solver_for
from headrace_service.planning.review import Reviewed, objective_value
from headrace_service.programs.budget import Budget
from headrace_service.river.breaches import Breach, violations
from headrace_service.river.replay import UnrunnableError

MAX_VIOLATIONS = 500
Failure = (NoPlanError, UnrunnableError)


def report_plan(
    case: Case,
    reviewed: Sequence[Reviewed],
    slack: float,
    wanted_gap: float,
    budget: Budget,
    warnings: Sequence[str] = (),
) -> Report:
    """`slack` is how much more the best plan could be worth."""
    chances = [each.schedule.probability for each in reviewed]
    objective = objective_value(case, reviewed)
    slack = 0.0 if slack <= 1e-6 + 1e-12 * abs(objective) else slack
    gap, bounded = gap_of(reviewed, slack), bool(np.isfinite(slack))
    return Report(
        "optimal" if gap <= wanted_gap + 1e-12 else "feasible",
        objective_value=objective,
        bound=objective + slack if bounded and not case.network.follows_head else None,
        relative_gap=gap if bounded else None,
        market_revenue=_revenue(reviewed),
        breakdown=ValueBreakdown.expected([each.breakdown for each in reviewed], chances),
        outcomes=_outcomes(np.array([each.breakdown.total for each in reviewed]), np.array(chances)),
        **common_fields(
            case,
            budget,
            [it for each in reviewed for it in each.violations],
            [*_head_warnings(case, reviewed), *warnings],
        ),
    )


def gap_of(reviewed: Sequence[Reviewed], slack: float) -> float:
    return float(slack / max(abs(_revenue(reviewed)), 1.0))


def _revenue(reviewed: Sequence[Reviewed]) -> float:
    return float(np.dot([each.schedule.probability for each in reviewed], [each.revenue for each in reviewed]))


def _outcomes(totals: Floats, chances: Floats) -> Outcomes | None:
    if len(totals) == 1:
        return None
    mean, possible = float(chances @ totals), totals[chances > 0]
    return Outcomes(mean, float(np.sqrt(chances @ (totals - mean) ** 2)), possible.min(), possible.max())


def report_failure(case: Case, error: NoPlanError | UnrunnableError, budget: Budget) -> Report:
    if isinstance(error, UnrunnableError):
        # Limits that can be met at the heads of the start may be out of reach at the true ones.
        if case.network.follows_head and (giving := _what_must_give(case, budget)):
            return Report("infeasible", **common_fields(case, budget, giving, []))
        warning = f"The solver's plan failed its replay: {error}. Try more time, or a more exact options.solver."
        return Report("no_solution", **common_fields(case, budget, [], [warning]))
    if not error.infeasible:
        cause = "Time ran out" if budget.left < 0.3 * budget.seconds else "The solver gave up"
        warning = f"{cause} before any plan was found. Raise options.time_limit, or try another options.solver."
        return Report("no_solution", **common_fields(case, budget, [], [warning]))
    giving = _what_must_give(case, budget)
    unexplained = [] if giving else ["No plan meets the hard limits, and the search for the cause ended without one."]
    return Report("infeasible", **common_fields(case, budget, giving, unexplained))


def common_fields(case: Case, budget: Budget, found: Sequence[Violation], warnings: Sequence[str]) -> dict[str, Any]:
    warnings = [*case.warnings, *ramping_warnings(case), *warnings]
    if len(found) > MAX_VIOLATIONS:
        # The first of each limit goes ahead, so that none is left unnamed.
        firsts = {violation.id: violation for violation in reversed(found)}
        warnings.append(f"Only {MAX_VIOLATIONS} of {len(found):,} violations are listed.")
        found = sorted(found, key=lambda violation: violation is not firsts[violation.id])[:MAX_VIOLATIONS]
    solver = case.options.solver.lower() or "highs"
    return {
        "violations": found,
        "warnings": warnings,
        "solver": solver,
        "solve_time": timedelta(seconds=budget.elapsed),
    }


def ramping_warnings(case: Case) -> Iterator[str]:
    for limit in case.limits:
        if np.isfinite(limit.max_change[0]) and value_before(limit, case) is None:
            part = "discharge_m3s" if limit.quantity == "flow" else "power_mw"
            yield f"{quoted(limit.id)} does not limit the change in the first step, as state.units gives no {part}."


def _head_warnings(case: Case, reviewed: Sequence[Reviewed]) -> Iterator[str]:
    if case.network.follows_head:
        yield "Power follows head, so the plan is a local optimum. It has no bound, and its gap is for its own heads."
    for name, machine in case.network.machines.items():
        units = [each.schedule.units[name] for each in reviewed]
        heads = [unit.net_head_m[unit.discharge_m3s > 0] for unit in units if unit.net_head_m is not None]
        low, high = machine.curves[0].head_m or 0, machine.curves[-1].head_m or 0
        if low < high and any(np.any((head < low) | (head > high)) for head in heads):
            heads_given = f"its curves' {low:g} to {high:g} m"
            yield f"{quoted(name)} runs at heads outside {heads_given}, at the nearest one's efficiency."


def _what_must_give(case: Case, budget: Budget) -> list[Violation]:
    """The least by which the hard limits would have to give way."""
    if (best := least_giving(case, solver_for(case, looping=True), budget)) is None:
        return []
    model, found = best.model, dict[tuple[str, str], Violation]()
    for give in model.ledger.gives:
        amounts = give.amount.at(best.values)
        if len(amounts) > model.slots.cell_count:
            amounts = amounts.reshape(-1, len(case.blocks)) @ case.shares
        for name, cells in zip(case.outlook.scenarios, case.outlook.paths, strict=True):
            for each in violations(Breach(give.id, give.side, amounts[cells], True), case.steps, name, planned=False):
                found.setdefault((each.id, each.message), each)
    return list(found.values())
