import shutil

import pytest

import scclustval as ccv

DESKTOP = {"width": 1280, "height": 800}


@pytest.fixture(scope="package")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if (chromium := shutil.which("chromium") or shutil.which("chromium-browser")) is None:
        pytest.skip("Chromium is not on the PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium)


@pytest.fixture
def open_report(browser, tmp_path):
    """Open the report of an object, or a file. The page may log nothing, and may load nothing else."""
    problems, contexts = [], []

    def open_page(source, viewport=DESKTOP, **options):
        path = (
            source if hasattr(source, "as_uri") else ccv.report(source, tmp_path / "report.html", **options)
        )
        contexts.append(browser.new_context(viewport=viewport))
        page = contexts[-1].new_page()
        page.set_default_timeout(10_000)
        page.on("console", lambda message: problems.append(message.text))
        page.on("pageerror", problems.append)
        page.on(
            "request",
            lambda sent: sent.url.startswith(("data:", "blob:", path.as_uri())) or problems.append(sent.url),
        )
        page.goto(path.as_uri())
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert problems == []
