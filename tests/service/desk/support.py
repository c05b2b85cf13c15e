"""The desk page as a user works it."""

import json
import re

from service.calls.tranches import EXAMPLE_BOARD

JUMP = {"type": "common_jump", "lambda_c": 0.15, "gamma": 3.5}
BOARD = EXAMPLE_BOARD | {"dependence": JUMP}
#: The cells of a row of prices.
COLUMNS = (
    "tranche coupon market upfront error std_error bias par loss delta "
    "copula copula_error independent independent_error"
)


def expect(locator):
    from playwright.sync_api import expect  # late, so that tests can skip without it

    return expect(locator)


def number(text):
    """Return the number that a cell shows."""
    return float(text.replace("−", "-").replace(",", ""))


class Desk:
    """One tab, with a record of its requests and of anything that went wrong in it."""

    PATIENCE_MS = 180_000

    def __init__(self, browser, server):
        self.server, self.faults, self.requests = server, [], []
        self.context = browser.new_context(
            viewport={"width": 1366, "height": 768},
            permissions=["clipboard-read", "clipboard-write"],
        )
        self.context.set_default_timeout(self.PATIENCE_MS)
        self.context.on("request", lambda request: self.requests.append(request))
        self.context.on("weberror", lambda event: self.faults.append(event.error.stack))
        self.context.on("console", self._console)
        self.page = self.context.new_page()
        self.page.goto(server.url)

    def _console(self, message):
        # A breach of the policy is reported here. So is each refusal of the service.
        if message.type == "error" and not message.text.startswith("Failed to load resource"):
            self.faults.append(message.text)

    def check(self):
        """Fail on any fault, or any request but for the service's pages and documented routes."""
        faults, self.faults = self.faults, []
        assert faults == [], faults
        routes = self.server.client.get("/openapi.json").json()["paths"]
        known = "|".join(["/", "/desk/.+", "/openapi.json", *routes]).replace("{id}", "[^/]+")
        own = re.compile(rf"{re.escape(self.server.url)}({known})([?#].*)?")
        strangers = [request.url for request in self.requests if not own.fullmatch(request.url)]
        assert strangers == [], strangers

    def press(self, name, within="body"):
        self.page.locator(within).get_by_role("button", name=name, exact=True).click()

    def go(self, view):
        self.page.get_by_role("navigation").get_by_role("link", name=view).click()

    def type(self, selector, text):
        self.page.fill(selector, text)
        self.page.press(selector, "Enter")

    def load(self, source, kind="quotes", *, works=True):
        """Load a board given as a dict, pasted text, or a file."""
        self.press("Load or paste…")
        self.page.select_option("#load-kind", kind)
        if isinstance(source, dict | str):
            self.page.fill("#load-text", source if isinstance(source, str) else json.dumps(source))
        else:
            self.page.set_input_files("#load-file", source)
        self.press("Load")
        if works:
            expect(self.page.locator("#load")).to_be_hidden()

    def settle(self):
        """Wait until nothing in view is out of date."""
        expect(self.page.locator("#inputs")).to_be_visible()
        expect(self.page.locator("[aria-busy=true]:visible")).to_have_count(0)
        expect(self.page.locator("#price-table")).not_to_contain_text("…")

    def rows(self, selector):
        """Return the text of a table's cells."""
        self.settle()
        script = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
        return self.page.locator(f"{selector} tbody tr").evaluate_all(script)

    def column(self, name):
        """Return a column of the prices, as numbers."""
        return [number(row[COLUMNS.split().index(name)]) for row in self.rows("#price-table")]

    def text(self, selector):
        return self.page.inner_text(selector)

    def copied(self, within):
        """Press "Copy as curl", and return the clipboard."""
        self.page.evaluate("navigator.clipboard.writeText('')")
        self.press("Copy as curl", within)
        while not (text := self.page.evaluate("navigator.clipboard.readText()")):
            self.page.wait_for_timeout(20)
        return text

    def hover(self, chart, share):
        """Point at a chart, ``share`` of the way across, and return its legend's values."""
        area = self.page.locator(f"{chart} .u-over")
        box = area.bounding_box()
        area.hover(position={"x": share * box["width"], "y": box["height"] / 2})
        values = self.page.locator(f"{chart} .u-value")
        expect(values.first).not_to_be_empty()
        return values.all_inner_texts()
