"""What the daemon and its clients have to agree on in a reply."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from beamctl.errors import RefusedError

_PATTERN_SUBJECT = ("beam", "condition", "attenuator_codes", "phase_codes", "fingerprint")


@dataclass(frozen=True)
class Refusal:
    code: str
    message: str

    @classmethod
    def of(cls, error: RefusedError) -> Self:
        return cls(error.code, error.message)


OVERTAKEN = Refusal("cancelled", "a later safe request went ahead")
INTERNAL = Refusal("internal", "the daemon failed. Its log has the cause")
Outcome = dict[str, Any] | Refusal


def reply_body(outcome: Outcome) -> dict[str, Any]:
    """All of a reply but its id."""
    if isinstance(outcome, Refusal):
        return {"ok": False, "error": {"code": outcome.code, "message": outcome.message}}
    return {"ok": True} | outcome


def check_hold(reply: Mapping[str, Any], *, is_asked: bool) -> None:
    """A daemon from before release 0.3 goes safe, and passes over the hold."""
    if is_asked and not reply.get("held"):
        raise RefusedError("not_held", "the array is safe, but its daemon has not confirmed a hold")


def pattern_subject(state: Mapping[str, Any]) -> dict[str, Any]:
    """Of a state with its profile's fingerprint, all that its predicted pattern depends on."""
    return {key: state.get(key) for key in _PATTERN_SUBJECT}
