"""Sending a dialect's commands over a link, and matching each with its replies."""

import contextlib
import time
from collections.abc import Iterator

from beamctl_drivers.dialects.dialect import Command
from beamctl_drivers.dialects.grammar import Grammar, Values
from beamctl_drivers.dialects.template import Template
from beamctl_drivers.errors import ReplyError
from beamctl_drivers.links.link import Link, Reader

# How long a greeting, or the rest of a long reply, may take to follow.
_QUIET_S = 0.05
# Once a reply has gone missing, an urgent command waits this many times the usual for its own.
_URGENT_PATIENCE = 2


class Conversation:
    def __init__(self, link: Link, grammar: Grammar, terminator: str) -> None:
        self._link, self._reader, self._grammar = link, Reader(link), grammar
        self._spec, self._dialect, self._terminator = grammar.spec, grammar.dialect, terminator
        self._in_step = True
        self._usual_s = 0.0

    def greet(self) -> dict[str, str]:
        """The identity of a device whose link has just been opened."""
        self._in_step = True
        self._reader.discard(_QUIET_S)
        return self.identify()

    def identify(self) -> dict[str, str]:
        found: dict[str, str] = {}
        self._reader.discard()
        for command in self._grammar.identity:
            for texts, _ in self._exchange(command, None, {}):
                found |= texts
            if len(command.replies) > 1:
                self._reader.discard(_QUIET_S)
        if self._dialect.raw:
            return {name: f"{ord(text):02X}" for name, text in found.items()}
        return {name: text.strip() for name, text in found.items()}

    def catch_up(self) -> None:
        """Replies carry no tag here, so after a failure a late one could pass for the next.
        Devices answer in order: once the identity has come, nothing older is on its way."""
        if not self._in_step:
            self._reader.discard(_QUIET_S if self._grammar.identity else self._spec.timeout_s)
            self.identify()
            self._in_step = True

    def values(
        self, command: Command, channel: int | None, wanted: Values, *, urgent: bool = False
    ) -> Values:
        """Sends a command, and returns the values in its replies. An `urgent` one goes out even to
        a device that keeps sending, and a device that has stopped answering delays it little."""
        values: Values = {}
        for found, of_channel in self._exchange(command, channel, wanted, urgent=urgent):
            values |= self._grammar.values_in(found, of_channel)
        return values

    def _exchange(
        self, command: Command, channel: int | None, wanted: Values, *, urgent: bool = False
    ) -> list[tuple[dict[str, str], int | None]]:
        """Sends a command, and returns what each expected reply held, with its channel."""
        grammar = self._grammar
        text = grammar.fill(command.send, channel, wanted)
        was_in_step, self._in_step = self._in_step, False
        patience_s = self._spec.timeout_s
        if urgent:
            with contextlib.suppress(ReplyError):
                self._reader.discard(patience_s=0)
            if not was_in_step:
                patience_s = min(max(_URGENT_PATIENCE * self._usual_s, _QUIET_S), patience_s)
        elif command.replies:
            self._reader.discard()
        self._link.write((text + self._terminator).encode("latin-1"))
        expected = grammar.expected(command, channel)
        sent_at, replies, other = time.monotonic(), [], None
        try:
            for line in self._lines(expected, sent_at + patience_s):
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
        if replies and was_in_step:
            self._usual_s = time.monotonic() - sent_at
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
