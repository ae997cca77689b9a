"""Real headless Chromium that can reach nothing but files and loopback."""

import os
import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import Error, sync_playwright

DEADLINE_MS = 180_000  # only a failing test waits this long
_LOCAL = ("file:", "data:", "blob:", "http://127.0.0.1:")
_FLAGS = [
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--no-proxy-server",
    "--enable-unsafe-swiftshader",  # WebGL without a graphics card
]


@contextmanager
def offline_page(width=1200, height=800):
    """Fails if the page has asked for anything from elsewhere, or a script has thrown."""
    installed = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
    with sync_playwright() as playwright:
        try:
            chromium = playwright.chromium.launch(executable_path=installed, args=_FLAGS)
        except Error:
            if os.environ.get("BROWSER_REQUIRED"):
                raise
            pytest.skip("no Chromium: install it, or run `playwright install chromium`")
        page, faults = chromium.new_page(viewport={"width": width, "height": height}), []
        page.set_default_timeout(DEADLINE_MS)
        page.on("request", lambda r: r.url.startswith(_LOCAL) or faults.append(r.url))
        page.on("pageerror", lambda error: faults.append(error))
        try:
            yield page
        finally:
            chromium.close()
        assert not faults
