"""The methods against each other on random small trees. `bid` audits every reply."""

import random
from itertools import product

import pytest

from headrace import v1
from headrace_service.planning.bids import strategy, valuation
from headrace_service.planning.optimise import Effort, NoPlanError
from headrace_service.river.replay import UnrunnableError
from tests.planning.exchange import bid
from tests.planning.rivers import CLIENT, OPTIMAL, RIVER, at, node, on_tree, random_request, step_hours
from tests.planning.test_bids import METHODS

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


@pytest.mark.parametrize(("kind", "seed"), list(product(KINDS, (2, 4))))
def test_the_default_bids_pass_the_audit_and_their_bound_holds_for_any_bids(kind, seed):
    request = random_bids(kind, seed)
    default, best = bid(request).report, bid(request, method="METHOD_EXTENSIVE_FORM").report
    assert default.bound >= max(best.objective_value, default.objective_value) - 0.01
    assert (default.status == OPTIMAL) == (default.relative_gap <= 0.01)


def test_in_a_large_tree_a_pass_that_gains_little_is_the_last(monkeypatch):
    passes, relax = [], strategy._relax
    monkeypatch.setattr(strategy, "_FEW_COLUMNS", 0)
    monkeypatch.setattr(strategy, "EFFORT", Effort(gap=1e-9))
    monkeypatch.setattr(strategy, "_relax", lambda *given: passes.append(relax(*given)))
    bid(random_bids("inflow", 2), method="METHOD_DECOMPOSITION")
    assert len(passes) == 2


def test_a_gap_that_decomposition_cannot_reach_is_pursued_until_it_is_met():
    request = random_bids("risk", 2) | {"method": "METHOD_DECOMPOSITION"}
    assert bid(request).report.relative_gap > 0.002 >= bid(request, options={"relative_gap": 0.002}).report.relative_gap


def failing_from(call_count, monkeypatch):
    """Makes every valuation after so many fail its replay."""
    values, valued = [], strategy.valued

    def value(*given):
        values.append(valued(*given))
        if len(values) > call_count:
            raise UnrunnableError("the lake runs dry")
        return values[-1]

    monkeypatch.setattr(strategy, "valued", value)
    monkeypatch.setattr(strategy, "EFFORT", Effort(gap=1e-9))
    return values


def test_a_later_pass_that_fails_its_replay_leaves_the_bids_from_before_it(monkeypatch):
    values = failing_from(1, monkeypatch)
    reply = bid(random_bids("inflow", 2), method="METHOD_DECOMPOSITION")
    assert len(values) > 1
    assert [mw for curve in reply.bids.curves for mw in curve.volumes_mw] == list(values[0].orders.volumes)


def test_no_bids_are_returned_if_none_pass_their_replay(monkeypatch):
    failing_from(0, monkeypatch)
    reply = CLIENT.optimize_bids(random_bids("inflow", 2) | {"method": "METHOD_DECOMPOSITION"})
    assert not reply.HasField("bids")
    assert "the lake runs dry" in " ".join(reply.report.warnings)


@pytest.mark.parametrize("method", METHODS)
def test_bids_that_were_not_valued_have_no_value_bound_or_gap(method, monkeypatch):
    def out_of_time(*given):
        raise NoPlanError(infeasible=False)

    monkeypatch.setattr(valuation, "review", out_of_time)
    reply = CLIENT.optimize_bids(random_bids("fan", 1) | {"method": method})
    assert (len(reply.bids.curves), reply.report.status) == (4, v1.Report.STATUS_FEASIBLE)
    assert [name for name in ("objective_value", "bound", "relative_gap") if reply.report.HasField(name)] == []
