"""The daemon's promises, judged from outside: from requests, replies and what the devices do.

The central idea is a licence. A beam may be opened only while a request for it is pending, or
while it is the last one that was confirmed. Safe takes every licence away. These are
the things that must not happen. Those that must are in progress.py.
"""

from beamctl.control import actions as act
from beamctl.protocol import requests
from beamctl_drivers.boards.board import Codes
from tests.control.hardware import TOP
from tests.control.pending import Pending, raw_name

SWITCHES = requests.Select, requests.Steer, requests.Sequence, requests.SetCodes
RUNS = requests.Tune, requests.Track
KEPT = "kept"
# With sound devices, by then safe has arrived, and with a sound disk all is stored.
SAFE_WITHIN_S, STORED_WITHIN_S = 0.6, 1.3
FOUND_S = 1.6
LATE_S, REMEMBER_S = 2.001, 59


class BrokenPromiseError(AssertionError):
    pass


def promise(number, holds, what):
    if not holds:
        raise BrokenPromiseError(f"promise {number}: {what}")


class Promises:
    def __init__(self, world):
        self.world, self.setup = world, world.setup
        self.pending, self.state = {}, {}
        self.confirmed = set()
        """The last confirmed beam, or those of a sequence."""
        self.after_crash = set()
        """What a restart may take up, since the disk need not know better yet."""
        self.once_confirmed = set()
        self.safe_at = self.safe_is_stored = None
        self.lasting_safe = self.is_certain = False
        self.changed_at = self.written_at = self.last_applied = 0
        self.answered, self.durable = {}, {}
        self.is_held = False
        """None after a restart that may or may not have found the hold."""
        self.hold_is_stored = False

    def requested(self, asked, *, is_outdated):
        request, world = asked.request, self.world
        if isinstance(request, requests.Safe):
            self.safe_received()
            self.is_held = self.is_held if not request.hold else True
        is_repeat = asked.key not in (None, f"id{asked.ticket}")
        for earlier in self.pending.values():
            earlier.precedes_hold |= isinstance(request, requests.Safe) and request.hold
            if asked.key is not None and earlier.key == asked.key:
                earlier.until = min(earlier.until, max(asked.until, world.now))
        self.hold_is_stored &= not isinstance(request, requests.Release)
        may_be_released = self._may_be_released()
        is_barred = isinstance(request, SWITCHES + RUNS) and self.is_held and not may_be_released
        self.pending[asked.ticket] = pending = Pending(
            request, asked.key, world.now, world.clock_offset, asked.until, is_outdated or is_barred
        )
        pending.is_repeat = is_repeat
        if pending.overtaken:
            return
        self.after_crash |= pending.beams
        if isinstance(request, (*SWITCHES, *RUNS, requests.Reload)):
            self.safe_at = None

    def kept(self, beam):
        """The name is as good as the codes that it was given to."""
        self.is_certain = False
        if beam is not None:
            self.world.versions[KEPT].insert(0, beam.codes)

    def safe_received(self):
        for pending in self.pending.values():
            pending.overtaken = True
        self.confirmed, self.is_certain, self.lasting_safe = set(), True, True
        self.changed_at, self.safe_at = self.world.now, self.safe_at or self.world.now

    def clock_stepped(self):
        """Stored answers expire by the wall clock, so a restart may now take them for old."""
        self.answered, self.durable = {}, {}
        for pending in self.pending.values():
            pending.key = None

    def restarted(self):
        setup = self.setup
        self._note_stored()
        # A switch that was never answered may have been stored in safe's place.
        self.safe_is_stored = self.safe_is_stored and not any(
            p.beams for p in self.pending.values()
        )
        self.pending, self.state, self.safe_at, self.last_applied = {}, {}, None, 0
        self.answered, self.is_held = dict(self.durable), self.hold_is_stored or None
        self.is_certain &= self.after_crash == self.confirmed and setup.start == "last"
        # A steered beam does not outlast a changed profile.
        self.is_certain &= self.world.serves_the_profile
        self.is_certain &= self.world.disk_sound_s > STORED_WITHIN_S and setup.restores
        self.confirmed = set() if setup.start == "safe" else set(self.after_crash)
        if setup.starts_on_a_beam and not (self.lasting_safe and self.safe_is_stored):
            self.confirmed, self.lasting_safe = {setup.start}, False
        self.after_crash |= self.confirmed
        self.once_confirmed = set(self.after_crash)
        self.changed_at = self.world.now

    def exited(self):
        promise(2, not self.pending, f"unanswered at the exit: {self.pending}")
        if self.setup.safe_on_exit:
            self._check_quiet("at the exit")
            self.confirmed = set()
        if self.world.disk_sound_s > 2 * STORED_WITHIN_S:
            self._stored()

    def before_fall(self, port, job):
        allowed = self.licensed()
        promise(10, allowed, f"{job} lowers an attenuation, and no beam is asked for")
        promise(13, not self.world.is_misplaced(port), f"{job} goes to another board")
        fitting = [
            codes
            for name in allowed
            for codes in self.world.codes_of(name)
            if port.setup.share(codes) == job.codes
        ]
        # A device that has reset unseen is first brought back to what it was taken to hold.
        if not self.world.is_disturbed:
            promise(6, fitting, f"{job} is of none of the beams {allowed}")
            if self.setup.attenuator_bits and not all(b.latches for b in self.setup.boards):
                turned = any(self.world.holds(codes, phases_only=True) for codes in fitting)
                promise(5, turned, f"{job} opens an element before the phases have moved")

    def before_turn(self, port, job, codes):
        """Without attenuators, any phases but safe's may form a beam."""
        if codes.phases == port.device.codes.phases:
            return
        if self.setup.attenuator_bits:
            self._check_raised(port, job)
        elif not self._scatter(port, codes.phases):
            self.before_fall(port, job)

    def _check_raised(self, port, job):
        world = self.world
        if job.kind != "set" or world.is_disturbed or all(b.latches for b in self.setup.boards):
            return
        beams = [
            codes
            for name in self.licensed()
            for codes in world.codes_of(name)
            if port.setup.share(codes).phases == job.codes.phases
        ]
        is_raised = not beams or any(
            all(
                held >= wanted
                for device in world.devices
                for held, wanted in zip(
                    device.attenuators, device.setup.share(codes)[0], strict=True
                )
            )
            for codes in beams
        )
        promise(5, is_raised, f"{job} turns the phases before the attenuations have risen")

    def name_in(self, state):
        """Raw codes have no name in the state, so they are told by what it lists."""
        if not state.get("raw"):
            return state["beam"]
        codes = Codes(tuple(state["attenuator_codes"]), tuple(state["phase_codes"]))
        names = sorted(name for name in self.licensed() if not name.startswith("raw "))
        if found := [name for name in names if codes in self.world.codes_of(name)]:
            return found[0]
        if "element" in state:
            return raw_name(requests.SetCodes(element=state["element"]))
        lists = state["attenuator_codes"], state["phase_codes"]
        asked = sorted(name for name in self.licensed() if name.startswith(("raw (", "run ", KEPT)))
        # A board that has reset shows its own codes until it is restored.
        return asked[0] if asked and f"raw {lists}" not in asked else f"raw {lists}"

    def saw(self, action, *, with_safe):
        if isinstance(action, act.Reply):
            promise(2, action.ticket in self.pending, f"a second reply: {action}")
            self._replied(action.ticket, self.pending.pop(action.ticket), action.body, with_safe)
        elif isinstance(action, act.PublishState):
            self.state = state = action.state
            name = self.name_in(state)
            may_not_know = "storage" in state and not state["held"]
            if self.is_held is None and not may_not_know:
                self.is_held = state["held"]
            is_releasing = self._may_be_released()
            is_told = state["held"] == self.is_held or is_releasing or with_safe or may_not_know
            promise("of the hold", is_told, f"the state says held: {state['held']}")
            is_known = name is None or name in self.licensed()
            promise(12, is_known or with_safe, f"{name} is not {self.licensed()}")
            is_told = state.get("safe_is_quiet", True) == bool(self.setup.attenuator_bits)
            promise(1, is_told, "the state is wrong about how quiet safe is")
            if state["condition"] == "fault" and not self.setup.restores:
                self.confirmed, self.changed_at = set(), self.world.now
            if state["condition"] == "ready" and state["verified"] and not self.world.is_disturbed:
                promise(1, self.holds(name), f"the state says {name}")

    def after_event(self):
        self._note_stored()
        if self.safe_at is not None:
            since = self.world.now - max(self.safe_at, self.world.hung_at)
            for port in self.world.ports:
                if since > SAFE_WITHIN_S and self.world.sound_s(port) > 2 * STORED_WITHIN_S:
                    is_quiet = not self.loud(port)
                    promise(11, is_quiet, f"{port.setup.name} is loud {since:.1f} s after safe")

    def settled(self):
        """Everything has been sound, and nothing asked, for a long time."""
        promise(2, not self.pending, f"never answered: {self.pending}")
        beam, condition = self.name_in(self.state), self.state["condition"]
        promise(7, condition != "fault" and "storage" not in self.state, f"stuck in {self.state}")
        if beam is None:
            self._check_quiet("when settled")
            if (best := self.world.served.safe_phases) is not None:
                promise(7, self.world.holds(Codes((), best)), "safe has not got its best phases")
            is_lost = self.confirmed and self.is_certain and self.setup.restores
            promise(7, not is_lost, f"safe, and {self.confirmed} was confirmed")
            self.confirmed = set()
        elif not self.state["sequence"]:
            promise(7, self.holds(beam) or not self.state["verified"], f"{beam} is not held")
            self.confirmed = {beam}
        self.is_certain = True
        self._stored()

    def _replied(self, ticket, pending, body, with_safe):
        request, now = pending.request, self.world.now
        code = None if body["ok"] else body["error"]["code"]
        if pending.key and code != "starting" and not isinstance(request, requests.Status):
            is_fresh = now - self.answered.get(pending.key, -1e9) > REMEMBER_S
            promise(3, is_fresh or "duplicate" in body, f"{pending} is carried out twice")
            if "duplicate" not in body:
                self.answered[pending.key] = now
        if "duplicate" in body:
            return
        if isinstance(request, requests.SetCodes) and not self.world.codes_of(raw_name(request)):
            promise(
                1, code in ("bad_codes", "starting", "cancelled", "held"), f"{request} gets {body}"
            )
        if isinstance(request, requests.Safe):
            promise(4, code in (None, "board", "storage"), f"safe is refused: {body}")
            self._check_quiet("at safe's reply", reply_is_ok=code is None, since=pending.arrived)
            if code is None:
                promise(8, self.world.disk.state.beam is None, "safe is confirmed but not stored")
                is_sound = self.world.disk_sound_s > 2 * STORED_WITHIN_S
                self._stored(answers=is_sound, answered_by=pending.arrived)
                is_stored = body.get("held") and self.world.disk.state.held
                promise("of the hold", is_stored or not request.hold, f"the reply is {body}")
                may_end = self._may_be_released()
                self.hold_is_stored |= request.hold and not may_end
        elif isinstance(request, requests.Release) and code is None:
            self.is_held = self.is_held if pending.precedes_hold else False
        elif isinstance(request, SWITCHES) and code is None:
            self._check_switch(ticket, pending, body, with_safe)
        elif isinstance(request, RUNS):
            self._check_run(pending, body, with_safe)
        elif isinstance(request, requests.Reload) and code is None and body["beam"] is None:
            self.is_certain, self.changed_at = False, now
        elif code in ("board", "cancelled") and self.world.disk_sound_s > 2 * STORED_WITHIN_S:
            self.after_crash -= pending.beams - self.licensed() - self.once_confirmed

    def _check_run(self, pending, body, with_safe):
        """A track stays licensed beside what came before it, since either may be left."""
        world, (name,) = self.world, pending.beams
        stays = body["ok"] and body.get("improved", True)
        promise(4, with_safe or not (stays and pending.overtaken), f"{pending} ends after safe")
        if stays and not pending.overtaken:
            promise(1, world.is_disturbed or self.holds(name), f"a false ok for {name}")
            self.confirmed = {name} | (self.confirmed if pending.request.verb == "track" else set())
            self.once_confirmed, self.after_crash = (
                self.once_confirmed | {name},
                self.after_crash | {name},
            )
            self.is_certain, self.changed_at = pending.request.verb == "tune", world.now
            self.lasting_safe = self.safe_is_stored = False
        elif not pending.overtaken and (body["ok"] or body["error"]["code"] == "instrument"):
            promise(
                "of runs", world.is_disturbed or not self.holds(name), "the old codes are not back"
            )

    def _check_switch(self, ticket, pending, body, with_safe):
        request, world = pending.request, self.world
        promise(4, with_safe or not pending.overtaken, f"{pending} is applied after safe")
        promise(19, self.written_at <= pending.until, f"{pending} is applied after it was given up")
        name = raw_name(request) if body.get("raw") and body["beam"] is None else body["beam"]
        promise(1, name in pending.beams, f"{pending} is answered with {body}")
        if world.disturbed_at < pending.arrived:
            promise(1, self.holds(name), f"a false ok for {name}")
            world.is_disturbed = False
        began = self.written_at - body["apply_ms"] / 1000 + pending.clock_offset
        if request.deadline is not None:
            promise(14, began <= request.deadline + 1e-3, f"{pending} began at {began}")
        if (at := getattr(request, "at", None)) is not None:
            promise(14, -1e-3 <= began - at <= LATE_S, f"{pending} began at {began}")
        else:
            promise(4, ticket > self.last_applied, f"{pending} is applied out of its order")
            self.last_applied = ticket
        self.once_confirmed |= pending.beams
        self.after_crash |= pending.beams
        if not pending.overtaken:
            self.confirmed, self.is_certain, self.changed_at = pending.beams, True, world.now
            self.lasting_safe = False
        self.safe_is_stored = False

    def _may_be_released(self):
        return any(isinstance(p.request, requests.Release) for p in self.pending.values())

    def licensed(self):
        asked = (p.beams for p in self.pending.values() if not p.overtaken)
        names = self.confirmed.union(*asked)
        # Codes that were kept go by both of their names.
        kept = self.world.codes_of(KEPT)
        is_kept = kept and any(
            codes in kept for name in names for codes in self.world.codes_of(name)
        )
        return names | {KEPT} if is_kept else names

    def holds(self, name):
        return any(map(self.world.holds, self.world.codes_of(name)))

    def _scatter(self, port, phases):
        return any(phases == port.setup.share_of_phases(safe) for safe in self.world.safe_patterns)

    def loud(self, port):
        """The channels that are not safe."""
        device = port.device
        if self.setup.attenuator_bits:
            return [n for n, code in enumerate(device.attenuators) if code < TOP]
        # A board that resets falls back on a broadside beam, until the next poll finds it.
        has_reset = not any(device.phases) and self.world.now - self.world.disturbed_at < FOUND_S
        # One that has just changed ports holds the safe codes of the port that it came from.
        has_moved = self.world.now - self.world.swapped_at < FOUND_S
        places = self.world.ports if has_moved else [port]
        is_safe = any(self._scatter(place, device.codes.phases) for place in places)
        return [] if has_reset or is_safe else ["phases"]

    def _check_quiet(self, when, *, reply_is_ok=False, since=None):
        """Every channel in reach."""
        world = self.world
        for port in world.ports:
            device = port.device
            is_in_reach = world.reachable_s(port) > world.now - (since or world.now - 3) + 1e-9
            if reply_is_ok or is_in_reach:
                loud = self.loud(port)
                excused = {device.bad_channel, *world.was_bad[device]} if not reply_is_ok else set()
                promise(10, set(loud) <= excused, f"{port.setup.name} {loud} is loud {when}")

    def _note_stored(self):
        world = self.world
        quiet_s = min(world.now - self.changed_at, world.disk_sound_s, world.alive_s)
        if quiet_s > STORED_WITHIN_S and self.state:
            self._stored(answers=False)

    def _stored(self, *, answers=True, answered_by=float("inf")):
        self.after_crash, self.safe_is_stored = self.licensed(), self.lasting_safe
        self.once_confirmed = set(self.confirmed)
        if answers:
            now = self.world.now
            self.answered = {key: at for key, at in self.answered.items() if now - at < REMEMBER_S}
            self.durable = dict(
                [item for item in self.answered.items() if item[1] <= answered_by][-100:]
            )
