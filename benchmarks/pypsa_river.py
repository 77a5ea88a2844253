"""A half-day request from standard input, built and solved in PyPSA. It runs in an environment of its own.

Each reservoir is a bus with a store, in m3/s and hours. Each piece of a unit's concave hull is a link to the bus below
and to the market. Components are added in bulk, and the program goes to HiGHS without a file, as PyPSA advises.
"""

import json
import logging
import sys
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
import pypsa

HOURS, MM3 = 12.0, 0.0036
Json = dict[str, Any]


def pieces(unit: Json) -> list[tuple[float, float]]:
    """Widths in m3/s and MW for each, from standstill and the most efficient first."""
    points = [(it.get("discharge_m3s", 0), it.get("power_mw", 0)) for it in unit["curves"][0]["points"]]
    found, flow, power = [], 0.0, 0.0
    while ahead := [((made - power) / (used - flow), used, made) for used, made in points if used > flow]:
        slope, used, power = max(ahead)
        found.append((used - flow, slope))
        flow = used
    return found


def links(river: Json) -> pd.DataFrame:
    rows = {}
    for plant in river["plants"]:
        for unit in plant["units"]:
            for at, (width, slope) in enumerate(pieces(unit)):
                rows[f"{unit['id']} {at}"] = (plant["source"], plant.get("destination") or "sea", width, slope, 0.0)
    for way in river["waterways"]:
        most, cost = way.get("max_flow_m3s", 1e6), way.get("cost_per_mm3", 0) * MM3
        rows[way["id"]] = (way["source"], way.get("destination") or "sea", most, 0.0, cost)
    return pd.DataFrame.from_dict(
        rows, orient="index", columns=["bus0", "bus1", "p_nom", "efficiency2", "marginal_cost"]
    )


def build(request: Json) -> Any:
    river, forecast, network = request["watercourse"], request["forecast"], pypsa.Network()
    price, names = np.array(forecast["price_per_mwh"]["values"]), [it["id"] for it in river["reservoirs"]]
    network.set_snapshots(range(len(price)))
    network.snapshot_weightings.loc[:, :] = HOURS
    network.add("Bus", [*names, "sea", "market"])
    most = np.array([it["max_volume_mm3"] for it in river["reservoirs"]]) / MM3
    least = np.array([it.get("min_volume_mm3", 0) for it in river["reservoirs"]]) / MM3
    start = np.array([request["state"]["volumes_mm3"][name] for name in names]) / MM3
    low, high = (pd.DataFrame([share] * len(price), network.snapshots, names) for share in (least / most, most / most))
    low.iloc[-1] = high.iloc[-1] = start / most
    network.add("Store", names, bus=names, e_nom=most, e_initial=start, e_min_pu=low, e_max_pu=high)
    inflows = pd.DataFrame({name: forecast["inflows_m3s"][name]["values"] for name in names}, network.snapshots)
    network.add("Load", names, bus=names, p_set=-inflows)
    table = links(river)
    network.add("Link", table.index, bus2="market", **table)
    sink = {"p_nom": 1e7, "p_min_pu": -1, "p_max_pu": 0}
    network.add("Generator", "sea", bus="sea", **sink)
    network.add("Generator", "market", bus="market", marginal_cost=pd.Series(price, network.snapshots), **sink)
    return network


def main() -> None:
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore", FutureWarning)
    request = json.load(sys.stdin)
    for _ in range(2):  # the first run pays for imports, so only the second counts
        started = time.perf_counter()
        network = build(request)
        network.optimize(solver_name="highs", io_api="direct", solver_options={"output_flag": False})
        seconds = time.perf_counter() - started
    print(json.dumps({"version": pypsa.__version__, "seconds": seconds, "value": -network.objective}))


if __name__ == "__main__":
    main()
