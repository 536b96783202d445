import contextlib
import shutil

import pytest

IS_DRAWN = """window.Bokeh?.documents.filter(each => each.is_idle).length
    == document.querySelectorAll("section .charts").length"""


@pytest.fixture(scope="module")
def opened():
    """Opens a page in Chromium, offline, and fails on any request or error."""
    playwright = pytest.importorskip("playwright.sync_api")
    names = ["chromium", "chromium-browser", "google-chrome"]
    if (program := next(filter(None, map(shutil.which, names)), None)) is None:
        pytest.skip("needs Chromium on the PATH")

    @contextlib.contextmanager
    def load(path):
        page = browser.new_context(offline=True).new_page()
        errors = []
        requests = []
        page.set_default_timeout(120_000)
        page.on("console", lambda m: m.type in ("warning", "error") and errors.append(m.text))
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        page.wait_for_function(IS_DRAWN)
        yield page
        page.context.close()
        assert not errors
        assert {url for url in requests if not url.startswith("data:")} == {path.as_uri()}

    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program)
        yield load
        browser.close()
