"""Chromium with no network, and a report in it."""

import os
import shutil

from selenium import webdriver
from selenium.webdriver import ActionChains
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-dev-shm-usage",
    "--host-resolver-rules=MAP * ~NOTFOUND",
]


def is_installed():
    return bool(shutil.which("chromium") and shutil.which("chromedriver"))


def start():
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in [*FLAGS, *(["--no-sandbox"] if is_root else [])]:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    driver = webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))
    offline = {"offline": True, "latency": 0, "downloadThroughput": 0, "uploadThroughput": 0}
    driver.execute_cdp_cmd("Network.enable", {})
    driver.execute_cdp_cmd("Network.emulateNetworkConditions", offline)
    driver.execute_cdp_cmd("Emulation.setTimezoneOverride", {"timezoneId": "Asia/Tokyo"})
    return driver


class Page:
    def __init__(self, driver, path, width):
        self.driver = driver
        screen = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": width < 500}
        driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        driver.get(path.resolve().as_uri())
        self.wait()

    def wait(self):
        try:
            WebDriverWait(self.driver, 30, 0.05).until(lambda _: self.all("[aria-busy=false]"))
        finally:
            messages = self.driver.get_log("browser")
            assert not messages, messages

    def all(self, selector):
        return self.driver.find_elements(By.CSS_SELECTOR, selector)

    def one(self, selector):
        return self.all(selector)[0]

    def chart(self, name):
        return self.one(f"[data-chart={name}]")

    def drawn(self, name):
        """The outlines of a chart's marks, and their colours."""
        script = (
            "return [...arguments[0].querySelectorAll('.role-mark path')].map(p => p.outerHTML)"
        )
        return self.driver.execute_script(script, self.chart(name))

    def press(self, control, *keys):
        self.one(f"[data-control={control}]").send_keys(*keys)
        self.wait()

    def hover(self, name, across=0.0):
        """The lines that are shown when the pointer is this share of the width from the middle.

        That is the width between the axes, unless the chart is a canvas."""
        picture = self.chart(name).find_element(By.CSS_SELECTOR, "path.background, canvas")
        self.driver.execute_script("arguments[0].scrollIntoView({block: 'center'})", picture)
        self.driver.execute_async_script("requestAnimationFrame(() => setTimeout(arguments[0]))")
        x = round(across * picture.size["width"])
        pointer = ActionChains(self.driver, duration=0)
        pointer.move_to_element_with_offset(picture, x, -1).move_by_offset(0, 1).perform()
        return self.one("#tooltip").text.splitlines()

    def save(self, folder):
        """Press the button, and return the file."""
        place = {"behavior": "allow", "downloadPath": str(folder)}
        self.driver.execute_cdp_cmd("Browser.setDownloadBehavior", place)
        self.driver.execute_script("document.getElementById('save').click()")

        def finished(_):
            """The browser makes an empty file first, and keeps a draft until it has written all."""
            is_writing = any(folder.glob("*.crdownload"))
            return [x for x in folder.glob("*.csv") if x.stat().st_size and not is_writing]

        return WebDriverWait(self.driver, 20, 0.05).until(finished)[0]

    def overflows(self):
        root = "document.documentElement"
        return self.driver.execute_script(f"return {root}.scrollWidth > {root}.clientWidth")
