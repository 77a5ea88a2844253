"""Steps, series and travel times, with answers worked out by hand."""

import pytest

from tests.planning.rivers import (
    CLIENT,
    as_dict,
    at,
    forecast,
    gate,
    horizon,
    lasting,
    one_lake,
    plan,
    plant,
    reservoir,
    unit,
)


def two_lakes(step_hours, inflow, delay, **fields):
    """All that flows into "Upper" leaves at once for "Lower", where an Mm3 is worth 1000."""
    reach = gate("Reach", "Upper", "Lower", delay=lasting(delay))
    return {
        "watercourse": {"reservoirs": [reservoir("Upper", 0), reservoir("Lower", 100)], "waterways": [reach]},
        "state": {"volumes_mm3": {"Lower": 0}},
        "horizon": horizon(step_hours),
        "forecast": forecast(0, Upper=inflow),
        "end_value": {"values_per_mm3": {"Lower": 1000}},
        **fields,
    }


@pytest.mark.parametrize(
    ("step_hours", "delay", "arrived"),
    [
        ([1, 1, 1], 0, [1, 1, 1]),
        ([1, 1, 1], 1, [0, 1, 1]),
        ([1, 1, 1], 1.25, [0, 0.75, 1]),
        ([1, 0.25, 4], 0.5, [0.5, 0.75, 1]),
        ([1, 24, 168], 30, [0, 0, 1]),
        ([1, 1, 1], 500, [0, 0, 0]),
    ],
)
def test_a_release_arrives_evenly_over_its_step_shifted_by_the_delay(step_hours, delay, arrived):
    report, [schedule] = plan(two_lakes(step_hours, [100, 0, 0], delay))
    assert list(schedule.reservoirs["Lower"].volume_mm3) == pytest.approx([0.36 * share for share in arrived])
    assert report.objective_value == pytest.approx(360)


def test_water_on_its_way_can_be_given_no_value():
    request = two_lakes([1, 1], [100, 0], 1.25)
    request["end_value"]["exclude_water_in_transit"] = True
    assert plan(request)[0].objective_value == pytest.approx(0.75 * 360)


def test_flows_from_before_the_horizon_arrive_and_are_handed_on():
    """Of 10, 20 and 40 m3/s in the last three hours, half of the first has arrived."""
    request = two_lakes([1], [80], 2.5)
    request["state"]["recent_flows"] = {"Reach": {"step": "3600s", "flows_m3s": [10, 20, 40]}}
    report, [schedule] = plan(request)
    assert schedule.reservoirs["Lower"].volume_mm3[0] == pytest.approx(0.0036 * (5 + 10))
    assert report.breakdown.initial_water_value == pytest.approx(3.6 * (5 + 20 + 40))
    assert as_dict(schedule.end_state)["recent_flows"]["Reach"] == {"step": "3600s", "flows_m3s": [20, 40, 80]}


def test_a_plant_runs_early_so_that_its_water_reaches_the_next_in_the_dear_hour():
    request = two_lakes([1, 1, 1], 0, 0, forecast=forecast([10, 20, 100]), end_value={"energy_price_per_mwh": 0})
    request["watercourse"] = {
        "reservoirs": [reservoir("Upper", 1), reservoir("Lower", 0)],
        "plants": [
            plant("Small", "Upper", [unit("G1", [(0, 0), (100, 10)])], "Lower", delay="7200s"),
            plant("Large", "Lower", [unit("G2")]),
        ],
    }
    report, [schedule] = plan(request | {"state": {"volumes_mm3": {"Upper": 0.36}}})
    assert list(schedule.net_power_mw) == pytest.approx([10, 0, 90])
    assert report.objective_value == pytest.approx(9100)


def test_each_step_counts_for_its_own_length():
    request = one_lake([50, 30, 60], volume=10) | {"horizon": horizon([0.25, 1, 24])}
    report, [schedule] = plan(request)
    assert list(schedule.reservoirs["Lake"].volume_mm3) == pytest.approx([9.91, 9.91, 1.27])
    assert report.market_revenue == pytest.approx(90 * (50 * 0.25 + 60 * 24))


def on_calendar(start, step, days, zone="Europe/Oslo"):
    spans = [{"step": step, "day_count": days}]
    return one_lake([50], volume=100, most=100) | {"horizon": {"start_time": start, "time_zone": zone, "spans": spans}}


@pytest.mark.parametrize(
    ("start", "zone", "quarters"),
    [
        ("2026-03-28T23:00:00Z", "Europe/Oslo", 92),
        ("2026-10-24T22:00:00Z", "", 100),
        ("2026-10-24T22:00:00Z", "UTC", 96),
        ("2026-10-24T21:00:00Z", "Europe/Helsinki", 100),
    ],
)
def test_a_day_has_the_quarters_of_its_zone(start, zone, quarters):
    reply = CLIENT.allocate_production(on_calendar(start, "900s", 1, zone))
    assert len(reply.step_times) == quarters + 1
    assert reply.report.market_revenue == pytest.approx(50 * 90 * quarters / 4)


def test_a_step_of_whole_days_follows_the_calendar():
    _, [schedule] = plan(on_calendar("2026-03-27T23:00:00Z", "86400s", 3))
    assert list(schedule.reservoirs["Lake"].volume_mm3) == pytest.approx([100 - 0.36 * it for it in (24, 47, 71)])


@pytest.mark.parametrize(
    ("times", "values", "means"),
    [
        ([0, 0.25, 1.5], [20, 60, 100], [50, 80]),
        ([-5, 1], [10, 30], [10, 30]),
        ([-100], [70], [70, 70]),
    ],
)
def test_a_series_by_time_gives_each_step_its_time_weighted_mean(times, values, means):
    request = one_lake([0, 0])
    request["forecast"]["price_per_mwh"] = {"times": [at(time) for time in times], "values": values}
    assert list(plan(request)[1][0].price_per_mwh) == pytest.approx(means)


def test_a_yearly_pattern_holds_in_any_year_and_wraps_round():
    request = on_calendar("2031-04-29T22:00:00Z", "172800s", 4)
    times = ["2020-04-30T22:00:00Z", "2020-09-30T22:00:00Z"]
    request["forecast"]["price_per_mwh"] = {"times": times, "values": [10, 30], "repeats_yearly": True}
    assert list(plan(request)[1][0].price_per_mwh) == pytest.approx([20, 10])


def test_money_is_discounted_from_the_end_of_its_step():
    """250 MWh sell at 50 in the first year rather than at 54 in the second."""
    request = one_lake([50, 54], volume=1, hours=8760, annual_discount_rate=0.1)
    report, [schedule] = plan(request)
    assert report.objective_value == pytest.approx(250 * 50 / 1.1)
    assert report.breakdown.initial_water_value == pytest.approx(10_000 / 1.1**2)
    assert schedule.reservoirs["Lake"].water_value_per_mm3[0] == pytest.approx(250 * 50)
