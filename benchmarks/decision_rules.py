"""Decision rules with their bound, against the program with full memory and no bound, given whole to HiGHS."""

import argparse
from pathlib import Path

import numpy as np

from benchmarks.harness import Json, as_model, call, measure, print_row, read_requests
from headrace_service.demo.inputs import START_TIME
from headrace_service.demo.rivers import RIVERS
from headrace_service.demo.series import season
from headrace_service.planning import decision_rules
from headrace_service.planning.decision_rules.lifting import Lifted
from headrace_service.planning.decision_rules.staged import Staged
from headrace_service.programs.budget import Budget
from headrace_service.programs.solvers.highs import WarmHighs
from headrace_service.river.valuation import stored_water

_CALL = "OptimizeDecisionRules"
_CHECKS = Path(__file__).parents[1] / "tests" / "checks" / "decision-rules"
# Name, destination, Mm3, mean local m3/s, the unit's most m3/s, and its MW for each.
_FOUR = (
    ("East", "Middle", 250, 14, 32, 3.2),
    ("West", "Middle", 140, 10, 22, 1.3),
    ("Middle", "Low", 60, 8, 60, 0.8),
    ("Low", "", 25, 6, 72, 0.35),
)


def _weekly(river: str, inflows: dict[str, float], week_count: int) -> Json:
    facts = RIVERS[river]
    price, inflow = season(
        facts, np.arange(15.5, 15.5 + 7 * week_count, 7, dtype=np.float64), 0, np.random.default_rng(1)
    )
    return {
        "horizon": {"start_time": START_TIME, "spans": [{"step": "604800s", "step_count": week_count}]},
        "forecast": {
            "price_per_mwh": {"values": price.tolist()},
            "inflows_m3s": {name: {"values": (mean * inflow).tolist()} for name, mean in inflows.items()},
        },
        "end_value": {"energy_price_per_mwh": facts.mean_price},
        "price_uncertainty": {"values": [0.2]},
        "inflow_uncertainty": {"values": [0.2]},
    }


def four_reservoirs(week_count: int, *, curved: bool) -> Json:
    """Straight curves and gates are the published model's; `curved` has bends and spillways."""
    shape = ((0.4, 0.37), (0.75, 0.765), (1, 1)) if curved else ((0, 0), (1, 1))
    river: Json = {"reservoirs": [], "plants": [], "waterways": []}
    for name, below, storage, _, most, rate in _FOUR:
        points = [{"discharge_m3s": most * flow, "power_mw": most * rate * power} for flow, power in shape]
        route, units = {"source": name, "destination": below}, [{"id": f"{name} G1", "curves": [{"points": points}]}]
        river["reservoirs"].append({"id": name, "max_volume_mm3": storage})
        river["plants"].append({"id": f"{name} plant", **route, "units": units})
        river["waterways"].append({"id": f"{name} flood", **route, "kind": "KIND_SPILLWAY" if curved else "KIND_GATE"})
    state = {"volumes_mm3": {name: 0.6 * storage for name, _, storage, *_ in _FOUR}}
    return {"watercourse": river, "state": state, **_weekly("mandal", {it[0]: it[3] for it in _FOUR}, week_count)}


def example_river(river: str) -> Json:
    facts = RIVERS[river]
    return {"watercourse": facts.watercourse(), "state": facts.state(), **_weekly(river, facts.mean_inflows_m3s, 52)}


def full_memory(request: Json, seconds: float) -> float | None:
    """The value, by interior point on one core, or None if time ran out. Spillways count as gates here."""
    question, solver = decision_rules.check(as_model(_CALL, request)), WarmHighs()
    case, staged, solver.interior_point_rows = question.case, Staged(question.case, question.band), 0
    solution = solver.solve(Lifted(staged, question.band.step_count).form, Budget(seconds))
    initial = case.discount[-1] * staged.model.planes.value(stored_water(case, case.state))
    return solution.objective + initial if solution else None


def compare(name: str, request: Json, patience: float) -> None:
    ours = measure(call, _CALL, request)
    report, drawn = ours.value.report, ours.value.simulation
    figures = {
        "headrace": f"{ours.seconds:.1f} s and {ours.megabytes:.0f} MB",
        "memory": f"{ours.value.rules.memory_step_count} steps",
        "value": f"{report.objective_value:,.0f}",
        "gap": f"{report.relative_gap:.1%}",
        "gap_to_foresight": f"{(drawn.foresight_value - drawn.value) / report.market_revenue:z.1%}",
    }
    if patience:
        full = measure(full_memory, request, patience)
        unfinished = "over " * (full.value is None)
        figures["baseline"] = f"{unfinished}{full.seconds:.1f} s and {full.megabytes:.0f} MB"
        figures["ratio"] = f"{unfinished}{full.seconds / ours.seconds:.1f}"
        if full.value is not None:
            figures["short_by"] = f"{(full.value - report.objective_value) / report.market_revenue:z.2%} of revenue"
    print_row(name, **figures)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="requests, in place of generated ones")
    parser.add_argument("--rivers", action="store_true", help="measure larger rivers instead, with no baseline")
    parser.add_argument("--patience", type=float, default=300, help="seconds for the baseline (default: %(default)s)")
    arguments = parser.parse_args()
    if arguments.rivers:
        requests = {"four-curved-104": four_reservoirs(104, curved=True)} | {it: example_river(it) for it in RIVERS}
    else:
        requests = {name: check["request"] for name, check in read_requests(sorted(_CHECKS.glob("*.json"))).items()}
        requests |= {f"four-straight-{weeks}": four_reservoirs(weeks, curved=False) for weeks in (52, 104)}
    for name, request in (read_requests(arguments.files) or requests).items():
        compare(name, request, 0 if arguments.rivers else arguments.patience)


if __name__ == "__main__":
    main()
