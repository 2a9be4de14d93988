"""A board that is driven through a dialect."""

import time
from collections.abc import Iterator

from beamctl_drivers.boards.board import Codes
from beamctl_drivers.dialects.dialect import Command
from beamctl_drivers.dialects.grammar import Grammar, Values
from beamctl_drivers.dialects.template import PARTS, Template
from beamctl_drivers.errors import ReplyError
from beamctl_drivers.links.link import Link, Reader

# How long a greeting, or the rest of a long reply, may take to follow.
_QUIET_S = 0.05


class DialectBoard:
    def __init__(self, link: Link, grammar: Grammar, terminator: str) -> None:
        self._link, self._reader, self._grammar = link, Reader(link), grammar
        self._spec, self._dialect, self._terminator = grammar.spec, grammar.dialect, terminator
        self.reads_back = grammar.reads_back
        self._known: Values = {}
        self._in_step = True

    def open(self) -> str:
        self._link.open()
        self._known, self._in_step = {}, True
        give_up = time.monotonic() + self._spec.boot_s
        if not (self._grammar.identity or self._grammar.reads):
            # A board that resets when its port opens, and never speaks, can only be waited for.
            time.sleep(self._spec.boot_s)
        while True:
            try:
                self._reader.discard(_QUIET_S)
                found = self._identify()
                self._spec.check_serial(found.get("serial"))
                self._known = self._read()
            except ReplyError:
                if time.monotonic() >= give_up:
                    raise
            else:
                return ",".join(text for text in found.values() if text) or "no identity"

    def close(self) -> None:
        self._link.close()

    def set(self, codes: Codes) -> None:
        grammar = self._grammar
        wanted: Values = {
            (part, channel): grammar.words[part].values[code]
            for part, of_part in zip(PARTS, codes, strict=True)
            for channel, code in enumerate(of_part)
        }
        self._catch_up()
        # Forgotten until this call has succeeded, so that a second try sends everything.
        known, self._known = self._known, {}
        changed = False
        for command in grammar.writes:
            for channel in grammar.sends(command):
                carried = grammar.carried(command.send, channel)
                if any(self._differs(key, known.get(key), wanted[key]) for key in carried):
                    self._confirm(wanted, self._values(command, channel, wanted))
                    changed = True
        if changed and self._dialect.settle_s:
            time.sleep(self._dialect.settle_s)
        self._confirm(wanted, held := self._read())
        self._known = held

    def read(self) -> Codes | None:
        self._catch_up()
        self._known = {}
        if not self._grammar.reads:
            self._reader.discard()
            self._identify()
        self._known = held = self._read()
        if not self.reads_back:
            return None
        words, counts = self._grammar.words, self._grammar.counts
        parts = [[words[p].code_of(held[p, n]) for n in range(counts[p])] for p in PARTS]
        if any(None in part for part in parts):
            return None
        return Codes(*(tuple(code or 0 for code in part) for part in parts))

    def _identify(self) -> dict[str, str]:
        found: dict[str, str] = {}
        for command in self._grammar.identity:
            for texts, _ in self._exchange(command, None, {}):
                found |= texts
            if len(command.replies) > 1:
                self._reader.discard(_QUIET_S)
        if self._dialect.raw:
            return {name: f"{ord(text):02X}" for name, text in found.items()}
        return {name: text.strip() for name, text in found.items()}

    def _catch_up(self) -> None:
        """Replies carry no tag here, so after a failure a late one could pass for the next.
        Devices answer in order: once the identity has come, nothing older is on its way."""
        if not self._in_step:
            self._reader.discard(_QUIET_S if self._grammar.identity else self._spec.timeout_s)
            self._identify()
            self._in_step = True

    def _read(self) -> Values:
        values: Values = {}
        for command in self._grammar.reads:
            for channel in self._grammar.sends(command):
                values |= self._values(command, channel, {})
        return values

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

    def _values(self, command: Command, channel: int | None, wanted: Values) -> Values:
        values: Values = {}
        for found, of_channel in self._exchange(command, channel, wanted):
            values |= self._grammar.values_in(found, of_channel)
        return values

    def _exchange(
        self, command: Command, channel: int | None, wanted: Values
    ) -> list[tuple[dict[str, str], int | None]]:
        """Sends a command, and returns what each expected reply held, with its channel."""
        grammar = self._grammar
        text = grammar.fill(command.send, channel, wanted)
        was_in_step, self._in_step = self._in_step, False
        if command.replies:
            self._reader.discard()
        self._link.write((text + self._terminator).encode("latin-1"))
        expected = grammar.expected(command, channel)
        deadline, replies, other = time.monotonic() + self._spec.timeout_s, [], None
        try:
            for line in self._lines(expected, deadline):
                if (reply := self._take(line, expected)) is not None:
                    replies.append(reply)
                elif line != text:
                    other = line
                    self._check_for_error(line)
        except ReplyError as error:
            shown = text.encode("latin-1").hex(" ") if self._dialect.raw else text
            got = "" if other is None else f" (it said {other[:80]!a})"
            raise ReplyError(f"{shown!r}: {error}{got}") from None
        self._in_step = was_in_step
        return replies

    def _lines(self, expected: list[tuple[Template, int | None]], deadline: float) -> Iterator[str]:
        """Until nothing more is expected. Echoes, banners and prompts come between replies."""
        while expected:
            if self._dialect.raw:
                size = self._grammar.length(expected[0][0])
                yield self._reader.exactly(size, deadline).decode("latin-1")
            else:
                line = self._reader.line(deadline).strip()
                while self._dialect.prompt and line.startswith(self._dialect.prompt):
                    line = line.removeprefix(self._dialect.prompt).strip()
                yield line

    def _take(
        self, line: str, expected: list[tuple[Template, int | None]]
    ) -> tuple[dict[str, str], int | None] | None:
        for index, (template, channel) in enumerate(expected):
            found = self._grammar.match(template, line)
            if found is not None and self._grammar.channel_in(found, channel) == channel:
                del expected[index]
                return found, channel
        return None

    def _check_for_error(self, line: str) -> None:
        for template, meaning in self._dialect.errors:
            if self._grammar.match(template, line) is not None:
                raise ReplyError(meaning)
        if self._dialect.raw:
            raise ReplyError("an unexpected reply")
