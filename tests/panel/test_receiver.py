"""The panel's view of what the array hears."""

import re

import pytest
from selenium.webdriver.common.by import By

from tests.panel.page import click, text
from tests.rigs import write_profile
from tests.tools import until


def press(browser, id):
    browser.find_element(By.ID, id).click()


def points(browser, curve):
    script = f"return document.querySelector('#swept .{curve}')?.getAttribute('d') ?? ''"
    return [
        tuple(map(float, pair))
        for pair in re.findall(r"([\d.]+),([\d.]+)", browser.execute_script(script))
    ]


def test_the_page_sweeps_tunes_keeps_and_tracks(lab, browser):
    meter = {"driver": "power-meter", "simulated": True, "azimuth_deg": 30, "settle_s": 0.02}
    write_profile(lab.folder, beams__left__pointing_deg=0.2)
    bench = lab.start(instrument=meter)
    browser.get(lab.panel(bench)[1])
    click(browser, "left")
    press(browser, "listen")
    until(lambda: text(browser, "level").endswith("dB"))

    press(browser, "sweep")
    until(
        lambda: (
            2 < len(points(browser, "measured")) < 61 and text(browser, "condition") == "Sweeping"
        )
    )
    until(lambda: "at 30.0°" in text(browser, "outcome"))
    for curve in ("measured", "predicted"):
        drawn = points(browser, curve)
        assert len(drawn) == 61 and min(range(61), key=lambda n: drawn[n][1]) == pytest.approx(
            45, abs=1
        )

    until(lambda: text(browser, "condition") == "left@30,0")
    click(browser, "left")
    until(lambda: text(browser, "condition") == "left")
    press(browser, "most")
    until(lambda: text(browser, "running").startswith("Tuning"))
    until(lambda: text(browser, "outcome").startswith("From"))
    browser.find_element(By.ID, "name").send_keys("<b>desk</b>\n")
    until(lambda: "<b>desk</b>" in text(browser, "beams"))
    until(lambda: text(browser, "forget"))
    press(browser, "forget")
    until(lambda: "desk" not in text(browser, "beams"))

    press(browser, "track")
    until(lambda: re.match(r"Tracking at azimuth (29|30)\.", text(browser, "running")))
    press(browser, "stop")
    until(lambda: not text(browser, "running") and "run" not in bench.client.status())
    assert not text(browser, "refusal")


def test_a_station_without_an_instrument_has_no_receiver_on_its_page(lab, bench, browser):
    browser.get(lab.panel(bench)[1])
    click(browser, "left")
    assert not browser.find_element(By.ID, "receiver").is_displayed()
