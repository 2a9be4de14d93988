"""Everything that the controller can be told."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from beamctl.control.actions import Answer
from beamctl.control.beams import RunEnding, RunStep, ServedBeam, ServedBeams, StoredState
from beamctl.protocol.replies import Refusal
from beamctl.protocol.requests import Request
from beamctl_drivers.boards.board import Codes

Result = ServedBeams | ServedBeam | RunStep | RunEnding | dict[str, Any] | Refusal


class Now(NamedTuple):
    """Seconds on both clocks. Only `unix` can step."""

    monotonic: float
    unix: float


@dataclass(frozen=True, slots=True)
class Start:
    """The first event."""


@dataclass(frozen=True, slots=True)
class BoardsReleased:
    """No other daemon has been found for this array, so its boards may be opened."""


@dataclass(frozen=True, slots=True)
class Requested:
    ticket: int
    """Comes back in exactly one `Reply`."""
    request: Request[Any]
    key: str | None = None
    """The same for every copy of a request that has an id."""
    id: str | int | None = None
    asked_at: float = float("inf")
    """When its sender asked for it, if it has said so. A safe since then cancels it."""
    until: float = float("inf")
    """When its sender gives up. Both times are monotonic."""
    origin: Literal["broker", "folder", "measurement"] = "broker"
    """A safe from the state folder has passed the requests that the broker has yet to deliver. A
    measurement's safe is no operator's, so it does not outrank a station's `start` beam."""


@dataclass(frozen=True, slots=True)
class BoardAnswered:
    """The end of a board's job."""

    board: str
    outcome: Literal["done", "preempted", "failed", "lost"] = "done"
    """After "failed" the link can still be written to. After "lost" it has to be opened."""
    held: Codes | None = None
    error: str | None = None
    identity: str | None = None
    hardware_id: str | None = None
    read_s: float = 0.0
    unverified: str | None = None
    """Why this board's read-back proves nothing, where opening it has shown that."""


@dataclass(frozen=True, slots=True)
class Recalled:
    """What the state folder held at the start."""

    state: StoredState = field(default_factory=StoredState)
    identities: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    answers: Sequence[Answer] = ()
    error: str | None = None
    """Why the folder cannot be written, if it cannot."""
    safe_phases: tuple[int, ...] | None = None
    """Of an array without attenuators, as they were last computed."""


@dataclass(frozen=True, slots=True)
class StoreFinished:
    state: StoredState | None = None
    """What a restart would find now, where that has changed."""
    error: str | None = None


@dataclass(frozen=True, slots=True)
class StateLost:
    """The stored state has been removed or changed, and not by this process."""

    with_identities: bool = False


@dataclass(frozen=True, slots=True)
class Computed:
    job: int
    result: Result


@dataclass(frozen=True, slots=True)
class BrokerConnected:
    pass


@dataclass(frozen=True, slots=True)
class BrokerLost:
    silent_s: float = 0.0
    """For how long it has certainly been gone."""


@dataclass(frozen=True, slots=True)
class FellBehind:
    """The process has stood still. A safe may follow the requests that it reads next."""


@dataclass(frozen=True, slots=True)
class CaughtUp:
    up_to: float
    """Every request that the broker had by this monotonic time has been read."""


@dataclass(frozen=True, slots=True)
class Tick:
    """The controller's `wake_at` has come."""


@dataclass(frozen=True, slots=True)
class Stop:
    for_twin: bool = False
    """Another daemon serves this array, so boards that are still untouched stay so."""


@dataclass(frozen=True, slots=True)
class Unsubscribed:
    """After `Announce(False)`: no further request can arrive."""


Event = (
    Start
    | BoardsReleased
    | Requested
    | BoardAnswered
    | Recalled
    | StoreFinished
    | StateLost
    | Computed
    | BrokerConnected
    | BrokerLost
    | FellBehind
    | CaughtUp
    | Tick
    | Stop
    | Unsubscribed
)
