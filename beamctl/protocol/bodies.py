"""The keys of the state and of each reply. They are plain dicts: these types serve editors."""

from typing import Any, Literal, NotRequired, TypedDict


class Direction(TypedDict):
    like: str
    azimuth_deg: float
    elevation_deg: float


Progress = TypedDict(
    "Progress", {"step": int, "steps": int, "pass": int, "passes": int | None, "skipped": int}
)


class RunProgress(TypedDict):
    kind: Literal["sweep", "tune", "track"]
    id: str | int | None
    """Of the request that began it."""
    seconds: float
    done: NotRequired[int]
    total: NotRequired[int]
    levels_db: NotRequired[list[float]]
    predicted_db: NotRequired[list[float]]
    searching: NotRequired[bool]
    searches: NotRequired[int]
    level_db: NotRequired[float]
    azimuth_deg: NotRequired[Any]
    """A track's bearing, or the list of a sweep's angles."""
    elevation_deg: NotRequired[Any]


class BoardHealth(TypedDict):
    ok: bool
    verified: bool
    identity: str | None
    error: str | None
    warning: NotRequired[str]


class _Applied(TypedDict):
    beam: str | None
    """None for safe, for a fault and for raw codes."""
    verified: bool
    """Whether the codes were read back from every board."""
    met: bool | None
    """Whether the beam keeps its mask. None where nothing was judged."""
    steered: NotRequired[Direction]
    figures: NotRequired[dict[str, Any]]
    raw: NotRequired[bool]
    element: NotRequired[int]


class State(_Applied):
    condition: Literal["ready", "safe", "fault"]
    held: bool
    """Whether every switch is refused until `release`."""
    sequence: Progress | None
    run: NotRequired[RunProgress]
    attenuator_codes: list[int | None]
    """By element. None is a code on a board that is out of reach."""
    phase_codes: list[int | None]
    fault: str | None
    boards: dict[str, BoardHealth]
    safe_is_quiet: NotRequired[bool]
    storage: NotRequired[str]
    """Why the state cannot be stored."""


class Snapshot(State):
    """While `online` is false, it has only these two keys."""

    connected: bool
    online: bool


class Switched(_Applied):
    apply_ms: float
    sequence: NotRequired[Progress]
    late_ms: NotRequired[float]


class MadeSafe(TypedDict):
    beam: None
    apply_ms: float
    verified: bool
    held: NotRequired[bool]
    safe_is_quiet: NotRequired[bool]


class Released(TypedDict):
    released: bool
    """Whether there was a hold."""


class Stopped(TypedDict):
    beam: str | None
    """It stays applied."""
    stopped: bool
    """Whether anything was running."""


class Reloaded(TypedDict):
    beam: str | None
    fingerprint: str


class Level(TypedDict):
    beam: str | None
    level_db: float
    phase_deg: NotRequired[float]


class Point(Level):
    azimuth_deg: float
    elevation_deg: float
    predicted_db: NotRequired[float]


class Swept(TypedDict):
    points: list[Point]
    best: Point
    beam: NotRequired[str | None]
    """What is applied at the end."""


class Tuned(TypedDict):
    beam: str | None
    before_db: float
    after_db: float
    improved: bool
    """If not, the old codes stay."""
    readings: int
    levels_db: list[float]


class Bearing(TypedDict):
    azimuth_deg: float
    elevation_deg: float
    level_db: float


class Named(TypedDict):
    name: str


class Event(TypedDict):
    time: float
    kind: Literal["switch", "safe", "refusal", "fault", "notice"]
    text: str
    beam: NotRequired[str | None]
    cause: NotRequired[str]
    code: NotRequired[str]
    count: NotRequired[int]
    last_time: NotRequired[float]


class Events(TypedDict):
    started: float
    counters: dict[str, int]
    events: list[Event]


class Prediction(TypedDict):
    beam: str | None
    condition: str
    fingerprint: str
    attenuator_codes: list[int | None]
    phase_codes: list[int | None]
    cuts: list[dict[str, Any]]
    floor_db: NotRequired[float]
    elements: NotRequired[dict[str, Any]]
    map: NotRequired[dict[str, Any]]


class Alive(TypedDict):
    online_s: float


class Info(TypedDict):
    version: str
    profile: str
    fingerprint: str
    elements: int
    attenuator_bits: int
    phase_bits: int
    azimuth_range_deg: list[float]
    elevation_range_deg: list[float]
    instrument: str | None
    warnings: list[str]
    beams: dict[str, dict[str, Any]]
