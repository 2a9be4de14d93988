"""A switch under way, and what the supervisor has to know of a run."""

from dataclasses import dataclass, field
from typing import Any, Protocol

from beamctl.control.beams import ServedBeam
from beamctl.control.events import Requested
from beamctl.control.sequence import RunningSequence
from beamctl.protocol.replies import Outcome, Refusal


class Run(Protocol):
    number: int
    asked: Requested
    beam: ServedBeam | None
    """Its step that the boards hold."""
    rest: ServedBeam | None

    def progress(self) -> dict[str, Any]: ...

    def end(self, why: Refusal | None) -> None:
        """Its sender is told `why`, unless that is None or it has had its reply."""


@dataclass
class Switch:
    beam: ServedBeam
    cause: str
    """For the history."""
    asked: Requested | None = None
    sequence: RunningSequence | None = None
    extras: dict[str, Any] = field(default_factory=dict)
    """For the reply."""
    is_reload: bool = False
    """A reload has taken place, whatever becomes of its switch."""
    is_of_run: bool = False
    outcome: Outcome | None = None
    """At the end of a run, the reply in place of a switch's own."""
    began: float = 0.0
