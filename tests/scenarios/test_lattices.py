"""Lattices against a known Markov chain, and against the paths that they stand for."""

import numpy as np
import pytest
from pytest import approx

from tests.planning.rivers import FEASIBLE, OPTIMAL, one_lake
from tests.scenarios.histories import CLIENT, SEASONAL, flows_of, horizon, prices_of, scenarios


def moves(stage):
    return np.array([node.transition_probabilities for node in stage.nodes])


def means(lattice, read):
    chances, parts = np.array(lattice.initial_probabilities), []
    for stage in lattice.stages:
        parts.append(chances @ read([node.forecast for node in stage.nodes]))
        chances = chances @ moves(stage)
    return np.concatenate(parts)


def test_a_known_chain_is_recovered():
    chain, rng = np.array([[0.7, 0.2, 0.1], [0.3, 0.4, 0.3], [0, 0.5, 0.5]]), np.random.default_rng(0)
    states = [rng.choice(3, 3000, p=[0.5, 0.3, 0.2])]
    for _ in range(2):
        states.append((rng.random((3000, 1)) > chain.cumsum(axis=1)[states[-1]]).sum(axis=1))
    states, noise = np.array(states).T, rng.normal(0, 1, (3000, 3))
    paths = scenarios(np.array([-10, 40, 90])[states] + noise, np.array([30, 20, 5])[states])
    lattice = CLIENT.build_lattice({"horizon": horizon(3), "scenarios": paths, "max_node_count": 3}).lattice
    assert lattice.initial_probabilities == approx([0.5, 0.3, 0.2], abs=0.03)
    for stage in lattice.stages:
        nodes = [node.forecast for node in stage.nodes]
        assert np.hstack([prices_of(nodes), flows_of(nodes)]) == approx(
            np.array([[-10, 30], [40, 20], [90, 5]]), abs=0.15
        )
    assert [moves(stage) for stage in lattice.stages[:2]] == [approx(chain, abs=0.05)] * 2
    assert moves(lattice.stages[2]).size == 0


def test_a_case_by_hand_with_probabilities_and_a_repeat():
    request = {
        "horizon": horizon(2),
        "scenarios": scenarios([[0, 5], [4, 9], [100, 9], [7777, 1]]),
        "max_node_count": 2,
    }
    reply = CLIENT.build_lattice({**request, "probabilities": [0.375, 0.125, 0.5, 0], "repeat_horizon": True})
    first, last = reply.lattice.stages
    assert prices_of([node.forecast for node in first.nodes]).tolist() == [[1], [100]]
    assert (moves(first).tolist(), moves(last).tolist()) == ([[0.75, 0.25], [0, 1]], [[0.5, 0.5]] * 2)
    assert reply.relative_distance == approx(np.sqrt(1.5 / (1.5 + 49.5**2) / 2))
    assert "few" in reply.warnings[0]


def test_ten_nodes_of_a_normal_law_are_nearly_the_best_ten():
    """Max (1960) gives a mean squared error of 0.02293."""
    paths = scenarios(np.random.default_rng(1).standard_normal((4000, 3)))
    reply = CLIENT.build_lattice({"horizon": horizon(3), "scenarios": paths, "max_node_count": 10})
    assert reply.relative_distance**2 == approx(0.02293, rel=0.12)


@pytest.mark.parametrize(("counts", "stages"), [([], [1] * 8), ([3], [3, 3, 2]), ([1, 7], [1, 7])])
def test_a_model_gives_the_lattice_of_its_paths_with_their_mean(counts, stages):
    catchments = {"Lake": {"site": "Lake", "factor": 0.1}, "Pond": {"site": "Brook", "factor": 4}}
    sampled = {"horizon": horizon(8), "sampling": {"model": SEASONAL, "path_count": 200, "catchments": catchments}}
    shape = {"stage_step_counts": counts, "max_node_count": 5, "max_first_node_count": 1}
    paths = CLIENT.generate_scenarios(sampled).scenarios
    direct = CLIENT.build_lattice({**sampled, **shape})
    sent = CLIENT.build_lattice({"horizon": horizon(8), "scenarios": paths, **shape})
    assert direct.relative_distance == approx(sent.relative_distance)
    assert [(it.step_count, len(it.nodes)) for it in direct.lattice.stages] == list(
        zip(stages, [1] + [5] * 7, strict=False)
    )
    for read in (prices_of, flows_of, lambda it: flows_of(it, "Pond")):
        assert means(direct.lattice, read) == approx(read(paths).mean(axis=0))


def test_the_weight_decides_between_price_and_inflow_and_equal_paths_share_a_node():
    def nodes(weight, count=2):
        paths = scenarios([[0], [0], [10], [10]] * 2, [[2], [4], [2], [4]] * 2)
        request = {"horizon": horizon(1), "scenarios": paths, "max_node_count": count, "inflow_weight": weight}
        found = [node.forecast for node in CLIENT.build_lattice(request).lattice.stages[0].nodes]
        return np.hstack([prices_of(found), flows_of(found)]).tolist()

    assert (nodes(0.1), nodes(10), len(nodes(1, 7))) == ([[0, 3], [10, 3]], [[5, 2], [5, 4]], 4)


def test_water_values_take_the_lattice():
    request = {**one_lake([0] * 4), "forecast": None}
    sampling = {"model": SEASONAL, "path_count": 100, "catchments": {"Lake": {"site": "Lake", "factor": 1}}}
    lattice = CLIENT.build_lattice({"horizon": request["horizon"], "sampling": sampling, "max_node_count": 3}).lattice
    assert CLIENT.compute_water_values({**request, "lattice": lattice}).report.status in (OPTIMAL, FEASIBLE)
