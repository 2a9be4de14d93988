"""A simulated board that speaks the `beamctl` protocol."""

from beamctl_drivers.boards import wire
from beamctl_drivers.simulated.device import SimulatedBoard


class SimulatedNativeBoard(SimulatedBoard):
    def power_up(self) -> None:
        super().power_up()
        self._staged = self.history[-1]

    def answer(self, command: bytes) -> bytes:
        line = command.decode("latin-1")
        if line == "*IDN?":
            return f"beamctl,simulated,{self.spec.serial or 'SIM1'},1\n".encode()
        tag, words = wire.tag_of(line), wire.words_of(line)
        if tag is None:
            return wire.framed(wire.UNREADABLE_TAG, "ERR SYNTAX")
        return wire.framed(tag, "ERR CRC" if words is None else self._obey(*words))

    def _obey(self, verb: str = "", *fields: str) -> str:
        spec = self.spec
        if verb in ("LOAD", "SET"):
            codes = wire.unpacked(list(fields), spec.attenuators, spec.phase_shifters)
            if codes is None:
                return "ERR SYNTAX"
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
        return "OK" if verb == "LOAD" else f"OK {wire.packed(self.history[-1])}"
