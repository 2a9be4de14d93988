"""What can go wrong with a device."""


class DriverError(Exception):
    """Base of every error below."""


class LinkError(DriverError):
    """The port cannot be opened, or has gone."""


class ReplyError(DriverError):
    """The device was silent, refused, or holds other values than it was sent."""


class MismatchError(DriverError):
    """Another device than the expected one answered. Nothing was sent to it."""
