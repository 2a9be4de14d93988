"""One path of one ADAR1000 beamformer, through its Linux driver and iiod.

Attenuator code k is the gain 127 − k. The highest code also puts the chip's attenuator in.

No attribute is written that resets the chip or sets the bias of an outside amplifier.
"""

import contextlib
import threading
from collections.abc import Iterator
from typing import NamedTuple

from beamctl_drivers.boards.board import NEVER, BoardSpec, Codes, confirm
from beamctl_drivers.errors import MismatchError, PreemptedError, ReplyError
from beamctl_drivers.iio import adar1000_map as chip
from beamctl_drivers.iio.client import Access, Device, IioClient, RefusalError, find
from beamctl_drivers.iio.phaser_hints import NO_DEVICES

BIAS_CURRENT = 22
_CHANNELS = range(chip.CHANNELS)
# The registers show what is staged, not what is applied. While the two differ, the scratch pad
# holds this, so that a daemon that is killed in between does not trust them afterwards.
_STAGED = 0xB3
# Linux trims the regulators only when its driver loads, and a power glitch loses that.
_TRIM = ((0x401, 0x02), (0x400, 0x55))
# One release of the host's phase table has a wrong Q in this state.
_MISPRINTED_STATE = 22
_FROM_REGISTERS = {"beam_mem_enable": 0, "sequencer_enable": 0}
_STATE_OF = {pair: state for state, pair in enumerate(chip.STATES)}


class _Channel(NamedTuple):
    gain: int
    is_attenuated: bool
    state: int | None


class _Found(NamedTuple):
    channels: list[_Channel]
    settings: dict[str, int]
    is_staged: bool


class Adar1000Board:
    """`claims` is shared by the boards of one host: which of them drives which chip."""

    reads_back = True
    hardware_id = None

    def __init__(
        self,
        client: IioClient,
        claims: dict[tuple[str, str], str],
        spec: BoardSpec,
        name: str,
        path: str,
        bias_current: int = BIAS_CURRENT,
    ) -> None:
        self._client, self._claims, self._spec, self._name = client, claims, spec, name
        self._path = chip.PATHS[path]
        self._set_up = _set_up(self._path, bias_current)
        self.unverified: str | None = None
        self._has_registers: bool | None = None
        self._known: list[_Channel] | None = None
        """What is staged on a chip that was found set up. A failure clears it."""
        self._sent_states: list[int | None] = [None] * chip.CHANNELS
        self._is_staged = False

    def open(self) -> str:
        self._has_registers = self._known = None
        with self._turn() as device:
            return f"ADAR1000 {device}, {self._path.name}, iiod {self._client.version}"

    def close(self) -> None:
        self._client.leave(self)

    def set(self, codes: Codes, stop: threading.Event = NEVER) -> None:
        self.load(codes, stop)
        self.latch(codes, stop)

    def load(self, codes: Codes, stop: threading.Event = NEVER) -> None:
        known, self._known, wanted = self._known, None, self._channels_of(codes)
        with self._turn(stop) as device:
            if known is None and self._read(device).settings != self._set_up:
                self._bring_up(device, stop)
            self._is_staged = True
            self._client.access(device, self._mark(_STAGED) + self._stage(wanted, known))
        self._known = wanted

    def latch(self, codes: Codes, stop: threading.Event = NEVER) -> None:
        self._known = None
        # Two turns, so that the other chips need not wait for this one to be read.
        with self._turn(stop) as device:
            self._client.access(device, self._apply())
            self._is_staged = False
        with self._turn(stop) as device:
            found = self._read(device)
        if found.settings != self._set_up:
            raise ReplyError("the chip does not keep its set-up. Check its power")
        self._confirm(codes, found)
        self._known = found.channels

    def quiet(self, codes: Codes) -> Codes:
        """A path that is off stays off."""
        self._known, wanted = None, self._channels_of(codes)
        memory_off = [Access(*flag) for flag in _FROM_REGISTERS.items()]
        with self._turn() as device:
            self._is_staged = True
            staging = self._mark(_STAGED) + self._stage(wanted, None)
            self._client.access(device, staging + memory_off + self._apply())
            self._is_staged = False
            found = self._read(device)
        if not self._shows_its_output(found):
            raise ReplyError("the chip does not leave its beam memory. Check its power")
        self._confirm(codes, found)
        return codes

    def read(self, stop: threading.Event = NEVER) -> Codes | None:
        """None after a power glitch, so that the codes are restored."""
        self._known = None
        with self._turn(stop) as device:
            found = self._read(device)
        is_set_up = found.settings == self._set_up
        self._known = found.channels if is_set_up else None
        is_silent = all(channel[:2] == (0, True) for channel in found.channels)
        is_off = self._shows_its_output(found) and (is_silent or not self._spec.attenuators)
        return (
            self._codes_of(found.channels)
            if is_off or (is_set_up and not found.is_staged)
            else None
        )

    @contextlib.contextmanager
    def _turn(self, stop: threading.Event = NEVER) -> Iterator[Device]:
        if self._has_registers is None:
            self._look_for_registers()
        with self._client.turn(self) as devices:
            # Another chip may have kept the connection for a while.
            if stop.is_set():
                raise PreemptedError
            yield self._find(devices)

    def _find(self, devices: list[Device]) -> Device:
        device = find(devices, self._name, "ADAR1000", "rx_load_spi", NO_DEVICES)
        if (
            other := self._claims.setdefault((device.name, device.label), self._name)
        ) != self._name:
            raise MismatchError(f"{self._name!r} and {other!r} are one chip")
        return device

    def _look_for_registers(self) -> None:
        """A host may lack them, or list them and refuse."""
        has_registers = False
        with contextlib.suppress(RefusalError), self._client.turn(self) as devices:
            if chip.REGISTERS in (device := self._find(devices)).attributes:
                has_registers = bool(self._registers(device, [chip.SCRATCH_PAD]))
        self._has_registers, self.unverified = has_registers, None
        if not has_registers:
            self.unverified = "its host gives no access to registers, so its phases cannot be read"

    def _bring_up(self, device: Device, stop: threading.Event) -> None:
        """At the least gain, so that no old setting radiates when the path comes on."""
        silent = [_Channel(0, True, 0)] * chip.CHANNELS
        accesses = [access for trim in _TRIM for access in self._write_register(*trim)]
        accesses += self._stage(silent, None) + [Access(*flag) for flag in _FROM_REGISTERS.items()]
        self._client.access(device, accesses + self._apply())
        if stop.is_set():
            raise PreemptedError
        rest = [Access(*each) for each in self._set_up.items() if each[0] not in _FROM_REGISTERS]
        self._client.access(device, rest)

    def _stage(self, wanted: list[_Channel], known: list[_Channel] | None) -> list[Access]:
        accesses = []
        for n, new in enumerate(wanted):
            old, where = known[n] if known else None, f"{self._path.where} voltage{n}"
            if old is None or new[:2] != old[:2]:
                accesses.append(Access(f"{where} hardwaregain", new.gain))
                accesses.append(Access(f"{where} attenuation", int(not new.is_attenuated)))
            if new.state is not None and (old is None or new.state != old.state):
                self._sent_states[n] = new.state
                accesses.append(Access(f"{where} phase", f"{new.state * chip.STATE_DEG:.4f}"))
                if new.state == _MISPRINTED_STATE:
                    q = chip.STATES[new.state][1]
                    accesses += self._write_register(self._path.phase + 2 * n + 1, q)
        return accesses

    def _apply(self) -> list[Access]:
        return [Access(f"{self._path.name}_load_spi", 1), *self._mark(0)]

    def _mark(self, value: int) -> list[Access]:
        return self._write_register(chip.SCRATCH_PAD, value)

    def _write_register(self, address: int, value: int) -> list[Access]:
        return [Access(chip.REGISTERS, f"0x{address:X} 0x{value:X}")] if self._has_registers else []

    def _read(self, device: Device) -> _Found:
        try:
            return (self._read_registers if self._has_registers else self._read_attributes)(device)
        except (ValueError, OverflowError):
            raise ReplyError("an unreadable value in a reply") from None

    def _read_registers(self, device: Device) -> _Found:
        path = self._path
        addresses = [*range(path.gain, path.phase + 2 * chip.CHANNELS), path.enables]
        addresses += [chip.CURRENTS[name][0] for name in self._set_up if name in chip.CURRENTS]
        held = self._registers(device, [*addresses, chip.SWITCHES, chip.MEMORY, chip.SCRATCH_PAD])
        channels = [
            _Channel(
                held[path.gain + n] & chip.MOST_GAIN,
                not held[path.gain + n] & chip.FULL_GAIN,
                _STATE_OF.get((held[path.phase + 2 * n], held[path.phase + 2 * n + 1])),
            )
            for n in _CHANNELS
        ]
        settings = {name: chip.setting(name, held) for name in self._set_up}
        return _Found(channels, settings, self._is_staged or held[chip.SCRATCH_PAD] == _STAGED)

    def _registers(self, device: Device, addresses: list[int]) -> dict[int, int]:
        read = Access(chip.REGISTERS)
        pairs = [(Access(chip.REGISTERS, f"0x{address:X}"), read) for address in addresses]
        texts = self._client.access(device, [access for pair in pairs for access in pair])
        try:
            return {address: int(text, 16) for address, text in zip(addresses, texts, strict=True)}
        except ValueError:
            raise ReplyError("an unreadable register in a reply") from None

    def _read_attributes(self, device: Device) -> _Found:
        """Gains and settings come from the chip. Phases come from the Linux driver's cache."""
        keys = "hardwaregain", "attenuation", "phase"
        names = [f"{self._path.where} voltage{n} {key}" for n in _CHANNELS for key in keys]
        texts = self._client.access(device, [Access(name) for name in (*names, *self._set_up)])
        values = iter(float(text.removesuffix("dB")) for text in texts)
        channels = [
            _Channel(_gain(next(values)), not next(values), _cached_state(next(values), sent))
            for sent in self._sent_states
        ]
        return _Found(channels, {name: int(next(values)) for name in self._set_up}, self._is_staged)

    def _shows_its_output(self, found: _Found) -> bool:
        return not found.is_staged and _FROM_REGISTERS.items() <= found.settings.items()

    def _channels_of(self, codes: Codes) -> list[_Channel]:
        """A part that the board does not list rests at full gain, or at phase 0."""
        shift, unlisted = chip.BITS - self._spec.phase_bits, (0,) * chip.CHANNELS
        return [
            _Channel(chip.MOST_GAIN - code, code == chip.MOST_GAIN, phase << shift)
            for code, phase in zip(*(part or unlisted for part in codes), strict=True)
        ]

    def _codes_of(self, channels: list[_Channel]) -> Codes | None:
        spec = self._spec
        codes = Codes(
            tuple(chip.MOST_GAIN - c.gain for c in channels[: spec.attenuators]),
            tuple(
                (c.state or 0) >> chip.BITS - spec.phase_bits
                for c in channels[: spec.phase_shifters]
            ),
        )
        return codes if self._channels_of(codes) == channels else None

    def _confirm(self, codes: Codes, found: _Found) -> None:
        if (held := self._codes_of(found.channels)) is None:
            raise ReplyError(
                "its registers hold a gain or phase that was not sent. Check its power"
            )
        confirm(codes, held)


def _set_up(path: chip.SignalPath, bias_current: int) -> dict[str, int]:
    """In the order of writing. The path comes on with the last."""
    transmits = path.name == "tx"
    return (
        _FROM_REGISTERS
        | {f"bias_current_{path.name}_{path.stage}": path.stage_current}
        | {f"bias_current_{path.name}": bias_current}
        | {"bias_mem_enable": 0, "tr_source": 0}
        | {f"{path.name}_{stage}_enable": 1 for stage in (path.stage, "vm", "vga")}
        | {f"{path.where} voltage{n} powerdown": 0 for n in _CHANNELS}
        | {"rx_en" if transmits else "tx_en": 0, "tr_spi": int(transmits), f"{path.name}_en": 1}
    )


def _gain(value: float) -> int:
    """Linux drivers from before May 2022 give the code as negative millionths or thousandths."""
    if value >= 0:
        return round(value)
    millionths = round(-1e6 * value)
    return millionths if millionths <= chip.MOST_GAIN else millionths // 1000


def _cached_state(degrees: float, sent: int | None) -> int:
    """The cache can read up to 0.85° low, and gives the last state as 0."""
    state = round(degrees / chip.STATE_DEG) % len(chip.STATES)
    return sent if sent == len(chip.STATES) - 1 and not state else state
