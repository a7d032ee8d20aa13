"""Fixtures for headless Chromium. A conftest.py imports both."""

import pytest
from playwright.sync_api import sync_playwright
from support.mosquitto import program


@pytest.fixture(scope="module")
def browser():
    path = program("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def tab(browser):
    """A browser tab in which any script error, dialog or breach of the content policy fails the test."""
    tab, faults = browser.new_page(viewport={"width": 1400, "height": 900}), []
    tab.on("pageerror", faults.append)
    tab.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    tab.on("console", lambda line: "Failed to load resource" in line.text or faults.append(line.text))
    # The live page's two seconds between updates would only slow the tests.
    tab.add_init_script("{ const slow = setTimeout; setTimeout = (action, ms) => slow(action, ms / 5); }")
    yield tab
    tab.close()
    assert not faults
