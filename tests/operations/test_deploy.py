"""The manifests, alerts, dashboard and manual agree with the service. `make lint` validates the manifests."""

import json
import re

import promql_parser
import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from headrace_service.api.calls import CALLS
from headrace_service.api.dispatch import Dispatcher
from headrace_service.runtime.settings import PREFIX, Settings
from tests.api.harness import ROOT

MONITORING = ROOT / "deploy" / "components" / "monitoring"
RULES = yaml.safe_load((MONITORING / "alerts.yaml").read_text())["spec"]["groups"][0]["rules"]
PANELS = json.loads((MONITORING / "dashboard.json").read_text())["panels"]
MANUAL = (ROOT / "docs" / "operations.md").read_text(encoding="utf-8")
FAMILIES = list(text_string_to_metric_families(Dispatcher(CALLS, Settings()).metrics.exposition().decode()))


@pytest.mark.parametrize("query", [it["expr"] for it in (*RULES, *(each for it in PANELS for each in it["targets"]))])
def test_a_query_parses_and_its_series_exist_before_the_first_call(query):
    promql_parser.parse(query.replace("$__rate_interval", "5m"))
    selectors = re.findall(r"(headrace_\w+)(?:\{(.*?)\})?", query)
    assert selectors
    for name, matchers in selectors:
        series = [sample.labels for family in FAMILIES for sample in family.samples if sample.name == name]
        assert series, name
        for label, values in re.findall(r'(\w+)=~?"(.*?)"', matchers):
            assert set(values.split("|")) <= {labels[label] for labels in series}


def test_the_manual_has_every_alert_and_metric():
    names = [it["alert"] for it in RULES] + [it.name for it in FAMILIES if "_process_" not in it.name]
    assert [name for name in names if f"`{name}" not in MANUAL] == []


def test_the_manifests_name_real_settings_and_leave_time_to_stop():
    text = "".join(path.read_text() for path in (ROOT / "Dockerfile", *ROOT.glob("deploy/**/*.yaml")))
    assert {name.lower() for name in re.findall(rf"{PREFIX}(\w+)", text)} <= set(Settings.model_fields)
    pod = yaml.safe_load((ROOT / "deploy" / "base" / "deployment.yaml").read_text())["spec"]["template"]["spec"]
    pause = int(pod["containers"][0]["lifecycle"]["preStop"]["exec"]["command"][1])
    assert pod["terminationGracePeriodSeconds"] > pause + Settings().shutdown_seconds
