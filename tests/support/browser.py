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


@contextlib.contextmanager
def chromium():
    path = os.environ.get("CDSMA_BROWSER") or next(filter(None, map(shutil.which, _NAMES)), None)
    assert path, "Install Chromium, or name its program in CDSMA_BROWSER."
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=_OFFLINE)
        try:
            yield browser
        finally:
            browser.close()
