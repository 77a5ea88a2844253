"""highspy and OR-Tools each carry a HiGHS, and some pairs of releases cannot be loaded together."""

import json
import subprocess
import sys

import pytest

from tests.planning.rivers import one_lake

SOLVE = """
import json, sys, headrace
for solver in ("highs", "glop", "scip"):
    request = json.loads(sys.argv[1]) | {"options": {"solver": solver}}
    print(round(headrace.LocalClient().allocate_production(request).report.market_revenue))
"""


@pytest.mark.parametrize(
    "order", ["highspy, ortools.math_opt.python.mathopt", "ortools.math_opt.python.mathopt, highspy"]
)
def test_the_solvers_work_in_either_order_of_import(order):
    command = [sys.executable, "-c", f"import {order}{SOLVE}", json.dumps(one_lake([50]))]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout.split() == ["4500"] * 3
