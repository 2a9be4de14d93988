import re
import threading
import time

import httpx
import pytest
from selenium.webdriver.common.by import By

from tests.panel.page import click, resize, text
from tests.relay import ForgetfulByteRelay
from tests.rigs import FRONT, PENCIL, REAR, SAFE, intercept, write_profile
from tests.tools import run, until

TOKEN = "a-token-of-enough-length"


def peak(browser):
    """Where the drawn pattern is highest, as a share of the plot's width."""
    drawn = browser.execute_script("return document.querySelector('.level').getAttribute('d')")
    points = [tuple(map(float, pair)) for pair in re.findall(r"([\d.]+),([\d.]+)", drawn)]
    return (min(points, key=lambda p: p[1])[0] - points[0][0]) / (points[-1][0] - points[0][0])


def test_clicks_change_the_boards_and_the_plot_follows(lab, bench, browser):
    browser.get(lab.panel(bench)[1])
    for beam, azimuth in (("left", -20), ("right", 15)):
        click(browser, beam)
        until(lambda beam=beam: text(browser, "subject") == beam)
        assert bench.figures(beam).met
        assert peak(browser) == pytest.approx(0.5 + azimuth / 180, abs=0.02)
    assert [int(code) for code in text(browser, "codes").split()[1::3]] == bench.codes()[0]
    field = browser.find_element(By.ID, "azimuth")
    field.clear(), field.send_keys("-36\n")
    until(lambda: text(browser, "subject") == "right@-36,0")
    assert peak(browser) == pytest.approx(0.3, abs=0.02)
    browser.find_element(By.ID, "safe").click()
    until(lambda: text(browser, "condition") == "Safe")
    assert bench.codes()[0] == SAFE and not browser.get_log("browser")


def test_the_page_says_what_is_gone(lab, bench, browser):
    process, url = lab.panel(bench)
    browser.get(url)
    click(browser, "left")
    for mishap, words in (
        (bench.boards["rear"].unplug, 'board "rear"'),
        (bench.daemon.stop, "The daemon for lab1 is offline"),
        (bench.broker.stop, "The broker is gone"),
    ):
        mishap()
        until(lambda words=words: words in text(browser, "alarm"))
    assert text(browser, "condition") == "Unknown" and not text(browser, "live")
    bench.broker.start(), bench.boards["rear"].plug(), bench.daemon.start()
    until(lambda: not text(browser, "alarm") and "read back" in text(browser, "boards"))
    process.terminate()
    until(lambda: "server is gone" in text(browser, "alarm"))


def test_a_name_stays_text_and_a_phone_needs_no_sideways_scroll(lab, browser):
    name = "<img src=x onerror=alert(1)>" + "W" * 30
    write_profile(lab.folder, beams={name: PENCIL})
    resize(browser, 360, 740)
    browser.get(lab.panel(lab.start())[1])
    click(browser, name)
    until(lambda: text(browser, "subject") == name)
    assert not browser.find_elements(By.TAG_NAME, "img")
    assert browser.execute_script("return document.documentElement.scrollWidth") <= 360


def test_foreign_hosts_and_origins_are_refused(lab, bench):
    url = lab.panel(bench)[1]
    with httpx.Client(base_url=url, trust_env=False) as http:
        until(lambda: http.get("api/state").json()["online"])
        for headers in (
            {"Host": "other.example"},
            {"Origin": "http://other.example"},
            {"Origin": "null"},
        ):
            assert (
                http.post("api/select", json={"beam": "left"}, headers=headers).status_code == 403
            )
        assert http.post("api/select", content='{"beam": "left"}').status_code == 400
        assert bench.codes()[0] == SAFE
        assert http.post(
            "api/select", json={"beam": "left"}, headers={"Origin": url[:-1]}
        ).is_success


def test_beyond_loopback_a_token_is_needed(lab, bench, browser):
    done = run("panel", "--station", bench.station, "--bind", "0.0.0.0")
    assert done.returncode == 2 and "--token-file" in done.stderr
    (lab.folder / "token").write_text(f"{TOKEN}\n")
    url = lab.panel(bench, "--token-file", lab.folder / "token")[1]
    wrong = {"Authorization": "Bearer wrong"}
    assert httpx.post(f"{url}api/safe", headers=wrong, trust_env=False).status_code == 401
    browser.get(url)
    until(browser.find_element(By.ID, "token").is_displayed)
    browser.find_element(By.ID, "token").send_keys(f"{TOKEN}\n")
    click(browser, "right")
    until(lambda: bench.figures("right").met)


def test_the_demo_leads_to_a_working_page(lab, browser, cylinder9):
    process, url = lab.serve_page("demo")
    browser.get(url)
    click(browser, "pencil")
    held = next(line for line in process.stdout if line.startswith("The boards hold"))
    assert str(cylinder9[1].beams["pencil"].phase_codes) in held
    until(lambda: text(browser, "subject") == "pencil")
    process.terminate()
    assert process.wait(20) == 0


def test_safe_does_not_wait_behind_the_sliders_steers(lab, browser):
    bench = lab.start([FRONT, REAR | {"timeout_s": 30}])
    browser.get(lab.panel(bench)[1])
    click(browser, "left")
    until(lambda: text(browser, "subject") == "left")
    listener, release = lab.listen(bench), threading.Event()
    lab.callback(release.set)
    intercept(bench.boards["rear"], lambda line, answer: release.wait() and answer(line))
    for angle in range(16):
        browser.execute_script(f"slider.value = {angle}; slider.oninput(); slider.onchange()")
    until(lambda: listener.bodies("request/steer"))
    browser.find_element(By.ID, "safe").click()
    until(lambda: bench.boards["front"].attenuator_codes == [63] * 4, 10)
    release.set()
    until(lambda: text(browser, "condition") == "Safe")
    time.sleep(0.5)
    assert bench.codes()[0] == SAFE and len(listener.bodies("request/steer")) == 1


def test_safe_waits_for_the_broker_and_overtakes_earlier_clicks(lab, bench):
    bench.client.select("left")
    with httpx.Client(base_url=lab.panel(bench)[1], trust_env=False, timeout=30) as http:
        until(lambda: http.get("api/state").json()["online"])
        bench.broker.stop()
        until(lambda: not http.get("api/state").json()["connected"])
        threading.Timer(0.5, bench.broker.start).start()
        assert http.post("api/safe", headers={"Click": "page 5"}).is_success
        late = http.post("api/select", json={"beam": "left"}, headers={"Click": "page 4"})
        assert late.json()["error"]["code"] == "cancelled" and bench.codes()[0] == SAFE


def test_the_page_holds_shows_the_hold_and_releases(lab, bench, browser):
    browser.get(lab.panel(bench)[1])
    click(browser, "left")
    until(lambda: text(browser, "subject") == "left")
    assert not text(browser, "held")
    browser.find_element(By.ID, "hold").click()
    until(lambda: "Held safe" in text(browser, "held"))
    click(browser, "right")
    until(lambda: "held safe" in text(browser, "refusal"))
    assert bench.codes()[0] == SAFE
    browser.find_element(By.ID, "release").click()
    until(lambda: not text(browser, "held"))
    click(browser, "right")
    until(lambda: text(browser, "subject") == "right")


def test_safe_arrives_when_the_browsers_connections_have_gone_silent(lab, bench, browser):
    port = httpx.URL(lab.panel(bench)[1]).port
    relay = lab.enter_context(ForgetfulByteRelay(port))
    browser.get(f"http://127.0.0.1:{relay.port}/")
    click(browser, "left")
    until(lambda: text(browser, "subject") == "left")
    relay.forget()
    browser.find_element(By.ID, "safe").click()
    until(lambda: bench.codes()[0] == SAFE, 15)


def test_a_click_that_waited_in_the_page_does_not_undo_anothers_safe(lab, bench):
    with httpx.Client(base_url=lab.panel(bench)[1], trust_env=False) as http:
        until(lambda: http.get("api/state").json()["online"])
        time.sleep(0.6)
        bench.client.safe()
        old = http.post("api/select", json={"beam": "left"}, headers={"Click": "page 1 500"})
        assert old.json()["error"]["code"] == "cancelled"
        new = http.post("api/select", json={"beam": "left"}, headers={"Click": "page 2 0"})
        assert new.is_success
