"""A board that speaks the `beamctl` protocol."""

import threading
import time

from beamctl_drivers.boards import wire
from beamctl_drivers.boards.board import NEVER, BoardSpec, Codes, confirm
from beamctl_drivers.errors import MismatchError, ReplyError
from beamctl_drivers.links.link import Link, Reader

BAUD = 115200


class NativeBoard:
    reads_back = True
    unverified = None

    def __init__(self, link: Link, spec: BoardSpec) -> None:
        self._link, self._spec, self._reader = link, spec, Reader(link)
        self._tag = 0
        self.hardware_id: str | None = None

    def open(self) -> str:
        self._link.open()
        self._reader.discard()
        identity = self._identify()
        _, model, serial, _ = identity.split(",")
        self._spec.check_serial(serial)
        self.hardware_id = f"{model} {serial}"
        self._check_parts(self._exchange("INFO"))
        return identity

    def close(self) -> None:
        self._link.close()

    def set(self, codes: Codes, stop: threading.Event = NEVER) -> None:
        confirm(codes, self._codes(f"SET {wire.packed(codes)}"))

    def quiet(self, codes: Codes) -> Codes:
        self.set(codes)
        return codes

    def load(self, codes: Codes, stop: threading.Event = NEVER) -> None:
        self._exchange(f"LOAD {wire.packed(codes)}")

    def latch(self, codes: Codes, stop: threading.Event = NEVER) -> None:
        confirm(codes, self._codes("LATCH"))

    def read(self, stop: threading.Event = NEVER) -> Codes:
        return self._codes("READ")

    def _identify(self) -> str:
        """Asks until the board answers: opening its port may have reset it."""
        spec, other = self._spec, None
        give_up = time.monotonic() + spec.boot_s
        while True:
            self._link.write(b"*IDN?\n")
            deadline = time.monotonic() + spec.timeout_s
            try:
                while not (
                    (line := self._reader.line(deadline)).startswith("beamctl,")
                    and line.count(",") == 3
                    and line.isprintable()
                ):
                    other = other if wire.tag_of(line) else line
                return line
            except ReplyError as error:
                if time.monotonic() < give_up:
                    continue
                if other is not None:
                    raise MismatchError(
                        f"it answers {other[:60]!r}, so it is no beamctl board, or runs at another"
                        " baud rate"
                    ) from None
                raise ReplyError(
                    f"{error} to *IDN?. Check its power, firmware and baud rate"
                ) from None

    def _check_parts(self, words: list[str]) -> None:
        spec = self._spec
        if len(words) != 4 or not all(word.isdecimal() for word in words):
            raise ReplyError(f"an unreadable reply to INFO, {' '.join(words)!r}")
        for part, count, bits, found in (
            ("attenuators", spec.attenuators, spec.attenuator_bits, words[:2]),
            ("phase shifters", spec.phase_shifters, spec.phase_bits, words[2:]),
        ):
            if int(found[0]) != count:
                undescribed = part == "attenuators" and not bits
                mend = (
                    "Describe them in the profile" if undescribed else "List an unused channel as 0"
                )
                raise MismatchError(f"it has {found[0]} {part}, and {count} are listed. {mend}")
            if count and bits and int(found[1]) != bits:
                raise MismatchError(f"its {part} have {found[1]} bits, and the profile says {bits}")

    def _codes(self, command: str) -> Codes:
        words = self._exchange(command)
        codes = wire.unpacked(words, self._spec.attenuators, self._spec.phase_shifters)
        if codes is None:
            raise ReplyError(f"a reply with the wrong channels, {' '.join(words)!r}")
        return codes

    def _exchange(self, command: str) -> list[str]:
        self._tag = self._tag % 255 + 1
        tag = f"{self._tag:02X}"
        self._link.write(wire.framed(tag, command))
        deadline = time.monotonic() + self._spec.timeout_s
        # Any other tag is a late reply to an earlier line.
        while wire.tag_of(line := self._reader.line(deadline)) not in (tag, wire.UNREADABLE_TAG):
            pass
        words = wire.words_of(line)
        if not words:
            raise ReplyError(f"a garbled reply, {line[:60]!r}")
        if words[0] != "OK" or wire.tag_of(line) != tag:
            raise ReplyError(f"it refused {command.split()[0]}: {' '.join(words)[:60]!r}")
        return words[1:]
