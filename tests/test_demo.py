"""The demo, with few scenarios. `make install-check` runs it at full size."""

import json
import re

import numpy as np
import pytest

import headrace
from headrace import printing
from headrace_service import demo
from headrace_service.demo import inputs
from tests.planning.exchange import check_orders, clear


def test_the_demo_prints_what_the_four_calls_answered(capsys, tmp_path):
    replies = demo.run(headrace.LocalClient(), scenario_count=4, report_file=tmp_path / "demo.html")
    printed, allocated = capsys.readouterr().out, replies.allocated

    assert printed.startswith("Mandalsvassdraget: 6 plants, 9 units, 376 MW")
    assert max(map(len, printed.splitlines())) <= 120
    assert "nan" not in printed.lower()
    assert f"{replies.plan.report.market_revenue / 1e6:.1f} million EUR" in printed
    assert f"{replies.values.values_per_mm3['Juvatn']:,.0f}" in printed
    assert f"{replies.offered.report.market_revenue:,.0f} EUR" in printed

    held = re.search(r'id="results">(.*?)</script>', (tmp_path / "demo.html").read_text(encoding="utf-8"))[1]
    assert [it["reply"] for it in json.loads(held)] == [printing.to_dict(it) for it in vars(replies).values()]

    check_orders({}, replies.offered)
    prices = np.array(allocated.schedule.price_per_mwh)
    sold = clear(replies.offered.bids, prices)
    assert list(allocated.committed_mw) == pytest.approx(sold)
    assert f"{sold.sum() / 4:,.0f} MWh are sold" in printed
    assert f"sales {sold @ prices / 4:,.0f}," in printed
    assert np.abs(allocated.schedule.net_power_mw - sold).sum() <= 0.02 * sold.sum()


@pytest.mark.parametrize(("river", "capacity_mw"), [("mandal", 376), ("skellefte", 1011)])
@pytest.mark.parametrize(
    ("call", "make"),
    [
        ("solve_mid_term", inputs.mid_term_request),
        ("optimize_bids", inputs.bids_request),
        ("allocate_production", inputs.allocation_request),
    ],
)
def test_generated_requests_are_sound_and_repeat(river, capacity_mw, call, make):
    assert make(river) == make(river) != make(river, seed=1)
    assert round(headrace.LocalClient().validate({call: make(river)}).river.capacity_mw) == capacity_mw
