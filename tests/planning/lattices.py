"""Requests on lattices for tests, and the trees that they unfold into."""

import random
from itertools import pairwise

from pytest import approx

from tests.planning.rivers import CLIENT, INFEASIBLE, RIVER, RULES, forecast, one_lake, random_request, step_hours

EXACT = {"relative_gap": 1e-7}
# With these a program is linear, so the tree's optimum is what the cuts must reach.
LINEAR = (RIVER | RULES | {"blocks", "risk", "discount"}) - {"spillways", "pumps"}
ONE_VOLUME = LINEAR - {"ramping", "production", "junctions"}


def stage(nodes, onward=None, step_count=1):
    """`nodes` are forecasts, and `onward` has a row of transition probabilities for each."""
    rows = onward or [[] for _ in nodes]
    listed = [{"forecast": own, "transition_probabilities": row} for own, row in zip(nodes, rows, strict=True)]
    return {"step_count": step_count, "nodes": listed}


def independent(outcomes, *, repeats=False):
    """Each stage's forecasts are equally likely, whatever came before."""
    evens = [[1 / len(nodes)] * len(nodes) for nodes in outcomes]
    following = [*evens[1:], evens[0] if repeats else []]
    stages = [stage(nodes, [row] * len(nodes)) for nodes, row in zip(outcomes, following, strict=True)]
    return {"stages": stages, "initial_probabilities": evens[0]}


def on_lattice(request, lattice, **fields):
    return {**{key: value for key, value in request.items() if key != "forecast"}, "lattice": lattice, **fields}


def lake_on(outcomes, *, repeats=False, **fields):
    """One lake. `outcomes` has, for each stage, pairs of a price and an inflow."""
    lattice = independent([[forecast(price, Lake=flow) for price, flow in each] for each in outcomes], repeats=repeats)
    request = on_lattice(one_lake([0] * len(outcomes), **fields), lattice)
    return {"annual_discount_rate": 0.1, **request, "repeat_horizon": True, "end_value": {}} if repeats else request


def random_lattice(seed, *, features=LINEAR, repeats=False, **river):
    request, draw = random_request(seed, features=features, **river), random.Random(-seed)
    names, count = [lake["id"] for lake in request["watercourse"]["reservoirs"]], len(step_hours(request))
    edges = [0, *sorted(draw.sample(range(1, count), min(draw.randint(1, 3), count - 1))), count]
    sizes = [draw.randint(1, 3) for _ in edges[1:]]

    def chances(size):
        weights = [draw.choice([0, 1, 2, 5]) for _ in range(size)]
        weights[draw.randrange(size)] += 1
        return [weight / sum(weights) for weight in weights]

    def outcome(steps):
        prices = [round(draw.uniform(-10, 90), 2) for _ in range(steps)]
        wet = draw.choice([10, 30, 90])
        return forecast(prices, **{name: [round(draw.uniform(0, wet), 2) for _ in range(steps)] for name in names})

    stages = []
    for (first, end), size, after in zip(pairwise(edges), sizes, [*sizes[1:], sizes[0] * repeats], strict=True):
        onward = [chances(after) for _ in range(size)] if after else None
        stages.append(stage([outcome(end - first) for _ in range(size)], onward, end - first))
    request = on_lattice(request, {"stages": stages, "initial_probabilities": chances(sizes[0])}, options=EXACT)
    return request | {"repeat_horizon": True, "end_value": {}} if repeats else request


def unfolded(request):
    """The same problem as a request for SolveMidTerm."""
    stages = request["lattice"]["stages"]

    def branches(parent, index, chances):
        for at, chance in enumerate(chances):
            if chance:
                name, node = f"{parent}{at}", stages[index]["nodes"][at]
                place = {"id": name, "parent": parent, "probability": chance, "step_count": stages[index]["step_count"]}
                yield {**place, "forecast": node["forecast"]}
                yield from branches(name, index + 1, node["transition_probabilities"])

    own = ("lattice", "method", "value_times", "sdp", "sddp", "simulation")
    nodes = list(branches("", 0, request["lattice"].get("initial_probabilities", [1])))
    return {**{key: value for key, value in request.items() if key not in own}, "tree": {"nodes": nodes}}


def by(method, request, **fields):
    return CLIENT.compute_water_values({**request, "method": f"METHOD_{method.upper()}", **fields})


def assert_agree(found, tree, *, policy_within=1e-6):
    if tree.status == INFEASIBLE:
        assert found.status == INFEASIBLE
        assert found.violations
        return
    scale = max(abs(tree.market_revenue), 1000)
    assert found.bound == approx(tree.objective_value, abs=1e-6 * scale)
    assert found.objective_value == approx(tree.objective_value, abs=policy_within * scale)
    assert not found.violations
