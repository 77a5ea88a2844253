"""The methods against each other on random small trees. `bid` audits every reply."""

import random
from itertools import product

import pytest

from headrace_service.planning.bids import strategy
from headrace_service.planning.optimise import Effort
from tests.planning.exchange import bid
from tests.planning.rivers import OPTIMAL, RIVER, at, node, on_tree, random_request, step_hours

KINDS = ("fan", "levels", "inflow", "blocks", "risk", "pumps")


def random_bids(kind, seed):
    draw, always = random.Random(f"{kind} {seed}"), {"switching", *(["pumps"] if kind == "pumps" else [])}
    river = random_request(seed, on_off=True, features=RIVER - {"cuts", "twins"}, always=always, steps=4, lakes=2)
    lakes = list(river["state"]["volumes_mm3"])
    usual = {lake: draw.uniform(0, 20) for lake in lakes}

    def nodes(parent, counts, level):
        for letter, chance in zip("abc", draw.choice([(0.3, 0.7), (0.2, 0.5, 0.3)]), strict=False):
            own = level + draw.uniform(-25, 25)
            prices = [round(own + draw.uniform(-20, 20), 2) for _ in range(counts[0])]
            inflows = {lake: draw.uniform(0, 60) for lake in lakes} if kind == "inflow" else usual
            yield node(parent + letter, parent, chance, prices, **inflows)
            yield from nodes(parent + letter, counts[1:], own) if counts[1:] else ()

    counts = [2, 2] if kind == "levels" or (kind != "fan" and seed % 2) else [4]
    request = on_tree(river, list(nodes("", counts, 40)))
    request["end_value"] = {"values_per_mm3": dict(zip(lakes, (18_000, 9_000), strict=True))}
    request["imbalance_penalty_per_mwh"] = draw.choice([10, 30, 100])
    if kind == "blocks":
        hours = step_hours(request)
        request["block_periods"] = [{"start_time": at(0), "end_time": at(sum(hours[:end]))} for end in (2, 4)]
        request |= {"max_block_share": 0.4} if seed % 3 == 0 else {}
    if kind == "risk":
        request["risk_aversion"] = {"weight": draw.choice([0.3, 1]), "tail": draw.choice([0, 0.25, 0.6])}
    return request


@pytest.mark.parametrize(("kind", "seed"), [*product(KINDS, (1, 2)), ("blocks", 0), ("risk", 0)])
def test_each_method_bounds_the_value_of_the_other(kind, seed):
    request = random_bids(kind, seed)
    reports = [bid(request, method=f"METHOD_{it}").report for it in ("EXTENSIVE_FORM", "DECOMPOSITION")]
    assert min(it.bound for it in reports) >= max(it.objective_value for it in reports) - 0.01
    for report in reports:
        gap = (report.bound - report.objective_value) / max(abs(report.market_revenue), 1)
        assert report.relative_gap == pytest.approx(gap, abs=1e-6)
        assert (report.status == OPTIMAL) == (gap <= 0.01)


@pytest.mark.parametrize(("options", "pass_count"), [({}, 2), ({"relative_gap": 1e-9}, 3)])
def test_passes_that_gain_little_go_on_only_for_a_gap_that_was_asked_for(options, pass_count, monkeypatch):
    passes, relax = [], strategy._relax
    monkeypatch.setattr(strategy, "_FEW_COLUMNS", 0)
    monkeypatch.setattr(strategy, "EFFORT", Effort(gap=1e-9))
    monkeypatch.setattr(strategy, "_relax", lambda *given: passes.append(relax(*given)))
    bid(random_bids("inflow", 2) | {"options": options}, method="METHOD_DECOMPOSITION")
    assert len(passes) == pass_count
