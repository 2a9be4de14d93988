"""The ADAR1000's registers and phase states, as its Linux driver uses them. No I/O."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

CHANNELS, BITS = 4, 7
MOST_GAIN = 127
STATE_DEG = 360 / 128
REGISTERS = "DEBUG direct_reg_access"
SCRATCH_PAD, SWITCHES, MEMORY = 0x0A, 0x31, 0x38
FULL_GAIN = 0x80
"""In a gain register. While it is clear, the attenuator is in."""


@dataclass(frozen=True)
class SignalPath:
    """Receive or transmit. The numbers are the addresses of channel 0's registers."""

    name: str
    where: str
    gain: int
    phase: int
    enables: int
    stage: str
    """The amplifier that only this path has."""
    stage_current: int


PATHS = {
    "rx": SignalPath("rx", "INPUT", 0x10, 0x14, 0x2E, "lna", 8),
    "tx": SignalPath("tx", "OUTPUT", 0x1C, 0x20, 0x2F, "drv", 6),
}

FLAGS = {
    "rx_vga_enable": (0x2E, 0x01),
    "rx_vm_enable": (0x2E, 0x02),
    "rx_lna_enable": (0x2E, 0x04),
    "tx_vga_enable": (0x2F, 0x01),
    "tx_vm_enable": (0x2F, 0x02),
    "tx_drv_enable": (0x2F, 0x04),
    "tr_spi": (SWITCHES, 0x02),
    "tr_source": (SWITCHES, 0x04),
    "rx_en": (SWITCHES, 0x20),
    "tx_en": (SWITCHES, 0x40),
    "sequencer_enable": (MEMORY, 0x0C),
    "bias_mem_enable": (MEMORY, 0x20),
    "beam_mem_enable": (MEMORY, 0x40),
} | {
    f"{path.where} voltage{n} powerdown": (path.enables, 0x40 >> n)
    for path in PATHS.values()
    for n in range(CHANNELS)
}
"""The register and bits behind each attribute that is 0 or 1."""

CURRENTS = {
    "bias_current_rx_lna": (0x34, 0x0F),
    "bias_current_rx": (0x35, 0x7F),
    "bias_current_tx": (0x36, 0x7F),
    "bias_current_tx_drv": (0x37, 0x07),
}
"""The register and bits behind the current of each of the chip's own stages."""


def setting(attribute: str, registers: Mapping[int, int]) -> int:
    """What a flag or a current reads as."""
    if attribute in CURRENTS:
        address, bits = CURRENTS[attribute]
        return registers[address] & bits
    return flag(attribute, registers[FLAGS[attribute][0]])


def flag(attribute: str, register: int) -> int:
    """What such an attribute reads as. Some say 1 while their bit is clear."""
    is_set = bool(register & FLAGS[attribute][1])
    return int(is_set != attribute.endswith(("_mem_enable", "powerdown")))


def _byte(value: float) -> int:
    return abs(round(value)) | 0x20 * (round(value) >= 0)


# This ellipse gives the data sheet's table exactly, in all 128 states.
STATES = [
    (_byte(31.02 * math.cos(angle - math.radians(1))), _byte(29.26 * math.sin(angle)))
    for angle in (math.radians(state * STATE_DEG) for state in range(128))
]
"""The bytes I and Q of each phase state."""
