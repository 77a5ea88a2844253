"""The mandate, the spread of outcomes, the head error, shadow prices by hand, and what-if."""

import pytest

from headrace import tables, what_if
from tests.planning.rivers import (
    CLIENT,
    forecast,
    horizon,
    node,
    on_tree,
    one_lake,
    plant,
    points,
    random_request,
    reservoir,
    spillway,
    unit,
)

DAY = 0.0864  # Mm3 for one m3/s


def test_the_mandate_follows_local_weeks_and_days_and_shares_long_steps():
    """From a Wednesday, in steps of two days. The unit runs at full in the first and the third."""
    request = one_lake([50, 30, 50, 30], most=100, volume=50, mandate={}) | {"horizon": horizon([48] * 4, start=48)}
    mandate = CLIENT.solve_mid_term(request).mandate
    assert [it.time.ToJsonString() for it in mandate.end_of_week_volumes] == [
        "2026-01-11T23:00:00Z",
        "2026-01-14T23:00:00Z",
    ]
    assert [it.volume_mm3 for it in mandate.end_of_week_volumes] == pytest.approx([50 - 300 * DAY, 50 - 400 * DAY])
    assert [it.energy_mwh for it in mandate.weekly_energy] == pytest.approx([3 * 2160, 2160])
    assert [it.discharge_mm3 / DAY for it in mandate.daily_discharge] == pytest.approx([100, 100, 0, 0] * 2)
    assert (mandate.weekly_energy[0].penalty, mandate.daily_discharge[0].penalty) == pytest.approx((8, 8 * 250))


def test_allocation_and_bids_follow_the_mandate_as_it_comes():
    """The plan gives Monday the water of 12 hours at full, though the day's own prices would keep it all."""
    terms = {"week_count": 1, "penalty_per_mwh": 30}
    mandate = CLIENT.solve_mid_term(one_lake([60] + [30] * 13, hours=24, volume=50 * DAY, mandate=terms)).mandate
    assert len(mandate.daily_discharge) == 7
    targets = {"production_targets": [*mandate.daily_discharge, *mandate.weekly_energy]}
    day = one_lake([20] * 12 + [35] * 12, targets=list(mandate.end_of_week_volumes), **targets)
    assert CLIENT.allocate_production(day).schedule.net_power_mw == pytest.approx([0] * 12 + [90] * 12)
    bids = CLIENT.optimize_bids(on_tree(day, [node("Day", "", 1, [20] * 12 + [35] * 12)]))
    assert sum(bids.schedules[0].net_power_mw) == pytest.approx(12 * 90, abs=1)


@pytest.mark.parametrize("seed", range(4))
def test_a_mandate_as_targets_leaves_its_own_plan_the_best(seed):
    request = random_request(seed, features={"pumps", "delays", "junctions", "blocks"}, always={"pumps"}, steps=4)
    request["horizon"] = horizon([24] * 4)
    first = CLIENT.solve_mid_term(request | {"mandate": {}})
    targets = [*first.mandate.weekly_energy, *first.mandate.daily_discharge]
    again = CLIENT.solve_mid_term(
        request | {"targets": list(first.mandate.end_of_week_volumes), "production_targets": targets}
    )
    assert again.report.objective_value == pytest.approx(first.report.objective_value, rel=1e-6)


def test_outcomes_stand_beside_the_weighed_objective():
    nodes = [node("Low", "", 0.25, [30]), node("High", "", 0.75, [60])]
    report = CLIENT.solve_mid_term(on_tree(one_lake([0], risk_aversion={"weight": 0.5, "tail": 0.25}), nodes)).report
    outcomes = report.outcomes
    assert (outcomes.lowest, outcomes.mean, outcomes.highest) == pytest.approx((50_000, 51_350, 51_800))
    assert outcomes.standard_deviation == pytest.approx(1800 * (0.25 * 0.75) ** 0.5)
    assert report.objective_value == pytest.approx((51_350 + 50_000) / 2)
    assert not CLIENT.solve_mid_term(one_lake([30])).report.HasField("outcomes")


def test_the_head_error_is_small_and_only_there_with_head():
    levels = [{"volume_mm3": 0, "level_m": 50}, {"volume_mm3": 100, "level_m": 100}]
    falling = {"id": "G1", "curves": [{"head_m": 100, "points": points([(0, 0), (100, 90)])}]}
    river = {
        "reservoirs": [reservoir("Lake", 100, level_curve=levels)],
        "plants": [plant("Plant", "Lake", [falling], outlet_level_m=0)],
    }
    reply = CLIENT.solve_mid_term(one_lake([60, 45, 70, 50, 48], hours=48, volume=80, river=river))
    assert reply.HasField("head_error")
    assert reply.head_error.largest_mw < 1e-3
    assert reply.head_error.energy_share < 1e-5
    assert not CLIENT.solve_mid_term(one_lake([60])).HasField("head_error")


def shadow_totals(request):
    return tables.shadow_prices(CLIENT.solve_mid_term(request | {"report_shadow_prices": True}))["total"]


def test_more_storage_saves_what_spills():
    river = {"waterways": [spillway("Over", "Lake")]}
    totals = shadow_totals(one_lake([50, 50], volume=10, inflow=150, river=river))
    assert totals["Lake", "max"] == pytest.approx(10_000)
    assert totals["G1", "capacity"] == pytest.approx(2 * 0.9 * 50)


def test_a_larger_pump_earns_the_spread_less_its_losses():
    pump = {"id": "Pump", "source": "Pond", "destination": "Lake", "points": points([(0, 0), (10, 12)])}
    river = {
        "reservoirs": [reservoir("Lake", 10), reservoir("Pond", 10)],
        "plants": [plant("Plant", "Lake", [unit("G1")], "Pond")],
        "pumps": [pump],
    }
    request = one_lake([10, 60], river=river) | {"state": {"volumes_mm3": {"Lake": 5, "Pond": 5}}}
    totals = shadow_totals(request)
    assert (totals["Pump", "capacity"], totals["G1", "capacity"]) == pytest.approx((36 - 12, 54 - 36))


def test_a_volume_target_is_priced_by_what_its_water_would_sell_for():
    request = one_lake([60], targets=[{"reservoir": "Lake", "volume_mm3": 4.9}])
    assert shadow_totals(request)["Lake", "target"] == pytest.approx(10_000 - 250 * 60)


def test_what_if_plans_again_and_tells_what_comes_of_the_old_plan():
    request = one_lake([30, 50], hours=24, volume=9, inflow=10, river={"waterways": [spillway("Over", "Lake")]})
    variants = {
        "wet": what_if.Variant(inflow_factor=15),
        "dear": what_if.Variant(forecast=forecast([60, 25]), price_factor=2),
    }
    table = what_if.compare(CLIENT, request, variants)
    assert table["energy_sales"].to_dict() == pytest.approx(
        {"base": 2160 * 50, "wet": 2160 * 80, "dear": 2160 * 120 + (9 - 80 * DAY) * 250 * 50}
    )
    assert table["kept_energy_sales"].tolist() == pytest.approx([2160 * 50, 2160 * 50, 2160 * 50])
    assert table["kept_broken_reservoirs"].tolist() == ["", "Lake", ""]
    assert table.loc["wet", "spill_mm3"] == pytest.approx(100 * DAY - 1)
    assert request["forecast"]["price_per_mwh"]["values"] == [30, 50]


def test_what_if_scales_a_tree_with_load_blocks():
    blocks = [{"id": "Day", "share": 0.5, "price_factor": 1.5}, {"id": "Night", "share": 0.5, "price_factor": 0.5}]
    request = on_tree(one_lake([0], load_blocks=blocks), [node("Low", "", 0.5, [20]), node("High", "", 0.5, [40])])
    table = what_if.compare(CLIENT, request, {"double": what_if.Variant(price_factor=2.1)})
    assert table["energy_sales"].tolist() == pytest.approx([22.5 * 60, 22.5 * 2.1 * (30 + 60 + 20)])
    assert table.loc["double", "kept_energy_sales"] == pytest.approx(22.5 * 126)
