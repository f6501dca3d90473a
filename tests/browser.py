"""Opens a report in headless Chromium, and holds it to no console error and no network request."""

import shutil
from contextlib import contextmanager

import pytest

_FLAGS = [
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--use-angle=swiftshader",  # WebGL without a graphics card
    "--enable-unsafe-swiftshader",
    "--disable-gpu-compositing",  # the rest of the page is quicker without that emulation
    "--disable-gpu-rasterization",
]


@contextmanager
def opened(path):
    """The Playwright page of an HTML file. The test is skipped where there is no Chromium."""
    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if chromium is None:
        pytest.skip("Chromium is not installed")
    sync_api = pytest.importorskip("playwright.sync_api")
    address, errors, requests = path.resolve().as_uri(), [], []
    with sync_api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=_FLAGS)
        try:
            page = browser.new_page(viewport={"width": 1200, "height": 900}, offline=True)
            page.set_default_timeout(120_000)
            page.on("console", lambda message: errors.append(message.text) if message.type == "error" else None)
            page.on("pageerror", lambda error: errors.append(str(error)))
            page.on("dialog", lambda dialog: (errors.append(f"dialog: {dialog.message}"), dialog.dismiss()))
            page.on("request", lambda request: requests.append(request.url))
            page.goto(address)
            yield page
            assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        finally:
            browser.close()
    assert errors == []
    assert [url for url in requests if url != address and not url.startswith(("data:", "blob:"))] == []
