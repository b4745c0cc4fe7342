"""Headless Chromium, from PATH. It downloads nothing, and looks up no name."""

import os
import shutil
from contextlib import contextmanager

import pytest
from selenium import webdriver

DESKTOP, PHONE = 1280, 390
_FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-dev-shm-usage"),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-proxy-server"),
    "--window-size=1400,1100",  # larger than any page that `resize` asks for, so that the pointer can reach all of it
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)


class Browser(webdriver.Chrome):
    def resize(self, width, height=900):
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)

    def texts(self, selector):
        """What a viewer can see of each match. It is read in one step, since the live page keeps replacing itself."""
        script = "return [...document.querySelectorAll(arguments[0])].filter(e => e.checkVisibility())"
        found = self.execute_script(f"{script}.map(e => e.innerText ?? e.textContent)", selector)
        return [" ".join(text.split()) for text in found]

    def overflows(self):
        return self.execute_script("const page = document.documentElement; return page.scrollWidth > page.clientWidth")

    def complaints(self):
        """Since the last call: errors in scripts, and all that a page tried to load and could not."""
        return [entry["message"] for entry in self.get_log("browser")]


@contextmanager
def chromium():
    browser, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not browser or not driver:
        pytest.skip("the pages are tested with chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = browser
    options.set_capability("goog:loggingPrefs", {"browser": "WARNING"})
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0  # for whom Chromium has no sandbox
    for flag in (*_FLAGS, *(["--no-sandbox"] if as_root else [])):
        options.add_argument(flag)
    with Browser(options, webdriver.ChromeService(driver)) as session:
        session.resize(DESKTOP)
        yield session
