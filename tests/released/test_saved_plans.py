"""The case and the plans that a release's page left in the browser open in today's page."""

from playwright.sync_api import expect

from tests.api.harness import PATIENCE
from tests.ui.cases import SEASON
from tests.ui.desk import Desk


def open_page(browser, server, stored=None):
    """Storage belongs to an origin, so `stored` moves to this server's."""
    origins = [{**origin, "origin": str(server.http.base_url)} for origin in stored or ()]
    context = browser.new_context(storage_state={"cookies": [], "origins": origins}, reduced_motion="reduce")
    context.set_default_timeout(1000 * PATIENCE)
    desk = Desk(context.new_page())
    desk.host = server.http.base_url.netloc.decode()
    desk.page.goto(f"{server.http.base_url}/ui/")
    desk.page.locator("#example option, #problem > *").first.wait_for(state="attached")
    desk.drawn()
    assert desk.problem() == ""
    return desk


def kept(desk):
    """The open case and its choices, and each plan's title, request and reply."""
    page, plans = desk.page, {}
    for link in page.locator("#plans [id^=show-]").all():
        link.click()
        plans[link.text_content()] = [desk.saved("case"), desk.saved("reply")]
    assert plans
    return page.locator("#case-name").text_content(), page.get_by_label("Coverages").input_value(), plans


def test_saved_plans_open_whole(browser, old_server, server):
    old = open_page(browser, old_server)
    old.upload(SEASON)
    old.page.get_by_label("Coverages").fill("0, 100")
    sent = old.solve()
    before = kept(old)
    stored = old.page.context.storage_state(indexed_db=True)["origins"]
    old.page.context.close()

    new = open_page(browser, server, stored)
    assert kept(new) == before
    new.view("Compare")
    expect(new.page.get_by_role("table", name="Plans side by side")).to_be_visible()
    assert new.solve() == sent
    assert new.errors == []
