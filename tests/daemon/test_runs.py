"""The daemon hears its array: reading, sweeping, tuning and tracking, through the real parts."""

import asyncio
import itertools
import json
import signal
import threading
import time

import numpy as np
import pytest

import beamctl
from tests.rigs import (
    EVERY,
    intercept,
    is_safe,
    patient,
    quick_sequence,
    write_profile,
    write_station,
)
from tests.tools import run, until

OWN = {"driver": "mqtt", "timeout_s": 1}
SWEEP = {"azimuth_deg": (-60, 60), "step_deg": 2}


@pytest.fixture
def heard(lab):
    """The user's own receiver hears a source at 24°. `heard.at_reading` is called before each."""
    write_profile(lab.folder, beams__left__pointing_deg=0.2)
    bench = lab.start(instrument=OWN | {"azimuth_deg": 24})
    bench.readings, bench.at_reading = 0, lambda: None

    def read():
        bench.readings += 1
        bench.at_reading()
        return bench.level_db()

    bench.client.provide_readings(read)
    bench.client.select("left")
    return bench


def refusal(call, *arguments, **keywords):
    with pytest.raises(beamctl.RefusedError) as caught:
        call(*arguments, **keywords)
    return caught.value


@pytest.mark.parametrize(
    "driver", ["nanovna", "keysight-pna", "keysight-ena", "rs-znb", "power-meter", "pluto"]
)
def test_every_instrument_reads_while_the_daemon_serves(lab, driver):
    bench = lab.start(instrument={"driver": driver, "simulated": True, "azimuth_deg": -14})
    bench.client.codes([0] * 8, [0] * 8)
    reply = bench.client.read()
    assert ("phase_deg" in reply) == (driver != "power-meter")
    best = bench.client.sweep(azimuth_deg=(-30, 30), step_deg=4)["best"]
    assert best["azimuth_deg"] == -14 and bench.client.status()["beam"] == "left@-14,0"
    # Eight elements at 14° off give 0.04 of their sum, and the beam loses some dB to its taper.
    loss_db = bench.client.info()["beams"]["left"]["loss_db"]
    turn = np.pi * np.sin(np.radians(14)) / 2
    null_db = 20 * np.log10(abs(np.sin(8 * turn) / (8 * np.sin(turn))))
    assert best["level_db"] - reply["level_db"] == pytest.approx(-null_db - loss_db, abs=0.5)


def test_an_instrument_that_is_off_refuses_runs_and_nothing_else_until_it_is_on(lab):
    bench = lab.start(instrument={"driver": "rs-znb", "simulated": True})
    bench.hardware.instrument.unplug()
    lab.restart(bench)
    bench.client.select("left")
    assert refusal(bench.client.sweep).code == "instrument" and bench.figures("left").met
    bench.hardware.instrument.plug()
    until(lambda: (bench.folder / "port3").exists())
    assert [point["beam"] for point in bench.client.sweep()["points"]] == ["left", "right"]


def test_an_analyser_that_someone_changes_during_a_sweep_is_set_up_again(lab):
    bench = lab.start(instrument={"driver": "keysight-pna", "simulated": True, "azimuth_deg": 24})
    sweeps = itertools.count()

    def meddle(line, answer):
        if b"SING" in line and next(sweeps) == 36:
            answer(b"CALC1:PAR:MOD S11")
        return answer(line)

    intercept(bench.hardware.instrument, meddle)
    assert bench.client.sweep(**SWEEP)["best"]["azimuth_deg"] == pytest.approx(24, abs=2)


def test_a_sweep_ends_on_the_best_or_goes_back_also_to_safe(heard):
    client = heard.client
    assert client.sweep(then="back")["best"]["beam"] == "right" and heard.figures("left").met
    assert client.sweep(["right", "left"])["beam"] == "right" and heard.figures("right").met
    client.safe()
    reply = client.sweep(**SWEEP, then="back")
    assert [point["azimuth_deg"] for point in reply["points"]] == list(range(-60, 61, 2))
    assert reply["best"]["azimuth_deg"] == 24 and is_safe(heard)
    assert client.status()["condition"] == "safe"


def test_a_runs_steps_are_not_published_stored_or_logged_one_by_one(lab, heard):
    listener, stored = lab.listen(heard), set()
    state_file = heard.folder / "lab1.state.json"
    heard.at_reading = lambda: stored.add(state_file.read_text())
    reply = heard.client.tune(readings=400)
    runs = [state["run"] for state in listener.bodies("lab1/state") if "run" in state]
    assert 1 < len(runs) <= 10 * runs[-1]["seconds"] + 2 and runs[-1]["total"] == 400
    assert len(stored) == 1 and heard.daemon.log.count("tune") <= 1
    assert [event.get("cause") for event in heard.client.history(3)["events"]] == [
        "select",
        "tune",
        "tune",
    ]
    assert reply["after_db"] == pytest.approx(heard.level_db(), abs=0.1) and reply["improved"]


ENDINGS = {
    "safe": (lambda bench: bench.client.safe(), None),
    "stop": (lambda bench: bench.client.stop(), "left"),
    "another switch": (lambda bench: bench.client.select("right"), "right"),
    "a reload": (lambda bench: bench.client.reload(), "left"),
    "a clean exit": (lambda bench: bench.daemon.stop(), "left"),
    "a crash": (lambda bench: (bench.daemon.stop(signal.SIGKILL), bench.daemon.start()), "left"),
}


@pytest.mark.parametrize("ending", ENDINGS)
def test_whatever_ends_a_sequence_ends_a_run_while_the_receiver_keeps_it_waiting(
    lab, heard, ending
):
    (end, beam), may_answer, listener = ENDINGS[ending], threading.Event(), lab.listen(heard)
    lab.restart(heard, instrument=OWN | {"timeout_s": 60})
    heard.at_reading = lambda: heard.readings == 2 and may_answer.wait(30)
    listener.send("sweep", {"beams": ["left", "right", "left", "right"], "id": 1})
    until(lambda: heard.readings == 2)
    assert heard.figures("right").met
    end(heard)
    may_answer.set()
    time.sleep(0.3)
    assert heard.readings == 2 and (heard.figures(beam).met if beam else is_safe(heard))
    assert ending == "a crash" or listener.reply("sweep", 1)["error"]["code"] == "cancelled"


def test_a_board_that_fails_ends_a_run_and_the_old_beam_returns_with_it(heard):
    heard.at_reading = lambda: heard.readings == 9 and heard.boards["rear"].unplug()
    assert refusal(heard.client.tune).code == "board"
    heard.boards["rear"].plug()
    until(lambda: heard.client.status()["beam"] == "left")
    assert heard.figures("left").met


def test_a_client_waits_while_progress_comes_and_a_cancelled_one_ends_its_run(heard):
    heard.at_reading = lambda: time.sleep(0.8)
    with beamctl.Client.from_station(heard.station, timeout_s=1.5) as client:
        assert len(client.sweep(["left", "right"] * 2, then="back")["points"]) == 4

    async def impatient():
        async with beamctl.AsyncClient.from_station(heard.station) as client:
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(client.tune(), 2)

    asyncio.run(impatient())
    until(lambda: "run" not in heard.client.status())
    assert heard.figures("left").met and heard.readings < 12


def test_a_track_follows_and_stops_on_the_source(heard):
    client, source = heard.client, heard.sources["source"]
    assert client.track()["azimuth_deg"] == pytest.approx(24, abs=1)
    assert refusal(client.read).code == refusal(client.keep, "desk").code == "busy"
    assert refusal(client.sweep, ["nowhere"]).code == "unknown_beam"
    source.azimuth_deg = -31
    until(lambda: abs(client.status()["run"]["azimuth_deg"] + 31) < 0.5)
    assert client.stop()["stopped"]
    state = client.status()
    assert "run" not in state and state["steered"]["azimuth_deg"] == pytest.approx(-31, abs=1.5)


def test_a_tracks_bearing_allows_for_a_beam_that_peaks_beside_its_centre(lab):
    bench = lab.start(instrument={"driver": "rs-znb", "simulated": True, "azimuth_deg": 24})
    assert bench.client.info()["beams"]["left"]["pointing_error_deg"] > 1
    assert bench.client.track()["azimuth_deg"] == pytest.approx(24, abs=0.4)


def test_a_repeating_sweep_is_a_live_display(heard):
    assert heard.client.sweep(**SWEEP, repeat=True)["best"]["azimuth_deg"] == 24
    heard.sources["source"].azimuth_deg = -40
    passes = heard.client.status()["run"]["pass"]
    live = until(lambda: (now := heard.client.status()["run"])["pass"] > passes + 2 and now)
    assert live["azimuth_deg"][np.argmax(live["levels_db"])] == -40
    assert heard.client.stop()["beam"] == "left@-40,0"


def test_a_stream_gives_the_first_live_level_after_the_settling(lab):
    bench = lab.start(instrument=OWN | {"topic": "rx", "key": "rssi", "settle_s": 0.15})
    listener, done = lab.listen(bench), threading.Event()
    listener.client.publish("rx", '{"rssi": 99}', retain=True)
    assert "no live message" in str(refusal(bench.client.read))

    def stream():
        while not done.is_set():
            level_db = bench.level_db()
            time.sleep(0.02)
            listener.client.publish("rx", json.dumps({"rssi": f"{level_db:.2f} dBm"}))

    threading.Thread(target=stream).start()
    lab.callback(done.set)
    assert bench.client.sweep(azimuth_deg=(-12, 12), step_deg=6)["best"]["azimuth_deg"] == 0


def test_a_receiver_that_sends_nonsense_is_refused_and_the_beam_comes_back(lab):
    bench = lab.start(instrument=OWN)
    bench.client.select("left")
    listener, answer = lab.listen(bench), {}

    def reply(client, _, message):
        if text := answer["text"]:
            id = json.loads(message.payload)["id"]
            client.publish("beamctl/lab1/reading/answer", text.replace("ID", str(id)))

    listener.client.message_callback_add("beamctl/lab1/reading/ask", reply)
    for answer["text"], words in (
        ('{"id": ID, "level_db": "strong"}', "no number"),
        ('{"id": ID, "level_db": "-41,2"}', "no number"),
        ('{"id": ID, "level_db": NaN}', "no number"),
        ('{"id": ID, "level_db": true}', "no number"),
        ('{"id": ID, "level_db": -Infinity}', "no level in dB"),
        ('{"id": ID, "level": -40}', 'no key "level_db"'),
        ("-40", "and not"),
        ('{"id": 0, "level_db": -40}', "no answer"),
        ("", "no answer"),
        ('{"id": ID, "level_db": -40}', "whatever the codes"),
    ):
        error = refusal(bench.client.tune)
        assert error.code == "instrument" and words in error.message
        assert bench.figures("left").met and bench.client.status()["beam"] == "left"


def test_an_error_in_the_users_function_is_told(heard):
    heard.at_reading = lambda: 1 / 0
    assert "ZeroDivisionError" in refusal(heard.client.read).message


def test_a_wrong_run_is_refused_and_leaves_the_beam_alone(heard):
    client, written = heard.client, len(heard.boards["front"].history)
    for call, keywords, code, words in (
        (client.sweep, {"azimuth_deg": (-60, 60), "step_deg": 0.01}, "malformed", "limit of 4,096"),
        (client.sweep, {"azimuth_deg": (-60, 120)}, "out_of_view", "azimuth 91°"),
        (client.sweep, {"azimuth_deg": (1, 2, 3)}, "malformed", "two numbers"),
        (client.sweep, {"azimuth_deg": (0, 9), "beams": ["left"]}, "malformed", "either"),
        (client.sweep, {"step_deg": 3}, "malformed", "step_deg"),
        (client.sweep, {"beams": "left"}, "malformed", "beams"),
        (client.track, {"like": "lefty"}, "unknown_beam", '"left"'),
        (client.tune, {"readings": 3}, "malformed", "readings"),
        (client.tune, {"goal": "best"}, "malformed", "'most' or 'least'"),
    ):
        error = refusal(call, **keywords)
        assert error.code == code and words in error.message, error
    assert len(heard.boards["front"].history) == written and heard.readings == 0
    client.safe()
    assert refusal(client.tune).code == refusal(client.keep, "desk").code == "no_beam"


def test_a_station_without_an_instrument_or_phase_shifters_says_so(lab, bench):
    for call in (bench.client.read, bench.client.sweep, bench.client.tune, bench.client.track):
        assert "no [instrument]" in refusal(call).message
    (folder := lab.folder / "levels").mkdir()
    write_profile(folder, phase_shifter=None, beams={"ahead": {"kind": "pencil"}})
    station = write_station(folder, [{"name": "all", "attenuators": EVERY}], instrument=OWN)
    with beamctl.Bench(station) as levels:
        levels.client.select("ahead")
        for call in (
            levels.client.tune,
            levels.client.track,
            lambda: levels.client.steer(3, quick=True),
        ):
            assert "no phase shifters" in refusal(call).message


def test_a_quick_steer_is_drawn_through_its_own_centre_and_at_its_distance(lab):
    near = {"kind": "pencil", "taper": "uniform", "distance_m": 1}
    write_profile(
        lab.folder,
        array__geometry__columns=4,
        array__geometry__rows=2,
        array__geometry__kind="planar",
        beams={"b": near},
    )
    client = lab.start(patient()).client
    client.steer(10, 20, quick=True)
    pattern = client.pattern()
    assert [cut["through_deg"] for cut in pattern["cuts"]] == [20, 10]
    assert pattern["distance_m"] == pytest.approx(1) and "limits" not in pattern
    # Equal weights in phase are at full strength there.
    across = pattern["cuts"][0]
    assert np.interp(10, across["angle_deg"], across["level_db"]) == pytest.approx(0, abs=0.1)


def test_a_quick_steer_outlasts_a_restart_and_a_reload_and_the_newest_waiting_one_wins(lab):
    bench = lab.start(patient())
    reply = bench.client.steer(33, quick=True)
    assert reply["met"] is None and "figures" not in reply
    codes, listener = bench.codes(), lab.listen(bench)
    lab.restart(bench)
    assert bench.client.reload()["beam"] == "left@33,0" and bench.codes() == codes
    assert bench.client.pattern()["cuts"]
    bench.boards["rear"].delay(0.6)
    for id in range(6):
        listener.send("steer", {"azimuth_deg": id, "quick": True, "id": id})
    assert listener.reply("steer", 5)["ok"]
    assert listener.reply("steer", 3)["error"]["code"] == "cancelled"


def test_a_kept_beam_is_served_like_any_other_until_it_is_forgotten(lab, heard):
    client = heard.client
    client.tune()
    tuned = heard.codes()
    client.keep("desk")
    assert client.status()["beam"] == "desk"
    assert refusal(client.keep, "left").code == refusal(client.forget, "left").code == "bad_name"
    assert refusal(client.keep, "Safe").code == "bad_name"
    lab.restart(heard, kill=True)
    assert client.status()["beam"] == "desk" and client.info()["beams"]["desk"]["kind"] == "kept"
    client.reload(), quick_sequence(client, "left", "desk")
    until(lambda: heard.codes() == tuned and not client.status()["sequence"])
    heard.sources["source"].azimuth_deg = -8
    assert client.sweep(**SWEEP, like="desk")["best"]["azimuth_deg"] == -8
    client.select("desk"), client.forget("desk")
    assert client.status()["raw"] and heard.codes() == tuned
    lab.restart(heard)
    assert refusal(client.select, "desk").code == "unknown_beam" and heard.codes() == tuned


def test_kept_beams_are_never_lost_to_a_damaged_file_or_a_changed_profile(lab, bench):
    path = bench.folder / "lab1.kept.json"
    beam = {
        "attenuator_codes": [0] * 4,
        "phase_codes": [0] * 4,
        "azimuth_deg": 0,
        "elevation_deg": 0,
    }
    path.write_text(json.dumps({"format": 1, "beams": {"of four": beam}}))
    bench.client.reload(), bench.client.select("left"), bench.client.keep("desk")
    assert list(bench.client.info()["beams"]) == ["left", "right", "desk"]
    assert list(json.loads(path.read_text())["beams"]) == ["of four", "desk"]
    path.write_text(damaged := path.read_text()[:-20])
    assert refusal(bench.client.keep, "shelf").code == "storage" and path.read_text() == damaged


def test_the_commands_write_a_table_and_a_plot(lab, heard):
    where, table = ("--station", heard.station), lab.folder / "out.csv"
    heard.client.keep("=desk")
    for words, first_row in (
        (["sweep", "--azimuth-deg", "-30:30", "--step-deg", 3], '"left@-30,0",-30.0,0.0,'),
        (["sweep", "=desk", "left", "right"], "'=desk,-20.0,0.0,"),
        (["tune", "most", "--readings", 60], "1,"),
    ):
        done = run(*words, "-o", table, *where)
        assert done.returncode == 0 and table.read_text().split("\n")[1].startswith(first_row)
        assert table.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
        table.with_suffix(".png").unlink()
    readings = heard.readings
    assert run("sweep", "-o", lab.folder / "none/out.csv", *where).returncode == 2
    assert run("sweep", "--azimuth-deg", "-60..60", *where).returncode == 2
    assert heard.readings == readings
