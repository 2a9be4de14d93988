import json
import signal
import socket
import subprocess
import time

import jinja2
import paho.mqtt.client as paho
import pytest
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

import beamctl
from beamctl.sim.broker import free_port
from tests.rigs import FRONT, PENCIL, REAR, write_profile
from tests.tools import tool, until


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGKILL])
def test_every_exit_publishes_offline(lab, bench, number):
    listener = lab.listen(bench)
    assert listener.last("lab1/status") == {"online": True}
    bench.daemon.stop(number)
    until(lambda: listener.last("lab1/status") == {"online": False})
    assert lab.listen(bench).last("lab1/status") == {"online": False}


def test_a_crash_publishes_offline(lab, bench):
    listener = lab.listen(bench)
    lab.restart(bench, shim="from beamctl.control.scheduler import Scheduler\ndel Scheduler.accept")
    listener.send("pattern", {})
    assert bench.daemon.process.wait(20) == 1
    until(lambda: [s["online"] for s in listener.bodies("lab1/status")][-2:] == [True, False])


def test_a_daemon_that_is_evicted_again_and_again_says_why(bench):
    for _ in range(3):
        online = bench.daemon.log.count("online at")
        rival = paho.Client(paho.CallbackAPIVersion.VERSION2, "beamctl-lab1")
        rival.connect("127.0.0.1", bench.port)
        until(lambda online=online: bench.daemon.log.count("online at") > online)
        rival.socket().close()
    assert "Does another one use the id lab1?" in bench.daemon.log
    assert bench.client.select("left")["verified"]


def test_a_broker_lost_right_after_a_reply_leaves_nothing_behind(lab, bench):
    for _ in range(3):
        assert lab.listen(bench).ask("select", "left")["ok"]
        online = bench.daemon.log.count("online at")
        bench.broker.stop(), bench.broker.start()
        until(lambda online=online: bench.daemon.log.count("online at") > online)
    assert "Traceback" not in bench.daemon.log


def test_a_hung_board_does_not_hold_up_the_connection(lab):
    bench = lab.start([FRONT, REAR | {"timeout_s": 30}])
    listener = lab.listen(bench)
    bench.boards["rear"].delay(3)
    listener.send("select", {"beam": "left", "id": 1})
    assert listener.ask("status", {})["ok"] and not listener.bodies("response/select")
    assert listener.reply("select", 1)["ok"]


def test_mqtt_5_gets_its_response_topic_and_correlation(lab, bench):
    tool("mosquitto")
    bench.daemon.stop()
    bench.rewrite_station(mqtt={"protocol": "5"})
    bench.daemon.start()
    listener = lab.listen(bench, protocol=paho.MQTTv5)
    for topic in ("beamctl/other/request/safe", "mine/replies"):
        properties = Properties(PacketTypes.PUBLISH)
        properties.ResponseTopic, properties.CorrelationData = topic, b"\x00\x07"
        listener.ask("select", "left", properties=properties)
    assert listener.last("mine/replies")["ok"] and not listener.bodies("other/request/safe")
    assert listener.heard[-1].properties.CorrelationData == b"\x00\x07"


def test_mosquitto_pub_switches_a_beam(bench):
    where = "-h", "127.0.0.1", "-p", str(bench.port), "-t", "beamctl/lab1/request/select"
    subprocess.run([tool("mosquitto_pub"), *where, "-m", "right"], check=True)
    until(lambda: bench.figures("right").met)


def test_home_assistant_is_told_only_when_asked(lab):
    name = '{{ 1 }} "quoted"'
    write_profile(lab.folder, beams={name: PENCIL})
    silent = lab.listen(lab.start())
    assert silent.ask("status", {})["ok"] and not silent.bodies("/config")
    listener = lab.listen(lab.start(mqtt={"home_assistant": True}))
    select = listener.last("homeassistant/device/beamctl_lab1/config")["components"]["beam"]
    templates = jinja2.Environment()
    templates.filters["to_json"] = json.dumps
    payload = templates.from_string(select["command_template"]).render(value=select["options"][0])
    assert listener.ask("select", payload)["beam"] == name
    shown = templates.from_string(select["value_template"])
    assert shown.render(value_json=listener.last("/state")) == name
    listener.ask("steer", {"azimuth_deg": 4})
    assert shown.render(value_json=listener.last("/state")) == "None"
    listener.client.publish("homeassistant/status", "online")
    until(lambda: len(listener.bodies("/config")) == 2)


def test_the_stream_of_states_tells_the_daemon_from_the_broker(bench):
    states = bench.client.states()
    bench.client.select("left")
    assert next(states)["beam"] == "left"
    bench.daemon.stop()
    assert next(states) == {"connected": True, "online": False}
    with pytest.raises(beamctl.OfflineError):
        bench.client.status()
    bench.broker.stop()
    assert next(states) == {"connected": False, "online": False}


async def test_the_asyncio_client_has_typed_errors(bench):
    async with beamctl.AsyncClient.from_station(bench.station) as client:
        assert (await client.select("right", at=time.time()))["beam"] == "right"
        with pytest.raises(beamctl.RefusedError) as refusal:
            await client.steer(float("nan"))
    assert refusal.value.code == "malformed" and bench.figures("right").met
    with pytest.raises(beamctl.BrokerError):
        async with beamctl.AsyncClient("lab1", port=free_port()):
            pass


def test_systemd_hears_of_a_first_synthesis_and_of_a_stuck_controller(lab):
    bench = lab.start([FRONT, REAR | {"timeout_s": 30}])
    bench.daemon.stop()
    next(bench.folder.glob("codebook-*.json")).unlink()
    systemd = lab.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    systemd.bind(str(bench.folder / "notify"))
    systemd.settimeout(10)
    bench.daemon.start({"NOTIFY_SOCKET": systemd.getsockname(), "WATCHDOG_USEC": "2000000"})
    heard = b""
    while b"WATCHDOG=1" not in heard:
        heard += systemd.recv(4096)
    assert heard.index(b"EXTEND_TIMEOUT_USEC=") < heard.index(b"READY=1")
    bench.boards["rear"].delay(7)
    systemd.settimeout(2)
    with pytest.raises(TimeoutError):
        for _ in range(20):
            systemd.recv(4096)
    systemd.settimeout(20)
    assert b"WATCHDOG=1" in systemd.recv(4096)
