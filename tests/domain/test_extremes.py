"""Whatever number stands in a field, the reply is a refusal, a replayed plan, or the reason why there is none."""

import json
import random

import pytest

import headrace
from tests.planning.rivers import FEASIBLE, INFEASIBLE, OPTIMAL, as_dict, plan, random_request

NUMBERS = (0, -1, 1e-300, 1e-12, 1e-7, 1e-3, 1e4, 1e6, 1e9, 1e12, 1e15, -1e9, -1e15)
DURATIONS = ("0s", "-1s", "0.000001s", "1s", "86399s", "300000000s", "6000000000s")


def places(value, path=()):
    """The path of every number and duration."""
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from places(inner, (*path, key))
    elif type(value) in (int, float) or (isinstance(value, str) and value[:1].isdigit() and value.endswith("s")):
        yield path


def with_extreme_number(seed):
    """Each kind of field is as likely as any other, however many of it there are."""
    draw, kinds = random.Random(seed), {}
    always = {"head"} if seed % 4 < 1 + seed % 2 else ()
    request = json.loads(json.dumps(random_request(seed, on_off=seed % 2, always=always, steps=3, lakes=2)))
    for path in places(request):
        kinds.setdefault(tuple(key for key in path if str(key)[0].islower()), []).append(path)
    *parents, last = path = draw.choice(draw.choice(list(kinds.values())))
    holder = request
    for key in parents:
        holder = holder[key]
    holder[last] = draw.choice(DURATIONS if isinstance(holder[last], str) else NUMBERS)
    return request, f"{path} = {holder[last]}"


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(60))
def test_an_extreme_number_gets_a_refusal_or_a_sound_answer(seed):
    request, change = with_extreme_number(seed)
    try:
        report, schedules = plan(request | {"options": {"relative_gap": 0.01}}, on_off=seed % 2)
    except headrace.InvalidRequestError as refusal:
        assert all(fault.field and fault.description.endswith((".", "?")) for fault in refusal.faults), change
        return
    assert report.status in (OPTIMAL, FEASIBLE) or (report.status == INFEASIBLE and report.violations), change
    written = json.dumps([as_dict(part) for part in (report, *schedules)])
    assert "NaN" not in written, change
    assert "Infinity" not in written, change
