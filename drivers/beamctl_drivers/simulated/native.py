"""A simulated board that speaks the `beamctl` protocol. It shares no code with the driver."""

import binascii
import re

from beamctl_drivers.boards.board import Codes
from beamctl_drivers.simulated.device import SimulatedBoard


def _with_checksum(text: bytes) -> bytes:
    return b"%s*%04X" % (text, binascii.crc_hqx(text, 0xFFFF))


class SimulatedNativeBoard(SimulatedBoard):
    def power_up(self) -> None:
        super().power_up()
        self._staged = self.history[-1]

    def answer(self, command: bytes) -> bytes:
        if command == b"*IDN?":
            return f"beamctl,simulated,{self.spec.serial or 'SIM1'},1\n".encode()
        text = command.rpartition(b"*")[0]
        if not re.match(rb"[0-9A-F]{2} ", command):
            reply = b"00 ERR SYNTAX"
        elif _with_checksum(text) != command:
            reply = command[:3] + b"ERR CRC"
        else:
            reply = command[:3] + self._obey(*text[3:].decode("latin-1").split(" ")).encode()
        return _with_checksum(reply) + b"\n"

    def _obey(self, verb: str, *fields: str) -> str:
        spec = self.spec
        if verb in ("LOAD", "SET"):
            counts = spec.attenuators, spec.phase_shifters
            form = " ".join(f"[0-9A-F]{{{2 * count}}}" if count else "-" for count in counts)
            if not re.fullmatch(form, " ".join(fields)):
                return "ERR SYNTAX"
            codes = Codes(*(tuple(bytes.fromhex(field.strip("-"))) for field in fields))
            bits = spec.attenuator_bits, spec.phase_bits
            if any(code >> width for part, width in zip(codes, bits, strict=True) for code in part):
                return "ERR RANGE"
            self._staged = codes
        elif fields or verb not in ("INFO", "LATCH", "READ"):
            return "ERR SYNTAX"
        if verb == "INFO":
            return (
                f"OK {spec.attenuators} {spec.attenuator_bits} {spec.phase_shifters}"
                f" {spec.phase_bits}"
            )
        if verb in ("SET", "LATCH"):
            self.apply(self._staged)
        held = (bytes(part).hex().upper() or "-" for part in self.history[-1])
        return "OK" if verb == "LOAD" else f"OK {' '.join(held)}"
