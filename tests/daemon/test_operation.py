"""Steering, sequences, timed switches and reloading, on the real daemon."""

import signal
import time

import pytest

import beamctl
from beamctl.control.sequence import RunningSequence
from tests.rigs import PENCIL, SAFE, load, quick_sequence, write_profile
from tests.tools import until


def test_a_steered_beam_is_what_the_boards_radiate(lab, bench, tmp_path_factory):
    reply = bench.client.steer(12.5, like="left")
    moved = load(tmp_path_factory.mktemp("moved"), beams={"b": PENCIL | {"azimuth_deg": 12.5}})
    radiated = beamctl.evaluate(moved, "b", *bench.codes())
    assert reply["met"] and reply["figures"]["margin_db"] == radiated.margin_db
    assert radiated.margin_db > beamctl.synthesize(moved).beams["b"].margin_db - 1
    state = lab.listen(bench).last("/state")
    assert state["figures"] == reply["figures"] and state["steered"]["azimuth_deg"] == 12.5


def test_a_steered_beam_outlasts_a_restart_and_is_mended_by_a_reload(lab, bench):
    name = bench.client.steer(5)["beam"]
    codes = bench.codes()
    bench.daemon.stop()
    bench.boards["rear"].reset()
    bench.daemon.start()
    assert bench.codes() == codes
    write_profile(lab.folder, array__failed_elements=[1])
    assert bench.client.reload()["beam"] == name and bench.codes()[0][0] == 63


def test_a_sequence_runs_its_passes_and_ends_on_its_last_beam(lab, bench):
    listener = lab.listen(bench)
    bench.client.sequence([("left", 0.4), ("right", 0.5)], repeat=2)
    until(lambda: bench.client.status()["sequence"] is None)
    until(lambda: listener.last("/state")["beam"] and not listener.last("/state")["sequence"])
    states = [state for state in listener.bodies("/state") if state["sequence"]]
    steps = [(state["sequence"]["pass"], state["beam"]) for state in states]
    every = [(1, "left"), (1, "right"), (2, "left"), (2, "right")]
    # A machine that stands still for a whole dwell skips that step, and the state says so.
    assert steps == [step for step in every if step in steps] and steps[-1] == every[-1]
    assert len(steps) + states[-1]["sequence"]["skipped"] == 4 and bench.figures("right").met


@pytest.mark.parametrize("stop", ["select", "safe", "fault"])
def test_any_other_switch_stops_a_sequence(bench, stop):
    quick_sequence(bench.client, "left", "right", repeat=True)
    until(lambda: bench.client.status()["sequence"]["pass"] > 2)
    if stop == "fault":
        bench.boards["rear"].unplug()
        until(lambda: bench.codes()[0] == SAFE)
    else:
        bench.client.select("left") if stop == "select" else bench.client.safe()
    codes = bench.codes()
    for _ in range(10):
        time.sleep(0.03)
        assert bench.codes() == codes
    assert bench.client.status()["sequence"] is None


def test_steps_are_timed_from_the_start_and_missed_ones_are_skipped():
    scan = RunningSequence([("a", 1.0), ("b", 2.0)], passes=1000, start=100.0)
    for _ in range(1000):
        assert scan.advance(scan.due + 0.4)
    assert (scan.beam, scan.due) == ("a", 100 + 500 * 3 + 1)
    assert scan.advance(1e9) and scan.beam == "b" and scan.progress()["skipped"] == 998
    assert not scan.advance(1e9)


def test_a_timed_switch_waits_without_holding_up_others(lab, bench):
    listener, at = lab.listen(bench), time.time() + 2
    listener.send("select", {"beam": "right", "at": at, "id": "timed"})
    assert listener.ask("select", "left")["beam"] == "left"
    assert listener.reply("select", "timed")["late_ms"] >= 0
    assert time.time() >= at and bench.figures("right").met


def test_the_old_codebook_serves_during_a_reload(lab, bench):
    listener = lab.listen(bench)
    write_profile(lab.folder, beams__ahead=PENCIL, array__failed_elements=[8])
    listener.send("reload", {"id": 1})
    assert listener.ask("select", "left")["ok"] and not listener.bodies("response/reload")
    assert bench.codes()[0][7] != 63
    assert listener.reply("reload", 1)["beam"] == "left" and bench.codes()[0][7] == 63
    assert "ahead" in listener.last("/info")["beams"]


def test_a_bad_profile_changes_nothing_and_sighup_reloads(lab, bench):
    bench.client.select("left")
    write_profile(lab.folder, attenuator__bitz=6)
    with pytest.raises(beamctl.RefusedError, match="bitz"):
        bench.client.reload()
    assert bench.figures("left").met
    write_profile(lab.folder, beams__left=None)
    bench.daemon.process.send_signal(signal.SIGHUP)
    until(lambda: bench.client.status()["condition"] == "safe", 60)
    assert list(bench.client.info()["beams"]) == ["right"]
