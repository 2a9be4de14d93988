"""Reading and using the page as a person does."""

from selenium.webdriver.common.by import By

from tests.tools import until


def text(browser, id):
    return browser.find_element(By.ID, id).text


def click(browser, beam):
    buttons = until(lambda: browser.find_elements(By.CSS_SELECTOR, "#beams button"))
    next(button for button in buttons if button.text == beam).click()


def resize(browser, width, height):
    screen = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
