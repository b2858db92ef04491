from contextlib import ExitStack

import pytest

from tests.support import program
from tests.workspace import FIXTURE, SEQUENCE


@pytest.fixture(scope="session")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    chromium = program("chromium")
    with playwright.sync_playwright() as driver:
        # Nothing but loopback resolves, so the browser can reach nothing else.
        only_here = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost"
        browser = driver.chromium.launch(
            executable_path=chromium, args=[only_here, "--disable-gpu"]
        )
        playwright.expect.set_options(timeout=20_000)
        yield browser
        browser.close()


@pytest.fixture(scope="session")
def window(browser):
    """One for all tests, since a window costs as much as a test. Its first tab keeps it open."""
    with browser.new_context(viewport={"width": 1366, "height": 768}) as context:
        # A report takes seconds to draw, on a computer that the other workers keep busy.
        context.set_default_timeout(60_000)
        context.new_page()
        yield context


@pytest.fixture
def page(window):
    page, errors = window.new_page(), []
    page.on("pageerror", lambda error: errors.append(error))
    yield page
    for tab in window.pages[1:]:
        tab.close()
    window.clear_cookies()
    assert errors == []


@pytest.fixture
def serve(workspace):
    """Start `station serve`. The process that is returned has the page's address as `url`."""
    with ExitStack() as stack:

        def start(*options, port=0, files=(SEQUENCE, "--fixture", FIXTURE)):
            process = workspace.start("serve", *files, "--port", port, *options)
            stack.enter_context(process)
            stack.callback(process.kill)
            process.url = process.stdout.readline().strip()
            assert process.url.startswith("http://127.0.0.1:"), process.communicate()
            return process

        yield start
