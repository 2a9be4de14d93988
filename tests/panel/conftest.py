import pytest
from selenium import webdriver

from tests.tools import tool


@pytest.fixture(scope="module")
def chromium():
    options = webdriver.ChromeOptions()
    options.binary_location = tool("chromium")
    # With no name resolving, the page can load nothing from elsewhere.
    offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    for flag in ("--headless=new", "--no-sandbox", "--disable-dev-shm-usage", offline):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(tool("chromedriver"))) as driver:
        driver.set_window_size(1280, 900)
        yield driver


@pytest.fixture
def browser(chromium):
    """Starting one takes longer than most tests, so a file's tests take turns."""
    chromium.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    chromium.get_log("browser")
    yield chromium
    chromium.get("about:blank")
