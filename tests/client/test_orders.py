import csv
import io
import json
from datetime import datetime, timedelta

import pytest

from headrace import orders, v1

MIDNIGHT = "2026-04-05T00:00+02:00"
DESK = {"portfolio": "Desk", "area_code": "NO2"}


def period(start, minutes, first, count=1):
    times = [datetime.fromisoformat(start) + timedelta(minutes=minutes * step) for step in (first, first + count)]
    return dict(zip(("start_time", "end_time"), times, strict=True))


def bids(start=MIDNIGHT, minutes=15, count=2, blocks=()):
    points = {"prices_per_mwh": [-600, 30.5, 4000], "volumes_mw": [-5, 0, 40.1]}
    return v1.Bids(curves=[{**period(start, minutes, step), **points} for step in range(count)], blocks=blocks)


def contracts(made):
    return [curve["contractId"] for curve in made.curve_order["curves"]]


def test_curve_and_block_orders():
    block = {"period": period(MIDNIGHT, 15, 1, 2), "price_per_mwh": 42, "volume_mw": 10}
    made = orders.nord_pool(bids(count=4, blocks=[block]), **DESK, comment="Wet")
    head = {"auctionId": "NOR_QH_DA_1-20260404", "portfolio": "Desk", "areaCode": "NO2", "comment": "Wet"}
    points = [{"price": -600, "volume": 5}, {"price": 30.5, "volume": 0}, {"price": 4000, "volume": -40.1}]
    ids = [f"NOR_QH_DA_1-20260405-0{number}_QH" for number in range(1, 5)]
    assert made.curve_order == {**head, "curves": [{"contractId": each, "curvePoints": points} for each in ids]}
    terms = {"minimumAcceptanceRatio": 1, "linkedTo": None, "exclusiveGroup": None, "isSpreadBlock": False}
    periods = [{"contractId": each, "volume": -10} for each in ids[1:3]]
    assert made.block_order == {**head, "blocks": [{"name": "Block 1", "price": 42, **terms, "periods": periods}]}
    assert "-0.0" not in json.dumps(made.curve_order)


@pytest.mark.parametrize(("minutes", "last"), [(15, "96_QH"), (30, "48_HH"), (60, "24_H")])
def test_contracts_are_numbered_through_the_day(minutes, last):
    made = orders.nord_pool(bids(minutes=minutes, count=1440 // minutes), **DESK)
    assert contracts(made)[-1] == f"NOR_QH_DA_1-20260405-{last}"
    assert made.block_order is None
    assert "comment" not in made.curve_order


def test_numbers_count_from_midnight_in_cet_also_in_finland():
    made = orders.nord_pool(bids("2026-01-05T13:00+02:00", 60, 1), portfolio="Desk", area_code="FI")
    assert contracts(made) == ["NOR_QH_DA_1-20260105-13_H"]


@pytest.mark.parametrize(("start", "count"), [("2026-03-29T00:00+01:00", 92), ("2026-10-25T00:00+02:00", 100)])
def test_a_clock_change_needs_the_callers_contract_ids(start, count):
    day = bids(start, count=count, blocks=[{"period": period(start, 15, 6, 8), "volume_mw": -3}])
    with pytest.raises(orders.OrderError, match="The clocks change"):
        orders.nord_pool(day, **DESK)
    ids = [f"c{number}" for number in range(count)]
    made = orders.nord_pool(day, **DESK, contract_ids=ids)
    assert contracts(made) == ids
    assert made.block_order["blocks"][0]["periods"] == [{"contractId": each, "volume": 3} for each in ids[6:14]]


@pytest.mark.parametrize(
    ("given", "options", "words"),
    [
        (v1.Bids(), {}, "no curves"),
        (v1.Bids(curves=[{"prices_per_mwh": [1]}]), {}, "1 prices and 0 volumes"),
        (bids(minutes=120), {}, "15, 30 or 60 minutes"),
        (bids("2026-04-05T00:15+02:00", 60), {}, "whole number of steps from midnight"),
        (bids(count=97), {}, "after the delivery day"),
        (v1.Bids(curves=bids().curves[::-1]), {}, "in order"),
        (bids(blocks=[{"period": period(MIDNIGHT, 15, 1, 2)}]), {}, "not a run of the curves' steps"),
        (bids(), {"contract_ids": ["a"]}, "1 contract ids"),
        (bids(), {"contract_ids": ["a", "a"]}, "1 distinct"),
        (bids(), {"portfolio": " "}, "needs a portfolio"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_the_exchange_cannot_take_is_refused(given, options, words):
    with pytest.raises(orders.OrderError, match=words):
        orders.nord_pool(given, **DESK | options)


def test_each_row_of_the_matrix_has_its_own_points():
    day = bids(count=1)
    day.curves.add(**period(MIDNIGHT, 15, 1), prices_per_mwh=[-600, 4000], volumes_mw=[0, 7])
    assert orders.matrix_csv(day).splitlines() == [
        "start_time,end_time,price_per_mwh_1,volume_mw_1,price_per_mwh_2,volume_mw_2,price_per_mwh_3,volume_mw_3",
        "2026-04-05T00:00:00+02:00,2026-04-05T00:15:00+02:00,-600.0,-5.0,30.5,0.0,4000.0,40.1",
        "2026-04-05T00:15:00+02:00,2026-04-05T00:30:00+02:00,-600.0,0.0,4000.0,7.0,,",
    ]


@pytest.mark.parametrize(
    ("text", "cell"), [("=1+1", "'=1+1"), (" @a", "' @a"), ("-x", "'-x"), ('a,"b"\nc', 'a,"b"\nc')]
)
def test_text_in_the_matrix_stays_text(text, cell):
    rows = csv.DictReader(io.StringIO(orders.matrix_csv(bids(), portfolio=text, area_code=text)))
    assert [(row["portfolio"], row["area_code"]) for row in rows] == [(cell, cell)] * 2


def test_an_unknown_time_zone_is_refused():
    with pytest.raises(orders.OrderError, match="no time zone"):
        orders.matrix_csv(bids(), time_zone="Oslo")
