"""The demo: from a year's plan to tomorrow's unit schedule on Mandalsvassdraget, through the SDK."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from headrace import BaseClient, InternalError, v1
from headrace.report import Result, to_html
from headrace_service.demo import chain, inputs, summary
from headrace_service.demo.rivers import RIVERS

_RIVER = RIVERS["mandal"]
_VALUED_STEPS = 32  # Seven days and 25 weeks, which is past the spring flood.


@dataclass(frozen=True)
class Replies:
    plan: v1.SolveMidTermResponse
    values: v1.ComputeWaterValuesResponse
    offered: v1.OptimizeBidsResponse
    allocated: v1.AllocateProductionResponse


def run(client: BaseClient, scenario_count: int = 20, report_file: Path | None = None) -> Replies:
    """Prints a summary of each reply as it comes."""
    seasonal = inputs.mid_term_request(_RIVER.key)
    print(*summary.figures(_RIVER, client.validate({"solve_mid_term": seasonal})), sep="\n")

    _announce("1. SolveMidTerm: a year from 12 January 2026, in three scenarios")
    plan = client.solve_mid_term(seasonal)
    _show(plan.report, summary.plan(plan))

    _announce("2. ComputeWaterValues: half a year, ending on that plan's water values")
    valuing = chain.water_values_request(seasonal, plan, _VALUED_STEPS)
    values = client.compute_water_values(valuing)
    _show(values.report, summary.water_values(_RIVER, values))

    _announce(f"3. OptimizeBids: the first day in {scenario_count} scenarios, ending on those cuts")
    bidding = chain.bids_request(_RIVER.key, values, scenario_count)
    offered = client.optimize_bids(bidding)
    _show(offered.report, summary.bids(_RIVER, offered))

    _announce("4. AllocateProduction: those bids, cleared at prices that no scenario had")
    cleared = chain.allocation_request(_RIVER.key, values, offered)
    allocated = client.allocate_production(cleared)
    _show(allocated.report, summary.allocation(_RIVER, allocated))

    if report_file:
        results = (
            Result("SolveMidTerm", seasonal, plan),
            Result("ComputeWaterValues", valuing, values),
            Result("OptimizeBids", bidding, offered),
            Result("AllocateProduction", cleared, allocated),
        )
        title = f"{_RIVER.name}, with made-up prices and inflows"
        report_file.write_bytes(to_html(*results, title=title, currency="EUR").encode())
        print(f"\nOpen {report_file} in a browser for the charts.")
    print("\nFor your own river, start from the requests in examples/. docs/trading.md goes through these steps.")
    return Replies(plan, values, offered, allocated)


def _announce(title: str) -> None:
    print(f"\n{title}", flush=True)


def _show(report: v1.Report, lines: Iterable[str]) -> None:
    if not report.HasField("objective_value"):
        status = v1.Report.Status.Name(report.status)
        raise InternalError(" ".join([f"The demo cannot go on from {status}.", *report.warnings]))
    for line in (summary.outcome(report), *lines, *(it.message for it in report.violations)):
        print(f"   {line}", flush=True)
