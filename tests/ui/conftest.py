"""Headless Chromium, in a zone far from the river's. HEADRACE_TEST_BROWSER names one that is not on the PATH."""

import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.api.harness import PATIENCE
from tests.ui.desk import Desk

NAMES = ("chromium", "chromium-browser", "google-chrome")
FLAGS = ["--disable-gpu", "--disable-software-rasterizer", "--disable-quic"]


@pytest.fixture(scope="session")
def chromium():
    path = os.environ.get("HEADRACE_TEST_BROWSER") or next(filter(None, map(shutil.which, NAMES)), None)
    if not path:
        pytest.skip("Chromium is not installed. Put it on the PATH, or name it in HEADRACE_TEST_BROWSER.")
    return path


@pytest.fixture(scope="module")
def browser(chromium):
    """For one module only, as Playwright keeps an event loop running that other tests would trip over."""
    expect.set_options(timeout=1000 * PATIENCE)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=FLAGS)


@pytest.fixture(scope="module")
def tab(browser):
    """One for all of a module's tests, as each new one must compile Plotly."""
    size = {"width": 1000, "height": 700}
    context = browser.new_context(viewport=size, timezone_id="America/Los_Angeles", reduced_motion="reduce")
    context.set_default_timeout(1000 * PATIENCE)
    return Desk(context.new_page())


@pytest.fixture
def desk(tab):
    """The test fails on any script error, any breach of the page's policy, and any request to another host."""
    tab.errors.clear()
    yield tab
    assert tab.errors == []
