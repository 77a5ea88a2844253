"""Trees against small known optima, and against distances worked out from the reply."""

from itertools import combinations

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from tests.planning.rivers import OPTIMAL, one_lake
from tests.scenarios.histories import CLIENT, horizon, scenarios


def build(prices, stages, flows=None, **fields):
    stages = [{"step_count": steps, "max_node_count": nodes} for steps, nodes in stages]
    steps = horizon(sum(it["step_count"] for it in stages))
    return CLIENT.build_scenario_tree(
        {"horizon": steps, "scenarios": scenarios(prices, flows), "stages": stages, **fields}
    )


def leaves(tree):
    """Each leaf's probability and its prices."""
    paths = {"": (1, [])}
    for node in tree.nodes:
        chance, prices = paths[node.parent]
        paths[node.id] = (chance * node.probability, [*prices, *node.forecast.price_per_mwh.values])
    ends = [path for name, path in paths.items() if name not in {node.parent for node in tree.nodes}]
    return np.array([chance for chance, _ in ends]), np.array([prices for _, prices in ends])


def walks(count, steps, seed):
    return 50 + np.random.default_rng(seed).normal(0, 5, (count, steps)).cumsum(axis=1)


def apart(rows, columns, stage_steps):
    offsets = (rows[:, None] - columns).reshape(len(rows), len(columns), -1, stage_steps)
    return np.linalg.norm(offsets, axis=3).sum(axis=2)


def test_the_distance_and_probabilities_of_a_case_by_hand():
    # The best single one is 10, at 0.2 * 10 + 0.1 * 2 + 0.3 * 30 = 11.2. With 40 too, 2.2 is left.
    reply = build([[0], [10], [12], [40], [999]], [(1, 2)], probabilities=[0.2, 0.4, 0.1, 0.3, 0])
    chances, prices = leaves(reply.tree)
    assert (list(chances), prices.tolist()) == (approx([0.7, 0.3]), [[10], [40]])
    assert reply.relative_distance == approx(2.2 / 11.2)
    assert build([[0], [10], [12], [40]], [(1, 1)]).relative_distance == approx(1)


@pytest.mark.parametrize("seed", range(6))
def test_one_stage_comes_near_the_best_of_all_choices(seed):
    prices = walks(14, 3, seed)
    distances = apart(prices, prices, 3)
    best = min(distances[:, choice].min(axis=1).mean() for choice in combinations(range(14), 4))
    reply = build(prices, [(3, 4)])
    found = apart(prices, leaves(reply.tree)[1], 3).min(axis=1).mean()
    assert reply.relative_distance == approx(found / distances.mean(axis=0).min())
    assert found <= 1.1 * best


@pytest.mark.parametrize("seed", range(4))
def test_levels_keep_their_counts_and_the_distance_bounds_the_cheapest_transport(seed):
    prices, chances = walks(40, 6, seed), np.random.default_rng(seed).dirichlet(np.ones(40))
    reply = build(prices, [(2, 3), (2, 7), (2, 12)], probabilities=chances)
    assert [sum(node.id.startswith(level) for node in reply.tree.nodes) for level in "123"] == [3, 7, 12]
    shares, paths = leaves(reply.tree)
    rows = np.vstack([np.kron(np.eye(40), np.ones(12)), np.kron(np.ones(40), np.eye(12))])
    cheapest = linprog(apart(prices, paths, 2).ravel(), A_eq=rows, b_eq=np.append(chances, shares)).fun
    found = reply.relative_distance * (chances @ apart(prices, prices, 2)).min()
    assert cheapest - 1e-4 <= found <= 1.15 * cheapest


def test_a_tighter_tolerance_is_met_with_more_nodes():
    prices, sizes = walks(60, 6, 0), []
    for tolerance in (1, 0.6, 0.3, 0.1, 0):
        reply = build(prices, [(2, 0)] * 3, tolerance=tolerance)
        assert tolerance - 0.12 <= reply.relative_distance <= tolerance + 1e-6
        sizes.append(len(reply.tree.nodes))
    assert (sizes, sizes[-1]) == (sorted(set(sizes)), 180)
    assert "not met" in build(prices, [(6, 2)], tolerance=0.1).warnings[0]


def test_scenarios_that_agree_so_far_share_a_node():
    reply = build([[0.1, 20], [0.1, 60], [0.1, 60], [7.3, 20]], [(1, 4), (1, 4)])
    assert [(it.id, it.parent, it.probability) for it in reply.tree.nodes] == [
        ("1-1", "", 0.75),
        ("1-2", "", 0.25),
        ("2-1", "1-1", approx(1 / 3)),
        ("2-2", "1-1", approx(2 / 3)),
        ("2-3", "1-2", 1),
    ]
    assert build([[5, 5]] * 3, [(1, 2), (1, 3)]).relative_distance == 0


def test_a_later_stage_with_fewer_nodes_holds_the_earlier_ones_back():
    reply = build(walks(9, 2, 0), [(1, 5), (1, 2)])
    assert (len(reply.tree.nodes), reply.warnings[0][:30]) == (4, "stages[0] gets at most 2 nodes")


def test_units_do_not_matter_but_the_weight_does():
    prices, flows = walks(30, 2, 0), walks(30, 2, 1)
    plain, scaled = (leaves(build(prices, [(2, 5)], flows * it).tree)[1] for it in (1, 1000))
    assert plain == approx(scaled)
    unweighted = leaves(build(prices, [(2, 5)], flows, inflow_weight=0).tree)[1]
    assert unweighted == approx(leaves(build(prices, [(2, 5)]).tree)[1])
    assert unweighted != approx(plain)


def test_a_long_step_counts_for_more():
    prices, spans = [[0, 0], [0, 10], [11, 0], [11, 10]], [{"step": it, "step_count": 1} for it in ("3600s", "86400s")]
    tree = build(prices, [(2, 2)], horizon={**horizon(2), "spans": spans}).tree
    assert sorted(leaves(tree)[1][:, 1]) == [0, 10]


@pytest.mark.parametrize("top_count", [1, 4])
def test_extremes_restore_the_span_and_the_tails_and_the_tree_can_be_planned_on(top_count):
    prices, flows = walks(200, 4, 0), walks(200, 4, 1)
    plain, wide = (
        build(prices, [(2, top_count), (2, 8)], flows, add_extreme_scenarios=it).tree for it in (False, True)
    )
    nodes = {node.id: node for node in wide.nodes}
    for name, bound in (("lowest", np.min), ("highest", np.max)):
        assert nodes[name].forecast.price_per_mwh.values == approx(bound(prices[:, :2], axis=0))
        assert nodes[name].forecast.inflows_m3s["Lake"].values == approx(bound(flows[:, :2], axis=0))
        assert 0 < nodes[name].probability < 0.1

    def miss(tree):
        chances, paths = leaves(tree)
        wanted = ((prices - prices.mean(axis=0))[:, :2] ** 4).mean()
        return abs(chances @ ((paths - prices.mean(axis=0))[:, :2] ** 4).mean(axis=1) / wanted - 1)

    assert miss(wide) < 0.2 < miss(plain)
    reply = CLIENT.solve_mid_term({**one_lake([0] * 4), "forecast": None, "tree": wide})
    assert (reply.report.status, sum(it.probability for it in reply.schedules)) == (OPTIMAL, approx(1))
