"""Files as their publishers give them, and SINTEF's teaching cases. They may not be redistributed."""

import numpy as np
import pandas as pd
import pytest
import yaml

from headrace import LocalClient, files, shop
from tests.test_real_data import DATA as SERIES
from tests.test_real_data import needs_data

EXPORTS, SHOP = SERIES.parent / "exports", SERIES.parent / "shop"
SHOPS_TOTAL = 1_208_745.21

pytestmark = needs_data


@pytest.mark.parametrize(
    ("name", "column", "count", "reference"),
    [
        ("entsoe_A44_FI_PT15M_A03.xml", None, 192, "FI_eur_per_mwh"),
        ("entsoe_newgui_FI_2025_15min.csv", None, 35_040, "FI_eur_per_mwh"),
        ("entsoe_oldgui_SE2_2023.csv", None, 8760, "SE2_eur_per_mwh"),
        ("nordpool_elspot-prices_2018_hourly_eur.xlsx", "Kr.sand", 8760, "NO2_eur_per_mwh"),
        ("nve_sildre_62.5.0-Vannforing-dogn-v1.csv", None, 47_117, "bulken_m3s"),
        ("energidataservice_Elspotprices_head.csv", "SE3 EUR", 1700, None),
        ("nordpool_dataportal_SE3_2024-11-05.json", None, 24, "SE3"),
        ("nve_hydapi_observations.json", None, 4, None),
    ],
)
def test_a_download_reads_and_agrees_with_another_source(name, column, count, reference):
    found = read(name, column)
    assert len(found) == count
    if reference:
        both = pd.concat([found, other_source(reference)], axis=1, join="inner").dropna()
        difference = (both.iloc[:, 0] - both.iloc[:, 1]).abs()
        print(f"{len(both):,} values in common, apart by at most {difference.max():.2g}")
        assert len(both) >= min(count, 15_000)
        assert difference.max() < 1e-4


def read(name, column):
    series = files.read_series(EXPORTS / name, column=column, note=print)
    return pd.Series(series.values[:], pd.to_datetime([time.seconds for time in series.times], unit="s", utc=True))


def other_source(column):
    if column == "SE3":
        return read("energidataservice_Elspotprices_head.csv", "SE3 EUR")
    if column == "bulken_m3s":
        table = pd.read_csv(SERIES / "inflow_bulken_daily_1958_2020.csv")
        return table[column].set_axis(pd.to_datetime(table["date"] + "T00:00+01:00", utc=True))
    table = pd.concat(pd.read_csv(SERIES / f"prices_dayahead_{step}.csv") for step in ("hourly", "15min"))
    return table[column].set_axis(pd.to_datetime(table["start_utc"]))


def test_our_plan_is_worth_what_shops_is():
    report = LocalClient().allocate_production(shop.load_case(SHOP / "basic_model.yaml").request).report
    print(f"{report.objective_value:,.0f}, {report.objective_value / SHOPS_TOTAL - 1:+.2%}\n{report.breakdown}")
    assert report.objective_value == pytest.approx(SHOPS_TOTAL, rel=0.005)


def shops_results():
    return yaml.load((SHOP / "basic_model_results.yaml").read_bytes(), yaml.CSafeLoader)["model"]


def shops(key):
    """By generator and hour."""
    hours = pd.date_range("2018-01-23", periods=72, freq="h")
    generators = shops_results()["generator"].items()
    return {name: pd.Series(it[key]).reindex(hours, method="ffill").to_numpy() for name, it in generators}


def replayed(seconds):
    """The reply to SHOP's discharges, with each hour cut into steps of those lengths."""
    request = shop.load_case(SHOP / "basic_model.yaml").request
    request["horizon"]["spans"] = [{"step": f"{it}s", "step_count": 1} for it in seconds * 72]
    price = request["forecast"]["price_per_mwh"]
    price["values"] = np.repeat(price["values"], len(seconds))
    request["watercourse"]["limits"] = [
        {"id": f"{name} flow", "objects": [name], "quantity": "QUANTITY_FLOW", "penalty_per_hour": 1e5}
        | {side: {"values": np.repeat(flow, len(seconds))} for side in ("min", "max")}
        for name, flow in shops("discharge").items()
    ]
    reply = LocalClient().allocate_production(request)
    assert not reply.report.violations
    return reply


def powers(reply):
    theirs = shops("production")
    return np.array([reply.schedule.units[name].power_mw for name in theirs]), np.array(list(theirs.values()))


def test_the_water_is_worth_what_it_is_in_shop():
    values = {name: it["calc_global_water_value"] for name, it in shops_results()["reservoir"].items()}
    end_value = shop.load_case(SHOP / "basic_model.yaml").request["end_value"]
    assert end_value["values_per_mm3"] == pytest.approx(values, rel=1e-9)


def test_shops_discharges_give_shops_energy():
    reply = replayed([3600])
    ours, theirs = powers(reply)
    by_hour = np.abs((ours - theirs).sum(axis=0)) / np.maximum(theirs.sum(axis=0), 1)
    print(f"energy {ours.sum() / theirs.sum() - 1:+.3%}, worst hour {by_hour.max():.3%}")
    print(f"hours beyond 0.5%: {np.flatnonzero(by_hour > 0.005) + 1}\n{reply.report.breakdown}")
    assert ours.sum(axis=1) == pytest.approx(theirs.sum(axis=1), rel=0.005)
    assert reply.report.breakdown.starts_and_stops == pytest.approx(-5800)


def test_shops_discharges_give_shops_power_as_each_hour_begins():
    ours, theirs = powers(replayed([60, 3540]))
    print(f"worst unit and hour {np.abs(ours[:, ::2][theirs > 0] / theirs[theirs > 0] - 1).max():.3%}")
    assert ours[:, ::2] == pytest.approx(theirs, rel=0.0005)


def test_the_pump_case_pumps_while_power_is_cheap():
    plan = LocalClient().allocate_production(shop.load_case(SHOP / "basic_pump.yaml").request).schedule
    print(np.round(plan.net_power_mw, 1))
    assert plan.units["P1P1"].power_mw[:5] == pytest.approx([40] * 5, rel=0.005)
    assert not any(plan.units["P1P1"].running[6:])
