"""Everything that the controller can ask for. Carrying one out must never wait."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from beamctl.control.beams import Aim, ServedBeam, ServedBeams, StoredState
from beamctl.control.setup import BoardSetup
from beamctl.protocol.replies import Refusal
from beamctl.protocol.requests import Sweep, Track, Tune
from beamctl_drivers.boards.board import Codes

JobKind = Literal["open", "read", "set", "load", "latch", "quiet"]


class Answer(NamedTuple):
    """A reply that is kept, in case its request comes again."""

    key: str
    unix: float
    text: str


@dataclass(frozen=True, slots=True)
class BoardJob:
    """A board has one job at a time, and ends each with one `BoardAnswered`."""

    board: str
    kind: JobKind
    codes: Codes | None = None


@dataclass(frozen=True, slots=True)
class Preempt:
    """Sets the latch that a board's thread looks at between two commands. A new job clears it."""

    board: str


@dataclass(frozen=True, slots=True)
class Recall:
    """Ends with `Recalled`."""


@dataclass(frozen=True, slots=True)
class Store:
    """Writes the parts that are given. There is one at a time, which ends with `StoreFinished`."""

    state: StoredState | None
    or_erase: bool
    """If `state` cannot be written, the old one must go. That works on a full disk too."""
    identities: Mapping[str, tuple[str, ...]] | None
    answers: Sequence[Answer]


@dataclass(frozen=True, slots=True)
class LoadBeams:
    boards: tuple[BoardSetup, ...]


@dataclass(frozen=True, slots=True)
class SteerBeam:
    model: bytes
    aim: Aim
    quick: bool = False


@dataclass(frozen=True, slots=True)
class PredictPattern:
    model: bytes
    codes: Codes
    beam: ServedBeam | None
    with_map: bool = False


@dataclass(frozen=True, slots=True)
class KeepBeam:
    """Without a beam, the name is forgotten."""

    model: bytes
    boards: tuple[BoardSetup, ...]
    name: str
    beam: ServedBeam | None


@dataclass(frozen=True, slots=True)
class BeginRun:
    """Gives the first step. The number of its job is that of the run."""

    model: bytes
    request: Sweep | Tune | Track
    applied: ServedBeam | None
    beside: int
    """The run that goes on until this one takes its place. Any other is over."""


@dataclass(frozen=True, slots=True)
class TakeReading:
    """Gives the reading, or for a run what follows from it."""

    model: bytes
    codes: Codes
    """As the boards have confirmed them. Only a simulated instrument needs them."""
    run: int | None = None


Work = LoadBeams | SteerBeam | PredictPattern | KeepBeam | BeginRun | TakeReading


@dataclass(frozen=True, slots=True)
class Compute:
    """Ends with `Computed`, unless it is cancelled."""

    job: int
    work: Work


@dataclass(frozen=True, slots=True)
class CancelComputation:
    job: int


@dataclass(frozen=True, slots=True)
class Reply:
    ticket: int
    body: dict[str, Any]


@dataclass(frozen=True, slots=True)
class PublishState:
    state: dict[str, Any]


@dataclass(frozen=True, slots=True)
class PublishInfo:
    beams: ServedBeams


@dataclass(frozen=True, slots=True)
class Announce:
    """Going offline ends with `Unsubscribed`."""

    online: bool


@dataclass(frozen=True, slots=True)
class CatchUp:
    """Ends with `CaughtUp` or `BrokerLost`."""


@dataclass(frozen=True, slots=True)
class Log:
    level: Literal["info", "warning", "error"]
    text: str


@dataclass(frozen=True, slots=True)
class NoteSwitch:
    """For the history: the boards hold this beam, or with none they are being sent safe."""

    beam: ServedBeam | None
    cause: str


@dataclass(frozen=True, slots=True)
class Exit:
    """The last action."""

    failure: Refusal | None = None


Action = (
    BoardJob
    | Preempt
    | Recall
    | Store
    | Compute
    | CancelComputation
    | Reply
    | PublishState
    | PublishInfo
    | Announce
    | CatchUp
    | Log
    | NoteSwitch
    | Exit
)
