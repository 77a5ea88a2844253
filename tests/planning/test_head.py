"""Power that follows head. The unit here gives 0.009 MW for each m3/s and metre."""

from copy import deepcopy

import numpy as np
import pytest

from tests.planning.rivers import (
    CLIENT,
    DAY_AHEAD,
    INFEASIBLE,
    OPTIMAL,
    RIVER,
    limit,
    one_lake,
    plan,
    plant,
    points,
    random_request,
    reservoir,
    series,
)

TUNNEL = [{"loss_factor_s2_per_m5": 0.001}]


def by_head(name, heads=(80, 120)):
    return {
        "id": name,
        "curves": [{"head_m": it, "points": points([(20, 0.18 * it), (100, 0.9 * it)])} for it in heads],
    }


def levels(empty, full):
    return [{"volume_mm3": 0, "level_m": empty}, {"volume_mm3": 10, "level_m": full}]


def falling(prices, *, units=None, lake=(100, 100), pond=None, request=None, **fields):
    river = {
        "reservoirs": [reservoir("Lake", 10, level_curve=levels(*lake))],
        "plants": [plant("Plant", "Lake", units or [by_head("G1")], **{"outlet_level_m": 0, **fields})],
    }
    made = one_lake(prices, river=river, **(request or {}))
    if pond:
        river["reservoirs"].append(reservoir("Pond", 10, level_curve=levels(*pond)))
        river["plants"][0]["destination"], made["state"]["volumes_mm3"]["Pond"] = "Pond", 0
    return made


def tailwater(still, at_full):
    return [{"discharge_m3s": 0, "level_m": still}, {"discharge_m3s": 100, "level_m": at_full}]


@pytest.mark.parametrize("on_off", [False, True], ids=["mid-term", "allocation"])
@pytest.mark.parametrize(
    ("fields", "head"),
    [
        ({}, 100),
        ({"outlet_level_m": 10}, 90),
        ({"lake": (90, 110)}, 90 + 2 * (5 - 0.18)),
        ({"pond": (5, 15)}, 100 - 5.18),
        ({"pond": (5, 15), "outlet_level_m": 8}, 92),
        ({"tailwater_curve": tailwater(-2, 4)}, 96),
        ({"tailwater_curve": tailwater(-2, 4), "outlet_level_m": 6}, 94),
        ({"conduits": TUNNEL}, 90),
        ({"conduits": [*TUNNEL, {"units": ["G1"], "loss_factor_s2_per_m5": 0.0005}]}, 85),
        ({"units": [by_head("G1", [50])]}, 100),
    ],
)
def test_power_at_full_discharge_is_that_of_the_net_head(fields, head, on_off):
    _, [schedule] = plan(falling([200], **fields), on_off=on_off)
    assert list(schedule.units["G1"].net_head_m) == pytest.approx([head])
    assert list(schedule.net_power_mw) == pytest.approx([0.9 * head])


def test_a_shared_penstock_loses_by_the_flow_of_its_own_units():
    penstock = [{"units": ["G1", "G2"], "loss_factor_s2_per_m5": 0.0002}]
    _, [schedule] = plan(
        falling([200], units=[by_head(it) for it in ("G1", "G2", "G3")], conduits=penstock), on_off=True
    )
    assert [schedule.units[name].power_mw[0] for name in ("G1", "G2", "G3")] == pytest.approx([82.8, 82.8, 90])


@pytest.mark.parametrize("on_off", [False, True], ids=["mid-term", "allocation"])
@pytest.mark.parametrize("price", [43, 45, 50])
@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("loss", ["tailwater", "tunnel"])
def test_units_stop_short_of_full_load_where_they_lose_too_much_head(loss, count, price, on_off):
    """Against trying every discharge. Together at full load, the units lose 10 m."""
    tail = [{"discharge_m3s": 0, "level_m": 0}, {"discharge_m3s": 100 * count, "level_m": 10}]
    losses = (
        {"tailwater_curve": tail}
        if loss == "tailwater"
        else {"conduits": [{"loss_factor_s2_per_m5": 0.001 / count**2}]}
    )
    report, _ = plan(falling([price], units=[by_head(f"G{it}") for it in range(count)], **losses), on_off=on_off)
    flow = np.linspace(20, 100, 801)
    head = 100 - 10 * (flow / 100) ** (1 if loss == "tailwater" else 2)
    best = count * (price * 0.009 * flow * head - 36 * flow).max()
    assert report.objective_value - 50_000 == pytest.approx(best, abs=1e-3 * report.market_revenue)


def test_the_sold_volume_is_met_on_the_true_curve():
    """0.009 * 63 * (100 - 0.001 * 63^2) = 54.449577"""
    reply = CLIENT.allocate_production(falling([50], conduits=TUNNEL, request={"load_mw": series(54.449577)}))
    assert reply.schedule.units["G1"].discharge_m3s[0] == pytest.approx(63, abs=1e-3)
    assert reply.imbalance_mw[0] == pytest.approx(0, abs=1e-3)


def test_marginal_costs_follow_the_losses():
    """At 63 m3/s, one more gives 0.009 * (100 - 0.003 * 63^2) MW and costs 36."""
    sold = {"load_mw": series(54.449577), "report_marginal_costs": True}
    reply = CLIENT.allocate_production(falling([50], conduits=TUNNEL, request=sold))
    costs = [*reply.marginal_cost_down_per_mwh, *reply.marginal_cost_up_per_mwh]
    assert costs == pytest.approx([36 / 0.792837] * 2, rel=0.02)


@pytest.mark.parametrize("on_off", [False, True], ids=["mid-term", "allocation"])
def test_scarce_water_is_worth_what_a_little_more_earns(on_off):
    request = falling([50, 52, 51], lake=(90, 110), conduits=TUNNEL, request={"volume": 0.7, "water_value": 0})
    report, [schedule] = plan(request, on_off=on_off)
    wetter = deepcopy(request)
    wetter["state"]["volumes_mm3"]["Lake"] += 0.01
    earned = (plan(wetter, on_off=on_off)[0].objective_value - report.objective_value) / 0.01
    assert schedule.reservoirs["Lake"].water_value_per_mm3[0] == pytest.approx(earned, rel=0.03)


def test_a_hard_limit_on_power_holds_at_the_true_head():
    request = falling([200, 200], lake=(90, 110), conduits=TUNNEL)
    request["watercourse"]["limits"] = [limit("Grid", ["Plant"], "power", max=70)]
    assert list(plan(request, on_off=True)[1][0].net_power_mw) == pytest.approx([70, 70], abs=1e-3)


def test_a_load_that_only_the_heads_to_come_allow_is_planned():
    """The lake starts at 90 m, where the unit gives 81 MW, and has risen to 97 m for the second hour."""
    request = falling([50, 50], lake=(90, 110), request={"volume": 0, "inflow": [1000, 100]})
    request["watercourse"]["limits"] = [limit("Must run", ["Plant"], "power", min=[0, 85])]
    report, schedules = plan(request, on_off=True)
    assert report.status == OPTIMAL
    assert schedules[0].net_power_mw[1] >= 85


def test_a_load_that_only_the_head_of_the_start_allows_is_explained():
    """The unit gives 99 MW from the full lake, but draws it down by 0.36 m on average, which costs 0.324 MW."""
    request = falling([50], lake=(90, 110), request={"volume": 10})
    request["watercourse"]["limits"] = [limit("Must run", ["Plant"], "power", min=99)]
    report, _ = plan(request, on_off=True)
    assert report.status == INFEASIBLE
    assert [(it.id, it.amount) for it in report.violations] == [("Must run", pytest.approx(0.324, abs=1e-3))]


@pytest.mark.parametrize("seed", range(3))
def test_a_load_that_a_random_river_can_deliver_is_met(seed):
    features = (RIVER | DAY_AHEAD) - {"load", "negative"}
    request = random_request(seed, on_off=True, features=features, always={"head"}, steps=3, lakes=2)
    _, [free] = plan(request, on_off=True)
    sold = {"load_mw": series(list(free.net_power_mw)), "imbalance_penalty_per_mwh": 1000}
    assert np.abs(CLIENT.allocate_production(request | sold).imbalance_mw).max() < 0.01
