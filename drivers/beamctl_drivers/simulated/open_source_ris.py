"""A simulated Open Source RIS."""

import re

from beamctl_drivers.boards.board import Codes
from beamctl_drivers.simulated.device import SimulatedBoard

_GREETING = (
    "\nOpen Source RIS\nFirmware version: 1.1\nSerial no.: {}\nRow count: 16\nColumn count: 16\n"
    "\n#READY!\n"
)


def _upside_down(bits: str) -> str:
    """A pattern reads like a page, from the top left. Channels count from the bottom left."""
    return "".join(reversed(re.findall(".{16}", bits)))


class SimulatedOpenSourceRis(SimulatedBoard):
    """Like the real one, it drops a command with a CR or a space in silence, loses two commands
    that arrive together, and greets after each power-up."""

    def power_up(self) -> None:
        super().power_up()
        self._serial = self.spec.serial or "1"
        self._unread = _GREETING.format(self._serial)

    def split(self, data: bytes) -> tuple[list[bytes], bytes]:
        *lines, rest = data.split(b"\n")
        commands = [line for line in lines if line]
        return commands if len(commands) == 1 else [], rest

    def answer(self, command: bytes) -> bytes:
        text, reply = command.decode("latin-1").upper(), ""
        if re.fullmatch("!0X[0-9A-F]{64}", text):
            self.apply(Codes((), tuple(map(int, _upside_down(f"{int(text[3:], 16):0256b}")))))
            reply = "#OK\n"
        elif text == "?PATTERN":
            bits = _upside_down("".join(map(str, self.phase_codes)))
            reply = f"#0X{int(bits, 2):064X}\n"
        elif text == "?SERIALNO":
            reply = f"#SerNo: {self._serial:>3}\n"
        elif text == "?VEXT":
            reply = "#09.14 V\n"
        elif text == "!RESET":
            self.power_up()
        unread, self._unread = self._unread, ""
        return (unread + reply).encode()
