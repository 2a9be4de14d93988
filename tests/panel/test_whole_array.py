"""The map, the elements, the figures, sequences and the history, in a real browser."""

import numpy as np
import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select

import beamctl
from beamctl.array.geometry import cylinder, planar
from beamctl.report.element_view import element_view
from tests.panel.page import circle, click, find, resize, text, value
from tests.panel.squares import square_station
from tests.rigs import DOUBTFUL, EVERY, PENCIL, STEP_ATTENUATORS, is_safe, write_profile
from tests.tools import until

BRIGHTEST = """
const canvas = document.querySelector("#map canvas"), { width, height } = canvas;
const greens = canvas.getContext("2d").getImageData(0, 0, width, height).data.filter((_, n) => n % 4 == 1);
const most = greens.reduce((a, b) => Math.max(a, b));
const top = [...greens.keys()].filter((n) => greens[n] == most);
const mean = (of) => top.reduce((sum, n) => sum + of(n), 0) / top.length;
return [mean((n) => n % width) / (width - 1), mean((n) => Math.floor(n / width)) / (height - 1)];
"""  # noqa: E501
SAFE_IS_IN_VIEW = """
const { left, right, top, bottom } = safe.getBoundingClientRect();
const corners = [[left + 4, top + 4], [right - 4, bottom - 4]];
return corners.every((corner) => document.elementFromPoint(...corner) === safe)
  && document.documentElement.scrollWidth <= innerWidth;
"""


def press(browser, *keys):
    ActionChains(browser, duration=0).send_keys(*keys).perform()


def tap_map(browser, azimuth_deg, elevation_deg):
    target = find(browser, "#map .target")
    offset = target.rect["width"] * azimuth_deg / 180, -target.rect["height"] * elevation_deg / 180
    ActionChains(browser, duration=0).move_to_element_with_offset(target, *offset).click().perform()


def tab_to(browser, selector):
    for _ in range(30):
        if browser.execute_script("return document.activeElement.matches(arguments[0])", selector):
            return
        press(browser, Keys.TAB)
    pytest.fail(f"Tab does not reach {selector}")


def test_the_map_steers_and_an_element_is_turned_on_where_it_stands(lab, browser):
    figures = {"bound_db": 2.5, "yield": 0.873}
    station = square_station(lab.folder, 6, 2, dead=[8], **figures)
    bench = lab.enter_context(beamctl.Bench(station))
    resize(browser, 1280, 1400)
    browser.get(lab.panel(bench)[1])
    listener = lab.listen(bench)
    # In safe a tap only aims or chooses, and the button beside the drawing switches.
    until(lambda: "−31.5 dB" in text(browser, "plots"))
    tap_map(browser, -30, 10)
    aim = [float(value(browser, angle)) for angle in ("azimuth", "elevation")]
    assert aim == pytest.approx([-30, 10], abs=1)
    circle(browser, 9).click()
    assert value(browser, "element") == "9" and text(browser, "condition") == "Safe"
    find(browser, "#alone button").click()
    until(lambda: text(browser, "condition") == "Element 9 alone")
    assert not listener.bodies("request/steer")
    find(browser, "#safe").click()
    until(lambda: text(browser, "condition") == "Safe" and "−31.5 dB" in text(browser, "plots"))
    find(browser, "#steer-there").click()
    assert listener.last("request/steer")["azimuth_deg"] == aim[0]

    click(browser, "scan_az-50")
    until(lambda: text(browser, "subject") == "scan_az-50", 60)
    assert text(browser, "figures").split("\n")[:6] == [
        *("Margin", "1.25 dB", "Bound", "2.50 dB", "Yield", "87.3%")
    ]
    assert value(browser, "azimuth") == "-50"

    # Element 1 is at the bottom left, 6 at the bottom right, and 31 at the top left.
    first, sixth, above = (circle(browser, n).rect for n in (1, 6, 31))
    assert sixth["x"] - first["x"] == pytest.approx(first["y"] - above["y"], abs=1) != 0
    assert sixth["x"] > first["x"] and sixth["y"] == first["y"]
    assert len(browser.find_elements(By.CSS_SELECTOR, "#layout .dead, #layout .cross")) == 2
    assert circle(browser, 8).get_attribute("class") == "dead"
    find(browser, "#by-phase").click()
    ActionChains(browser, duration=0).move_to_element(circle(browser, 2)).perform()
    # Half a wavelength at −50° is 137.9°, and the nearest of 64 steps is 140.6°.
    assert text(browser, "chosen").startswith("Element 2: 0.0 dB, 140.6°")
    assert circle(browser, 2).get_attribute("fill") != circle(browser, 1).get_attribute("fill")
    find(browser, "#by-level").click()
    assert circle(browser, 2).get_attribute("fill") == circle(browser, 1).get_attribute("fill")

    tap_map(browser, 20, 15)
    until(lambda: "@" in text(browser, "subject"), 60)
    aim = bench.client.status()["steered"]
    assert (aim["azimuth_deg"], aim["elevation_deg"]) == pytest.approx((20, 15), abs=1)
    brightest = browser.execute_script(BRIGHTEST)
    assert brightest == pytest.approx([0.5 + 20 / 180, 0.5 - 15 / 180], abs=0.02)
    assert find(browser, "#map .outline.sidelobes").rect["width"] > 10

    circle(browser, 15).click()
    until(lambda: text(browser, "subject") == "of the raw codes")
    until(lambda: text(browser, "condition") == "Element 15 alone")
    assert not text(browser, "figures")
    assert bench.codes()[0] == [63] * 14 + [0] + [63] * 21
    assert "−31.5 dB" in text(browser, "layout") and not browser.get_log("browser")


PLACE_OF_STOP = "return document.getElementById('stop').getBoundingClientRect().y"


def test_a_sequence_is_started_and_stopped_and_the_history_tells(lab, bench, browser):
    browser.get(lab.panel(bench)[1])
    until(find(browser, "#add").is_displayed)
    for beam in ("right", "right", "left"):
        Select(find(browser, "#step")).select_by_value(beam)
        find(browser, "#add").click()
    find(browser, "#steps button").click()
    find(browser, "#dwell").send_keys(Keys.BACKSPACE, "0.4\n")
    places = set()
    for step in (1, 2):
        until(lambda step=step: f"step {step} of 2" in text(browser, "progress"))
        until(lambda step=step: text(browser, "subject") == ("right", "left")[step - 1])
        places.add(browser.execute_script(PLACE_OF_STOP))
    assert len(places) == 1, "a button that moves with each step cannot be hit"
    find(browser, "#stop").click()
    until(lambda: not text(browser, "progress"))
    state = bench.client.status()
    assert state["sequence"] is None and bench.figures(state["beam"]).met
    until(lambda: "right (sequence)" in text(browser, "history"))
    lab.listen(bench).ask("select", "<b>nowhere</b>")
    bench.boards["rear"].unplug()
    until(lambda: "faults 1" in text(browser, "counters"))
    until(lambda: browser.find_elements(By.CSS_SELECTOR, "#layout .unknown"))
    find(browser, "#troubles").click()
    fault, refusal = (row.text for row in browser.find_elements(By.CSS_SELECTOR, "#history li"))
    assert 'board "rear"' in fault and "<b>nowhere</b>" in refusal


def test_the_page_warns_of_doubtful_files_and_of_a_safe_that_is_not_quiet(lab, browser):
    write_profile(lab.folder, attenuator=None, **DOUBTFUL)
    with pytest.warns(beamctl.BeamctlWarning):
        bench = lab.start([{"name": "shifters", "phase_shifters": EVERY}])
    browser.get(lab.panel(bench)[1])
    until(lambda: text(browser, "subject") == "in safe")
    assert text(browser, "condition") == "Safe, not quiet"
    assert "not quiet" in text(browser, "warnings") and "x-y plane" in text(browser, "warnings")
    assert [int(code) for code in text(browser, "codes").split()[1::2]] == bench.codes()[1]
    assert not find(browser, "#alone").is_displayed() and not browser.get_log("browser")


def test_an_array_without_phase_shifters_shows_a_steered_beam_as_not_met(lab, browser):
    write_profile(lab.folder, phase_shifter=None, beams={"ahead": PENCIL})
    bench = lab.start([STEP_ATTENUATORS])
    browser.get(lab.panel(bench)[1])
    click(browser, "ahead")
    until(lambda: text(browser, "subject") == "ahead")
    assert [int(code) for code in text(browser, "codes").split()[1::2]] == bench.codes()[0]
    find(browser, "#azimuth").clear()
    find(browser, "#azimuth").send_keys("30\n")
    until(lambda: text(browser, "condition") == "ahead@30,0, not met")
    until(lambda: text(browser, "subject") == "ahead@30,0")
    assert "limit −20 dB" in find(browser, "#figures .exceeded").text
    find(browser, "#safe").click()
    until(lambda: text(browser, "condition") == "Safe")
    assert is_safe(bench) and not browser.get_log("browser")


def test_1024_elements_and_1000_beams_work_from_the_keyboard_with_safe_in_view(lab, browser):
    bench = lab.enter_context(beamctl.Bench(square_station(lab.folder, 32, 1000)))
    client = bench.client
    browser.get(lab.panel(bench)[1])
    circle(browser, 1024)
    press(browser, Keys.TAB)
    assert browser.switch_to.active_element.get_attribute("id") == "safe"
    tab_to(browser, "#map")
    listener = lab.listen(bench)
    press(browser, Keys.RIGHT, Keys.RIGHT, Keys.DOWN, Keys.ENTER)
    assert listener.last("request/steer").items() >= {"azimuth_deg": 2, "elevation_deg": -1}.items()
    ActionChains(browser).key_down(Keys.ALT).send_keys("s").key_up(Keys.ALT).perform()
    listener.last("response/safe")

    find(browser, "#add-all").send_keys(Keys.ENTER)
    assert "up to 256 steps" in text(browser, "refusal") and not text(browser, "steps")
    tab_to(browser, "#filter")
    press(browser, "az12.", Keys.TAB, Keys.RIGHT, Keys.ENTER)
    until(lambda: text(browser, "subject") == "scan_az12.2")
    assert text(browser, "count") == "9 of 1000"
    tab_to(browser, "#layout")
    press(browser, Keys.UP, Keys.RIGHT, Keys.RIGHT, Keys.ENTER)
    until(lambda: client.status().get("element") == 35)
    tab_to(browser, "#add-all")
    press(browser, Keys.ENTER)
    # The steps are one stop for Tab, just before that button.
    ActionChains(browser).key_down(Keys.SHIFT).send_keys(Keys.TAB).key_up(Keys.SHIFT).perform()
    press(browser, Keys.RIGHT, Keys.ENTER, Keys.TAB)
    assert text(browser, "steps").split()[:2] == ["scan_az12.1", "scan_az12.3"]
    assert browser.switch_to.active_element.get_attribute("id") == "add-all"
    tab_to(browser, "#start")
    press(browser, Keys.ENTER)
    until(lambda: "of 8" in text(browser, "progress"))
    tab_to(browser, "#stop")
    press(browser, Keys.ENTER)
    until(lambda: client.status()["sequence"] is None)

    codes = np.random.default_rng(0).integers(64, size=(2, 1024)).tolist()
    assert client.codes(*codes)["verified"] and list(bench.codes()) == codes
    bench.boards["all"].unplug()
    until(lambda: text(browser, "alarm"))
    for width, height in ((280, 500), (375, 740), (740, 320), (900, 700), (1920, 1000)):
        resize(browser, width, height)
        for share in (0, 0.4, 1):
            browser.execute_script(f"scrollTo(0, {share} * document.body.scrollHeight)")
            until(lambda: browser.execute_script(SAFE_IS_IN_VIEW), 5)


@pytest.mark.parametrize(
    ("positions", "name", "spacing_wl"),
    [
        (planar(8, 1, 0.5, 0.5).positions_wl, "front", 0.5),
        (cylinder(9, 1, 0.5, 0.5, 20).positions_wl, "above", 0.5),
        (cylinder(24, 3, 0.5, 0.6, 12 / (2 * np.pi)).positions_wl + 7, "unrolled", 0.5),
        (planar(4, 4, 0.5, 0.5).positions_wl[:, [1, 0, 2]], "side", 0.5),
        (np.zeros((5, 3)), "order", 1),
    ],
)
def test_elements_are_drawn_from_a_side_on_which_none_hides_another(positions, name, spacing_wl):
    view = element_view(positions)
    assert view.name == name and view.spacing_wl == pytest.approx(spacing_wl, rel=1e-3)
