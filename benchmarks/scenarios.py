"""Times BuildScenarioTree and BuildLattice at full size, each beside a plain method on the same paths.

python -m benchmarks.scenarios
"""

from datetime import UTC, datetime, timedelta

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.spatial.distance import cdist

from benchmarks.harness import Json, as_model, call, measure, print_row
from headrace import v1
from headrace_service.planning.scenarios import lattice, tree
from headrace_service.planning.scenarios.sampled import Sampler
from headrace_service.scenarios.paths import coordinates

START = datetime(2026, 1, 4, 23, tzinfo=UTC)
NODE_COUNTS = (20, 50, 100)


def horizon(step: timedelta, count: int) -> Json:
    return {"start_time": START, "spans": [{"step": step, "step_count": count}]}


def tree_request() -> Json:
    """60 price scenarios crossed with 51 inflow scenarios for six reservoirs, over 72 hours."""
    rng, steps = np.random.default_rng(0), horizon(timedelta(hours=1), 72)
    prices = 50 - 15 * np.cos(np.arange(72) * np.pi / 12) + rng.normal(0, 2, (60, 72)).cumsum(axis=1)
    rains = rng.normal(0, 0.04, (51, 1, 72)) + rng.normal(0, 0.02, (51, 6, 72))
    members = [
        {"inflows_m3s": {f"Lake {at}": {"values": 10 * np.exp(rain.cumsum())} for at, rain in enumerate(member)}}
        for member in rains
    ]
    crossing = {"price_scenarios_per_mwh": [{"values": each} for each in prices], "inflow_ensemble": members}
    scenarios = call("GenerateScenarios", {"horizon": steps, **crossing}).scenarios
    stages = [{"step_count": 24, "max_node_count": count} for count in NODE_COUNTS]
    return {"horizon": steps, "scenarios": list(scenarios), "stages": stages}


def lattice_request() -> Json:
    """A daily model of one river and a linked price."""
    weeks = np.arange(52)
    site = {
        "site": "Lake",
        "mean_m3s": {"values": 10 + 60 * np.exp(-(((weeks - 22) / 5) ** 2))},
        "spread": {"values": [0.7]},
        "anomaly": {"coefficients": [0.9], "shock_spread": 0.436},
    }
    price = {
        "mean_per_mwh": {"values": 50 + 15 * np.cos(weeks * np.pi / 26)},
        "floor_per_mwh": -10,
        "spread": 0.5,
        "anomaly": {"coefficients": [0.95], "shock_spread": 0.28},
        "balance": {"persistence": 0.99, "inflow_gain": 0.01},
        "balance_effect": -1.5,
    }
    parts = {"inflows": [site], "seasonal_price": price, "shock_correlations": [1, 0, 0, 1]}
    sampling = {"model": {"format_version": 1, "period_day_count": 1, **parts}, "path_count": 10_000}
    return {"horizon": horizon(timedelta(days=1), 365), "sampling": sampling, "max_node_count": 10}


def whole_call(name: str, request: Json) -> float:
    reply: v1.BuildScenarioTreeResponse | v1.BuildLatticeResponse = call(name, request)
    return reply.relative_distance


def plain_selection(request: Json) -> float:
    """Forward selection of as many whole scenarios as the tree has leaves, with every sum worked out anew."""
    job = tree.check(as_model("BuildScenarioTree", request))
    stages = np.split(coordinates(job.paths, job.steps.hours), len(NODE_COUNTS), axis=2)
    apart = np.zeros((job.paths.count, job.paths.count))
    for stage in stages:
        apart += cdist(stage.reshape(len(stage), -1), stage.reshape(len(stage), -1))
    nearest = np.full(len(apart), np.inf)
    for _ in range(NODE_COUNTS[-1]):
        nearest = np.minimum(nearest, apart[np.argmin(np.minimum(apart, nearest).sum(axis=1))])
    return float(nearest.sum() / apart.sum(axis=1).min())


def plain_clustering(request: Json) -> float:
    """SciPy's k-means on each stage, with its default of ten rounds."""
    job = lattice.check(as_model("BuildLattice", request))
    assert isinstance(job.source, Sampler)
    paths, lost, whole = job.source.by_site(), 0.0, 0.0
    for step in range(job.steps.count):
        points = coordinates(paths.between(step, step + 1), np.ones(1))[:, :, 0]
        centres, labels = kmeans2(points, request["max_node_count"], minit="++", seed=0)
        lost, whole = lost + np.sum((points - centres[labels]) ** 2), whole + np.sum(points**2)
    return float(np.sqrt(lost / whole))


def main() -> None:
    for name, request, baseline in (
        ("BuildScenarioTree", tree_request(), plain_selection),
        ("BuildLattice", lattice_request(), plain_clustering),
    ):
        ours, plain = measure(whole_call, name, request), measure(baseline, request)
        for label, run in ((name, ours), (f"  {baseline.__name__}", plain)):
            figures = {"time": f"{run.seconds:.1f} s", "ratio": f"{run.seconds / plain.seconds:.2f}"}
            print_row(label, **figures, memory=f"{run.megabytes:.0f} MB", relative_distance=f"{run.value:.3f}")


if __name__ == "__main__":
    main()
