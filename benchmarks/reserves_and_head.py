"""What reserves add to a year's revenue, and how much modelling head cuts the error in planned energy."""

import argparse
from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import Json, call, print_row, read_requests
from benchmarks.mid_term import CALL, generated_year

_PATIENT = {"options": {"time_limit": "1800s"}}
_HEAD = 100.0  # metres when half full: only the level's range as a share of it matters
_SEASONAL_MM3 = 100.0


def reserves_gain(name: str, request: Json) -> None:
    with_them = call(CALL, request | _PATIENT).report
    without = call(CALL, request | _PATIENT | {"reserve_markets": []}).report
    print_row(
        f"{name}, reserves",
        revenue=f"{without.market_revenue:,.0f} to {with_them.market_revenue:,.0f}",
        gain=f"{with_them.market_revenue / without.market_revenue - 1:.1%}",
        energy_sales=f"{with_them.breakdown.energy_sales / without.breakdown.energy_sales - 1:+.1%}",
    )


def level_ranges(request: Json, seasonal: float, pond: float) -> dict[str, float]:
    """For each reservoir with storage, how far its level moves as a share of the head below it."""
    sizes = {it["id"]: it["max_volume_mm3"] for it in request["watercourse"]["reservoirs"]}
    return {name: seasonal if size > _SEASONAL_MM3 else pond for name, size in sizes.items() if size}


def with_head(request: Json, ranges: dict[str, float]) -> Json:
    """Levels are linear in volume, and the request's curves hold at half full. No level backs up into another."""
    request, bottom = deepcopy(request), 0.0
    river = request["watercourse"]
    lakes = {it["id"]: it for it in river["reservoirs"]}
    for plant in _from_the_sea(river["plants"]):
        if (share := ranges.get(plant["source"])) is not None:
            lake, bottom = lakes[plant["source"]], bottom + 2 * _HEAD
            ends = ((0, -share / 2), (lake["max_volume_mm3"], share / 2))
            lake["level_curve"] = [{"volume_mm3": held, "level_m": bottom + _HEAD * (1 + up)} for held, up in ends]
            plant["outlet_level_m"] = bottom
            for unit in plant["units"]:
                unit["curves"] = [unit["curves"][0] | {"head_m": _HEAD}]
    return request


def _from_the_sea(plants: list[Json]) -> list[Json]:
    below = {plant["source"]: plant.get("destination") for plant in plants}

    def height(name: str | None) -> int:
        return 1 + height(below[name]) if name in below else 0

    return sorted(plants, key=lambda plant: height(plant["source"]))


def fixed_head_errors(request: Json, reply: Any, ranges: dict[str, float]) -> dict[str, tuple[float, float]]:
    """By plant: the size of the error in a fixed-head plan's energy, and the true energy, both in MWh."""
    plan, hours, found = reply.schedules[0], np.diff([time.seconds for time in reply.step_times]) / 3600, {}
    sizes = {it["id"]: it["max_volume_mm3"] for it in request["watercourse"]["reservoirs"]}
    for plant in (it for it in request["watercourse"]["plants"] if it["source"] in ranges):
        lake = plant["source"]
        volumes = np.array([request["state"]["volumes_mm3"][lake], *plan.reservoirs[lake].volume_mm3])
        rise = ranges[lake] * ((volumes[1:] + volumes[:-1]) / 2 / sizes[lake] - 0.5)
        planned = hours * np.sum([plan.units[unit["id"]].power_mw[:] for unit in plant["units"]], axis=0)
        found[plant["id"]] = (float(planned @ np.abs(rise)), float(planned @ (1 + rise)))
    return found


def head_error(name: str, request: Json, ranges: dict[str, float]) -> None:
    request = request | {"reserve_markets": [], "load_blocks": []} | _PATIENT
    errors = fixed_head_errors(request, call(CALL, request), ranges)
    worst, (error, energy) = (
        max(errors, key=lambda it: errors[it][0] / errors[it][1]),
        np.sum([*errors.values()], axis=0),
    )
    following = call(CALL, with_head(request, ranges))
    print_row(
        f"{name}, energy error",
        fixed_head=f"{error / energy:.2%} ({errors[worst][0] / errors[worst][1]:.2%} at {worst})",
        following_head=f"{following.head_error.energy_share:.1e} in {following.report.solve_time.seconds} s",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="requests on a forecast, in place of a generated one")
    parser.add_argument("--seasonal", type=float, default=0.2, help="level range over head, above 100 Mm3")
    parser.add_argument("--pond", type=float, default=0.03, help="the same for smaller reservoirs")
    arguments = parser.parse_args()
    for name, request in (read_requests(arguments.files) or {"mid-term-skellefte": generated_year()}).items():
        reserves_gain(name, request)
        head_error(name, request, level_ranges(request, arguments.seasonal, arguments.pond))


if __name__ == "__main__":
    main()
