"""Bids against the extensive form's relaxation, and allocation against branch and bound."""

import argparse
from pathlib import Path

from benchmarks import plain
from benchmarks.harness import Json, call, measure, print_row, read_requests
from headrace_service.demo.inputs import allocation_request, bids_request

_RIVERS = ("mandal", "skellefte")


def compare(name: str, request: Json) -> None:
    bidding = "tree" in request
    ours = measure(call, "OptimizeBids" if bidding else "AllocateProduction", request)
    baseline, report = measure(plain.bids_bound if bidding else plain.allocation_optimum, request), ours.value.report
    print_row(
        name,
        headrace=f"{ours.seconds:.2f} s and {ours.megabytes:.0f} MB",
        baseline=f"{baseline.value.seconds:.1f} s and {baseline.megabytes:.0f} MB",
        ratio=f"{baseline.value.seconds / ours.seconds:.1f}",
        value=f"{report.objective_value:,.0f} of {baseline.value.value:,.0f}",
        short_by=f"{(baseline.value.value - report.objective_value) / report.market_revenue:.3%} of revenue",
    )


def growth(river: str) -> None:
    few, many = (measure(call, "OptimizeBids", bids_request(river, count)) for count in (30, 300))
    print_row(
        f"{river}, 30 to 300 scenarios",
        time=f"{few.seconds:.1f} to {many.seconds:.1f} s ({many.seconds / few.seconds:.1f} times)",
        memory=f"{few.megabytes:.0f} to {many.megabytes:.0f} MB ({many.megabytes / few.megabytes:.1f} times)",
        gap=f"{few.value.report.relative_gap:.2%} and {many.value.report.relative_gap:.2%}",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="bids or allocation requests, in place of generated ones")
    parser.add_argument("--growth", choices=_RIVERS, help="measure 30 against 300 scenarios on this river instead")
    arguments = parser.parse_args()
    if arguments.growth:
        growth(arguments.growth)
        return
    generated = {f"allocate-{river}": allocation_request(river) for river in _RIVERS}
    generated |= {f"bids-{river}": bids_request(river) for river in _RIVERS}
    for name, request in (read_requests(arguments.files) or generated).items():
        compare(name, request)


if __name__ == "__main__":
    main()
