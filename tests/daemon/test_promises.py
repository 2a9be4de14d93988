"""The daemon's first nine promises, in their order, with the real process, broker and ports."""

import json
import signal
import time

import numpy as np
import pytest

from beamctl import RefusedError
from tests.rigs import EVERY, FRONT, REAR, SAFE, SHIFTERS, STEP_ATTENUATORS, patient
from tests.tools import run, until


def condition(bench):
    return bench.client.status()["condition"]


def overhear(board, heard):
    answer = board.answer
    board.answer = lambda line: heard.append(line.decode().split("*")[0].split()) or answer(line)


def test_1_the_codes_on_shuffled_boards_make_the_beam(bench):
    assert bench.client.select("left")["verified"]
    weights = np.ones(9, complex)
    for table in (FRONT, REAR):
        board = bench.boards[table["name"]]
        weights[table["attenuators"]] *= 10 ** (-0.5 * np.array(board.attenuator_codes) / 20)
        weights[table["phase_shifters"]] *= np.exp(-2j * np.pi * np.array(board.phase_codes) / 64)
    azimuth = np.linspace(-90, 90, 1801)
    field = np.abs(np.exp(1j * np.pi * np.outer(np.sin(np.radians(azimuth)), EVERY)) @ weights[1:])
    assert azimuth[field.argmax()] == pytest.approx(-20, abs=3)
    assert field[np.abs(azimuth + 20) >= 24].max() < 0.1 * field[700]


def test_1_another_board_on_the_port_is_refused(lab):
    bench = lab.start([FRONT, REAR | {"serial": "A17"}])
    rear = bench.boards["rear"]
    answer = rear.answer
    rear.answer = lambda line: answer(line).replace(b"A17", b"B99")
    rear.unplug(), rear.plug()
    until(lambda: "B99" in (bench.client.status()["fault"] or ""))
    with pytest.raises(RefusedError, match="'A17' is expected"):
        bench.client.select("left")
    assert bench.codes()[0] == SAFE


def test_1_a_board_that_cannot_answer_is_not_verified(lab):
    (lab.folder / "mute.toml").write_text(
        'format = 1\nmode = "bytes"\n[[set]]\nsend = "{phase_shifters}"\n'
    )
    bench = lab.start([STEP_ATTENUATORS, SHIFTERS | {"driver": "mute.toml"}])
    assert bench.client.select("left")["verified"] is False
    until(lambda: bench.figures("left").met)
    assert [board["verified"] for board in bench.client.status()["boards"].values()] == [
        True,
        False,
    ]


def test_2_every_request_is_answered_and_bad_ones_leave_the_beam(lab, bench):
    listener, soon = lab.listen(bench), time.time()
    assert listener.ask("select", "left")["ok"]
    step = {"beam": "right", "dwell_s": 1}
    for verb, payload, code in [
        ("select", "{", "malformed"),
        ("select", b"\xff\xfe", "malformed"),
        ("select", "", "malformed"),
        ("select", {"beam": 7}, "malformed"),
        ("select", {"beem": "right"}, "malformed"),
        ("select", '{"beam": "\\ud800"}', "malformed"),
        ("select", "nowhere", "unknown_beam"),
        ("select", "x" * 5000, "too_large"),
        ("select", {"beam": "right", "deadline": soon - 1}, "expired"),
        ("select", {"beam": "right", "at": soon - 100}, "bad_time"),
        ("select", {"beam": "right", "at": soon * 1000}, "bad_time"),
        ("dance", {}, "unknown_request"),
        ("steer", '{"azimuth_deg": NaN}', "malformed"),
        ("steer", {"azimuth_deg": "12"}, "malformed"),
        ("steer", {"azimuth_deg": 120}, "out_of_view"),
        ("steer", {"azimuth_deg": 0, "elevation_deg": 5}, "out_of_view"),
        ("steer", {"azimuth_deg": 0, "like": "nothing"}, "unknown_beam"),
        ("sequence", {"steps": []}, "malformed"),
        ("sequence", {"steps": ["left"] * 300, "dwell_s": 1}, "malformed"),
        ("sequence", {"steps": ["right"]}, "malformed"),
        ("sequence", {"steps": [step], "repeat": 0}, "malformed"),
        ("sequence", {"steps": [step, step | {"beam": "nowhere"}]}, "unknown_beam"),
        ("sequence", {"steps": [step, step | {"dwell_s": 1e-5}]}, "too_fast"),
    ]:
        assert listener.ask(verb, payload)["error"]["code"] == code, payload
    assert bench.figures("left").met and "unknown_beam" in bench.daemon.log
    assert listener.ask("safe", b"{\xff")["ok"] and bench.codes()[0] == SAFE


def test_2_a_flood_is_answered_in_full(lab):
    bench = lab.start(patient())
    listener = lab.listen(bench)
    bench.boards["rear"].delay(0.4, 4)
    for number in range(400):
        listener.send("select", {"beam": "left", "id": number})
    until(lambda: len(listener.bodies("response/select")) == 400)
    replies = listener.bodies("response/select")
    assert sorted(reply["id"] for reply in replies) == list(range(400))
    assert {reply["error"]["code"] for reply in replies if not reply["ok"]} == {"busy"}
    applied = [reply["id"] for reply in replies if reply["ok"]]
    assert applied == sorted(applied)


def test_3_a_retained_request_is_not_obeyed_at_a_restart(lab, bench):
    listener = lab.listen(bench)
    listener.ask("select", "left", retain=True)
    bench.client.select("right")
    bench.daemon.stop(), bench.daemon.start()
    until(lambda: len(listener.bodies("response/select")) == 3)
    assert listener.last("response/select")["error"]["code"] == "retained"
    assert bench.figures("right").met


def test_3_a_repeated_request_switches_nothing_but_safe_always_does(lab, bench):
    listener = lab.listen(bench)
    first = listener.ask("select", {"beam": "left", "id": "a"})
    listener.ask("safe", {"id": "s"})
    assert listener.ask("select", {"beam": "left", "id": "a"}) == first | {"duplicate": True}
    assert bench.codes()[0] == SAFE
    assert "duplicate" not in listener.ask("select", {"beam": "right", "id": "a"})
    assert "duplicate" not in listener.ask("safe", {"id": "s", "deadline": 1})
    assert bench.codes()[0] == SAFE


def test_4_safe_voids_what_is_waiting_timed_or_computing(lab):
    bench = lab.start(patient())
    listener = lab.listen(bench)
    bench.boards["rear"].delay(0.5, 2)
    listener.send("select", {"beam": "left", "id": 0})
    earlier = [("select", {"beam": "right", "at": time.time() + 1}), ("steer", {"azimuth_deg": 3})]
    earlier += [("select", {"beam": "right"}), ("reload", {})]
    for number, (verb, body) in enumerate(earlier, 1):
        listener.send(verb, body | {"id": number})
    assert listener.ask("safe", {})["ok"]
    for number, (verb, _) in enumerate(earlier, 1):
        assert listener.reply(verb, number)["error"]["code"] == "cancelled"
    time.sleep(1.2)
    assert bench.codes()[0] == SAFE


@pytest.mark.parametrize(
    ("boards", "expected"),
    [
        ([FRONT, REAR], ["LOAD", "LOAD", "LATCH", "LATCH"]),
        ([SHIFTERS | {"attenuators": EVERY}], ["SET"]),
    ],
)
def test_5_boards_are_all_loaded_and_then_all_latched(lab, boards, expected):
    bench, heard = lab.start(boards), []
    for board in bench.boards.values():
        overhear(board, heard)
    bench.client.select("left")
    assert [words[1] for words in heard if words[1] != "READ"] == expected


def test_5_without_latches_no_element_is_louder_than_in_either_beam(lab):
    bench, moments = lab.start([STEP_ATTENUATORS | {"visa": "TCPIP::x::23::SOCKET"}, SHIFTERS]), []
    for board in bench.boards.values():
        board.apply = lambda codes, apply=board.apply: (apply(codes), moments.append(bench.codes()))
    for beam in ("left", "right", "left"):
        old = bench.codes()
        moments.clear()
        assert bench.client.select(beam)["verified"] and bench.figures(beam).met
        new = bench.codes()
        quieter = np.maximum(old[0], new[0]).tolist()
        assert (quieter, new[1]) in moments
        for attenuators, phases in moments:
            floor = old[0] if phases == old[1] else new[0]
            assert (np.array(attenuators) >= floor).all()


@pytest.mark.parametrize("mishap", ["drop", "garble", "late"])
def test_6_one_failed_exchange_is_retried(bench, mishap):
    rear = bench.boards["rear"]
    rear.delay(0.4) if mishap == "late" else getattr(rear, mishap)()
    assert bench.client.select("left")["verified"] and bench.figures("left").met


def test_6_a_second_failure_sends_the_others_safe_and_is_never_applied(bench):
    bench.client.select("left")
    bench.boards["rear"].drop(1000)
    with pytest.raises(RefusedError, match="rear"):
        bench.client.select("right")
    state = bench.client.status()
    assert (state["condition"], state["beam"], state["verified"]) == ("fault", None, False)
    assert bench.boards["front"].attenuator_codes == [63] * 4
    bench.boards["rear"].mend()
    until(lambda: condition(bench) == "ready")
    assert bench.figures("left").met


def test_6_a_new_request_clears_the_fault(bench):
    bench.boards["rear"].garble(1000)
    with pytest.raises(RefusedError):
        bench.client.select("left")
    bench.boards["rear"].mend()
    assert bench.client.select("right")["verified"] and condition(bench) == "ready"


@pytest.mark.parametrize("on_recovery", ["restore", "safe"])
def test_7_a_lost_board_is_noticed_and_restored(lab, on_recovery):
    bench = lab.start(on_recovery=on_recovery)
    bench.client.select("left")
    bench.boards["rear"].unplug()
    until(lambda: condition(bench) == "fault" and bench.codes()[0] == SAFE)
    assert not bench.client.status()["boards"]["rear"]["ok"]
    bench.boards["rear"].plug()
    until(lambda: condition(bench) == {"restore": "ready", "safe": "safe"}[on_recovery])
    assert bench.figures("left").met if on_recovery == "restore" else bench.codes()[0] == SAFE


def test_7_a_board_that_resets_gets_its_codes_back(bench):
    bench.client.select("left")
    codes = bench.codes()
    bench.boards["front"].reset()
    until(lambda: bench.codes() == codes)


def test_7_a_returning_board_never_undoes_a_failed_safe(bench):
    bench.client.select("left")
    rear = bench.boards["rear"]
    answer, rear.answer = rear.answer, lambda line: b""
    with pytest.raises(RefusedError):
        bench.client.safe()
    assert rear.attenuator_codes != [63] * 4
    rear.answer = answer
    until(lambda: condition(bench) == "safe")
    assert bench.codes()[0] == SAFE


def test_8_the_beam_outlasts_the_broker_and_the_daemon(lab, bench):
    bench.client.select("left")
    until(lambda: "left" in (bench.folder / "lab1.state.json").read_text())
    changes = len(bench.boards["rear"].history)
    bench.broker.stop(), bench.broker.start()
    listener = lab.listen(bench)
    assert listener.last("/state")["beam"] == "left" and listener.last("/info")["beams"]
    assert listener.ask("status", {})["ok"]
    bench.daemon.stop(signal.SIGKILL), bench.daemon.start()
    assert listener.ask("status", {})["beam"] == "left"
    assert len(bench.boards["rear"].history) == changes
    bench.daemon.stop(signal.SIGKILL)
    bench.boards["rear"].reset()
    bench.daemon.start()
    assert bench.figures("left").met


def test_8_safe_is_stored_before_its_reply(bench):
    bench.client.select("left")
    bench.client.safe()
    bench.daemon.stop(signal.SIGKILL)
    assert json.loads((bench.folder / "lab1.state.json").read_text()) == {"format": 1, "beam": None}


@pytest.mark.parametrize("content", [None, b"", b'{"format": 1, "beam": "le', b"\0" * 40])
def test_8_a_missing_or_damaged_state_means_safe(bench, content):
    bench.client.select("left")
    assert bench.daemon.stop() == 0 and bench.figures("left").met
    path = bench.folder / "lab1.state.json"
    path.unlink() if content is None else path.write_bytes(content)
    bench.daemon.start()
    assert bench.codes()[0] == SAFE and ("damaged" in bench.daemon.log) == (content is not None)


def test_8_start_and_exit_are_settings(lab):
    bench = lab.start(start="right", on_exit="safe")
    assert bench.figures("right").met
    assert bench.daemon.stop() == 0 and bench.codes()[0] == SAFE


@pytest.mark.parametrize("same_state", [True, False])
def test_9_a_second_daemon_exits_and_names_the_cause(bench, same_state):
    bench.client.select("left")
    if not same_state:
        bench.rewrite_station(state_dir="elsewhere")
    done = run("serve", bench.station)
    assert done.returncode == 1 and "already running" in done.stderr
    assert bench.client.status()["beam"] == "left"
