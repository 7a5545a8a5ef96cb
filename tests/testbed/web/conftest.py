import pytest

from tests.support.browser import chromium


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture
def page(browser):
    """A tab in which a script's error, or a breach of the page's own policy, fails the test."""
    tab = browser.new_page(viewport={"width": 1280, "height": 720}, reduced_motion="reduce")
    problems = []
    tab.on("pageerror", lambda error: problems.append(error.stack))
    tab.on("console", lambda line: "Security Policy" in line.text and problems.append(line.text))
    yield tab
    tab.close()
    assert problems == []
