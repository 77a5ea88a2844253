"""A small request for each call, which can be sent as it is from /docs."""

import math
from datetime import date, timedelta
from typing import Any

_CURVE = {"points": [{"discharge_m3s": 20, "power_mw": 17}, {"discharge_m3s": 50, "power_mw": 45}]}
_RIVER: dict[str, Any] = {
    "watercourse": {
        "reservoirs": [{"id": "Lake", "max_volume_mm3": 10}],
        "plants": [{"id": "Plant", "source": "Lake", "units": [{"id": "G1", "curves": [_CURVE], "start_cost": 100}]}],
        "waterways": [{"id": "Flood gate", "source": "Lake", "kind": "KIND_GATE"}],
    },
    "state": {"volumes_mm3": {"Lake": 5}},
    "horizon": {
        "start_time": "2026-01-05T00:00:00+01:00",
        "time_zone": "Europe/Oslo",
        "spans": [{"step": "3600s", "step_count": 4}],
    },
    "end_value": {"energy_price_per_mwh": 40},
}
_INFLOWS = {"inflows_m3s": {"Lake": {"values": [10]}}}
_FORECAST = {"price_per_mwh": {"values": [30, 35, 60, 55]}, **_INFLOWS}
_TREE = {
    "nodes": [
        {"id": name, "probability": 0.5, "step_count": 4, "forecast": {"price_per_mwh": {"values": prices}}}
        for name, prices in (("Mild", [25, 30, 45, 35]), ("Cold", [35, 50, 75, 70]))
    ],
    "base": _INFLOWS,
}
_PAST_PRICES = {
    "times": [f"{date(2025, 12, 22) + timedelta(days=day)}T00:00:00+01:00" for day in range(16)],
    "values": [38, 44, 31, 29, 35, 47, 42, 55, 49, 36, 27, 41, 46, 39, 52, 37],
}
_WEEKS = {
    "times": [f"{date(2024, 1, 1) + timedelta(weeks=week)}T00:00:00Z" for week in range(104)],
    "values": [round(12 - 8 * math.cos(week / 8.3) + 3 * math.sin(week**2), 1) for week in range(104)],
}
_SCENARIOS = {
    "horizon": _RIVER["horizon"],
    "scenarios": [{"price_per_mwh": {"values": [30, 35, price, price]}, **_INFLOWS} for price in (40, 45, 70, 75)],
}
_SAMPLING = {
    "model": {
        "format_version": 1,
        "period_day_count": 1,
        "inflows": [
            {
                "site": "Lake",
                "mean_m3s": {"values": [4, 20, 10, 8]},
                "spread": {"values": [0.5]},
                "anomaly": {"coefficients": [0.8], "shock_spread": 0.6},
            }
        ],
        "shock_correlations": [1],
    },
    "path_count": 3,
}

EXAMPLES: dict[str, dict[str, Any]] = {
    "SolveMidTerm": {**_RIVER, "forecast": _FORECAST},
    "ComputeWaterValues": {**_RIVER, "forecast": _FORECAST},
    "OptimizeBids": {**_RIVER, "tree": _TREE, "price_points_per_mwh": [35, 45]},
    "AllocateProduction": {**_RIVER, "forecast": _FORECAST, "load_mw": {"values": [0, 0, 45, 30]}},
    "OptimizeDecisionRules": {
        **_RIVER,
        "forecast": _FORECAST,
        "price_uncertainty": {"values": [0.3]},
        "inflow_uncertainty": {"values": [0.2]},
    },
    "RunBacktest": {
        **_RIVER,
        "horizon": {**_RIVER["horizon"], "spans": [{"step": "3600s", "day_count": 2}]},
        "history": {"price_per_mwh": _PAST_PRICES, **_INFLOWS},
        "daily": {
            "strategies": [
                {"id": "scaled forecast", "method": "METHOD_SCALED_FORECAST"},
                {"id": "stochastic", "scenario_count": 2},
            ],
            "water_value": _RIVER["end_value"],
        },
    },
    "FitScenarioModel": {"history": {"inflows_m3s": {"Lake": _WEEKS}}, "time_zone": "UTC"},
    "GenerateScenarios": {"horizon": _RIVER["horizon"], "sampling": _SAMPLING},
    "BuildScenarioTree": {
        **_SCENARIOS,
        "stages": [{"step_count": 2, "max_node_count": 1}, {"step_count": 2, "max_node_count": 2}],
    },
    "BuildLattice": {**_SCENARIOS, "stage_step_counts": [2], "max_node_count": 2},
    "Validate": {"solve_mid_term": {**_RIVER, "forecast": _FORECAST}},
}
