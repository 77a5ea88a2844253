"""The mid-term plan against its plain program and PyPSA, with inflow risk, and at ten times the steps."""

import argparse
import json
import subprocess
from datetime import timedelta
from pathlib import Path

import numpy as np

from benchmarks import plain
from benchmarks.harness import Json, as_model, call, measure, print_row, read_requests
from headrace_service.demo.inputs import START_TIME
from headrace_service.demo.rivers import RIVERS
from headrace_service.demo.series import season
from headrace_service.planning import mid_term

CALL = "SolveMidTerm"


def generated_year() -> Json:
    """Skellefteälven by day, with day and night and two reserve markets."""
    river, random = RIVERS["skellefte"], np.random.default_rng(0)
    price, inflow = season(river, 12 + np.arange(365.0), 0.0, random)
    inflows = {name: {"values": (mean * inflow).tolist()} for name, mean in river.mean_inflows_m3s.items()}
    markets = (("FCR-N", "DIRECTION_BOTH", 30), ("FCR-D up", "DIRECTION_UP", 15))
    return {
        "watercourse": river.watercourse(),
        "state": river.state(),
        "horizon": {"start_time": START_TIME, "spans": [{"step": "86400s", "day_count": 365}]},
        "forecast": {
            "price_per_mwh": {"values": (price * random.lognormal(0, 0.2, 365)).tolist()},
            "inflows_m3s": inflows,
        },
        "end_value": {"energy_price_per_mwh": river.mean_price},
        "load_blocks": [
            {"id": "Day", "share": 0.625, "price_factor": 1.12},
            {"id": "Night", "share": 0.375, "price_factor": 0.8},
        ],
        "reserve_markets": [
            {"id": name, "direction": way, "price_per_mw_hour": {"values": random.lognormal(np.log(mean), 0.3, 365)}}
            for name, way, mean in markets
        ],
    }


def with_inflow_risk(request: Json) -> Json:
    """52 scenarios of 28 steps that drift away from the forecast, all of which count."""
    checked, random = mid_term.check(as_model(CALL, request)), np.random.default_rng(1)
    scenarios = []
    for _ in range(52):
        inflows = checked.outlook.inflow[:, :28] * np.exp(random.normal(0, 0.08, 28).cumsum())
        scenarios.append({"inflows_m3s": _by_reservoir(checked.network.reservoirs, inflows)})
    return request | {"inflow_risk": {"scenarios": scenarios, "step_count": 28, "coverage": 1.0}}


def _by_reservoir(names: Json, inflows: np.ndarray) -> Json:
    return {name: {"values": inflow.tolist()} for name, inflow in zip(names, inflows, strict=True)}


def in_shorter_steps(request: Json, parts: int) -> Json:
    """A daily request with each step cut in parts, whose prices swing by a tenth around the day's."""
    case = mid_term.check(as_model(CALL, request))
    count, swing = case.steps.count * parts, 1 + 0.1 * np.cos(2 * np.pi * np.arange(parts) / parts)
    span = {"step": timedelta(days=1) / parts, "step_count": count}
    price = {"values": np.outer(case.outlook.price, swing).ravel().tolist()}
    inflows = _by_reservoir(case.network.reservoirs, case.outlook.inflow.repeat(parts, axis=1))
    markets = [
        given | {"price_per_mw_hour": {"values": read.price.repeat(parts).tolist()}}
        for given, read in zip(request.get("reserve_markets", []), case.reserves, strict=True)
    ]
    horizon, forecast = request["horizon"] | {"spans": [span]}, {"price_per_mwh": price, "inflows_m3s": inflows}
    return request | {"horizon": horizon, "forecast": forecast, "reserve_markets": markets}


def as_pypsa_can(request: Json) -> Json:
    """Half days with no reserves, blocks, delays or limits, and each reservoir to end as it starts."""
    request, river = in_shorter_steps(request, 2), request["watercourse"]
    ways = {kind: [way | {"delay": "0s"} for way in river[kind]] for kind in ("plants", "waterways")}
    volumes = request["state"]["volumes_mm3"]
    return {
        "watercourse": {"reservoirs": river["reservoirs"], **ways},
        "state": {"volumes_mm3": volumes},
        "horizon": request["horizon"] | {"spans": [request["horizon"]["spans"][0] | {"step": "43200s"}]},
        "forecast": request["forecast"],
        "targets": [{"reservoir": name, "volume_mm3": volume} for name, volume in volumes.items()],
    }


def against_plain(name: str, request: Json) -> None:
    ours, risky = measure(call, CALL, request), measure(call, CALL, with_inflow_risk(request))
    baseline = measure(plain.mid_term_optimum, request)
    print_row(
        name,
        headrace=f"{ours.seconds:.2f} s and {ours.megabytes:.0f} MB",
        baseline=f"{baseline.value.seconds:.1f} s and {baseline.megabytes:.0f} MB",
        ratio=f"{baseline.value.seconds / ours.seconds:.1f}",
        value=f"{ours.value.report.objective_value:,.0f} of {baseline.value.value:,.0f}",
        with_inflow_risk=f"{risky.seconds:.2f} s ({risky.seconds / ours.seconds:.2f} times)",
    )


def against_pypsa(name: str, request: Json, python: Path) -> None:
    request, script = as_pypsa_can(request), Path(__file__).with_name("pypsa_river.py")
    ours = measure(call, CALL, request)
    ran = subprocess.run(
        [python, "-I", script], input=json.dumps(request), stdout=subprocess.PIPE, text=True, check=True
    )
    theirs = json.loads(ran.stdout.splitlines()[-1])
    print_row(
        f"{name}, half days",
        headrace=f"{ours.seconds:.2f} s",
        pypsa=f"{theirs['version']} in {theirs['seconds']:.2f} s",
        ratio=f"{theirs['seconds'] / ours.seconds:.1f}",
        value=f"{ours.value.report.objective_value:,.0f} of {theirs['value']:,.0f}",
    )


def at_ten_times(name: str, request: Json) -> None:
    ours = measure(call, CALL, in_shorter_steps(request, 10) | {"options": {"time_limit": "1800s"}})
    gap = f"{ours.value.report.relative_gap:.1e}" if ours.value.schedules else "no plan"
    print_row(f"{name}, ten times the steps", headrace=f"{ours.seconds:.1f} s and {ours.megabytes:.0f} MB", gap=gap)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="daily requests on a forecast, in place of a generated one")
    parser.add_argument("--pypsa", type=Path, metavar="PYTHON", help="compare with PyPSA, as installed for this Python")
    parser.add_argument("--ten-times", action="store_true", help="cut each step in ten")
    arguments = parser.parse_args()
    for name, request in (read_requests(arguments.files) or {"mid-term-skellefte": generated_year()}).items():
        if arguments.pypsa:
            against_pypsa(name, request, arguments.pypsa)
        elif arguments.ten_times:
            at_ten_times(name, request)
        else:
            against_plain(name, request)


if __name__ == "__main__":
    main()
