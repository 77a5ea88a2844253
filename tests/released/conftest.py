"""Each release's tree and service. The fixture `server` is today's."""

import pytest

from tests.api.harness import ROOT, running
from tests.released.trees import Tree, released_commits
from tests.ui.conftest import browser, chromium  # noqa: F401


def pytest_addoption(parser):
    parser.addoption("--against", action="append", metavar="COMMIT", help="in place of those in releases.txt")


def pytest_generate_tests(metafunc):
    if "release" in metafunc.fixturenames:
        commits = metafunc.config.getoption("against") or released_commits()
        assert commits, "releases.txt names no commit."
        metafunc.parametrize("release", commits, ids=lambda commit: commit[:7], indirect=True, scope="session")


@pytest.fixture(scope="session")
def release(request, tmp_path_factory):
    """A clone that lacks the commit fails, so that a slip in releases.txt cannot turn the checks off."""
    if not (ROOT / ".git").exists():
        pytest.skip("There is no git history to take the releases from.")
    tree = Tree.of(request.param, tmp_path_factory.mktemp("release"))
    assert tree.interface["packages"] == [str(tree.root / "client"), str(tree.root / "service")]
    return tree


@pytest.fixture(scope="session")
def old_server(release, tmp_path_factory):
    command = [*release.python, "-m", "headrace", "serve"]
    with running(command, tmp_path_factory.mktemp("old-server"), workers=1, memory_bytes="2GiB") as started:
        yield started
