"""A hold keeps the array safe from every script, until someone releases it."""

import asyncio
import signal

import pytest

import beamctl
from tests.rigs import is_safe, quick_sequence
from tests.tools import run


def assert_held(bench):
    client = bench.client
    for switch in (
        lambda: client.select("left"),
        lambda: client.steer(3),
        lambda: client.codes(element=1),
        lambda: client.sequence([("left", 1)]),
    ):
        with pytest.raises(beamctl.RefusedError) as refusal:
            switch()
        assert refusal.value.code == "held"
    assert client.status()["held"] and is_safe(bench)


@pytest.mark.parametrize("start", ["last", "safe", "left"])
def test_a_hold_outlasts_safe_a_reload_and_a_crash_and_ends_only_with_release(lab, start):
    bench = lab.start(start=start)
    quick_sequence(bench.client, "left", "right", repeat=True)
    assert bench.client.safe(hold=True)["held"] and bench.client.safe()["held"]
    bench.client.reload()
    assert_held(bench)
    lab.restart(bench, kill=True)
    assert_held(bench)
    assert bench.client.release() == {"released": True}
    lab.restart(bench, kill=True)
    assert is_safe(bench) and not bench.client.status()["held"]
    bench.client.select("right")
    assert bench.client.release() == {"released": False} and bench.figures("right").met


@pytest.mark.parametrize("way", ["by the broker", "direct", "direct, with no daemon"])
def test_the_commands_hold_and_release(lab, bench, way):
    where, direct = ("--station", bench.station), ["--direct"] * way.startswith("direct")
    bench.client.select("left")
    for hold in (["--hold"], []):
        if "no daemon" in way:
            bench.daemon.stop(signal.SIGKILL)
        assert "beamctl release" in run("safe", *hold, *direct, *where).stdout
    if "no daemon" in way:
        bench.daemon.start()
    assert_held(bench)
    assert "held" in run("status", *where).stdout
    assert "Released" in run("release", *where).stdout
    assert run("sequence", "left:60", "right:60", *where).returncode == 0
    assert "Stopped on left" in run("stop", *where).stdout
    assert bench.client.status()["sequence"] is None


def test_a_hold_counts_unless_it_plainly_says_no(lab, bench):
    listener = lab.listen(bench)
    for body, holds in (
        ({"hold": False}, False),
        ({"hold": "False"}, False),
        ({"hold": None}, False),
        ({"Hold": "yes", "deadline": 0, "unknown": 1}, True),
        ({"hold": 1}, True),
    ):
        assert listener.ask("safe", body).get("held", False) == holds
        listener.ask("release", "")


def test_a_retained_release_is_not_obeyed(lab, bench):
    bench.client.safe(hold=True)
    bench.daemon.stop()
    lab.listen(bench).send("release", "{}", retain=True)
    bench.daemon.start()
    assert_held(bench)


async def test_a_switch_may_follow_a_release_at_once(bench):
    async with beamctl.AsyncClient.from_station(bench.station) as client:
        await client.safe(hold=True)
        await asyncio.gather(client.release(), client.select("left"))
    assert bench.figures("left").met


def test_a_calibration_does_not_radiate_from_a_held_array(lab):
    bench = lab.start(instrument={"driver": "nanovna", "simulated": True, "distance_m": 5})
    bench.client.safe(hold=True)
    bench.daemon.stop()
    done = run("calibrate", bench.station, "-o", lab.folder / "cal.json")
    assert done.returncode == 1 and "held safe" in done.stderr
    bench.daemon.start()
    assert_held(bench)
