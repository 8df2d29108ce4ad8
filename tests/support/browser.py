"""A real browser for tests: the Chromium on PATH, driven by Playwright."""

from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests.support.programs import require_program

# The browser itself must not look anything up or call home.
ARGUMENTS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
]


def find_browser():
    return require_program("chromium", "chromium-browser", "google-chrome")


@contextmanager
def open_page(url, width=1280, color_scheme="light"):
    """Yields the loaded page, and lists that grow: its errors, and every URL that it requests."""
    path = find_browser()
    errors, requests = [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=ARGUMENTS)
        try:
            size = {"width": width, "height": 900}
            page = browser.new_page(viewport=size, color_scheme=color_scheme)
            page.set_default_timeout(90_000)
            page.on("pageerror", lambda error: errors.append(str(error)))
            page.on("console", lambda line: line.type == "error" and errors.append(line.text))
            page.on("request", lambda request: requests.append(request.url))
            page.goto(url)
            yield page, errors, requests
        finally:
            browser.close()
