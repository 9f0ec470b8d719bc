"""Takes docs/playground.png, the README's screenshot. It needs Chromium and the ci group.

Run it from the project's root: python -m docs.capture_playground
"""

import io
from pathlib import Path

from PIL import Image
from selenium.webdriver.support.wait import WebDriverWait

from harness.browser import open_chromium
from harness.server import serving

_SCREEN = {"width": 1240, "height": 720, "deviceScaleFactor": 1, "mobile": False}
_IS_DONE = "return document.getElementById('results').ariaBusy === 'false'"


def main() -> None:
    with serving() as server, open_chromium() as browser:
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", _SCREEN)
        browser.get(server.url)
        WebDriverWait(browser, 30).until(lambda _: browser.find_element("name", "blur"))
        browser.find_element("id", "quality-slider").click()
        WebDriverWait(browser, 30).until(lambda _: browser.execute_script(_IS_DONE))
        screenshot = Image.open(io.BytesIO(browser.get_screenshot_as_png()))
    screenshot.convert("RGB").save(Path(__file__).with_name("playground.png"), optimize=True)


if __name__ == "__main__":
    main()
