"""A real headless Chromium, for looking at a report as its reader does."""

import contextlib
import importlib.util
import os
import shutil

from tests.helpers import need

LAPTOP = {"width": 1366, "height": 680, "mobile": False}
PHONE = {"width": 360, "height": 740, "mobile": True}

_FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-dev-shm-usage",
)


@contextlib.contextmanager
def chromium():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    driver = shutil.which("chromedriver")
    need(program and driver, "Chromium and its chromedriver on the PATH")
    need(importlib.util.find_spec("selenium"), "the Python package selenium")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = program
    for flag in (*_FLAGS, *(["--no-sandbox"] if os.geteuid() == 0 else [])):
        options.add_argument(flag)
    # With the driver named, Selenium fetches none of its own.
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


def show(browser, url, screen):
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen | {"deviceScaleFactor": 1})
    browser.get(url)
