"""Promise 18: a connection that has gone silent is replaced, and a deaf daemon is offline."""

import signal
import socket
import threading
import time
import tomllib

import pytest
import tomli_w

import beamctl
from tests.relay import PUBLISH, ForgetfulByteRelay, ForgetfulRelay, Relay
from tests.rigs import EVERY, SHIFTERS, STEP_ATTENUATORS, is_safe
from tests.tools import freeze, until

SOCKET = {"port": "socket://127.0.0.1:0"}


def with_rules(lab, bench, rules, **changes):
    """Returns a function that puts other rules for the daemon's user in force."""
    path = lab.folder / "rules"
    path.write_text(f"topic readwrite #\nuser array\n{rules}\n")
    broker = lab.own_broker(bench, f"acl_file {path}", username="array", **changes)

    def change(rules):
        path.write_text(f"topic readwrite #\nuser array\n{rules}\n")
        broker._process.send_signal(signal.SIGHUP)

    return change


def test_a_clients_safe_opens_a_new_connection(lab, bench):
    relay = lab.enter_context(ForgetfulRelay(bench.port))
    with beamctl.Client("lab1", "127.0.0.1", relay.port, timeout_s=8) as client:
        client.select("left")
        relay.forget()
        assert client.safe()["verified"] and is_safe(bench)


def test_the_daemon_opens_a_new_connection_long_before_its_keepalive_would(lab, bench):
    relay = lab.enter_context(ForgetfulRelay(bench.port))
    lab.restart(bench, mqtt={"port": relay.port})
    bench.client.select("left")
    relay.forget()
    assert bench.client.safe()["verified"] and is_safe(bench)
    until(lambda: "no request reaches this daemon" in bench.daemon.log)


def test_a_daemon_that_the_rules_make_deaf_counts_as_offline_until_it_hears_again(lab, bench):
    change = with_rules(lab, bench, "topic readwrite beamctl/#")
    lab.restart(bench, mqtt={"username": "array"}, safe_after_offline_s=3)
    listener = lab.listen(bench)
    assert listener.ask("select", "left")["ok"]
    change("topic write beamctl/#")
    until(lambda: is_safe(bench))
    statuses = listener.bodies("lab1/status")
    assert statuses[-2:] == [{"online": True}, {"online": False}]
    change("topic readwrite beamctl/#")
    until(lambda: listener.last("lab1/status") == {"online": True})
    assert listener.ask("select", "left")["ok"]


def test_a_daemon_that_may_hear_requests_but_send_none_warns_and_serves(lab, bench):
    rights = [f"topic write beamctl/lab1/{topic}" for topic in ("state", "status", "response/#")]
    with_rules(lab, bench, "\n".join(["topic read beamctl/#", *rights]))
    until(lambda: "may hear none" in bench.daemon.log)
    with beamctl.Client("lab1", "127.0.0.1", bench.port) as client:
        freeze(bench.daemon.process)
        threading.Timer(1, bench.daemon.process.send_signal, [signal.SIGCONT]).start()
        assert client.select("left")["verified"]
    assert "Lost the broker" not in bench.daemon.log


def test_on_mqtt_5_the_brokers_refusal_is_told_at_once(lab, bench):
    rules = "topic read beamctl/#\ntopic write beamctl/+/request/ping\ntopic write beamctl/+/status"
    with_rules(lab, bench, rules, protocol="5")
    until(lambda: "refuses this daemon's messages on 'beamctl/lab1/state'" in bench.daemon.log)
    login = {"username": "array", "protocol": "5", "timeout_s": 60}
    with beamctl.Client("lab1", "127.0.0.1", bench.port, **login) as client:
        for request in (client.safe, client.status):
            with pytest.raises(beamctl.BrokerError, match=r"request/s.*Not authorized"):
                request()


def test_a_client_keeps_to_the_keepalive_that_the_broker_asks_for(lab):
    """No Mosquitto asks for under 10 s, so this stands in for a broker."""
    server, asked = lab.enter_context(socket.create_server(("127.0.0.1", 0))), []

    def accept():
        for _ in range(2):
            with server.accept()[0] as peer:
                connect = peer.recv(4096)
                asked.append(int.from_bytes(connect[10:12], "big"))
                # CONNACK, with the property Server Keep Alive of 2 s.
                peer.sendall(bytes([0x20, 6, 0, 0, 3, 0x13, 0, 2]))
                peer.recv(4096)

    threading.Thread(target=accept, daemon=True).start()
    client = beamctl.Client("lab1", "127.0.0.1", server.getsockname()[1], protocol="5")
    with pytest.raises(beamctl.BrokerError), client:
        pass
    assert asked == [10, 2]


def test_one_connection_closed_by_a_proxy_does_not_end_retained_messages(lab, bench):
    hiccups = []

    def closes_once(packet, to_broker):
        if b"beamctl-lab1" in packet and packet[0] >> 4 != PUBLISH and not hiccups:
            hiccups.append(packet)
            raise OSError
        return True

    lab.restart(bench, mqtt={"port": lab.enter_context(Relay(bench.port, closes_once)).port})
    bench.client.select("right")
    assert hiccups and lab.listen(bench).last("lab1/state")["beam"] == "right"


MUTE = 'format = 1\n[[set]]\nsend = "ATT {channel} {attenuator}"\n'


@pytest.mark.parametrize("driver", ["beamctl", "minicircuits", "mute.toml"])
def test_a_board_whose_connection_is_forgotten_gets_its_codes_over_a_new_one(lab, driver):
    (lab.folder / "mute.toml").write_text(MUTE)
    bench = lab.start([STEP_ATTENUATORS | SOCKET | {"driver": driver}, SHIFTERS])
    station = tomllib.loads(bench.station.read_text())
    board = station["boards"][0]
    relay = lab.enter_context(ForgetfulByteRelay(int(board["port"].rpartition(":")[2])))
    board["port"] = f"socket://127.0.0.1:{relay.port}"
    bench.station.write_text(tomli_w.dumps(station))
    lab.restart(bench)
    bench.client.codes([9] * len(EVERY), EVERY)
    until(lambda: bench.codes()[0] == [9] * 8)
    if driver != "mute.toml":
        relay.forget()
        assert bench.client.select("left")["verified"] and bench.figures("left").met
    relay.forget()
    bench.client.safe()
    until(lambda: is_safe(bench), 1)
    time.sleep(1.5)
    assert bench.client.history()["counters"]["faults"] == 0
