"""The real controller in a simulated world, where everything fails in an order that a seed gives.

python -m tests.control.simulation SEED    replays one run, and prints its events and actions.
"""

import heapq
import random
import sys
from collections import Counter, defaultdict
from dataclasses import replace
from itertools import count

from beamctl.control import actions as act
from beamctl.control import events
from beamctl.control.beams import Aim, ServedBeam, ServedBeams, Steered
from beamctl.control.controller import Controller
from beamctl.control.setup import BoardSetup, Setup
from beamctl.protocol import requests
from beamctl.protocol.replies import Refusal
from beamctl_drivers.boards.board import Codes
from tests.control.hardware import TOP, Device, Disk, Port
from tests.control.promises import Promises, promise, raw_name, steered_name

NAMES = "a", "b", "c", "d"
PHASE_BITS = 20
ELEMENTS, LONGEST_JOB_S, SETTLE_S = 4, 3.0, 40.0
# What can happen next, each with its weight. A run leaves a random third of them out.
WEIGHTS = {
    "select": 200,
    "timed": 10,
    "steer": 10,
    "sequence": 4,
    "stop_sequence": 3,
    "codes": 10,
    "element": 6,
    "bad_codes": 2,
    "repeat": 6,
    "status": 4,
    "pattern": 2,
    "reload": 3,
    "safe": 20,
    "burst": 0.5,
    "lose_replies": 8,
    "reset": 3,
    "unplug": 2,
    "cut_after_a_write": 2,
    "break_channel": 1,
    "swap": 1,
    "hang": 0.3,
    "spoil_disk": 2,
    "lose_broker": 1,
    "step_clock": 2,
    "stop": 2,
    "crash": 4,
    "settle": 1,
}


def random_setup(rng):
    def board(name, attenuators, shifters, *, latches=False, reads_back=True):
        return BoardSetup(
            name=name,
            address=name,
            attenuators=attenuators,
            phase_shifters=shifters,
            highest_code=TOP,
            safe_code=TOP,
            latches=latches,
            reads_back=reads_back,
            has_serial=False,
            longest_job_s=LONGEST_JOB_S,
        )

    every, latches = (1, 2, 3, 4), rng.random() < 0.5
    boards = rng.choice(
        [
            [board("only", every, every, latches=latches)],
            [
                board(n, share, share, latches=latches)
                for n, share in (("x", (1, 3)), ("y", (4, 2)))
            ],
            [board("levels", every, ()), board("phases", (), every, reads_back=latches)],
            [
                board("levels", every, (), reads_back=False),
                board("phases", (), every, latches=True),
            ],
        ]
    )
    lacking = rng.choice([None, None, None, "attenuators", "attenuators", "phase_shifters"])
    if lacking:
        boards = [replace(board, **{lacking: ()}) for board in boards]
        boards = [board for board in boards if board.attenuators or board.phase_shifters]
    return Setup(
        boards=tuple(boards),
        elements=ELEMENTS,
        attenuator_bits=TOP.bit_length() * (lacking != "attenuators"),
        phase_bits=PHASE_BITS * (lacking != "phase_shifters"),
        identity_file="boards.json",
        start=rng.choice(["last"] * 4 + ["safe", "a"]),
        restores=rng.random() < 0.75,
        safe_on_exit=rng.random() < 0.2,
        safe_after_offline_s=rng.choice([None, None, 1.0]),
    )


class World:
    def __init__(self, seed, trace=None):
        self.rng, self.trace, self.counts = random.Random(seed), trace, Counter()
        self.setup, self.disk = random_setup(self.rng), Disk()
        self.now, self.clock_offset = 100.0, 1e6
        self.agenda, self.order, self.tickets = [], count(), count(1)
        self.promises = Promises(self)
        self.ports = [
            Port(board, Device(f"SN-{board.name}", board), self.rng, self.promises)
            for board in self.setup.boards
        ]
        self.devices = [port.device for port in self.ports]
        self.versions, self.edition = defaultdict(list), 0
        self.safe_patterns = [self.setup.first_safe_phases]
        self.beams = self._edit_profile()
        self.is_disturbed, self.disturbed_at, self.hung_at = False, 0.0, 0.0
        self.swapped_at = 0.0
        self.unsound_until = dict.fromkeys([*self.devices, "disk", "broker"], 0.0)
        self.unreachable_until, self.was_bad = dict.fromkeys(self.devices, 0.0), defaultdict(set)
        self.controller, self.served, self.life, self.sent = None, None, 0, []
        self._start()

    def run(self, steps):
        rng = self.rng
        kinds = [kind for kind in WEIGHTS if kind == "select" or rng.random() > 1 / 3]
        pace_s = rng.choice([0.01, 0.05, 0.3])
        for kind in rng.choices(kinds, [WEIGHTS[kind] for kind in kinds], k=steps):
            self._pass(rng.expovariate(1 / pace_s))
            self.counts[kind] += 1
            self._say(kind)
            getattr(self, kind)()
        self.settle()
        return self.counts

    # What the promises ask.

    @property
    def disk_sound_s(self):
        return self.now - self.unsound_until["disk"]

    @property
    def alive_s(self):
        return self.now - self.started_at if self.controller else 0.0

    def sound_s(self, port):
        return self.now - self.unsound_until[port.device]

    def reachable_s(self, port):
        return self.now - self.unreachable_until[port.device]

    def codes_of(self, name):
        return self.versions[name]

    def is_misplaced(self, port):
        return port.device.setup is not port.setup

    def hold(self, codes, *, phases_only=False):
        return all(
            device.codes[phases_only:] == device.setup.share(codes)[phases_only:]
            for device in self.devices
        )

    # Requests.

    def select(self):
        late = {"deadline": self._unix() + self.rng.random()} if self.rng.random() < 0.1 else {}
        self._request(requests.Select(beam=self.rng.choice(NAMES), **late))

    def timed(self):
        at = self._unix() + self.rng.choice([-1, 0.01, 0.5, 4]) * self.rng.random()
        self._request(requests.Select(beam=self.rng.choice(NAMES), at=at))

    def steer(self):
        self._request(
            requests.Steer(like=self.rng.choice(NAMES), azimuth_deg=self.rng.randrange(9))
        )

    def sequence(self):
        steps, passes = self.rng.sample(NAMES, 2), self.rng.choice([1, 5, 30])
        self._request(requests.Sequence(steps=steps, dwell_s=0.25, repeat=passes))

    def stop_sequence(self):
        self._request(requests.StopSequence())

    def codes(self):
        codes = self._random_codes()
        request = requests.SetCodes(attenuator_codes=[*codes[0]], phase_codes=[*codes[1]])
        self.versions[raw_name(request)] = [codes]
        self._request(request)

    def element(self):
        request = requests.SetCodes(element=self.rng.randint(1, ELEMENTS))
        if self.setup.attenuator_bits:
            levels = tuple(TOP * (n != request.element) for n in range(1, ELEMENTS + 1))
            phases = (0,) * ELEMENTS if self.setup.phase_bits else ()
            self.versions[raw_name(request)] = [Codes(levels, phases)]
        self._request(request)

    def bad_codes(self):
        """They have no version, so no write can be of them."""
        lists = [[*part] for part in self._random_codes()]
        spoilt = self.rng.choice(lists)
        spoilt[-1:] = self.rng.choice([[-1], [1 << PHASE_BITS], [0, 0]])
        self._request(requests.SetCodes(attenuator_codes=lists[0], phase_codes=lists[1]))

    def repeat(self):
        if self.sent:
            self._request(*self.rng.choice(self.sent[-20:]))

    def status(self):
        self._request(requests.Status())

    def pattern(self):
        self._request(requests.Pattern(), None)

    def reload(self):
        self.beams = self._edit_profile() if self.rng.random() < 0.7 else self.beams
        self.promises.is_certain = False
        self._request(requests.Reload())

    def safe(self):
        self._request(requests.Safe(), None)

    def burst(self):
        for _ in range(70):
            self.rng.choice([self.select, self.steer])()

    # Faults.

    def lose_replies(self):
        device, lost = self.rng.choice(self.devices), self.rng.choice([1, 1, 2, 3, 1000])
        device.lost_replies = lost
        self._spoil(device, self.rng.uniform(0.3, 3), in_reach=True)

    def reset(self):
        self.rng.choice(self.devices).power_up()
        self.is_disturbed, self.disturbed_at = True, self.now

    def unplug(self, device=None, seconds=None, *, keeps_power=False):
        device = device or self.rng.choice(self.devices)
        device.plugged, device.session = False, device.session + 1
        if not keeps_power and self.rng.random() < 0.5:
            device.power_up()
        self.is_disturbed, self.disturbed_at = True, self.now
        self._spoil(device, seconds or self.rng.uniform(0.01, 3))

    def cut_after_a_write(self):
        """The codes land, the switch fails, and the daemon is gone before the board is back."""
        device = self.rng.choice(self.devices)

        def cut():
            self.unplug(device, 0.4, keeps_power=True)
            self._later(0.35, self.rng.choice([self.crash, self.stop, self.status]))

        device.when_opened = cut

    def break_channel(self):
        device = self.rng.choice(self.devices)
        if device.attenuators and not device.setup.latches and device.setup.reads_back:
            device.bad_channel = self.rng.randrange(len(device.attenuators))
            self.was_bad[device].add(device.bad_channel)
            self._spoil(device, self.rng.uniform(0.3, 3), in_reach=True)

    def swap(self):
        if self.ports[0].setup.name == "x" and self.disk.identities:
            # A port that hangs keeps whichever device it gets out of reach.
            for device in self.devices:
                self.unplug(device, max(self.hung_at - self.now, 0.2))
            first, second = self.ports
            first.device, second.device = second.device, first.device
            self.swapped_at = self.now

    def hang(self):
        device = self.rng.choice(self.devices)
        device.hangs_s, self.hung_at = self.rng.uniform(1, 6), self.now + 8
        self._spoil(device, 8)

    def spoil_disk(self):
        self.disk.condition = self.rng.choice(["full", "read-only", "stuck"])
        self._spoil("disk", self.rng.uniform(0.1, 6))

    def lose_broker(self):
        if self.now >= self.unsound_until["broker"]:
            self._spoil("broker", self.rng.uniform(0.1, 3))
            self._lose_broker()

    def step_clock(self):
        self.clock_offset += self.rng.choice([-1, 1]) * self.rng.choice([30, 3600])
        self.promises.clock_stepped()

    def stop(self):
        self._dispatch(events.Stop())

    def crash(self):
        if self.controller is not None:
            self._end()

    def settle(self):
        for device in self.devices:
            device.when_opened = None
        if self.is_misplaced(self.ports[0]):
            self.swap()
        self._pass(SETTLE_S)
        self.promises.settled()
        self.was_bad.clear()
        if self.setup.start == "last" and not self.setup.safe_on_exit and self.rng.random() < 0.5:
            self._restart_at_rest()

    def _restart_at_rest(self):
        state, before = self.promises.state, [device.codes for device in self.devices]
        name = self.promises.name_in(state)
        is_current = self.served is self.beams or (name is None and self.setup.attenuator_bits > 0)
        # Safe leaves the phases as they are only while it has attenuators.
        kept = 1 if name is None and self.setup.attenuator_bits else 2
        is_current &= self.disk.safe_phases == self.beams.safe_phases
        if is_current and not state["sequence"] and not self.is_disturbed:
            self.rng.choice([self.stop, self.crash])()
            for _ in range(400):
                self._pass(0.01)
                for device, codes in zip(self.devices, before, strict=True):
                    promise(8, device.codes[:kept] == codes[:kept], "a restart disturbs the boards")
            is_kept = self.promises.name_in(self.promises.state) == name
            promise(12, is_kept, "a restart forgets the beam")

    # The machine that the controller runs on.

    def _spoil(self, thing, seconds, *, in_reach=False):
        until = self.unsound_until[thing] = max(self.unsound_until[thing], self.now + seconds)
        if isinstance(thing, Device) and (not in_reach or not thing.plugged):
            self.unreachable_until[thing] = until
        self._later(until - self.now + 1e-6, lambda: self._mend(thing), for_life=False)

    def _mend(self, thing):
        if self.now < self.unsound_until[thing]:
            return
        if thing == "disk":
            self.disk.condition = "sound"
        elif thing == "broker":
            self._connect()
        else:
            if not thing.plugged:
                self.unreachable_until[thing] = self.now
            thing.plugged, thing.lost_replies, thing.bad_channel, thing.hangs_s = True, 0, None, 0.0

    def _start(self):
        self.life, self.started_at, self.leaving = self.life + 1, self.now, False
        self.controller, self.cancelled = Controller(self.setup, self._clocks()), set()
        for port in self.ports:
            port.link = None
        self.promises.restarted()
        self.connected, self.served = False, None
        self._dispatch(events.Start())
        self._lose_broker()
        self._later(0.02, lambda: self._dispatch(events.BoardsReleased()))
        self._later(0.03, self._connect)

    def _connect(self):
        if self.controller and not self.connected and self.now >= self.unsound_until["broker"]:
            self.connected, self.outage = True, None
            self._dispatch(events.BrokerConnected())

    def _lose_broker(self):
        if self.connected or self.now == self.started_at:
            self.connected, self.outage = False, (outage := object())
            self._dispatch(events.BrokerLost())
            if (limit_s := self.setup.safe_after_offline_s) is not None:
                self._later(limit_s - 1e-9, lambda: self._offline_too_long(outage))

    def _offline_too_long(self, outage):
        if self.outage is outage:
            self.now += 2e-9
            self.promises.safe_received()
            self._dispatch(events.Tick(), with_safe=True)

    def _end(self):
        self.promises.after_event()
        self.controller, self.life = None, self.life + 1
        self._later(self.rng.uniform(0.01, 1), self._start, for_life=False)

    def _request(self, request, key=""):
        is_safe = isinstance(request, requests.Safe)
        # A direct safe needs no broker.
        if self.controller and not self.leaving and (self.connected or is_safe):
            ticket = next(self.tickets)
            if key == "":
                key = f"id{ticket}"
                self.sent = [*self.sent[-20:], (request, key)]
            self.promises.requested(ticket, request, key)
            self._dispatch(events.Requested(ticket, request, key), with_safe=is_safe)

    def _dispatch(self, event, *, with_safe=False):
        if self.controller is None:
            return
        self._say(event)
        self.counts["events"] += 1
        for action in self.controller.handle(event, self._clocks()):
            self._say("   ", action)
            self.promises.saw(action, with_safe=with_safe)
            self._carry_out(action)
        if self.controller is not None:
            self.promises.after_event()

    def _carry_out(self, action):
        match action:
            case act.BoardJob():
                port = self._port(action.board)
                port.latch, work = False, port.run(action)
                self._later(self.rng.random() * 1e-4, lambda: self._step(work, action))
            case act.Preempt():
                self._port(action.board).latch = True
            case act.Reply() if "apply_ms" in action.body and "duplicate" not in action.body:
                self.counts["switches"] += 1
            case act.Store() | act.Recall():
                self._later(self.rng.choice([0.001, 0.005, 0.05]), lambda: self._use_disk(action))
            case act.Compute():
                seconds = self.rng.choice([0.02, 0.02, 0.1, 0.1, 0.1, 0.5])
                self._later(seconds, lambda: self._compute(action))
            case act.CancelComputation():
                self.cancelled.add(action.job)
            case act.PublishInfo():
                self.served = action.beams
            case act.Announce(online=False):
                self._later(0.02, self._unsubscribe)
            case act.Exit():
                self.promises.exited()
                self._end()

    def _unsubscribe(self):
        self.leaving = True
        self._dispatch(events.Unsubscribed())

    def _step(self, work, job):
        try:
            self._later(next(work), lambda: self._step(work, job))
        except StopIteration as end:
            if job.kind in ("set", "latch"):
                self.promises.written_at = self.now
            self._dispatch(end.value)

    def _use_disk(self, action):
        if self.disk.condition == "stuck":
            return self._later(0.1, lambda: self._use_disk(action))
        is_store = isinstance(action, act.Store)
        event = self.disk.store(action) if is_store else self.disk.recall()
        return self._later(0.001, lambda: self._dispatch(event))

    def _compute(self, action):
        work = action.work
        if isinstance(work, act.LoadBeams):
            fails = self.served is not None and self.rng.random() < 0.2
            result = Refusal("bad_profile", "a wrong key") if fails else self.beams
            if self.disk.condition == "sound":
                self.disk.safe_phases = self.beams.safe_phases
        elif isinstance(work, act.SteerBeam):
            name = steered_name(work.aim.like, work.aim.azimuth_deg)
            steered = Steered(
                Aim(work.aim.like, work.aim.azimuth_deg, 0.0), work.model.decode(), {"met": True}
            )
            result = ServedBeam(name, self._new_codes(name), True, steered)
        else:
            result = {"cuts": []}
        # A result may already be on its way when its job is cancelled.
        if action.job not in self.cancelled or self.rng.random() < 0.2:
            self._dispatch(events.Computed(action.job, result))

    def _edit_profile(self):
        self.edition += 1
        names = NAMES[: self.rng.choice([3, 4, 4])]
        beams = {name: ServedBeam(name, self._new_codes(name), True) for name in names}
        edition, safe_phases = str(self.edition), None
        if not self.setup.attenuator_bits:
            self.safe_patterns.append(safe_phases := self._random_codes().phases)
        return ServedBeams(edition, beams, "a", model=edition.encode(), safe_phases=safe_phases)

    def _new_codes(self, name):
        self.versions[name].insert(0, codes := self._random_codes())
        return codes

    def _random_codes(self):
        """No two beams have the same codes, which keeps them apart for the judge."""
        setup, rng = self.setup, self.rng
        levels = [rng.randrange(TOP) for _ in range(ELEMENTS * bool(setup.attenuator_bits))]
        phases = [
            rng.randrange(1, 1 << PHASE_BITS) for _ in range(ELEMENTS * bool(setup.phase_bits))
        ]
        codes = Codes(tuple(levels), tuple(phases))
        is_taken = not phases and any(codes in known for known in self.versions.values())
        return self._random_codes() if is_taken else codes

    def _pass(self, seconds):
        end = self.now + seconds
        while True:
            due = self.agenda[0][0] if self.agenda else end + 1
            tick = self.controller.wake_at if self.controller else end + 1
            if min(due, tick) > end:
                break
            self.now = max(self.now, min(due, tick + 1e-7))
            if tick + 1e-7 < due:
                self._dispatch(events.Tick())
            elif (entry := heapq.heappop(self.agenda))[2] in (None, self.life):
                entry[3]()
        self.now = max(end, self.now)

    def _later(self, seconds, call, *, for_life=True):
        """What belongs to one life of the daemon ends with it."""
        entry = self.now + seconds, next(self.order), self.life if for_life else None, call
        heapq.heappush(self.agenda, entry)

    def _port(self, name):
        return next(port for port in self.ports if port.setup.name == name)

    def _unix(self):
        return self.now + self.clock_offset

    def _clocks(self):
        return events.Now(self.now, self._unix())

    def _say(self, *what):
        if self.trace:
            self.trace(f"{self.now:.4f}", *what)


STEPS = 400


def simulate(seed, trace=None):
    """Returns how often each thing happened."""
    try:
        return World(seed, trace).run(STEPS)
    except Exception as error:
        error.add_note(f"Replay it with: python -m tests.control.simulation {seed}")
        raise


if __name__ == "__main__":
    print(World(int(sys.argv[1])).setup)
    simulate(int(sys.argv[1]), print)
