"""What the controller runs on in the simulation: time, threads, a broker and a worker."""

import heapq
import random
from collections import Counter, defaultdict, deque
from dataclasses import replace
from itertools import count

from beamctl.control import actions as act
from beamctl.control import events
from beamctl.control.beam_index import BeamIndex
from beamctl.control.beams import RAW, Aim, RunEnding, RunStep, ServedBeam, ServedBeams, Steered
from beamctl.control.controller import Controller
from beamctl.protocol import requests
from beamctl.protocol.replies import Refusal
from beamctl_drivers.boards.board import Codes
from tests.control.hardware import TOP, Device, Disk, Port
from tests.control.pending import run_name, steered_name
from tests.control.progress import Progress
from tests.control.promises import KEPT, Promises
from tests.control.stations import ELEMENTS, PHASE_BITS, random_setup

NAMES = "a", "b", "c", "d"


class Machine:
    def __init__(self, seed, trace=None):
        self.rng, self.trace, self.counts = random.Random(seed), trace, Counter()
        self.setup, self.disk = random_setup(self.rng), Disk()
        self.now, self.clock_offset = 100.0, 1e6
        self.agenda, self.order, self.tickets = [], count(), count(1)
        self.promises, self.progress = Promises(self), Progress(self)
        self.ports = [
            Port(board, Device(f"SN-{board.name}", board), self.rng, self.promises)
            for board in self.setup.boards
        ]
        self.devices = [port.device for port in self.ports]
        self.versions, self.edition = defaultdict(list), 0
        self.safe_patterns = [self.setup.first_safe_phases]
        self.runs, self.last_step, self.steps, self.kept = {}, {}, deque(maxlen=60), None
        self.beams = self._edit_profile()
        self.is_disturbed, self.disturbed_at, self.hung_at = False, 0.0, 0.0
        self.swapped_at = 0.0
        self.unsound_until = dict.fromkeys([*self.devices, "disk", "broker"], 0.0)
        self.unreachable_until, self.was_bad = dict.fromkeys(self.devices, 0.0), defaultdict(set)
        self.controller, self.served, self.life, self.sent = None, None, 0, []
        self._start()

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

    @property
    def serves_the_profile(self):
        return self.served is not None and self.served.fingerprint == self.beams.fingerprint

    def codes_of(self, name):
        return self.versions[name]

    def is_misplaced(self, port):
        return port.device.setup is not port.setup

    def holds(self, codes, *, phases_only=False):
        return all(
            device.codes[phases_only:] == device.setup.share(codes)[phases_only:]
            for device in self.devices
        )

    # The daemon's life.

    def hung(self, device, seconds):
        self.hung_at = max(self.hung_at, self.now + seconds + 1)
        self._spoil(device, seconds + 1)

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
        self.progress.restarted()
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
            self.progress.safe_at = self.now
            self._dispatch(events.Tick(), with_safe=True)

    def _end(self):
        self.promises.after_event()
        self.controller, self.life = None, self.life + 1
        self._later(self.rng.uniform(0.01, 1), self._start, for_life=False)

    def _request(self, request, key="", *, is_outdated=False, **details):
        is_safe = isinstance(request, requests.Safe)
        # A direct safe needs no broker.
        if self.controller and not self.leaving and (self.connected or is_safe):
            ticket = next(self.tickets)
            if key == "":
                key = f"id{ticket}"
                self.sent = [*self.sent[-20:], (request, key)]
            asked = events.Requested(ticket, request, key, ticket, **details)
            self.promises.requested(asked, is_outdated=is_outdated)
            self._dispatch(asked, with_safe=is_safe)

    def _dispatch(self, event, *, with_safe=False):
        if self.controller is None:
            return
        self._say(event)
        self.counts["events"] += 1
        self.progress.told(event)
        for action in self.controller.handle(event, self._clocks()):
            self._say("   ", action)
            self.progress.saw(action, with_safe=with_safe)
            self.promises.saw(action, with_safe=with_safe)
            self._carry_out(action)
        if self.controller is not None:
            self.promises.after_event()
            self.progress.after_event()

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
            case act.NoteSwitch(cause="step" | "tune" | "track"):
                self.counts["steps"] += 1
            case act.Store() | act.Recall():
                self._later(self.rng.choice([0.001, 0.005, 0.05]), lambda: self._use_disk(action))
            case act.Compute():
                seconds = self.rng.choice([0.02, 0.02, 0.1, 0.1, 0.1, 0.5])
                seconds /= 10 if isinstance(action.work, act.TakeReading | act.BeginRun) else 1
                self._later(seconds, lambda: self._compute(action))
            case act.CancelComputation():
                self.cancelled.add(action.job)
            case act.CatchUp():
                echo = events.CaughtUp(self.now)
                self._later(self.rng.choice([0.002, 0.3]), lambda: self._dispatch(echo))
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
            result = Refusal("bad_profile", "a wrong key") if fails else self._with_kept(self.beams)
            if self.disk.condition == "sound":
                self.disk.safe_phases = self.beams.safe_phases
        elif isinstance(work, act.SteerBeam):
            name = steered_name(work.aim.like, work.aim.azimuth_deg)
            aim, met = Aim(work.aim.like, work.aim.azimuth_deg, 0.0), None if work.quick else True
            steered = Steered(aim, work.model.decode(), {"met": met})
            result = ServedBeam(name, self._new_codes(name), met, steered)
        elif isinstance(work, act.KeepBeam):
            self.kept = work.beam and ServedBeam(KEPT, work.beam.codes, None)
            self.promises.kept(work.beam)
            result = self._with_kept(self.served)
        elif isinstance(work, act.BeginRun):
            self.runs[action.job] = self._steps(work.request)
            result = next(self.runs[action.job])
        elif isinstance(work, act.TakeReading):
            result = {"level_db": 0} if work.run is None else next(self.runs[work.run])
        else:
            result = {"cuts": []}
        if isinstance(result, RunStep):
            self.last_step[getattr(work, "run", action.job)] = result.beam.codes
            self.steps.append(result.beam.codes)
        # A result may already be on its way when its job is cancelled.
        if action.job not in self.cancelled or self.rng.random() < 0.2:
            self._dispatch(events.Computed(action.job, result))

    def _steps(self, request):
        """All its codes go by one name, which is the request's."""
        name, rest = run_name(request), None

        def beam():
            return ServedBeam(RAW, self._new_codes(name), None)

        for step in range(self.rng.choice([3, 12, 30])):
            reply = {"azimuth_deg": 0} if request.verb == "track" and step == 2 else None
            rest = beam() if request.verb == "track" and step >= 2 else None
            yield RunStep(beam(), {"done": step}, rest, reply)
        failure, endings = Refusal("instrument", "no answer"), [None, beam(), beam()]
        if request.verb == "track" or self.rng.random() < 0.2:
            yield failure
        ending = self.rng.choice(endings)
        yield RunEnding(ending, {"improved": ending is not None})

    def _with_kept(self, beams):
        by_name = {name: beam for name, beam in beams.by_name.items() if name != KEPT}
        by_name |= {KEPT: self.kept} if self.kept else {}
        index = BeamIndex({name: beam.codes for name, beam in by_name.items()}, self.setup.boards)
        return replace(beams, by_name=by_name, index=index)

    def _edit_profile(self):
        self.edition += 1
        names = NAMES[: self.rng.choice([3, 4, 4])]
        beams = {name: ServedBeam(name, self._new_codes(name), True) for name in names}
        edition, safe_phases = str(self.edition), None
        if not self.setup.attenuator_bits:
            self.safe_patterns.append(safe_phases := self._random_codes().phases)
        index = BeamIndex({name: beam.codes for name, beam in beams.items()}, self.setup.boards)
        return ServedBeams(
            edition, beams, index, "a", model=edition.encode(), safe_phases=safe_phases
        )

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
