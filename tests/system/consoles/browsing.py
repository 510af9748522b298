"""The system's Chromium, and a tab that notes everything that the browser complains of."""

import os
import re
import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

PATIENCE_MS = 60_000
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
]


@contextmanager
def chromium():
    names = "chromium", "chromium-browser", "google-chrome"
    if not (path := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("no Chromium on PATH")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=path, args=QUIET, chromium_sandbox=os.geteuid() != 0
        )
        yield browser
        browser.close()


@contextmanager
def running(service):
    try:
        yield service
    finally:
        service.stop()


class Tab:
    def __init__(self, context):
        self.page = page = context.new_page()
        self.complaints = []
        self.requested = []
        page.set_default_timeout(PATIENCE_MS)
        page.on("console", self._note)
        page.on("pageerror", lambda error: self.complaints.append(str(error)))
        page.on("request", lambda request: self.requested.append(request.url))
        page.on("dialog", lambda dialog: dialog.accept())

    def _note(self, message):
        if message.type in ("error", "warning"):
            self.complaints.append(f"{message.text} {message.location['url']}")

    def sign_in(self, url, key):
        self.page.goto(url)
        self.page.get_by_label("Key", exact=True).fill(key)
        self.page.keyboard.press("Enter")
        expect(self.page.get_by_role("button", name="Sign out")).to_be_visible()
        return self

    def go(self, name):
        link = self.page.get_by_role("navigation").get_by_role("link", name=name)
        link.click()
        expect(link).to_have_attribute("aria-current", "page")

    def card(self, title):
        return self.page.get_by_role("region", name=title, exact=True)

    def form(self, button):
        return self.page.locator("form", has=self.page.get_by_role("button", name=button))

    def send(self, button, fields=None, outcome="good"):
        """Fills a form by its labels. A pair is a file's name and content."""
        form = self.form(button)
        for label, value in (fields or {}).items():
            field = form.get_by_label(re.compile(rf"^\s*{re.escape(label)}")).last
            if isinstance(value, tuple):
                field.set_input_files({"name": value[0], "mimeType": "", "buffer": value[1]})
            elif field.evaluate("field => field.tagName") == "SELECT":
                field.select_option(value)
            else:
                field.fill(str(value))
        form.get_by_role("button", name=button).click()
        said = form.get_by_role("status")
        expect(said).to_have_attribute("data-tone", re.compile("good|bad"))
        assert said.get_attribute("data-tone") == outcome, form.inner_text()
        return form

    def secret(self, button):
        self.page.get_by_role("button", name=button).click()
        secret = self.page.locator("#toast code").inner_text()
        self.page.get_by_role("button", name="Dismiss").click()
        return secret

    def download(self, button):
        with self.page.expect_download() as download:
            self.page.get_by_role("button", name=button).click()
        return download.value.path().read_text()

    def wait_for_figures(self):
        expect(self.page.locator(".figure:empty, .figure[aria-busy]")).to_have_count(0)

    def excuse(self, status):
        """Chromium logs each refused request, also one that a test provokes on purpose."""
        self.complaints.remove(next(c for c in self.complaints if f"status of {status}" in c))
