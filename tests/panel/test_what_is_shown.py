"""What the page says in safe, while it waits, and of the beam that is applied."""

import re
import threading

from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select

from tests.panel.page import circle, click, find, resize, text, value
from tests.rigs import FRONT, PENCIL, REAR, intercept, write_profile
from tests.tools import until

LOBES = {"kind": "lobes", "lobes": [{"azimuth_deg": -30}, {"azimuth_deg": 30}], "ripple_db": 1}
NULL = {"azimuth_deg": [40, 42], "level_db": -30}
NEAR = PENCIL | {"distance_m": 2, "nulls": [NULL]}
NOTE_CONDITIONS = """
window.conditions = [];
new MutationObserver(() => conditions.push(condition.textContent)).observe(condition, { childList: true });
"""  # noqa: E501


def test_the_page_tells_safe_then_what_is_pending_and_then_the_beam(lab, browser):
    linear = {"bits": 6, "law": "linear"}
    write_profile(lab.folder, attenuator=linear, beams={"near": NEAR, "both": LOBES})
    bench = lab.start([board | {"timeout_s": 60} for board in (FRONT, REAR)])
    browser.get(lab.panel(bench)[1])
    circle(browser, 1)
    assert "The array is safe" in text(browser, "plots") and "dB" not in text(browser, "pattern")
    assert "safe" in text(browser, "layout") and "dB" not in text(browser, "layout")
    place = find(browser, "#elements").location

    # A tap on the slider only aims. The steer is then held up at a board.
    find(browser, "#slider").click()
    assert text(browser, "condition") == "Safe"
    release = threading.Event()
    lab.callback(release.set)
    intercept(bench.boards["rear"], lambda line, answer: release.wait() and answer(line))
    browser.execute_script(NOTE_CONDITIONS)
    find(browser, "#azimuth").clear()
    find(browser, "#azimuth").send_keys("-5\n")
    assert text(browser, "condition") == "Steering to −5°, 0°…"
    release.set()
    until(lambda: text(browser, "subject") == "near@-5,0 at 2 m", 60)
    until(lambda: text(browser, "condition").startswith("near@-5,0"))
    assert "Safe" not in browser.execute_script("return conditions")
    assert "safe" not in text(browser, "pattern")
    limits = re.findall(r"(\w+)\n.* dB\nlimit (.*)", text(browser, "figures"))
    assert limits == [("Sidelobes", "−20 dB"), ("Null", "−30 dB"), ("Loss", "6 dB")]

    # "Shaped like" follows another client's beam, though the form still has the focus.
    bench.client.select("both")
    until(lambda: text(browser, "subject") == "both")
    assert value(browser, "like") == "both"
    assert len(browser.find_elements(By.CSS_SELECTOR, "#plots .lobe")) == 2
    assert find(browser, "#elements").location == place
    # It leaves alone a choice that is being made.
    Select(find(browser, "#like")).select_by_value("near")
    bench.client.steer(-25, like="both", quick=True)
    until(lambda: text(browser, "condition").startswith("both@"))
    assert value(browser, "like") == "near"

    # A refusal ends the wait too.
    bench.client.safe(hold=True)
    until(lambda: text(browser, "held"))
    click(browser, "near")
    until(lambda: text(browser, "refusal") and text(browser, "condition") == "Safe")
    bench.client.release()
    bench.client.codes(element=2)
    until(lambda: text(browser, "subject") == "of the raw codes")
    assert text(browser, "layout").split("\n").count("off") == 7

    resize(browser, 375, 740)
    beams, boards, pattern = (find(browser, id).location for id in ("#beams", "#boards", "#plots"))
    assert beams["y"] < boards["y"] < pattern["y"]
