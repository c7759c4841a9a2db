"""A real Chromium, in which the dashboard is tested."""

import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
PIXELS = "c => [...c.getContext('2d').getImageData(0, 0, c.width, c.height).data]"
expect.set_options(timeout=20_000)


@pytest.fixture(scope="module")
def browser():
    found = filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"]))
    if not (path := next(found, None)):
        pytest.skip("no Chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=path, args=[*QUIET, "--disable-gpu", "--disable-quic"]
        )


@pytest.fixture
def page(browser):
    """A page on which no script may fail or break the policy, and which asks no other host."""
    page, errors, urls = browser.new_page(viewport={"width": 1280, "height": 1800}), [], []
    page.on("pageerror", lambda error: errors.append(error))
    page.on("console", lambda line: "Content Security" in line.text and errors.append(line.text))
    page.on("websocket", lambda socket: urls.append(socket.url.replace("ws", "http", 1)))
    page.on("request", lambda request: urls.append(request.url))
    yield page
    page.close()
    assert not errors
    assert all(url.startswith("http://127.0.0.1:") for url in urls)
    assert not any("token" in url.partition("?")[2] or "secret" in url for url in urls)
