"""Reading and using the page as a person does."""

from selenium.webdriver.common.by import By

from tests.tools import until


def text(browser, id):
    return browser.find_element(By.ID, id).text


def find(browser, selector):
    return browser.find_element(By.CSS_SELECTOR, selector)


def value(browser, id):
    return browser.find_element(By.ID, id).get_property("value")


def circle(browser, element):
    return until(lambda: browser.find_elements(By.CSS_SELECTOR, f"[data-element='{element}']"))[0]


def click(browser, beam):
    buttons = until(lambda: browser.find_elements(By.CSS_SELECTOR, "#beams button"))
    next(button for button in buttons if button.text == beam).click()


def resize(browser, width, height):
    screen = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
