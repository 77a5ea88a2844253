"""The replies of the scenario calls, as the SDK's tables."""

import numpy as np
import pytest
from pytest import approx

from headrace import tables
from tests.scenarios.histories import CLIENT, day, fit, horizon, readings, river, scenarios

PRICES, FLOWS = [[10, 20, 30], [10, 40, 50], [90, 60, 70]], [[1, 2, 3], [1, 4, 5], [9, 6, 7]]
GIVEN = {"horizon": horizon(3), "scenarios": scenarios(PRICES, FLOWS), "probabilities": [0.1, 0.3, 0.6]}
DAYS = [day(number) for number in range(3)]


def test_generated_scenarios():
    prices = [{"values": each} for each in PRICES[:2]]
    request = {"horizon": horizon(3), "price_scenarios_per_mwh": prices, "inflow_ensemble": scenarios(flows=FLOWS)}
    table = tables.scenarios(CLIENT.generate_scenarios(request), time_zone="Europe/Oslo")
    assert table.index.names == ["scenario", "start_time"]
    assert list(table.loc[5].index) == DAYS
    assert str(table.loc[5].index.tz) == "Europe/Oslo"
    assert table.loc[5].to_numpy() == approx(np.array([[1 / 6] * 3, PRICES[1], FLOWS[2]]).T)


def test_a_tree_gives_its_paths_back():
    stages = [{"step_count": 1, "max_node_count": 2}, {"step_count": 2, "max_node_count": 3}]
    table = tables.scenarios(CLIENT.build_scenario_tree({**GIVEN, "stages": stages}))
    paths = table.unstack().sort_index(axis=1).sort_values(("probability", "", DAYS[0]))
    assert paths["probability"].iloc[:, 0].tolist() == approx(GIVEN["probabilities"])
    assert paths["price_per_mwh"].to_numpy().tolist() == PRICES
    assert paths["inflows_m3s", "Lake"].to_numpy().tolist() == FLOWS


@pytest.mark.parametrize("repeats", [False, True])
def test_a_lattice_of_inflow_alone_has_the_mean_of_its_paths(repeats):
    shape = {"stage_step_counts": [1, 2], "max_node_count": 3, "repeat_horizon": repeats}
    table = tables.lattice_nodes(CLIENT.build_lattice({**GIVEN, "scenarios": scenarios(flows=FLOWS), **shape}))
    assert table.loc[DAYS[0], "probability"].tolist() == approx([0.4, 0.6])
    means = (table["inflows_m3s", "Lake"] * table["probability"]).groupby("start_time").sum()
    assert means.to_dict() == approx(dict(zip(DAYS, np.dot(GIVEN["probabilities"], FLOWS), strict=True)))


def test_holdout_errors():
    history = {"inflows_m3s": {"Lake": readings(river(400))}, "price_per_mwh": readings(river(400, seed=1))}
    reply = fit(history, holdout_share=0.2)
    table = tables.holdout_errors(reply)
    assert table.loc[("inflows_m3s", "Lake", 28), "mean_error"] == reply.inflow_errors[1].mean_error
    assert table.loc[("price_per_mwh", "", 7), "share_in_band"] == reply.price_errors[0].share_in_band
    with pytest.raises(ValueError, match="holdout_share"):
        tables.holdout_errors(fit(history))
