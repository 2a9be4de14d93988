"""Boards, their threads and a disk for the simulation. They share no code with the real ones."""

from dataclasses import dataclass, field

from beamctl.control.beams import StoredState
from beamctl.control.events import BoardAnswered, Recalled, StoreFinished
from beamctl_drivers.boards.board import Codes

TOP = 15
TIMEOUT_S = 0.1


class Device:
    def __init__(self, serial, setup):
        self.serial, self.setup = serial, setup
        self.plugged, self.session, self.unplugged_at = True, 0, 0.0
        self.lost_replies = 0
        self.bad_channel = None
        self.hangs_s = 0.0
        self.when_opened = None
        """Called once, when its last channel has next been opened and before it can say so."""
        self.power_up()

    def power_up(self):
        self.attenuators = [TOP] * len(self.setup.attenuators)
        self.phases = [0] * len(self.setup.phase_shifters)
        self.staged = self.codes

    @property
    def codes(self):
        return Codes(tuple(self.attenuators), tuple(self.phases))

    @property
    def is_sound(self):
        return self.plugged and not self.lost_replies and self.bad_channel is None


class LinkLostError(Exception):
    pass


class Port:
    """A board's thread. `run` yields the seconds that each command is on the wire."""

    def __init__(self, setup, device, rng, promises):
        self.setup, self.device, self.rng, self.promises = setup, device, rng, promises
        self.latch, self.link = False, None

    def run(self, job):
        name, device = self.setup.name, self.device
        if device.hangs_s:
            seconds, device.hangs_s = device.hangs_s, 0.0
            self.promises.world.hung(device, seconds)
            yield seconds
            device = self.device
        if job.kind == "open":
            self.link = device, device.session
        refused = False
        try:
            for command in self._commands(job, device):
                if self.latch and job.kind not in ("open", "quiet"):
                    return BoardAnswered(name, "preempted")
                if not (yield from self._exchange(job, *command)):
                    refused = True
                    if job.kind != "quiet":
                        break
        except LinkLostError:
            self.link = None
            return BoardAnswered(name, "lost", error="the link is lost")
        is_right = job.kind in ("open", "read", "load") or self._holds(job, device)
        if refused or not is_right:
            return BoardAnswered(name, "failed", error="no reply, or a wrong one")
        held = device.codes if self.setup.reads_back else None
        if job.kind == "open":
            return BoardAnswered(
                name, "done", held, None, f"{device.serial},v1", device.serial, 0.001
            )
        return BoardAnswered(name, held=held)

    def _holds(self, job, device):
        return not self.setup.reads_back or device.codes == job.codes

    def _commands(self, job, device):
        """Each is a verb, and the channel if it is for one alone."""
        if job.kind in ("set", "quiet") and not self.setup.latches:
            channels = [("attenuator", n) for n in range(len(device.attenuators))]
            return [*channels, ("phases", None), ("read", None)]
        return [(job.kind, None)]

    def _exchange(self, job, verb, channel):
        device = self._linked()
        new = list(device.attenuators)
        if verb == "attenuator":
            new[channel] = job.codes.attenuators[channel]
        elif verb in ("set", "quiet", "latch"):
            new = list((device.staged if verb == "latch" else job.codes).attenuators)
        if any(after < before for after, before in zip(new, device.attenuators, strict=True)):
            self.promises.before_fall(self, job)
        if verb in ("phases", "set", "quiet", "latch"):
            self.promises.before_turn(self, job, device.staged if verb == "latch" else job.codes)
        yield self.rng.choice((0.001, 0.001, 0.002, 0.02))
        self._linked()
        if verb == "attenuator":
            if channel == device.bad_channel:
                return False
            device.attenuators[channel] = job.codes.attenuators[channel]
        elif verb == "phases":
            device.phases = list(job.codes.phases)
        elif verb in ("load", "set", "quiet"):
            device.staged = job.codes
        if verb in ("set", "quiet", "latch"):
            device.attenuators, device.phases = map(list, device.staged)
        if device.when_opened and device.codes == job.codes and job.kind != "quiet":
            call, device.when_opened = device.when_opened, None
            call()
            self._linked()
        if device.lost_replies and self.setup.reads_back:
            device.lost_replies -= 1
            yield TIMEOUT_S
            return False
        return True

    def _linked(self):
        if not self.device.plugged or self.link != (self.device, self.device.session):
            raise LinkLostError
        return self.device


@dataclass
class Disk:
    condition: str = "sound"
    """Or "full", "read-only" or "stuck"."""
    state: StoredState = field(default_factory=StoredState)
    identities: dict = field(default_factory=dict)
    answers: list = field(default_factory=list)
    safe_phases: tuple | None = None

    def recall(self):
        error = None if self.condition == "sound" else self.condition
        return Recalled(self.state, self.identities, tuple(self.answers), error, self.safe_phases)

    def store(self, store):
        if self.condition == "sound":
            self.state = store.state or self.state
            self.identities = store.identities or self.identities
            self.answers = [*self.answers[-500:], *store.answers]
            return StoreFinished(store.state)
        if self.condition == "full" and store.state and store.or_erase:
            self.state = StoredState(overrides_start=True)
            return StoreFinished(self.state, "full")
        return StoreFinished(None, self.condition)
