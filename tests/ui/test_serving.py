"""What the service does for the page, and what the report refuses. None of it needs a browser."""

import base64
import re

import pytest

from headrace import charts, schema
from headrace.cli import main
from headrace.report import Result, to_html
from headrace_service.demo.cases import CASES
from tests.ui.cases import SEASON, example


def upload(server, files, **more):
    return server.http.post(
        "/ui/read", json={"files": {k: base64.b64encode(v).decode() for k, v in files.items()}} | more
    )


def test_the_page_is_served_with_a_policy_and_can_be_cached(server):
    page = server.http.get("/ui", follow_redirects=True)
    assert page.headers["content-security-policy"].startswith("default-src 'self';")
    for name in re.findall(r'(?:src|href)="([^#"]+)"', page.text):
        found = server.http.get(f"/ui/{name}", headers={"accept-encoding": "identity"})
        assert (found.status_code, found.headers.get("content-encoding")) == (200, None)
        assert server.http.get(f"/ui/{name}", headers={"if-none-match": found.headers["etag"]}).status_code == 304


@pytest.mark.parametrize("path", ["%2e%2e/__init__.py", "charts/__init__.py", "examples/99", "read"])
def test_nothing_else_is_served(server, path):
    assert server.http.get(f"/ui/{path}").status_code == 404


def test_every_example_is_sound(server):
    assert server.http.get("/ui/examples").json() == list(CASES)
    cases = [server.http.get(f"/ui/examples/{index}").json() for index in range(len(CASES))]
    assert {it["call"] for it in cases} == set(charts.TITLES) <= set(schema.SERVICE.methods_by_name)
    for case in cases:
        field = re.sub(r"\B([A-Z])", r"_\1", case["call"]).lower()
        assert server.call("rest", "Validate", {field: case["request"]})["river"]["capacity_mw"] > 0


def test_an_upload_opens_no_path_and_no_url(server, tmp_path):
    (river := tmp_path / "real.yaml").write_bytes(SEASON["river.yaml"])
    assert upload(server, SEASON).json()["request"]["watercourse"]["plants"][0]["id"] == "Falls"
    for name, told in ((river, "not among the files"), (f"{server.http.base_url}/real.yaml", "is a URL")):
        changed = SEASON["season.yaml"].replace(b"river.yaml", f'"{name}"'.encode())
        for reply in (upload(server, SEASON | {"season.yaml": changed}), upload(server, SEASON, case=str(name))):
            assert reply.status_code == 400
            assert told in reply.json()["error"]["message"]


@pytest.mark.parametrize(
    ("body", "told"),
    [
        (b"", "Invalid JSON"),
        (b"[" * 1000, "nested too deeply"),
        (b'{"files": {}}', "at least 1"),
        (b'{"files": {"a.yaml": "x"}}', "Base64"),
        (b'{"files": {"a.yaml": ""}, "path": "a"}', "path"),
        (b'{"files": {%b}}' % b",".join(b'"%d": ""' % at for at in range(201)), "at most 200"),
        (b'{"files": {"a.yaml": "%b"}}' % base64.b64encode(b"call: Validate"), "cannot show"),
    ],
    ids=lambda it: it if isinstance(it, str) else "",
)
def test_a_faulty_upload_is_refused(server, body, told):
    reply = server.http.post("/ui/read", content=body)
    assert reply.status_code == 400
    assert told in reply.json()["error"]["message"]


def test_a_report_needs_a_call_with_charts():
    with pytest.raises(ValueError, match="at least one"):
        to_html()
    with pytest.raises(ValueError, match="Validate has no charts"):
        to_html(Result("Validate", example("Validate"), {}))


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        (["run", "SolveMidTerm", "case.yaml", "--validate", "--report", "out.html"], "makes no plan for --report"),
        (["run", "SolveMidTerm", "case.yaml", "--report", "nowhere/out.html"], "Cannot write"),
        (["run", "SolveMidTerm", "case.yaml", "--currency", "EUR"], "label for --report"),
        (["demo", "--report", "."], "Cannot write"),
    ],
)
def test_a_report_that_cannot_be_written_is_refused_before_the_solve(arguments, told, capsys):
    assert main(arguments) == 2
    assert told in capsys.readouterr().err
