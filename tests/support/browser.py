"""Headless Chromium, kept off the network."""

import os
from contextlib import contextmanager

from selenium import webdriver

from tests.support.brokers import wait_for
from tests.support.programs import installed

FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--disable-dev-shm-usage",
    "--no-first-run",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)


class Browser(webdriver.Chrome):
    def texts(self, selector):
        """Read in one step, because the page replaces elements as it updates."""
        script = "return [...document.querySelectorAll(arguments[0])].map((e) => e.textContent)"
        return self.execute_script(script, selector)

    def text(self, selector, containing=""):
        """Wait for an element with some text, and give all of its text."""

        def found():
            return [each for each in self.texts(selector) if containing in each]

        return wait_for(found, f"{selector} to show {containing!r}")[0]

    def emulate(self, width=1400, height=900, scheme="light", scale=1):
        size = {"width": width, "height": height, "deviceScaleFactor": scale, "mobile": False}
        self.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        features = [{"name": "prefers-color-scheme", "value": scheme}]
        self.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": features})

    def errors(self):
        """Give the script errors and breaches of policy since the last call."""
        log = self.get_log("browser")
        return [e["message"] for e in log if e["level"] == "SEVERE" and e["source"] != "network"]


@contextmanager
def chromium(profile):
    options = webdriver.ChromeOptions()
    options.binary_location = installed("chromium", "chromium-browser", "google-chrome")
    service = webdriver.ChromeService(installed("chromedriver"))
    as_root = ("--no-sandbox",) if hasattr(os, "geteuid") and os.geteuid() == 0 else ()
    for flag in (*FLAGS, *as_root, f"--user-data-dir={profile}"):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with Browser(options, service) as browser:
        browser.emulate()
        yield browser
