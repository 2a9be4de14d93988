"""A simulated board that speaks a dialect."""

from beamctl_drivers.boards.board import Codes
from beamctl_drivers.dialects.dialect import Command
from beamctl_drivers.dialects.grammar import Grammar, Values
from beamctl_drivers.dialects.template import PARTS
from beamctl_drivers.simulated.device import SimulatedBoard


class SimulatedDialectBoard(SimulatedBoard):
    """Set `highest` or `step`, in the attenuators' own unit, to have it clamp or round."""

    def __init__(self, grammar: Grammar, terminator: str) -> None:
        self._grammar, self._terminator = grammar, terminator.encode("latin-1")
        self._commands = [*grammar.identity, *grammar.writes, *grammar.reads]
        self.highest = float("inf")
        self.step: float | None = None
        super().__init__(grammar.spec)

    def power_up(self) -> None:
        super().power_up()
        self._values: Values = {
            (part, channel): self._grammar.words[part].values[code]
            for part, codes in zip(PARTS, self.history[-1], strict=True)
            for channel, code in enumerate(codes)
        }

    def split(self, data: bytes) -> tuple[list[bytes], bytes]:
        if self._grammar.dialect.raw:
            return self._frames(data)
        if self._terminator.strip(b"\r\n"):
            *commands, rest = data.split(self._terminator)
            return commands, rest
        # Without a terminator, a command is what arrives in one piece.
        return super().split(data if self._terminator else data + b"\n")

    def answer(self, command: bytes) -> bytes:
        grammar = self._grammar
        for known in self._commands:
            found = grammar.match(known.send, command.decode("latin-1"))
            if found is not None:
                channel = grammar.channel_in(found, 0 if known.send.is_per_channel else None)
                if channel is None or channel in grammar.channels(known):
                    self._take(grammar.values_in(found, channel))
                    return self._reply(known, channel)
        return b""

    def _frames(self, data: bytes) -> tuple[list[bytes], bytes]:
        grammar, frames = self._grammar, []
        sizes = {c.send: grammar.length(c.send) for c in self._commands}
        while data:
            for template, size in sizes.items():
                if grammar.match(template, data[:size].decode("latin-1")) is not None:
                    frames.append(data[:size])
                    data = data[size:]
                    break
            else:
                if len(data) < max(sizes.values()):
                    break
                data = data[1:]
        return frames, data

    def _take(self, values: Values) -> None:
        for key, value in values.items():
            if key[0] == PARTS[0]:
                rounded = round(value / self.step) * self.step if self.step else value
                value = min(rounded, self.highest)
            self._values[key] = value
        counts = self._grammar.counts
        self.apply(Codes(*(tuple(self._nearest(p, n) for n in range(counts[p])) for p in PARTS)))

    def _nearest(self, part: str, channel: int) -> int:
        gaps = [abs(v - self._values[part, channel]) for v in self._grammar.words[part].values]
        return gaps.index(min(gaps))

    def _reply(self, command: Command, channel: int | None) -> bytes:
        grammar, serial = self._grammar, self.spec.serial
        names = {"model": "simulated", "serial": serial or "SIM1", "firmware": "1"}
        if grammar.dialect.raw:
            names = dict.fromkeys(names, "\1") | {"serial": chr(int(serial or "01", 16))}
        end = "" if grammar.dialect.raw else "\r\n"
        return "".join(
            grammar.fill(template, each, self._values, **names) + end
            for template, each in grammar.expected(command, channel)
        ).encode("latin-1")
