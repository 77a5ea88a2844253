"""What a program may have used of a release is still there: the API, the SDK, commands, settings, routes, metrics."""

import json

import griffe
from prometheus_client.parser import text_string_to_metric_families
from pytest import approx

from tests.released.comparing import losses
from tests.released.trees import TODAY, output


def test_the_proto_breaks_no_client(release):
    """By the release's rules, so that loosening today's does not help."""
    old = release.root / "proto"
    output("buf", "breaking", TODAY.root / "proto", "--against", old, "--config", old / "buf.yaml")


def public_modules(tree):
    imported = ", ".join(tree.documented(r"from headrace import (.*)")).split(", ")
    return {*tree.documented(r"\bheadrace\.([a-z]\w*)"), *imported}


def sdk(tree):
    """`headrace.v1` is generated, and buf holds what its messages contain."""
    package = griffe.load("headrace", search_paths=[tree.root / "client"], allow_inspection=False)
    public = public_modules(tree) - {"v1"}
    for name, module in package.modules.items():
        module.public = name in public
        for submodule in (it for it in module.members.values() if not it.is_alias and it.is_module):
            submodule.public = False
    return package


def test_the_sdk_keeps_its_names_and_arguments(release):
    old, new = sdk(release), sdk(TODAY)
    assert old["tables"].is_public
    assert set(old["v1"].exports) - set(new["v1"].exports) == set()
    breakages = griffe.find_breaking_changes(old, new)
    assert [f"{it.obj.path}: {it.kind.value}: {it.old_value}" for it in breakages] == []


def test_importing_headrace_gives_what_it_gave(release):
    public = public_modules(release)
    wanted = {name for name in release.interface["attributes"] if name in public or not name.islower()}
    assert wanted - set(TODAY.interface["attributes"]) == set()


def test_the_released_sdk_calls_todays_service(release, server):
    example = release.root / "examples" / "solve_mid_term.json"
    printed = release.headrace("run", "SolveMidTerm", example, "--server", server.address, "--progress")
    direct = server.call("rest", "SolveMidTerm", release.example("solve_mid_term"))
    assert json.loads(printed)["report"]["objective_value"] == approx(direct["report"]["objective_value"])


def test_commands_keep_their_flags(release):
    assert "--server" in release.interface["commands"]["headrace run"]
    assert losses(release.interface["commands"], TODAY.interface["commands"]) == []


def test_commands_require_nothing_new(release):
    for command, old in release.interface["commands"].items():
        new = TODAY.interface["commands"].get(command, {})
        assert [name for name in new if name not in old and "optional" not in new[name]] == [], command


def test_settings_keep_their_names_defaults_and_choices(release):
    assert "HEADRACE_HOST" in release.interface["settings"]
    assert losses(release.interface["settings"], TODAY.interface["settings"]) == []


def routes(server, paths):
    """Those that answer, with the kind of answer. An empty request is refused, which shows that the route is there."""
    replies = {f"GET {path}": server.http.get(path, follow_redirects=True) for path in paths}
    replies |= {f"POST {path}": server.http.post(path, json={}) for path in paths}
    return {
        route: [reply.status_code, reply.headers["content-type"].partition(";")[0]]
        for route, reply in replies.items()
        if reply.status_code not in (404, 405)
    }


def test_routes_answer_as_they_did(release, old_server, server):
    paths = {*release.documented(r"`(?:GET |POST )?(/[\w./]+)`"), *old_server.http.get("/openapi.json").json()["paths"]}
    old = routes(old_server, paths)
    assert {"GET /readyz", "GET /ui", "POST /v1/OptimizeBids"} <= set(old)
    assert losses(old, routes(server, paths)) == []


def metrics(server):
    """Each metric's type, and the labels of its samples."""
    return {
        family.name: {
            "type": family.type,
            **{f"{it.name}{{{label}={value}}}": True for it in family.samples for label, value in it.labels.items()},
        }
        for family in text_string_to_metric_families(server.http.get("/metrics").text)
    }


def test_metrics_keep_their_names_types_and_labels(old_server, server):
    old = metrics(old_server)
    assert "headrace_calls" in old
    assert losses(old, metrics(server)) == []
