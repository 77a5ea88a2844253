"""progress_format_1.json is a request with the progress of its first day, as a user stored it. Never write it anew."""

import json
from pathlib import Path

from headrace import printing, v1
from tests.backtest.histories import CLIENT


def test_stored_progress_goes_on_with_its_first_day_whole():
    stored = json.loads(Path(__file__).with_name("progress_format_1.json").read_bytes())
    reply = CLIENT.run_backtest({**stored, "piece_period_count": 1})
    assert (reply.status, reply.done_period_count) == (v1.RunBacktestResponse.STATUS_UNFINISHED, 2)
    for before, after in zip(stored["resume_from"]["strategies"], reply.progress.strategies, strict=True):
        assert json.loads(printing.to_json(after.periods[0])).items() >= before["periods"][0].items()
