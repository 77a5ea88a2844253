"""The page as a planner uses it."""

import json
from urllib.parse import urlsplit

from playwright.sync_api import expect

_TRACES = """area => area.data.map(({name, x, y, z}) => ({name, x, y, z}))"""
_CELLS = """table => [...table.rows].map(row => [...row.cells].map(cell => cell.textContent))"""


class Desk:
    def __init__(self, page):
        self.page, self.errors, self.host = page, [], None
        page.on("pageerror", lambda error: self.errors.append(error.stack))
        page.on("console", lambda it: "Content Security Policy" in it.text and self.errors.append(it.text))
        page.on("request", self._check_host)
        page.on("dialog", lambda dialog: dialog.accept())

    def _check_host(self, request):
        if (url := urlsplit(request.url)).scheme not in ("data", "blob", "file") and url.netloc != self.host:
            self.errors.append(request.url)

    def visit(self, server):
        """With nothing open."""
        if self.page.url != f"{server.http.base_url}/ui/":
            self.host = server.http.base_url.netloc.decode()
            self.page.goto(f"{server.http.base_url}/ui")
            expect(self.page.locator("#example option").first).to_be_attached()
        if (forget := self.page.locator("#forget")).count():
            forget.click()

    def open_file(self, path):
        self.host = None
        self.page.goto(path.as_uri())

    def idle(self):
        expect(self.page.locator("#progress")).to_be_hidden()

    def drawn(self):
        self.idle()
        expect(self.page.locator("[aria-busy]")).to_have_count(0)

    def upload(self, files):
        payloads = [{"name": name, "mimeType": "text/plain", "buffer": data} for name, data in files.items()]
        self.page.locator("#upload").set_input_files(payloads)
        self.idle()

    def open(self, call, request):
        self.upload({"case.json": json.dumps({"call": call, **request}).encode()})
        assert self.problem() == ""

    def solve(self):
        """The request that was sent."""
        with self.page.expect_request("**/v1/*") as sent:
            self.page.get_by_role("button", name="Solve").click()
        self.drawn()
        return sent.value.post_data_json

    def view(self, name):
        self.page.get_by_role("tab", name=name, exact=True).click()
        self.drawn()

    def problem(self):
        return self.page.get_by_role("alert").text_content()

    def saved(self, part):
        with self.page.expect_download() as download:
            self.page.get_by_role("button", name=f"Save the {part}").click()
        return json.loads(download.value.path().read_bytes())

    def chart(self, title):
        return self.page.get_by_role("img", name=title, exact=True)

    def traces(self, title, at=0):
        return {it["name"]: it for it in self.chart(title).nth(at).evaluate(_TRACES)}

    def table(self, title):
        """By each row's heading."""
        return {row[0]: row[1:] for row in self.page.get_by_role("table", name=title, exact=True).evaluate(_CELLS)}

    def axis_titles(self):
        return self.page.locator(".xtitle, .ytitle, .y2title, .cbtitle text").all_text_contents()

    def call(self, module, function, *arguments):
        """`function` is JavaScript that gets the module's exports first."""
        script = f"async (given) => ({function})(await import('/ui/{module}'), ...given)"
        return self.page.evaluate(script, list(arguments))


def figure(text):
    return float(text.replace(",", "").replace("\N{MINUS SIGN}", "-"))
