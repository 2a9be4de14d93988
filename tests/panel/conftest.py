import pytest
from selenium import webdriver

from tests.tools import tool


@pytest.fixture
def browser():
    options = webdriver.ChromeOptions()
    options.binary_location = tool("chromium")
    # With no name resolving, the page can load nothing from elsewhere.
    offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    for flag in ("--headless=new", "--no-sandbox", "--disable-dev-shm-usage", offline):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(tool("chromedriver"))) as driver:
        driver.set_window_size(1280, 900)
        yield driver
