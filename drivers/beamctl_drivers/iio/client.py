"""One connection to iiod, which several threads may share."""

import contextlib
import threading
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple
from xml.etree import ElementTree

from beamctl_drivers.errors import LinkError, MismatchError, ReplyError
from beamctl_drivers.iio.phaser_hints import connection_hint
from beamctl_drivers.links.link import Link, Reader
from beamctl_drivers.links.tcp_link import PortRefusedError, UnknownHostError

# Linux's numbers, whatever system this runs on.
_ERRORS = {
    2: "no such attribute",
    5: "an input or output error",
    6: "no such channel",
    13: "no such attribute, or no permission",
    16: "another program is using it",
    19: "no such device",
    22: "a value or command that it does not take",
    110: "the device timed out",
}
# A host with 64 beamformer chips describes itself in about 1 MB.
_MOST_BYTES = 1 << 23


class RefusalError(ReplyError):
    """iiod answered with an error number."""


class Access(NamedTuple):
    """A read of an attribute, or with a value a write. A channel's attribute is named as in
    `INPUT voltage0 phase`, and a debug attribute as in `DEBUG direct_reg_access`."""

    attribute: str
    value: object = None


@dataclass(frozen=True)
class Device:
    id: str
    name: str
    label: str
    attributes: frozenset[str]
    """Named as in an `Access`."""
    channels: frozenset[str]
    """As in `INPUT voltage0`."""

    def __str__(self) -> str:
        return f"{self.label} ({self.name})" if self.label else self.name or self.id


class IioClient:
    """It connects when it is used. Replies carry no tag, and a refused write may leave its value
    unread, so after any failure it connects afresh."""

    def __init__(self, link: Link, timeout_s: float) -> None:
        self._link, self._reader, self._timeout_s = link, Reader(link, _MOST_BYTES), timeout_s
        self._lock = threading.RLock()
        self._devices: list[Device] | None = None
        self._users: set[object] = set()
        self.version = ""

    @contextlib.contextmanager
    def turn(self, user: object) -> Iterator[list[Device]]:
        """Keeps other threads off the connection. The methods below are called inside this.
        Gives the host's devices, whose ids may differ from one connection to the next."""
        with self._lock:
            self._users.add(user)
            try:
                if self._devices is None:
                    self._devices = self._connect()
                yield self._devices
            except (LinkError, ReplyError, KeyboardInterrupt):
                self._disconnect()
                raise

    def leave(self, user: object) -> None:
        """The last user to leave closes the connection."""
        with self._lock:
            self._users.discard(user)
            if not self._users:
                self._disconnect()

    def access(self, device: Device, accesses: Sequence[Access]) -> list[str]:
        """Sends all at once, so one that fails keeps none from being tried. Returns what the
        reads gave."""
        self._link.write(b"".join(_request(device, access) for access in accesses))
        deadline, texts = self._deadline(), []
        for attribute, value in accesses:
            size = self._number(attribute, deadline)
            if value is None:
                texts.append(self._text(size, deadline))
            elif size != len(str(value)) + 1:
                raise ReplyError(f"{attribute}: a reply that belongs to another command")
        return texts

    def command(self, line: str) -> int:
        self._link.write(f"{line}\r\n".encode())
        return self._number(line, self._deadline())

    def samples(self, device: Device, size: int) -> bytes:
        """One block from a buffer that this connection has opened."""
        line = f"READBUF {device.id} {size}"
        chunk, deadline, data = self.command(line), self._deadline(), b""
        if chunk:
            self._reader.until(b"\n", deadline)  # The channel mask.
        while chunk:
            data += self._reader.exactly(chunk, deadline)
            chunk = self._number(line, deadline) if len(data) < size else 0
        if len(data) != size:
            raise ReplyError(f"{line}: it gave {len(data)} bytes")
        return data

    def _connect(self) -> list[Device]:
        try:
            self._link.open()
        except (UnknownHostError, PortRefusedError) as error:
            raise LinkError(f"{error} {connection_hint(error)}".rstrip()) from None
        self._reader.discard()
        self._link.write(b"VERSION\r\n")
        try:
            self.version = self._reader.until(b"\n", self._deadline()).strip()
            if not (self.version[:1].isdigit() and self.version.isprintable()):
                raise ReplyError(f"the reply {self.version[:40]!a}")
        except ReplyError as error:
            raise ReplyError(f"{error} to VERSION. Is iiod on this port?") from None
        try:
            context = ElementTree.fromstring(self._text(self.command("PRINT"), self._deadline()))
        except ElementTree.ParseError:
            raise ReplyError("its list of devices is unreadable") from None
        return [self._device(node) for node in context.iter("device")]

    def _device(self, node: ElementTree.Element) -> Device:
        names = {str(each.get("name")) for each in node.findall("attribute")}
        names |= {f"DEBUG {each.get('name')}" for each in node.findall("debug-attribute")}
        channels = {f"{str(c.get('type')).upper()} {c.get('id')}": c for c in node.iter("channel")}
        for where, channel in channels.items():
            names |= {f"{where} {each.get('name')}" for each in channel.findall("attribute")}
        id, name, label = (node.get(key, "") for key in ("id", "name", "label"))
        found = Device(id, name, label, frozenset(names), frozenset(channels))
        # Before 0.22, the label is an attribute like any other.
        if not label and "label" in names:
            with contextlib.suppress(RefusalError):
                label = self.access(found, [Access("label")])[0]
        return Device(id, name, label, found.attributes, found.channels)

    def _disconnect(self) -> None:
        self._devices = None
        self._link.close()

    def _deadline(self) -> float:
        return time.monotonic() + self._timeout_s

    def _number(self, what: str, deadline: float) -> int:
        try:
            line = self._reader.until(b"\n", deadline)
            number = int(line)
        except ReplyError as error:
            raise ReplyError(f"{what}: {error}") from None
        except ValueError:
            raise ReplyError(f"{what}: an unreadable reply, {line[:40]!a}") from None
        if number < 0:
            raise RefusalError(f"{what}: {_ERRORS.get(-number, 'refused')} (error {number})")
        return number

    def _text(self, size: int, deadline: float) -> str:
        """The length counts a closing NUL, and a line end follows."""
        data = self._reader.exactly(size + 1, deadline)
        return data[:-1].rstrip(b"\0").decode(errors="replace").strip()


def find(devices: Sequence[Device], name: str, what: str, needs: str, hint: str = "") -> Device:
    """By its label or name. It has to have the attribute or channel that `needs` names.
    `hint` is for a host that has no such device under any name."""
    fitting = [device for device in devices if needs in device.attributes | device.channels]
    found = [device for device in fitting if name in (device.label, device.name)]
    if len(found) == 1:
        return found[0]
    listed = ", ".join(sorted(map(str, found or fitting)))
    if found:
        raise MismatchError(f"more than one {what} is called {name!r}: {listed}. Give its label")
    advice = f"It has {listed}" if listed else hint
    raise MismatchError(f"it has no {what} called {name!r}" + f". {advice}" * bool(advice))


def _request(device: Device, access: Access) -> bytes:
    if access.value is None:
        return f"READ {device.id} {access.attribute}\r\n".encode()
    value = f"{access.value}\0"
    return f"WRITE {device.id} {access.attribute} {len(value)}\r\n{value}".encode()
