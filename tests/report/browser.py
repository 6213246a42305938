"""Headless Chromium, from the programs on PATH, so that Selenium downloads nothing."""

import csv
import json
import os
import shutil
from contextlib import contextmanager

from selenium import webdriver
from selenium.webdriver.support.ui import WebDriverWait

PLOTS = "[...document.querySelectorAll('.js-plotly-plot')]"
FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-dev-shm-usage",
    "--window-size=1240,900",
)


def find_programs():
    """Return the browser and its driver; None if either is missing."""
    names = ("chromium", "chromium-browser", "google-chrome", "chrome")
    browser = next(filter(None, map(shutil.which, names)), None)
    driver = shutil.which("chromedriver")
    return (browser, driver) if browser and driver else None


@contextmanager
def chromium():
    browser, driver = find_programs()
    options = webdriver.ChromeOptions()
    options.binary_location = browser
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in (*FLAGS, *["--no-sandbox"] * is_root):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as started:
        yield started


def wait_until(browser, expression):
    WebDriverWait(browser, 30, 0.05).until(lambda _: browser.execute_script(f"return {expression}"))


def wait_until_drawn(browser):
    wait_until(browser, "document.body.ariaBusy !== 'true'")


def open_page(browser, path):
    """Open a page with empty logs, and wait for its plots."""
    browser.get("about:blank")
    complaints(browser)
    requests(browser)
    browser.get(path.resolve().as_uri())
    wait_until_drawn(browser)


def complaints(browser):
    """Return the console's errors and warnings since the last call."""
    return [each["message"] for each in browser.get_log("browser") if each["level"] != "INFO"]


def requests(browser):
    """Return the addresses that were asked for since the last call."""
    events = [json.loads(each["message"])["message"] for each in browser.get_log("performance")]
    sent = [event for event in events if event["method"] == "Network.requestWillBeSent"]
    addresses = [event["params"]["request"]["url"] for event in sent]
    # Older plotly.js probes for WebP with a picture that it carries in itself.
    return [each for each in addresses if not each.startswith("data:")]


def find(browser, selector):
    return browser.find_element("css selector", selector)


def texts(browser, selector):
    script = "return [...document.querySelectorAll(arguments[0])].map((each) => each.textContent)"
    return browser.execute_script(script, selector)


def ranges(browser):
    wait_until_drawn(browser)
    return {
        tuple(r) for r in browser.execute_script(f"return {PLOTS}.map((p) => p.layout.xaxis.range)")
    }


def saved_csv(browser, section, folder):
    """Press a table's button, and return the rows of the file that the browser saves."""
    behaviour = {"behavior": "allow", "downloadPath": str(folder)}
    browser.execute_cdp_cmd("Browser.setDownloadBehavior", behaviour)
    find(browser, f"{section} .controls button").click()
    (path,) = WebDriverWait(browser, 30, 0.05).until(lambda _: list(folder.glob("*.csv")))
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))
