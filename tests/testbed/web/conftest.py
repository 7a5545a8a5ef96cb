import pytest
from playwright.sync_api import expect

from tests.support.browser import chromium

expect.set_options(timeout=60_000)  # only a failing test waits this long


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture
def page(browser):
    """A tab in which a script's error, or a breach of the page's own policy, fails the test."""
    tab = browser.new_page(viewport={"width": 1280, "height": 720}, reduced_motion="reduce")
    tab.set_default_timeout(60_000)
    problems = []
    tab.on("pageerror", lambda error: problems.append(error.stack))
    tab.on("console", lambda line: "Security Policy" in line.text and problems.append(line.text))
    yield tab
    tab.close()
    assert problems == []
