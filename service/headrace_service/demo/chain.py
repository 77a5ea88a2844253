"""The four calls, each fed by the one before it."""

import numpy as np

from headrace import v1
from headrace_service.demo import inputs
from headrace_service.demo.rivers import Json


def water_values_request(seasonal: Json, plan: v1.SolveMidTermResponse, step_count: int) -> Json:
    """The first steps of a `mid_term_request`, ending on the water values that its plan expects by then."""
    first, *branches = seasonal["tree"]["nodes"]
    weeks, (days, later) = step_count - first["step_count"], seasonal["horizon"]["spans"]
    return {
        **seasonal,
        "horizon": {**seasonal["horizon"], "spans": [days, {**later, "day_count": 7 * weeks}]},
        "tree": {"nodes": [first, *(_shortened(node, weeks) for node in branches)]},
        "end_value": {"values_per_mm3": _expected_water_values(plan, step_count)},
        "value_times": [plan.step_times[1]],
    }


def bids_request(river: str, values: v1.ComputeWaterValuesResponse, scenario_count: int) -> Json:
    """The cuts are the end value as they come."""
    return {**inputs.bids_request(river, scenario_count), "end_value": values.water_values[0].end_value}


def allocation_request(river: str, values: v1.ComputeWaterValuesResponse, offered: v1.OptimizeBidsResponse) -> Json:
    """The service clears the bids against the day's prices."""
    return {**inputs.cleared_request(river), "end_value": values.water_values[0].end_value, "bids": offered.bids}


def _shortened(node: Json, count: int) -> Json:
    forecast = node["forecast"]
    inflows = {name: {"values": series["values"][:count]} for name, series in forecast["inflows_m3s"].items()}
    price = {"values": forecast["price_per_mwh"]["values"][:count]}
    return {**node, "step_count": count, "forecast": {"price_per_mwh": price, "inflows_m3s": inflows}}


def _expected_water_values(plan: v1.SolveMidTermResponse, step: int) -> dict[str, float]:
    chances = [schedule.probability for schedule in plan.schedules]
    return {
        name: float(np.dot(chances, [it.reservoirs[name].water_value_per_mm3[step] for it in plan.schedules]))
        for name in sorted(plan.schedules[0].reservoirs)
    }
