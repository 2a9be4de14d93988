"""One MQTT message."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

# The most that a PUBLISH packet takes besides its topic, payload and correlation data.
_OVERHEAD_BYTES = 16


@dataclass(frozen=True, slots=True)
class Message:
    topic: str
    payload: bytes
    retain: bool = False
    response_topic: str | None = None
    correlation: bytes | None = None
    shorten: "Callable[[Message], Message | None] | None" = None
    """Gives what to send in its place, if it is too large for the broker."""

    @classmethod
    def of(cls, topic: str, body: Any, *, retain: bool = False) -> "Message":
        return cls(topic, encoded(body), retain)

    @property
    def size(self) -> int:
        """Of its packet, at most."""
        extra = len(self.topic.encode()) + len(self.correlation or b"")
        return len(self.payload) + extra + _OVERHEAD_BYTES

    def body(self) -> dict[str, Any]:
        """The JSON object in the payload. Anything else reads as an empty one."""
        try:
            body = json.loads(self.payload)
        except (ValueError, RecursionError):
            return {}
        return body if isinstance(body, dict) else {}


def _plain(value: Any) -> Any:
    """Of NumPy's arrays and numbers, and of any other number."""
    return value.tolist() if hasattr(value, "tolist") else float(value)


_ENCODER = json.JSONEncoder(default=_plain)


def encoded(body: Any) -> bytes:
    return _ENCODER.encode(body).encode()
