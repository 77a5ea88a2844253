import math

import pytest

from headrace_service.runtime import deadlines, settings
from tests.api.harness import ROOT


def test_a_flag_wins_over_the_environment(monkeypatch):
    monkeypatch.setenv("HEADRACE_HTTP_PORT", "1")
    monkeypatch.setenv("HEADRACE_GRPC_PORT", "2")
    monkeypatch.setenv("HEADRACE_LOG_LEVEL", "DEBUG")
    loaded = settings.load({"http_port": 3, "cores": 1})
    assert (loaded.http_port, loaded.grpc_port, loaded.log_level, loaded.worker_count) == (3, 2, "debug", 2)


def test_every_wrong_setting_is_named_as_it_was_given(monkeypatch):
    monkeypatch.setenv("HEADRACE_WORKERS", "many")
    with pytest.raises(ValueError, match=r"--http-port is 70000\..*\nHEADRACE_WORKERS is 'many'"):
        settings.load({"http_port": 70_000})


def test_every_setting_is_documented():
    manual = (ROOT / "docs" / "deployment.md").read_text(encoding="utf-8")
    assert [name for name in settings.Settings.model_fields if f"`HEADRACE_{name.upper()}`" not in manual] == []


@pytest.mark.parametrize(("left", "seconds"), [(math.inf, math.inf), (100, 98), (5, 4.5), (0.2, 0.1), (-1, 0)])
def test_a_budget_keeps_a_margin_before_the_deadline(monkeypatch, left, seconds):
    monkeypatch.setattr(deadlines.time, "monotonic", lambda: 1000.0)
    assert deadlines.budget_until(deadlines.deadline_after(left), 1).seconds == pytest.approx(seconds)
