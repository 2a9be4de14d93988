"""The real controller in a simulated world, where everything fails in an order that a seed gives.

python -m tests.control.simulation SEED    replays one run, and prints its events and actions.
"""

import sys

from beamctl.control import events
from beamctl.control.beams import StoredState
from beamctl.protocol import requests
from beamctl_drivers.boards.board import Codes
from tests.control.hardware import TOP
from tests.control.machine import NAMES, Machine
from tests.control.pending import raw_name
from tests.control.promises import KEPT, promise
from tests.control.stations import ELEMENTS, PHASE_BITS

SETTLE_S, PAUSE_S = 40.0, 4.0
# What can happen next, each with its weight. A run leaves a random third of them out.
WEIGHTS = {
    "select": 200,
    "timed": 10,
    "steer": 10,
    "sequence": 4,
    "stop_sequence": 3,
    "run": 8,
    "read": 3,
    "keep": 3,
    "quick_steer": 8,
    "codes": 10,
    "element": 6,
    "bad_codes": 2,
    "repeat": 6,
    "status": 4,
    "pattern": 2,
    "reload": 3,
    "safe": 15,
    "direct_safe": 5,
    "hold": 1,
    "release": 10,
    "give_up": 8,
    "held_up": 3,
    "pause": 2,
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
    "stall": 2,
    "step_clock": 2,
    "stop": 2,
    "crash": 4,
    "settle": 1,
}


class World(Machine):
    def play(self, steps):
        rng = self.rng
        kinds = [kind for kind in WEIGHTS if kind in ("select", "release") or rng.random() > 1 / 3]
        pace_s = rng.choice([0.01, 0.05, 0.3])
        for kind in rng.choices(kinds, [WEIGHTS[kind] for kind in kinds], k=steps):
            self._pass(rng.expovariate(1 / pace_s))
            self.counts[kind] += 1
            self._say(kind)
            getattr(self, kind)()
        self.settle()
        return self.counts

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
        if self.rng.random() < 0.4:
            self._pass(self.rng.uniform(0.2, 2))
            self.rng.choice([self.stop_sequence, self.status])()

    def quick_steer(self):
        for _ in range(self.rng.choice([1, 1, 4])):
            self._request(
                requests.Steer(like="a", azimuth_deg=self.rng.randrange(9, 18), quick=True)
            )

    def run(self):
        """`readings` and `like` tell the runs apart, and so their steps."""
        number = 100 + next(self.order)
        request = self.rng.choice(
            [requests.Tune(readings=number % 50_000 + 12), requests.Track(like=f"t{number}")]
        )
        self._request(request, None, until=self.now + self.rng.choice([1, 1e9]), asked_at=self.now)
        if self.rng.random() < 0.7:
            self._pass(self.rng.uniform(0, 0.6))
            self.rng.choice([self.stop_sequence, self.status, self.status, self.crash, self.safe])()

    def read(self):
        self._request(requests.Read(), None)

    def keep(self):
        self._request(self.rng.choice([requests.Keep, requests.Keep, requests.Forget])(name=KEPT))
        if self.rng.random() < 0.5:
            self._pass(0.2)
            self._request(requests.Select(beam=KEPT))

    def stop_sequence(self):
        self._request(self.rng.choice([requests.Stop, requests.StopSequence])())

    def codes(self):
        codes = self._random_codes()
        request = requests.SetCodes(attenuator_codes=[*codes[0]], phase_codes=[*codes[1]])
        self.versions[raw_name(request)] = [codes]
        self._request(request)
        if self.rng.random() < 0.05:
            self.settle()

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
        self._request(requests.Status(), None)

    def pattern(self):
        self._request(requests.Pattern(), None)

    def reload(self):
        self.beams = self._edit_profile() if self.rng.random() < 0.7 else self.beams
        self.promises.is_certain = False
        self._request(requests.Reload())

    def safe(self):
        self._request(requests.Safe(), None)

    def direct_safe(self):
        """It passes the requests that the broker has yet to deliver."""
        self._request(requests.Safe(), None, origin="folder")
        for _ in range(self.rng.choice([0, 0, 3])):
            self._request(requests.Select(beam=self.rng.choice(NAMES)), is_outdated=True)

    def hold(self):
        self._request(requests.Safe(hold=True), None)

    def release(self):
        self._request(requests.Release())

    def give_up(self):
        """Its sender waits only briefly, or withdraws it."""
        request, patience_s = requests.Select(beam=self.rng.choice(NAMES)), self.rng.random() / 20
        if self.rng.random() < 0.5:
            return self._request(request, None, until=self.now + patience_s)
        self._request(request, key := f"withdrawn{self.now}")
        self._pass(patience_s)
        return self._request(request, key, until=self.now - 1)

    def held_up(self):
        """A request that was slow on its way, so that a safe may have come first."""
        request, asked_at = (
            requests.Select(beam=self.rng.choice(NAMES)),
            self.now - self.rng.random(),
        )
        is_outdated = asked_at < max(self.progress.safe_at, self.started_at)
        self._request(request, None, asked_at=asked_at, is_outdated=is_outdated)

    def pause(self):
        self._pass(PAUSE_S)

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
        if self.rng.random() < 0.3:
            self.pause()

    def unplug(self, device=None, seconds=None, *, keeps_power=False):
        device = device or self.rng.choice(self.devices)
        device.unplugged_at = self.now if device.plugged else device.unplugged_at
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

    def stall(self):
        self._dispatch(events.FellBehind())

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
        self.progress.settled()
        self._lose_state()
        self.was_bad.clear()
        if self.setup.start == "last" and not self.setup.safe_on_exit and self.rng.random() < 0.5:
            self._restart_at_rest()

    def _lose_state(self):
        stored, self.disk.state = self.disk.state, StoredState()
        self._dispatch(events.StateLost())
        self._pass(1)
        again = self.disk.state
        is_back = (again.beam is None, again.held) == (stored.beam is None, stored.held)
        promise(12, is_back, "a state that was deleted is not stored again")

    def _restart_at_rest(self):
        state, before = self.promises.state, [device.codes for device in self.devices]
        name = self.promises.name_in(state)
        is_current = self.serves_the_profile or (name is None and self.setup.attenuator_bits > 0)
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


STEPS = 400


def simulate(seed, trace=None):
    """Returns how often each thing happened."""
    try:
        return World(seed, trace).play(STEPS)
    except Exception as error:
        error.add_note(f"Replay it with: python -m tests.control.simulation {seed}")
        raise


if __name__ == "__main__":
    print(World(int(sys.argv[1])).setup)
    simulate(int(sys.argv[1]), print)
