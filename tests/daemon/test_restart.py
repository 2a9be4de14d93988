"""Promises 12 to 14: a restart changes no decision, boards are known, and time is kept."""

import time
from contextlib import nullcontext
from dataclasses import replace

import paho.mqtt.client as paho
import pytest

from beamctl import InputError, RefusedError
from beamctl.station.wiring import load_wiring
from tests import shims
from tests.rigs import EVERY, FRONT, REAR, SHIFTERS, intercept, is_safe, write_station
from tests.tools import tool, until

ONE_BOARD = [SHIFTERS | {"attenuators": EVERY}]
TWO_ALIKE = [
    {"name": name, "attenuators": share, "phase_shifters": share}
    for name, share in (("front", EVERY[:4]), ("rear", EVERY[4:]))
]


def condition(bench):
    return bench.client.status()["condition"]


def replug_as(bench, **serials):
    """As if each port now led to the board with that serial number."""
    for name, serial in serials.items():
        board = bench.boards[name]
        board.unplug()
        board.spec = replace(board.spec, serial=serial)
    until(lambda: condition(bench) == "fault")
    for name in serials:
        bench.boards[name].plug()


@pytest.mark.parametrize("kill", [False, True], ids=["stop", "kill"])
def test_12_a_write_only_board_keeps_its_beam(lab, kill):
    (lab.folder / "mute.toml").write_text(
        'format = 1\nmode = "bytes"\n[[set]]\nsend = "{phase_shifters}"\n'
    )
    bench = lab.start(
        [{"name": "levels", "attenuators": EVERY}, SHIFTERS | {"driver": "mute.toml"}]
    )
    bench.client.select("left"), bench.client.select("right")
    until(lambda: bench.figures("right").met)
    changes = [len(board.history) for board in bench.boards.values()]
    lab.restart(bench, kill=kill)
    assert bench.client.status()["beam"] == "right"
    assert [len(board.history) for board in bench.boards.values()] == changes


def test_12_a_select_that_failed_is_not_adopted_from_the_boards(lab):
    bench = lab.start(ONE_BOARD)
    board, link = bench.boards["shifters"], ["failing"]
    bench.client.select("left")

    def dying(line, answer):
        if link == ["failing"] and b" SET" in line:
            link[0] = "dead"
            answer(line)
        return b"" if link == ["dead"] else answer(line)

    intercept(board, dying)
    with pytest.raises(RefusedError):
        bench.client.select("right")
    bench.daemon.process.kill()
    assert bench.figures("right").met
    link[0] = "mended"
    lab.restart(bench, kill=True)
    assert bench.client.status()["beam"] == "left" and bench.figures("left").met


def test_12_a_fault_that_would_stay_safe_does_so(lab):
    bench = lab.start(on_recovery="safe")
    bench.client.select("left")
    bench.boards["rear"].unplug()
    until(lambda: condition(bench) == "fault")
    bench.daemon.stop()
    bench.boards["rear"].plug()
    bench.daemon.start()
    assert condition(bench) == "safe" and is_safe(bench)


def test_12_an_operators_safe_outranks_the_start_beam_until_the_next_switch(lab):
    bench = lab.start(start="right", on_exit="safe")
    bench.client.safe()
    for _ in range(2):
        lab.restart(bench)
        assert is_safe(bench)
    bench.client.select("left")
    lab.restart(bench)
    assert bench.figures("right").met


def test_12_a_repeated_request_does_not_undo_safe(lab, bench):
    listener = lab.listen(bench)
    first = listener.ask("select", {"beam": "left", "id": "a"})
    bench.client.safe()
    lab.restart(bench, kill=True)
    assert listener.ask("select", {"beam": "left", "id": "a"}) == first | {"duplicate": True}
    assert is_safe(bench)


def test_12_a_safe_that_could_not_be_stored_is_read_from_the_boards(lab, bench):
    lab.restart(bench, shim=shims.READ_ONLY_STATE)
    bench.client.select("left")
    lab.raise_flag()
    with pytest.raises(RefusedError, match="Read-only"):
        bench.client.safe()
    lab.restart(bench, kill=True)
    assert is_safe(bench) and "made safe" in bench.daemon.log


@pytest.mark.parametrize("trouble", ["FULL_DISK", "READ_ONLY_STATE"])
def test_12_a_state_folder_that_takes_no_write_stops_nothing(lab, bench, trouble, codebook_of):
    bench.client.select("left")
    bench.daemon.stop()
    lab.raise_flag()
    if trouble == "FULL_DISK":
        next(bench.folder.glob("codebook-*.json")).unlink()
    lab.restart(bench, shim=getattr(shims, trouble))
    state = bench.client.status()
    assert state["beam"] == "left" and "cannot be written" in state["storage"]
    assert bench.client.select("right")["verified"]
    # On a full disk the stored beam can still be erased.
    with nullcontext() if trouble == "FULL_DISK" else pytest.raises(RefusedError):
        bench.client.safe()
    bench.daemon.stop()
    for board in bench.boards.values():
        board.reset()
    codebook_of(bench.source.profile).save(bench.folder / "codes.json")
    lab.restart(bench, shim=getattr(shims, trouble), codebook="codes.json")
    assert is_safe(bench) and "cannot be stored" in bench.daemon.log


def test_13_swapped_boards_are_a_fault_until_the_change_is_accepted(lab):
    bench = lab.start(TWO_ALIKE)
    replug_as(bench, front="A1", rear="B2")
    until(lambda: condition(bench) == "safe")
    bench.client.select("left")
    replug_as(bench, front="B2", rear="A1")
    for _ in range(2):
        # The two ports come back one after the other.
        until(lambda: str(bench.client.status()["fault"]).count("belongs to") == 2)
        with pytest.raises(RefusedError, match=r'A1 belongs here.* B2.*"rear".*boards\.json'):
            bench.client.select("left")
        assert is_safe(bench)
        lab.restart(bench)
    (bench.folder / "lab1.boards.json").unlink()
    lab.restart(bench)
    assert bench.figures("left").met


def test_13_a_new_board_is_served_and_flagged(lab, bench):
    bench.client.select("left")
    replug_as(bench, rear="C3")
    until(lambda: condition(bench) == "ready")
    lab.restart(bench)
    boards = bench.client.status()["boards"]
    assert "C3 is a new board" in boards["rear"]["warning"] and "warning" not in boards["front"]


@pytest.mark.parametrize("step_s", [3600, -3600])
def test_14_a_step_of_the_clock_refuses_what_waits_for_a_time(lab, bench, step_s):
    lab.restart(bench, shim=shims.STEPPED_CLOCK.format(step_s=step_s))
    listener = lab.listen(bench)
    listener.send("select", {"beam": "left", "at": time.time() + 60, "id": 1})
    assert listener.ask("status", {})["ok"]
    lab.raise_flag()
    assert listener.reply("select", 1)["error"]["code"] == "bad_time" and is_safe(bench)


def test_14_a_deadline_that_passes_behind_a_slow_board_is_kept(lab):
    bench = lab.start([FRONT, REAR | {"timeout_s": 30}])
    listener = lab.listen(bench)
    bench.boards["rear"].delay(1.5, 2)
    listener.send("select", "left")
    listener.send("select", {"beam": "right", "deadline": time.time() + 1, "id": 1})
    assert listener.reply("select", 1)["error"]["code"] == "expired"


def test_14_a_live_request_with_the_retain_flag_can_be_refused(lab, bench):
    tool("mosquitto")
    lab.restart(bench, mqtt={"protocol": "5", "refuse_retain_flag": True})
    listener = lab.listen(bench, protocol=paho.MQTTv5)
    assert listener.ask("select", "left", retain=True)["error"]["code"] == "retained"
    assert is_safe(bench) and listener.ask("select", "left")["ok"]
    with pytest.raises(InputError, match='needs protocol = "5"'):
        load_wiring(write_station(lab.folder, mqtt={"refuse_retain_flag": True}))
