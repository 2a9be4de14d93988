"""A dialect fitted to one board: the commands that apply to it, and its values. No I/O."""

from collections.abc import Iterable, Mapping

from beamctl_drivers.boards.board import BoardSpec
from beamctl_drivers.dialects.dialect import Command, Dialect
from beamctl_drivers.dialects.template import PARTS, Template
from beamctl_drivers.dialects.words import Words

Values = dict[tuple[str, int], float]
"""By part and channel, counted from 0, in the device's own unit."""
IDENTITY_NAMES = ("model", "serial", "firmware")


class Grammar:
    """Raises ValueError, with the reason, where the dialect cannot drive such a board."""

    def __init__(self, dialect: Dialect, spec: BoardSpec) -> None:
        self.dialect, self.spec = dialect, spec
        self.counts = dict(zip(PARTS, (spec.attenuators, spec.phase_shifters), strict=True))
        present = {part for part in PARTS if self.counts[part]}
        self.identity = self._applying(dialect.identity, present)
        # Attenuators first: a board that is told to go quiet does so before its phases move.
        self.writes = sorted(
            self._applying(dialect.set, present), key=lambda c: PARTS[0] not in c.send.parts
        )
        self.reads = self._applying(dialect.read, present)
        for part in sorted(present - {part for c in self.writes for part in c.send.parts}):
            raise ValueError(f"it has no command that sets {part}s on such a board")
        self.words = {part: self._words(part) for part in present}
        answered = [reply for c in (*self.identity, *self.reads) for reply in c.replies]
        self.reads_back = present <= {part for reply in answered for part in reply.parts}
        if spec.serial is not None and not any("serial" in reply.names for reply in answered):
            raise ValueError("it cannot ask for a serial number, so `serial` cannot be checked")
        for command in (*self.writes, *self.reads):
            self._check_channels(command)
        self._shapes = {"channel": "." if dialect.raw else r"\d+"}
        self._shapes |= dict.fromkeys(IDENTITY_NAMES, "." if dialect.raw else ".*?")
        for part, words in self.words.items():
            self._shapes |= {part: words.shape, f"{part}s": words.list_shape(self.counts[part])}

    def channels(self, command: Command) -> range:
        return range(max((self.counts[part] for part in _parts(command)), default=1))

    def sends(self, command: Command) -> Iterable[int | None]:
        """The channels for which the command goes out. None is once for all."""
        return self.channels(command) if command.send.is_per_channel else [None]

    def expected(self, command: Command, channel: int | None) -> list[tuple[Template, int | None]]:
        """Each reply with its channel. A command for all may get a reply for each."""
        return [
            (reply, each)
            for reply in command.replies
            for each in (
                self.channels(command) if channel is None and reply.is_per_channel else [channel]
            )
        ]

    def carried(self, template: Template, channel: int | None) -> list[tuple[str, int]]:
        """The parts and channels whose values the template holds."""
        return [
            (part, each)
            for part in sorted(template.parts)
            for each in ([channel or 0] if part in template.names else range(self.counts[part]))
        ]

    def fill(self, template: Template, channel: int | None, values: Values, **texts: str) -> str:
        number = (channel or 0) + self.dialect.first_channel
        texts["channel"] = chr(number) if self.dialect.raw else str(number)
        for part in template.parts:
            words = self.words[part]
            written = [words.written(values[part, n]) for n in range(self.counts[part])]
            texts |= {part: written[channel or 0], f"{part}s": words.joined(written)}
        return template.fill(texts)

    def match(self, template: Template, text: str) -> dict[str, str] | None:
        return template.match(text, self._shapes)

    def channel_in(self, found: Mapping[str, str], otherwise: int | None) -> int | None:
        if (text := found.get("channel")) is None:
            return otherwise
        return (ord(text) if self.dialect.raw else int(text[:9])) - self.dialect.first_channel

    def values_in(self, found: Mapping[str, str], channel: int | None) -> Values:
        values: Values = {}
        for part, words in self.words.items():
            if part in found:
                values[part, channel or 0] = words.number(found[part])
            for n, value in enumerate(words.numbers(found.get(f"{part}s", ""))):
                values[part, n] = value
        return values

    def length(self, template: Template) -> int:
        """Of a raw frame."""
        zeros = {(part, n): 0.0 for part in self.words for n in range(self.counts[part])}
        return len(self.fill(template, 0, zeros, **dict.fromkeys(IDENTITY_NAMES, "\0")))

    def _applying(self, commands: Iterable[Command], present: set[str]) -> list[Command]:
        size = "one_channel" if max(self.counts.values()) == 1 else "several_channels"
        return [c for c in commands if c.when in ("always", size) and _parts(c) <= present]

    def _words(self, part: str) -> Words:
        spec, attenuates = self.spec, part == PARTS[0]
        return Words(
            getattr(self.dialect, part),
            spec.attenuator_bits if attenuates else spec.phase_bits,
            raw=self.dialect.raw,
            step_db=spec.step_db,
            safe_db=spec.safe_db if attenuates else None,
        )

    def _check_channels(self, command: Command) -> None:
        counts = {self.counts[part] for part in _parts(command)}
        templates = (command.send, *command.replies)
        if len(counts) > 1 and any(template.is_per_channel for template in templates):
            raise ValueError("it needs as many attenuators as phase shifters")
        if counts != {1} and command.send.is_per_channel and "channel" not in command.send.names:
            raise ValueError("its commands name no channel, so the board can have only one")
        unnumbered = [r for r in command.replies if r.is_per_channel and "channel" not in r.names]
        if (
            counts != {1}
            and unnumbered
            and not command.send.is_per_channel
            and not command.send.parts
        ):
            raise ValueError("its replies name no channel, so the board can have only one")
        if self.dialect.raw and max(counts, default=0) + self.dialect.first_channel > 256:
            raise ValueError("a channel's number does not fit into one byte")


def _parts(command: Command) -> set[str]:
    return command.send.parts.union(*(reply.parts for reply in command.replies))
