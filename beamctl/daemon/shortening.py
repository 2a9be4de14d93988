"""What is sent in place of a message that is too large for the broker."""

from dataclasses import replace
from typing import Any

from beamctl.protocol.message import Message, encoded
from beamctl.protocol.replies import Refusal, reply_body

_MOST_TEXT = 160


def without_lists(message: Message) -> Message:
    """A stale state would mislead, and a switch needs its answer, so the plain values stay."""
    body = {key: _short(key, value) for key, value in message.body().items()}
    return replace(message, payload=encoded(body | {"shortened": True}), shorten=_cleared)


def without_figures(info: Message) -> Message:
    body = info.body()
    beams = {name: {key: b[key] for key in ("kind", "met")} for name, b in body["beams"].items()}
    payload = encoded(body | {"beams": beams, "shortened": True})
    return replace(info, payload=payload, shorten=without_lists)


def with_fewer_events(history: Message) -> Message:
    body = history.body()
    if not (events := body.get("events")):
        return without_lists(history)
    later_half = events[(len(events) + 1) // 2 :]
    return replace(history, payload=encoded(body | {"events": later_half, "shortened": True}))


def without_pictures(pattern: Message) -> Message:
    """The map goes first, then the elements. The cuts are what a pattern is asked for."""
    body = pattern.body()
    for key in ("map", "elements"):
        if body.pop(key, None):
            return replace(pattern, payload=encoded(body | {"shortened": True}))
    return _as_refusal(pattern)


def _as_refusal(reply: Message) -> Message:
    """For an answer that is nothing but its lists."""
    refusal = Refusal("too_large", f"the reply has {reply.size} bytes, too many for the broker")
    body = {"id": reply.body().get("id")} | reply_body(refusal)
    return replace(reply, payload=encoded(body), shorten=None)


def _cleared(message: Message) -> Message | None:
    return replace(message, payload=b"", shorten=None) if message.retain else None


def _short(key: str, value: Any) -> Any:
    if key == "error":
        return {name: text[:_MOST_TEXT] for name, text in value.items()}
    if key in ("run", "best"):
        return {name: _short(name, inner) for name, inner in value.items()}
    if isinstance(value, dict | list) and len(encoded(value)) > _MOST_TEXT:
        return type(value)()
    return value[:_MOST_TEXT] if isinstance(value, str) else value
