"""The machine's own Chromium, headless, for tests and pictures of the page."""

import contextlib
import os
import shutil

from playwright.sync_api import sync_playwright

_NAMES = ("chromium", "chromium-browser", "google-chrome")
_OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--disable-gpu",
    "--no-first-run",
]


def open_file(page, path):
    """Show a saved page as from its own address. Ubuntu's Chromium, a snap, cannot see /tmp."""
    page.route(path.as_uri(), lambda route: route.fulfill(path=path, content_type="text/html"))
    page.goto(path.as_uri())


def find_chromium():
    path = os.environ.get("CDSMA_BROWSER") or next(filter(None, map(shutil.which, _NAMES)), None)
    assert path, "Install Chromium, or name its program in CDSMA_BROWSER."
    return path


@contextlib.contextmanager
def chromium():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium(), args=_OFFLINE)
        try:
            yield browser
        finally:
            browser.close()
