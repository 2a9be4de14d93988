"""Small profiles and stations, and a listener that uses none of beamctl's MQTT code."""

import copy
import json
import signal
import subprocess
import threading
from contextlib import ExitStack

import paho.mqtt.client as paho
import tomli_w

import beamctl
from beamctl.sim.broker import LocalBroker, free_port
from tests.tools import command, tool, until

PENCIL = {"kind": "pencil", "sidelobes_from_deg": 24, "sidelobe_db": -20, "max_loss_db": 6}
LINE = {
    "format": 1,
    "name": "line",
    "array": {
        "frequency_hz": 3e9,
        "geometry": {"kind": "linear", "columns": 8, "pitch_wl": 0.5},
        "element": {"kind": "isotropic"},
    },
    "attenuator": {"bits": 6, "step_db": 0.5},
    "phase_shifter": {"bits": 6, "direction": "delay"},
    "beams": {
        "left": PENCIL | {"azimuth_deg": -20},
        "right": PENCIL | {"azimuth_deg": 15, "sidelobes_from_deg": 21},
    },
}
# Changes to LINE that lay its elements flat, as a model that faces +z has them.
_FLAT = [[x / 2, y / 2, 0.0] for x in range(2) for y in range(4)]
DOUBTFUL = {"array__geometry": {"kind": "custom", "positions_wl": _FLAT}}
FRONT = {"name": "front", "attenuators": [3, 1, 8, 6], "phase_shifters": [2, 7, 1, 4, 5]}
REAR = {"name": "rear", "attenuators": [7, 2, 5, 4], "phase_shifters": [8, 3, 6]}
EVERY = list(range(1, 9))
SAFE = [63] * 8
STEP_ATTENUATORS = {"name": "steps", "driver": "minicircuits", "attenuators": EVERY}
SHIFTERS = {"name": "shifters", "phase_shifters": EVERY[::-1]}


def intercept(board, handler):
    """From now on `handler(line, answer)` replies, where `answer` is how the board would."""
    answer = board.answer
    board.answer = lambda line: handler(line, answer)


def patient():
    """Boards whose late replies are no fault, however busy the machine is."""
    return [board | {"timeout_s": 5} for board in (FRONT, REAR)]


def is_safe(bench):
    return bench.codes()[0] == SAFE


def quick_sequence(client, *beams, dwell_s=0.05, **options):
    """The daemon times its boards, and on a busy machine finds that they need a longer dwell."""
    try:
        return client.sequence([(beam, dwell_s) for beam in beams], **options)
    except beamctl.RefusedError as error:
        if error.code != "too_fast" or dwell_s > 1:
            raise
    return quick_sequence(client, *beams, dwell_s=2 * dwell_s, **options)


def changed(data, changes):
    """A copy, where a key such as `array__geometry__rows` leads down. None deletes."""
    data = copy.deepcopy(data)
    for path, value in changes.items():
        *tables, key = path.split("__")
        table = data
        for name in tables:
            table = table.setdefault(name, {})
        table.pop(key) if value is None else table.update({key: value})
    return data


def write_profile(folder, **changes):
    path = folder / "profile.toml"
    path.write_text(tomli_w.dumps(changed(LINE, changes)))
    return path


def load(folder, **changes):
    return beamctl.load_profile(write_profile(folder, **changes))


def any_codes(profile):
    """A codebook at once, for a test in which the beams need not be good."""
    return beamctl.synthesize(profile, method="taguchi", refine=False)


def write_station(folder, boards=(FRONT, REAR), **changes):
    if not (folder / "profile.toml").exists():
        write_profile(folder)
    placed = [b if b.keys() & {"port", "visa"} else b | {"simulated": True} for b in boards]
    station = {"format": 1, "id": "lab1", "profile": "profile.toml", "state_dir": "state"}
    # Commands look for a daemon on the station's broker, and no test's may be the default one.
    station |= {"mqtt": {"port": free_port()}}
    station |= {"boards": [{"timeout_s": 0.3, "boot_s": 0} | board for board in placed]}
    path = folder / "station.toml"
    path.write_text(tomli_w.dumps(changed(station, changes)))
    return path


class Listener:
    """Hears everything on a broker, and sends raw payloads."""

    def __init__(self, port, protocol=paho.MQTTv311):
        self.heard = []
        self.client = paho.Client(paho.CallbackAPIVersion.VERSION2, protocol=protocol)
        subscribed = threading.Event()
        self.client.on_message = lambda _, __, message: self.heard.append(message)
        self.client.on_subscribe = lambda *_: subscribed.set()
        self.client.connect("127.0.0.1", port)
        self.client.subscribe("#", 1)
        self.client.loop_start()
        assert subscribed.wait(10)

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()

    def bodies(self, ending):
        return [json.loads(m.payload) for m in list(self.heard) if m.topic.endswith(ending)]

    def last(self, ending):
        return until(lambda: self.bodies(ending))[-1]

    def send(self, verb, payload, **options):
        text = payload if isinstance(payload, str | bytes) else json.dumps(payload)
        self.client.publish(f"beamctl/lab1/request/{verb}", text, 1, **options)

    def ask(self, verb, payload, **options):
        before = len(self.bodies(f"/response/{verb}"))
        self.send(verb, payload, **options)
        return until(lambda: self.bodies(f"/response/{verb}")[before:])[0]

    def reply(self, verb, id):
        return until(lambda: [b for b in self.bodies(f"/response/{verb}") if b["id"] == id])[0]


class Lab(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder = folder

    def start(self, boards=(FRONT, REAR), **changes):
        return self.enter_context(beamctl.Bench(write_station(self.folder, boards, **changes)))

    def restart(self, bench, *, shim="", kill=False, **changes):
        """`shim` is Python that runs in the daemon before anything else."""
        bench.daemon.stop(signal.SIGKILL if kill else signal.SIGTERM)
        if changes:
            bench.rewrite_station(**changes)
        (self.folder / "sitecustomize.py").write_text(shim)
        bench.daemon.start({"PYTHONPATH": str(self.folder), "FLAG": str(self.folder / "flag")})

    def raise_flag(self):
        """A shim sees it at the path in its variable FLAG."""
        (self.folder / "flag").touch()

    def own_broker(self, bench, settings, **mqtt):
        """Moves the daemon to a Mosquitto with those settings. Returns the broker."""
        tool("mosquitto")
        bench.daemon.stop()
        (folder := self.folder / "broker").mkdir()
        broker = self.enter_context(
            LocalBroker(folder, settings=f"allow_anonymous true\n{settings}")
        )
        bench.port = broker.port
        self.restart(bench, mqtt=mqtt)
        return broker

    def listen(self, bench, **options):
        listener = Listener(bench.port, **options)
        self.callback(listener.close)
        return listener

    def serve_page(self, *words):
        """Runs a command that serves the panel. Returns the process and the page's address."""
        process = subprocess.Popen(command(*words), stdout=subprocess.PIPE, text=True)
        self.enter_context(process)
        self.callback(process.terminate)
        address = next(line.split()[-1] for line in process.stdout if "The panel is at" in line)
        return process, address

    def panel(self, bench, *options):
        return self.serve_page("panel", "--station", bench.station, "--http-port", 0, *options)
