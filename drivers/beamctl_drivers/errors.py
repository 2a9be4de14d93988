"""What can go wrong with a device."""


class DriverError(Exception):
    """Base of the three errors below."""


class LinkError(DriverError):
    """The port cannot be opened, or has gone."""


class ReplyError(DriverError):
    """The device was silent, refused, or holds other values than it was sent."""


class MismatchError(DriverError):
    """Another device than the expected one answered. Nothing was sent to it."""

    def __init__(self, message: str, serial: str | None = None) -> None:
        super().__init__(message)
        self.serial = serial


class PreemptedError(Exception):
    """A call was told to stop, and did so between two commands. The device is in order."""
