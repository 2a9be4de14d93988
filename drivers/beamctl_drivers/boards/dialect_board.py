"""A board that is driven through a dialect."""

import contextlib
import threading
import time
from collections.abc import Iterator

from beamctl_drivers.boards.board import NEVER, Codes
from beamctl_drivers.dialects.conversation import Conversation
from beamctl_drivers.dialects.dialect import Command
from beamctl_drivers.dialects.grammar import Grammar, Values
from beamctl_drivers.dialects.template import PARTS
from beamctl_drivers.errors import PreemptedError, ReplyError
from beamctl_drivers.links.link import Link

_ATTENUATOR = PARTS[0]
_BITS_PER_BYTE = 10


class DialectBoard:
    unverified = None

    def __init__(
        self,
        link: Link,
        grammar: Grammar,
        terminator: str,
        baud: int | None = None,
        is_remote: bool = False,
    ) -> None:
        self._is_remote = is_remote
        self._link, self._device = link, Conversation(link, grammar, terminator)
        self._grammar, self._spec, self._dialect = grammar, grammar.spec, grammar.dialect
        self._byte_s = _BITS_PER_BYTE / (baud or grammar.dialect.baud)
        self.reads_back = grammar.reads_back
        self.hardware_id: str | None = None
        self._known: Values = {}
        """What was last read. After a failure it is empty, so a second try sends everything."""

    def open(self) -> str:
        self._link.open()
        self._known = {}
        give_up = time.monotonic() + self._spec.boot_s
        if not (self._grammar.identity or self._grammar.reads):
            # A board that resets when its port opens, and never speaks, can only be waited for.
            time.sleep(self._spec.boot_s)
        while True:
            try:
                found = self._device.greet()
                self._spec.check_serial(found.get("serial"))
                self._known = self._read(NEVER)
            except ReplyError:
                if time.monotonic() >= give_up:
                    raise
            else:
                self.hardware_id = (
                    " ".join(filter(None, map(found.get, ("model", "serial")))) or None
                )
                return ",".join(text for text in found.values() if text) or "no identity"

    def close(self) -> None:
        self._link.close()

    def set(self, codes: Codes, stop: threading.Event = NEVER) -> None:
        wanted = self._values_of(codes)
        with self._in_step() as known:
            changed, unanswered = False, None
            for command, channel, carried in self._writes():
                if any(self._differs(key, known.get(key), wanted[key]) for key in carried):
                    lowers = any(self._lowers(key, known.get(key), wanted[key]) for key in carried)
                    if lowers and unanswered is not None:
                        self._await_device(*unanswered, wanted)
                    _pause(stop)
                    self._confirm(wanted, self._device.values(command, channel, wanted))
                    changed = True
                    if lowers and not command.replies:
                        unanswered = command, channel
                    for key in carried:
                        known.pop(key, None)
            _pause(stop, self._dialect.settle_s * changed)
            self._confirm(wanted, held := self._read(stop))
        self._known = held

    def quiet(self, codes: Codes) -> Codes | None:
        wanted, failures = self._values_of(codes), []
        known, self._known, sent = self._known, {}, 0
        for command, channel, carried in self._writes():
            if not all(key in known and self._is_quiet(key, known[key], wanted) for key in carried):
                sent += 1
                try:
                    told = self._device.values(command, channel, wanted, urgent=True)
                    self._confirm(wanted, told)
                except ReplyError as error:
                    failures.append(error)
        _pause(NEVER, self._dialect.settle_s * bool(sent))
        # A connection that has carried no answer at all is better replaced than asked again.
        is_dead = self._is_remote and len(failures) == sent
        # Where the board can be read, what it holds decides, and not what it said on the way.
        if failures and (is_dead or not self.reads_back):
            raise failures[0]
        with self._in_step():
            held = self._read(NEVER)
            loud = {key: v for key, v in held.items() if not self._is_quiet(key, v, wanted)}
            self._confirm(wanted, loud)
        self._known = held
        return self._codes_of(held)

    def read(self, stop: threading.Event = NEVER) -> Codes | None:
        with self._in_step():
            if not self._grammar.reads:
                self._device.identify()
            held = self._read(stop)
        self._known = held
        return self._codes_of(held)

    @contextlib.contextmanager
    def _in_step(self) -> Iterator[Values]:
        """Gives what is known, which is forgotten unless the block is merely preempted."""
        known, self._known = self._known, {}
        self._device.catch_up()
        try:
            yield known
        except PreemptedError:
            self._known = known
            raise

    def _writes(self) -> Iterator[tuple[Command, int | None, list[tuple[str, int]]]]:
        """Each command that sets something, with its channel and the values that it carries."""
        for command in self._grammar.writes:
            for channel in self._grammar.sends(command):
                yield command, channel, self._grammar.carried(command.send, channel)

    def _await_device(self, sent: Command, channel: int | None, wanted: Values) -> None:
        """Commands that get no reply would pile up in buffers, from which safe cannot take them
        back. Devices work in order, so any answer shows that the one before is done."""
        grammar = self._grammar
        for question in (*grammar.reads, *grammar.identity):
            if question.replies:
                self._device.values(question, next(iter(grammar.sends(question))), {})
                return
        time.sleep((len(grammar.fill(sent.send, channel, wanted)) + 2) * self._byte_s)

    def _read(self, stop: threading.Event) -> Values:
        values: Values = {}
        for command in self._grammar.reads:
            for channel in self._grammar.sends(command):
                _pause(stop)
                values |= self._device.values(command, channel, {})
        return values

    def _values_of(self, codes: Codes) -> Values:
        return {
            (part, channel): self._grammar.words[part].values[code]
            for part, of_part in zip(PARTS, codes, strict=True)
            for channel, code in enumerate(of_part)
        }

    def _codes_of(self, held: Values) -> Codes | None:
        if not self.reads_back:
            return None
        counts = self._grammar.counts
        parts = [[self._code(part, held[part, n]) for n in range(counts[part])] for part in PARTS]
        if any(None in part for part in parts):
            return None
        return Codes(*(tuple(code or 0 for code in part) for part in parts))

    def _code(self, part: str, value: float) -> int | None:
        words = self._grammar.words[part]
        return self._spec.safe_code + 1 if words.passes_highest(value) else words.code_of(value)

    def _is_quiet(self, key: tuple[str, int], value: float, wanted: Values) -> bool:
        """An attenuator is at its safe code or past it. For a phase shifter any code will do,
        unless the array has no attenuators."""
        if not self._spec.attenuator_bits:
            return not self._differs(key, value, wanted[key])
        code = self._code(key[0], value)
        return code is not None and (key[0] != _ATTENUATOR or code >= self._spec.safe_code)

    def _lowers(self, key: tuple[str, int], held: float | None, wanted: float) -> bool:
        if key[0] != _ATTENUATOR:
            return False
        before = None if held is None else self._code(_ATTENUATOR, held)
        after = self._code(_ATTENUATOR, wanted) or 0
        return after < (self._spec.safe_code if before is None else before)

    def _differs(self, key: tuple[str, int], held: float | None, wanted: float) -> bool:
        words = self._grammar.words[key[0]]
        return held is None or words.code_of(held) != words.code_of(wanted)

    def _confirm(self, wanted: Values, held: Values) -> None:
        for key, value in held.items():
            if self._differs(key, value, wanted[key]):
                words = self._grammar.words[key[0]]
                raise ReplyError(
                    f"{key[0].replace('_', ' ')} channel {key[1] + 1} holds {words.told(value)}, "
                    f"not {words.told(wanted[key])}. Does the device clamp or round it?"
                )


def _pause(stop: threading.Event, seconds: float = 0.0) -> None:
    if stop.wait(seconds) if seconds else stop.is_set():
        raise PreemptedError
