"""Every solver gives the same answers."""

from functools import cache

import pytest

from tests.planning.reference import optimum
from tests.planning.rivers import CLIENT, FEASIBLE, INFEASIBLE, OPTIMAL, limit, one_lake, plan, random_request, unit

WHOLE_NUMBERS = ("highs", "scip", "scipy")
pytestmark = pytest.mark.parametrize("solver", [*WHOLE_NUMBERS, "glop", "pdlp", "clarabel"])


@cache
def with_optimum(seed, on_off):
    request = random_request(seed, on_off=on_off, steps=3, lakes=2)
    return request, optimum(request, on_off=on_off)


@pytest.mark.parametrize("on_off", [False, True], ids=["mid-term", "allocation"])
@pytest.mark.parametrize("seed", range(2))
def test_the_optimum_lies_between_the_plan_and_its_bound(solver, seed, on_off):
    request, best = with_optimum(seed, on_off)
    report, _ = plan(request | {"options": {"solver": solver}}, on_off=on_off)
    assert report.solver == solver
    if best is None:
        assert report.status == INFEASIBLE
        return
    assert report.status in (OPTIMAL, FEASIBLE)
    assert report.objective_value - 0.05 <= best <= report.bound + 0.05
    if solver in WHOLE_NUMBERS:
        assert report.objective_value == pytest.approx(best, rel=1e-6, abs=0.01)


def test_scarce_water_is_worth_the_price_of_the_hour_that_it_runs_out_in(solver):
    request = one_lake([30, 80, 60], volume=0.5, water_value=0, options={"solver": solver})
    report, [schedule] = plan(request)
    assert report.objective_value == pytest.approx(90 * 80 + 35 * 60)
    assert schedule.reservoirs["Lake"].water_value_per_mm3[0] == pytest.approx(60 * 250, rel=1e-5)
    assert CLIENT.compute_water_values(request).values_per_mwh["Lake"] == pytest.approx(60, rel=1e-5)


def test_a_unit_starts_only_where_it_pays(solver):
    units = [unit("G1", [(50, 45), (100, 90)], start_cost=1000)]
    request = one_lake([45, 10, 10, 80], units=units, options={"solver": solver}, report_marginal_costs=True)
    reply = CLIENT.allocate_production(request)
    assert list(reply.schedule.units["G1"].running) == [False, False, False, True]
    assert reply.marginal_cost_down_per_mwh[3] == pytest.approx(40, abs=0.01)


def test_a_request_with_no_plan_is_explained(solver):
    river = {"limits": [limit("Fish", ["Plant"], "flow", min=100)]}
    report, _ = plan(one_lake([50, 50], volume=0.5, river=river, options={"solver": solver}))
    assert report.status == INFEASIBLE
    assert [(it.id, round(it.amount, 4)) for it in report.violations] == [("Fish", 0.22)]
