"""SDDP on a year of weeks against plain SDDP, and SDP to its steady state against value iteration."""

import argparse
from pathlib import Path

import numpy as np

from benchmarks import plain_water_values
from benchmarks.harness import Json, call, measure, print_row, read_requests
from headrace_service.demo.inputs import START_TIME, mid_term_request
from headrace_service.demo.rivers import RIVERS, River
from headrace_service.demo.series import Floats, seasonal_inflow, seasonal_price

# Ten nodes: five levels of inflow, each with a low and a high price, in standard deviations.
_WETNESS, _DEARNESS = np.repeat([-1.4, -0.6, 0, 0.6, 1.4], 2), np.tile([-1.0, 1.0], 5)


def _lattice(river: River, days: Floats, inflows: dict[str, float], memory: float, *, repeats: bool) -> Json:
    """A wet node is a cheap one. `memory` is the chance that a node is not drawn anew, from those near it."""
    near = np.exp(-sum((each[:, None] - each) ** 2 for each in (_WETNESS, _DEARNESS)) / 3)
    onward = memory * np.eye(10) + (1 - memory) * near / near.sum(axis=1, keepdims=True)
    prices = np.outer(seasonal_price(river, days), np.exp(0.2 * _DEARNESS - 0.15 * _WETNESS))
    wetness = np.outer(seasonal_inflow(river, days), np.exp(0.4 * _WETNESS - 0.08))

    def node(stage: int, at: int) -> Json:
        flows = {name: {"values": [round(mean * wetness[stage, at], 3)]} for name, mean in inflows.items()}
        forecast = {"price_per_mwh": {"values": [round(prices[stage, at], 2)]}, "inflows_m3s": flows}
        goes_on = repeats or stage + 1 < len(days)
        return {"forecast": forecast, "transition_probabilities": onward[at].tolist() if goes_on else []}

    stages = [{"step_count": 1, "nodes": [node(stage, at) for at in range(10)]} for stage in range(len(days))]
    return {"stages": stages, "initial_probabilities": [0.1] * 10}


def weeks_request(name: str) -> Json:
    river, request = RIVERS[name], mid_term_request(name)
    del request["tree"]
    request["horizon"]["spans"] = [{"step": "604800s", "day_count": 364}]
    lattice = _lattice(river, np.linspace(15, 372, 52), river.mean_inflows_m3s, 0.3, repeats=False)
    return {**request, "lattice": lattice, "method": "METHOD_SDDP"}


def days_request() -> Json:
    """One lake that holds 37% of a year's inflow, for ever."""
    points = [{"discharge_m3s": flow, "power_mw": power} for flow, power in ((12, 26), (24, 58), (30, 70))]
    return {
        "watercourse": {
            "reservoirs": [{"id": "Lake", "max_volume_mm3": 180}],
            "plants": [{"id": "Plant", "source": "Lake", "units": [{"id": "G1", "curves": [{"points": points}]}]}],
            "waterways": [{"id": "Spillway", "source": "Lake", "kind": "KIND_SPILLWAY"}],
        },
        "state": {"volumes_mm3": {"Lake": 110}},
        "horizon": {"start_time": START_TIME, "spans": [{"step": "86400s", "day_count": 365}]},
        "lattice": _lattice(RIVERS["mandal"], np.linspace(12, 376, 365), {"Lake": 15.3}, 0.85, repeats=True),
        "repeat_horizon": True,
        "annual_discount_rate": 0.05,
        "sdp": {"volume_count": 200},
    }


def compare(name: str, request: Json, pass_count: int) -> None:
    ours = measure(call, "ComputeWaterValues", request)
    report, margin = ours.value.report, ours.value.simulation.objective_margin
    print_row(
        name,
        headrace=f"{ours.seconds:.2f} s and {ours.megabytes:.0f} MB",
        passes=str(ours.value.convergence.pass_count),
        gap=f"{report.relative_gap:.3%} ± {margin / report.market_revenue:.3%}",
        bound=f"{report.bound:,.0f}",
    )
    if not pass_count:
        return
    if request.get("repeat_horizon"):
        baseline = measure(plain_water_values.sdp_value, request, 5e-3)
    else:
        baseline = measure(plain_water_values.sddp_bound, request, pass_count)
    print_row(
        name,
        baseline=f"{baseline.value.seconds:.1f} s and {baseline.megabytes:.0f} MB",
        ratio=f"{baseline.value.seconds / ours.seconds:.1f}",
        its_value=f"{baseline.value.value:,.0f}",
        our_bound_above_it_by=f"{report.bound / baseline.value.value - 1:.3%}",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="requests with a lattice, in place of generated ones")
    parser.add_argument("--passes", type=int, default=300, help="of plain SDDP. 0 leaves out the baselines")
    arguments = parser.parse_args()
    requests = read_requests(arguments.files) or {"one-lake": days_request(), "skellefte": weeks_request("skellefte")}
    for name, request in requests.items():
        compare(name, request, arguments.passes)


if __name__ == "__main__":
    main()
