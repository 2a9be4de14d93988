"""A simulated iiod: the server, and a device that is no more than its attributes."""

import re
from collections.abc import Iterable
from html import escape
from typing import Protocol

from beamctl_drivers.simulated.device import SimulatedDevice

NO_ATTRIBUTE, NO_CHANNEL, NOT_WRITABLE, NO_DEVICE, INVALID = -2, -6, -13, -19, -22
TIMED_OUT = -110
_WRITE = re.compile(rb"WRITE \S+ (INPUT |OUTPUT )?[^\n]* (\d{1,4})\r?\n")
# libiio checks the description against the grammar that comes with it.
_GRAMMAR = {
    "context": ("(device)*", "name description"),
    "device": ("(channel | attribute | debug-attribute)*", "id name label"),
    "channel": ("(scan-element?, attribute*)", "id type name"),
    "scan-element": ("EMPTY", "index format"),
    "attribute": ("EMPTY", "name"),
    "debug-attribute": ("EMPTY", "name"),
}


class IioDevice(Protocol):
    name: str
    label: str

    def describe(self) -> str:
        """The XML inside its `<device>`."""

    def serve(self, command: bytes) -> list[tuple[float, bytes]]:
        """As `SimulatedDevice.receive`, for one command that names this device."""


class Attributes:
    """Each is named as in an `Access`. A subclass gives them effects."""

    label = ""

    def __init__(self, name: str, values: dict[str, str]) -> None:
        self.name, self.values, self._at_power_up = name, values, dict(values)

    def power_up(self) -> None:
        self.values.update(self._at_power_up)

    def read(self, attribute: str) -> str | int:
        """The value, or an error number."""
        return self.values[attribute]

    def write(self, attribute: str, value: str) -> None:
        """Raises ValueError for a value that the device refuses."""
        float(value)
        self.values[attribute] = value

    def describe(self) -> str:
        channels: dict[str, str] = {}
        own = ""
        for attribute in self.values:
            where, _, name = attribute.rpartition(" ")
            if where in ("", "DEBUG"):
                own += f'<{"debug-" * bool(where)}attribute name="{name}" />'
            else:
                channels[where] = channels.get(where, "") + f'<attribute name="{name}" />'
        return "".join(channel(where, inner) for where, inner in channels.items()) + own

    def serve(self, command: bytes) -> list[tuple[float, bytes]]:
        return [(0.0, self.reply(command))]

    def reply(self, command: bytes) -> bytes:
        line, _, value = command.decode("latin-1").partition("\n")
        verb, _, *words = line.split()
        if verb not in ("READ", "WRITE"):
            return number(INVALID)
        attribute = " ".join(words if verb == "READ" else words[:-1])
        if attribute not in self.values:
            where = attribute.rpartition(" ")[0]
            if " " in where and not any(key.startswith(f"{where} ") for key in self.values):
                return number(NO_CHANNEL)
            return number(NO_ATTRIBUTE if verb == "READ" else NOT_WRITABLE)
        if verb == "READ":
            text = self.read(attribute)
            return number(text) if isinstance(text, int) else _sized(f"{text}\0")
        try:
            self.write(attribute, value.rstrip("\0\n"))
        except (ValueError, OverflowError):
            return number(INVALID)
        return number(len(value))


class SimulatedIiod(SimulatedDevice):
    """Ids do not follow the order in which devices were added, as on a real host."""

    serves_many = True

    def __init__(self, devices: Iterable[IioDevice] = ()) -> None:
        super().__init__()
        self.devices = list(devices)

    def power_up(self) -> None:
        for device in self.devices:
            if isinstance(device, SimulatedDevice):
                device.reset()
            elif isinstance(device, Attributes):
                device.power_up()

    def attributes(self, name: str) -> dict[str, str]:
        """The values of the plain device with that name."""
        return next(d.values for d in self.devices if isinstance(d, Attributes) and d.name == name)

    def split(self, data: bytes) -> tuple[list[bytes], bytes]:
        commands, start = [], 0
        while end := data.find(b"\n", start) + 1:
            write = _WRITE.match(data, start, end)
            # A write to a device that is not there leaves its value to spoil the next command.
            if write and (write[1] or self._addressee(data[start:end])):
                end += int(write[2])
            if end > len(data):
                break
            commands.append(data[start:end])
            start = end
        return commands, data[start:]

    def respond(self, command: bytes) -> list[tuple[float, bytes]]:
        device = self._addressee(command)
        return device.serve(command) if device else super().respond(command)

    def answer(self, command: bytes) -> bytes:
        verb = (command.split() or [b""])[0]
        if verb == b"VERSION":
            return b"0.25.twin   \n"
        if verb == b"PRINT":
            return _sized(self._description())
        if verb in (b"", b"EXIT"):
            return b""
        names_a_device = verb in (b"READ", b"WRITE", b"OPEN", b"CLOSE", b"READBUF", b"SET")
        return number(0 if verb == b"TIMEOUT" else NO_DEVICE if names_a_device else INVALID)

    def _addressee(self, command: bytes) -> IioDevice | None:
        name = b"".join(command.split(maxsplit=2)[1:2]).decode("latin-1")
        for n, device in enumerate(reversed(self.devices)):
            if name and name in (f"iio:device{n}", device.name, device.label):
                return device
        return None

    def _description(self) -> str:
        grammar = "".join(
            f"<!ELEMENT {tag} {inner}><!ATTLIST {tag}"
            + "".join(f" {key} CDATA #IMPLIED" for key in keys.split())
            + ">"
            for tag, (inner, keys) in _GRAMMAR.items()
        )
        devices = "".join(
            f'<device id="iio:device{n}" name="{escape(device.name)}"'
            + f' label="{escape(device.label)}"' * bool(device.label)
            + f">{device.describe()}</device>"
            for n, device in enumerate(reversed(self.devices))
        )
        return (
            f'<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [{grammar}]>'
            f'<context name="local" description="beamctl twin">{devices}</context>'
        )


def channel(where: str, inner: str) -> str:
    direction, id = where.split()
    return f'<channel id="{id}" type="{direction.lower()}">{inner}</channel>'


def number(value: int) -> bytes:
    return b"%d\n" % value


def _sized(text: str) -> bytes:
    return number(len(text.encode())) + text.encode() + b"\n"
