"""What happened last night?"""

import contextlib
import json
import time

import pytest

import beamctl
from beamctl.control.actions import NoteSwitch
from beamctl.control.beams import ServedBeam
from beamctl.daemon.history import History
from beamctl.daemon.shortening import with_fewer_events
from beamctl.protocol.message import Message
from beamctl_drivers.boards.board import Codes
from tests.tools import until


def told(history):
    return [(e["kind"], e.get("cause"), e["text"]) for e in history["events"]]


def test_switches_refusals_and_faults_are_told_in_order_and_outlast_a_crash(lab, bench):
    client, began = bench.client, time.time()
    client.select("left")
    lab.listen(bench).ask("select", "{")
    bench.boards["rear"].unplug()
    with pytest.raises(beamctl.RefusedError):
        client.select("right")
    bench.boards["rear"].plug()
    until(lambda: client.status()["beam"] == "left")
    client.safe()
    history = client.history()
    events = [e for e in history["events"] if e["kind"] != "notice" and e["time"] >= began - 1e-3]
    assert [(e["kind"], e.get("cause"), e.get("code") or e.get("beam")) for e in events] == [
        ("switch", "select", "left"),
        ("refusal", "select", "malformed"),
        ("fault", None, None),
        ("refusal", "select", "board"),
        ("switch", "recovery", "left"),
        ("safe", "request", None),
    ]
    assert 'board "rear"' in events[2]["text"] and events[-1]["time"] <= time.time() + 1e-3
    assert history["counters"].items() >= {"switches": 2, "refusals": 2, "faults": 1}.items()
    file = bench.folder / "lab1.history.json"
    until(lambda: file.exists() and '"fault"' in file.read_text())
    lab.restart(bench, kill=True)
    until(lambda: events[2] in client.history()["events"])
    assert client.history()["counters"]["faults"] == 0


def test_a_flood_stays_bounded_and_pushes_no_fault_out(tmp_path):
    beam = ServedBeam("left", Codes((), ()), True)
    with History(path := tmp_path / "history.json") as history:
        history.note("fault", "the one fault")
        for number in range(5000):
            history.note_switch(NoteSwitch(beam, "select"))
            history.note_switch(NoteSwitch(beam, "step"))
            history.note_refusal("select", "unknown_beam", f"{number}" + "x" * 4000)
        for _ in range(1000):
            history.note_refusal("select", "busy", "again")
        report = history.report()
    assert report["counters"] == {"switches": 10_000, "safes": 0, "refusals": 6000, "faults": 1}
    assert ("fault", None, "the one fault") in told(report) and len(report["events"]) <= 500
    assert report["events"][-1]["count"] == 1000
    until(path.exists)
    assert path.stat().st_size < 100_000
    short = with_fewer_events(Message.of("topic", report)).body()
    assert short["shortened"] and short["events"] == report["events"][-len(short["events"]) :]


@pytest.mark.parametrize("damage", ["", "{", '{"format": 1, "events": [3]}'])
def test_a_damaged_file_costs_only_the_old_events(tmp_path, damage):
    (path := tmp_path / "history.json").write_text(damage)
    with History(path) as history:
        history.note("fault", "new")

    def kinds():
        with contextlib.suppress(ValueError, TypeError):
            return [event["kind"] for event in json.loads(path.read_text())["events"]]

    assert until(kinds) == ["notice", "fault", "notice"]
