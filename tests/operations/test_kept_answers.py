"""What the real planners offer on their way is a reply of the same call, and ends as the answer itself."""

import pytest

from headrace import reading, schema
from headrace_service.api import encoding
from headrace_service.api.answering import answer
from headrace_service.api.calls import CALLS
from headrace_service.api.examples import EXAMPLES
from headrace_service.planning.water_values import sdp
from headrace_service.programs.budget import Budget
from tests.planning.lattices import lake_on

SDDP = lake_on([[(20, 5), (70, 0)]] * 3, method="METHOD_SDDP")
SDP = SDDP | {"method": "METHOD_SDP", "sdp": {"report_tables": True}}
ON_EXAMPLES = ("SolveMidTerm", "AllocateProduction", "OptimizeBids", "ComputeWaterValues", "OptimizeDecisionRules")


class Keeper:
    def __init__(self):
        self.answers = []

    def keep(self, answer):
        self.answers.append(answer)

    def tell(self, stage, done, gap):
        pass


@pytest.mark.parametrize(
    ("name", "given"),
    [*((name, EXAMPLES[name]) for name in ON_EXAMPLES), ("ComputeWaterValues", SDDP), ("ComputeWaterValues", SDP)],
    ids=[*ON_EXAMPLES, "SDDP", "SDP"],
)
def test_the_last_answer_offered_is_worth_as_much_as_the_reply(name, given):
    offered = Keeper()
    reply = answer(CALLS[name], reading.from_dict(schema.request_type(name), given), [], Budget(watcher=offered))
    kept = [encoding.encode(make(), schema.response_type(name)) for make in offered.answers]
    assert {each.report.status for each in kept} <= {reply.report.STATUS_OPTIMAL, reply.report.STATUS_FEASIBLE}
    assert kept[-1].report.objective_value == pytest.approx(reply.report.objective_value)
    if name == "OptimizeBids":
        assert all(len(each.bids.curves) == len(reply.bids.curves) for each in kept)
        assert kept[-1].bids == reply.bids
    if name == "ComputeWaterValues":
        assert all(each.water_values and each.values_per_mm3 for each in kept)
        assert kept[-1].tables == reply.tables


def test_sdp_offers_a_coarse_grid_while_it_solves_a_finer_one(monkeypatch):
    monkeypatch.setattr(sdp, "DEFAULT_VOLUMES", 2)
    outcomes = [[(20 + 7 * step, 13 * step), (90 - 9 * step, 5)] for step in range(6)]
    given = lake_on(outcomes, volume=0.5, most=1, options={"relative_gap": 1e-7})
    offered, name = Keeper(), "ComputeWaterValues"
    reply = answer(CALLS[name], reading.from_dict(schema.request_type(name), given), [], Budget(watcher=offered))
    first = encoding.encode(offered.answers[0](), schema.response_type(name))
    assert (first.method, first.convergence.stop) == (reply.method, first.convergence.STOP_TIME_LIMIT)
    assert (
        first.report.objective_value - 1e-6 <= reply.report.objective_value <= reply.report.bound < first.report.bound
    )
    assert first.water_values[0].end_value.cuts
