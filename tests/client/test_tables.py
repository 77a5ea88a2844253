import pandas as pd
import pytest

from headrace import reading, tables, v1

TIMES = ["2026-10-25T00:00:00Z", "2026-10-25T01:00:00Z", "2026-10-25T02:00:00Z"]
HOURS = [{"start_time": TIMES[step], "end_time": TIMES[step + 1]} for step in range(2)]


def plan(name, power):
    unit = {"power_mw": power, "running": [False, True], "reserves_mw": {"FCR": {"values": [0, 3]}}}
    return {
        "scenario": name,
        "net_power_mw": power,
        "units": {"G1": unit},
        "reservoirs": {"Lake": {"volume_mm3": [5, 4]}},
        "load_blocks": {"Day": {"units": {"G1": {"power_mw": [0, 20]}}}},
        "end_state": {"recent_flows": {"Plant": {"flows_m3s": [1, 2, 3]}}},
    }


PLANS = reading.from_dict(
    v1.SolveMidTermResponse, {"step_times": TIMES, "schedules": [plan("Dry", [0, 10]), plan("Wet", [0, 15])]}
)


def test_a_schedule_has_every_series_and_both_hours_of_a_clock_change():
    table = tables.schedule(PLANS, "Wet", time_zone="Europe/Oslo")
    assert [time.isoformat() for time in table.index] == ["2026-10-25T02:00:00+02:00", "2026-10-25T02:00:00+01:00"]
    assert table.to_dict("list") == {
        ("load_blocks.units.power_mw", "Day/G1"): [0, 20],
        ("net_power_mw", ""): [0, 15],
        ("reservoirs.volume_mm3", "Lake"): [5, 4],
        ("units.power_mw", "G1"): [0, 15],
        ("units.reserves_mw", "G1/FCR"): [0, 3],
        ("units.running", "G1"): [False, True],
    }


def test_all_scenarios_in_one_table():
    table = tables.schedules(PLANS)
    assert table.index.names == ["scenario", "start_time"]
    assert table["net_power_mw"].groupby("scenario").sum().to_dict() == {"Dry": 10, "Wet": 15}


@pytest.mark.parametrize("scenario", [None, "Damp"])
def test_one_of_several_scenarios_must_be_named(scenario):
    with pytest.raises(ValueError, match=r"'Dry', 'Wet'"):
        tables.schedule(PLANS, scenario)


def test_an_allocation_and_its_commitments():
    fields = {"schedule": plan("", [0, 9]), "committed_mw": [10], "imbalance_mw": [-1], "committed_steps": [1]}
    reply = reading.from_dict(v1.AllocateProductionResponse, {"step_times": TIMES, **fields})
    assert tables.schedule(reply)["units.power_mw"]["G1"].tolist() == [0, 9]
    assert tables.commitments(reply).to_dict("index") == {
        pd.Timestamp(TIMES[1]): {"committed_mw": 10, "imbalance_mw": -1}
    }


def test_heads_levels_and_reserve_offers_are_in_a_schedule():
    fields = {
        "units": {"G1": {"net_head_m": [99, 98]}},
        "reservoirs": {"Lake": {"level_m": [510, 509]}},
        "reserve_offers_mw": {"FCR": {"values": [0, 2]}},
    }
    reply = reading.from_dict(v1.AllocateProductionResponse, {"step_times": TIMES, "schedule": fields})
    assert tables.schedule(reply).to_dict("list") == {
        ("reserve_offers_mw", "FCR"): [0, 2],
        ("reservoirs.level_m", "Lake"): [510, 509],
        ("units.net_head_m", "G1"): [99, 98],
    }


def test_marginal_costs_must_have_been_asked_for():
    costs = {"marginal_cost_up_per_mwh": [41, 52], "marginal_cost_down_per_mwh": [39, 48]}
    reply = reading.from_dict(v1.AllocateProductionResponse, {"step_times": TIMES, **costs})
    assert tables.marginal_costs(reply).to_dict("list") == {"up_per_mwh": [41, 52], "down_per_mwh": [39, 48]}
    with pytest.raises(ValueError, match="report_marginal_costs"):
        tables.marginal_costs(v1.AllocateProductionResponse())


def test_the_value_in_parts():
    dry = {"scenario": "Dry", "probability": 0.25, "breakdown": {"energy_sales": 8, "imbalance": -4, "total": 4}}
    wet = {"scenario": "Wet", "probability": 0.75, "breakdown": {"energy_sales": 12, "total": 12}}
    report = {"breakdown": {"energy_sales": 11, "imbalance": -1, "total": 10}}
    reply = reading.from_dict(v1.OptimizeBidsResponse, {"report": report, "schedules": [dry, wet]})
    expected = tables.breakdown(reply)
    assert expected[expected != 0].to_dict() == {"energy_sales": 11, "imbalance": -1, "total": 10}
    assert tables.breakdowns(reply)[["probability", "imbalance"]].T.to_dict("list") == {
        "Dry": [0.25, -4],
        "Wet": [0.75, 0],
    }
    with pytest.raises(ValueError, match="no value: its status is STATUS_NO_SOLUTION"):
        tables.breakdown(v1.OptimizeBidsResponse(report={"status": "STATUS_NO_SOLUTION"}))


def test_an_infeasible_reply_has_violations_and_no_schedule():
    violation = {"id": "Fish", "start_time": TIMES[0], "amount": 0.5, "unit": "Mm3"}
    report = {"status": "STATUS_INFEASIBLE", "violations": [violation]}
    reply = reading.from_dict(v1.AllocateProductionResponse, {"report": report})
    row = tables.violations(reply, time_zone="Europe/Oslo").iloc[0]
    assert (row["id"], row["amount"], row["start_time"].hour, row["end_time"]) == ("Fish", 0.5, 2, pd.NaT)
    with pytest.raises(ValueError, match="STATUS_INFEASIBLE"):
        tables.schedule(reply)


def test_the_bid_matrix_reads_each_curve_at_every_price():
    curves = [
        {**HOURS[0], "prices_per_mwh": [0, 100], "volumes_mw": [0, 10]},
        {**HOURS[1], "prices_per_mwh": [0, 30, 100], "volumes_mw": [0, 8, 8]},
    ]
    bids = reading.from_dict(v1.Bids, {"curves": curves, "blocks": [{"period": HOURS[1], "volume_mw": 5}]})
    assert tables.bid_matrix(bids).to_dict("list") == {0: [0, 0], 30: [3, 8], 100: [10, 8]}
    assert tables.blocks(v1.OptimizeBidsResponse(bids=bids)).to_dict("records") == [
        {"start_time": pd.Timestamp(TIMES[1]), "end_time": pd.Timestamp(TIMES[2]), "price_per_mwh": 0, "volume_mw": 5}
    ]


def test_water_values_and_cuts():
    cut = {"value": 9, "volumes_mm3": {"Lake": 2}, "slopes_per_mm3": {"Lake": 7}}
    now = {"values_per_mm3": {"Lake": 8, "Tail": 0}, "values_per_mwh": {"Lake": 30}}
    later = {"water_values": [{"time": TIMES[0], "end_value": {"cuts": [cut]}}]}
    reply = reading.from_dict(v1.ComputeWaterValuesResponse, now | later)
    assert tables.water_values(reply).loc["Lake"].to_dict() == {"value_per_mm3": 8, "value_per_mwh": 30}
    assert pd.isna(tables.water_values(reply).loc["Tail", "value_per_mwh"])
    assert tables.cuts(reply).to_dict("index") == {
        pd.Timestamp(TIMES[0]): {"cut": 0, "value": 9, "reservoir": "Lake", "volume_mm3": 2, "slope_per_mm3": 7}
    }


def test_tables_of_nothing_are_empty():
    values, allocation = v1.ComputeWaterValuesResponse(), v1.AllocateProductionResponse()
    made = [tables.bid_matrix(v1.Bids()), tables.blocks(v1.Bids()), tables.commitments(allocation)]
    made += [tables.cuts(values), tables.water_values(values), tables.violations(values)]
    assert [len(table) for table in made] == [0] * 6
