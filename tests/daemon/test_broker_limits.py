"""Promise 15: the broker's limits are kept, and what it rejects costs nothing else. And twins."""

import subprocess
import threading
import time
from collections import defaultdict
from itertools import accumulate

import pytest

import beamctl
from tests.relay import PUBACK, PUBLISH, Relay
from tests.rigs import is_safe, write_station
from tests.tools import command, until


@pytest.mark.parametrize(
    ("setting", "protocol"),
    [("max_packet_size", "3.1.1"), ("max_packet_size", "5"), ("message_size_limit", "3.1.1")],
)
def test_15_a_reply_that_is_too_large_is_refused_and_no_connection_ends(
    lab, bench, setting, protocol
):
    lab.own_broker(bench, f"{setting} 2500", protocol=protocol)
    listener = lab.listen(bench)
    assert listener.ask("select", "left")["ok"]
    for _ in range(3):
        listener.send("pattern", {"id": 1})
        assert listener.ask("safe", {})["ok"]
    assert listener.reply("pattern", 1)["error"]["code"] == "too_large" and is_safe(bench)
    assert listener.bodies("lab1/status") == [{"online": True}]


def test_15_a_state_that_is_too_large_is_shortened_and_never_stale(lab, bench):
    lab.own_broker(bench, "max_packet_size 450", protocol="5")
    listener = lab.listen(bench)
    assert listener.ask("steer", {"azimuth_deg": 4})["ok"]
    state, info = listener.last("/state"), listener.last("/info")
    assert state["shortened"] and state["beam"] == "left@4,0" and "left" in info["beams"]


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
@pytest.mark.parametrize("setting", ["max_qos 0", "retain_available false"])
def test_15_a_broker_without_qos_1_or_retained_messages_is_served(lab, bench, setting, protocol):
    lab.own_broker(bench, setting, protocol=protocol)
    with beamctl.Client.from_station(bench.station) as client:
        assert client.select("left")["verified"] and client.safe()["verified"]
    assert "Lost the broker" not in bench.daemon.log


def test_15_no_more_messages_are_in_flight_than_the_broker_takes(lab, bench):
    # The limit is each connection's own, and the daemon opens others to ask and to try sizes.
    changes = defaultdict(list)

    def count(packet, to_broker):
        kind = packet[0] >> 4
        if kind == PUBACK and not to_broker:
            # Late, so that the daemon does reach the limit.
            time.sleep(0.01)
        change = (kind == PUBLISH and bool(packet[0] & 6)) if to_broker else -(kind == PUBACK)
        changes[threading.current_thread().name].append(change)
        return True

    lab.own_broker(bench, "max_inflight_messages 2")
    relay = lab.enter_context(Relay(bench.port, count))
    lab.restart(bench, mqtt={"protocol": "5", "port": relay.port})
    listener = lab.listen(bench)
    for number in range(40):
        listener.send("select", {"beam": "left", "at": time.time() + 60, "id": number})
    assert listener.ask("safe", {})["ok"]
    until(lambda: len(listener.bodies("response/select")) == 40)
    assert max(max(accumulate(each, initial=0)) for each in list(changes.values())) == 2


def test_15_a_topic_on_which_the_broker_hangs_up_costs_that_topic_alone(lab, bench):
    def strict(packet, to_broker):
        if to_broker and packet[0] >> 4 == PUBLISH and b"/config" in packet[:80]:
            raise OSError
        return True

    relay = lab.enter_context(Relay(bench.port, strict))
    lab.restart(bench, mqtt={"port": relay.port, "home_assistant": True})
    until(lambda: "closes the connection at each message" in bench.daemon.log)
    assert bench.client.safe() and bench.client.select("left")["verified"]


def test_9_a_twin_that_had_no_network_at_its_start_gives_way(lab, bench, tmp_path_factory):
    relay, folder = (
        lab.enter_context(Relay(bench.port, is_open=False)),
        tmp_path_factory.mktemp("twin"),
    )
    codebook = str(next(bench.folder.glob("codebook-*.json")))
    station = write_station(folder, mqtt={"port": relay.port}, codebook=codebook)
    listener = lab.listen(bench)
    with subprocess.Popen(command("serve", station), stderr=subprocess.PIPE, text=True) as twin:
        lab.callback(twin.kill)
        next(line for line in twin.stderr if "serving without a broker" in line)
        relay.is_open = True
        assert "already running" in twin.stderr.read()
    assert twin.returncode == 1 and bench.client.select("left")["verified"]
    assert listener.bodies("lab1/status") == [{"online": True}]
