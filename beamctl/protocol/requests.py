"""Every request, defined once: its verb, its payload, its effect and the type of its reply.

The topics, the methods of both clients and the panel's routes follow from these models. A model's
docstring is its method's, and a field with `kw_only=False` is a positional argument.
"""

import json
import math
from collections import abc
from enum import Enum, auto
from typing import Annotated, Any, ClassVar, Generic, Literal, Self, TypeVar

from pydantic import AfterValidator, Field, ValidationError, field_validator, model_validator

from beamctl.errors import RefusedError
from beamctl.protocol import bodies, stamp
from beamctl.storage.schema import Table, composed, describe

MOST_REQUEST_BYTES = 4096
# Two codes for each of 4,096 elements, with room for any way of writing JSON on one line.
MOST_CODES_BYTES = 65_536
MOST_STEPS = 256
# Of a sweep. Its progress has a level for each, ten times a second.
MOST_POINTS = 4096
_MOST_ID = 128
_NO = "false", "no", "off", "0"
Reply = TypeVar("Reply")
MODELS: "dict[str, type[Request[Any]]]" = {}
"""By verb."""


class Effect(Enum):
    QUERY = auto()
    """It changes nothing, so it is answered afresh each time and waits for no other."""
    CHANGE = auto()
    """It takes its turn, is carried out once however often it comes, and safe cancels it."""
    SWITCH = auto()
    """A change that makes the array radiate, so a hold refuses it."""
    SAFE = auto()

    @property
    def takes_a_turn(self) -> bool:
        return self in (Effect.CHANGE, Effect.SWITCH)


class Request(Table, Generic[Reply]):
    verb: ClassVar[str]
    """The end of its topic."""
    effect: ClassVar[Effect]
    most_bytes: ClassVar[int] = MOST_REQUEST_BYTES
    is_remembered: ClassVar[bool] = True
    """Whether a repeat gets the first answer, if the request takes a turn."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "verb" in vars(cls):
            MODELS[cls.verb] = cls


class Expiring(Request[Reply]):
    deadline: float | None = None


class Timed(Expiring[bodies.Switched]):
    effect = Effect.SWITCH
    at: float | None = None


# The limit comes first, since only then does pydantic refuse text that is not valid Unicode.
Name = Annotated[str, Field(min_length=1), AfterValidator(composed)]
Dwell = Annotated[float, Field(gt=0, le=86_400)]


class Safe(Request[bodies.MadeSafe]):
    """Makes the array safe, ahead of all waiting requests. It is sent again and again, until it is
    answered or `timeout_s` is over. With `hold`, every switch is refused until `release`."""

    verb, effect = "safe", Effect.SAFE
    hold: bool = False

    @classmethod
    def of(cls, body: dict[str, Any]) -> Self:
        """Nothing in a payload can stand between an operator and safe. A `hold` counts unless it
        plainly says no."""
        given = [value for key, value in body.items() if key.strip().lower() == "hold"]
        return cls(hold=any(value and str(value).lower() not in _NO for value in given))


class Release(Expiring[bodies.Released]):
    """Ends a hold. The array stays safe until the next switch."""

    verb, effect = "release", Effect.CHANGE


class Status(Expiring[bodies.State]):
    """The state, from the live daemon."""

    verb, effect = "status", Effect.QUERY


class History(Expiring[bodies.Events]):
    """The latest `events`, oldest first, and the `counters` since the daemon started."""

    verb, effect = "history", Effect.QUERY
    limit: Annotated[int, Field(ge=1)] | None = Field(default=None, kw_only=False)


class Pattern(Expiring[bodies.Prediction]):
    """The pattern that the daemon's model gives for the applied codes, with its mask. With `map`,
    a two-dimensional field of view comes as a whole too."""

    verb, effect = "pattern", Effect.QUERY
    map: bool = False


class Ping(Request[bodies.Alive]):
    """Daemons find each other with it. Its payload is not read."""

    verb, effect = "ping", Effect.QUERY


class Reload(Expiring[bodies.Reloaded]):
    """Has the daemon read its profile again, and waits for the new codebook."""

    verb, effect = "reload", Effect.CHANGE


class Stop(Expiring[bodies.Stopped]):
    """Ends a run or a sequence. `stopped` says whether one was going on."""

    verb, effect = "stop", Effect.CHANGE


class StopSequence(Stop):
    """The same as `stop`."""

    verb = "stop_sequence"


class SetCodes(Timed):
    """Applies codes as they are, in element order. Or it turns on one `element` alone, which is
    counted from 1."""

    verb, most_bytes = "codes", MOST_CODES_BYTES
    attenuator_codes: list[int] = Field(default=[])
    phase_codes: list[int] = Field(default=[])
    element: int | None = None

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if bool(self.attenuator_codes or self.phase_codes) == (self.element is not None):
            raise ValueError("give either attenuator_codes and phase_codes, or element")
        return self


class Select(Timed):
    """Switches to a beam of the codebook, now or at a time in Unix seconds, and returns once the
    boards hold its codes."""

    verb = "select"
    beam: Name = Field(kw_only=False)


class Steer(Expiring[bodies.Switched]):
    """Moves a beam's mask to a direction. The reply has the achieved `figures`. With `quick`, the
    stored beam's phases are only turned, and nothing is judged."""

    verb, effect = "steer", Effect.SWITCH
    azimuth_deg: float = Field(ge=-180, le=180, kw_only=False)
    elevation_deg: float | None = Field(default=None, ge=-90, le=90, kw_only=False)
    like: Name | None = None
    quick: bool = False


class Step(Table):
    beam: Name
    dwell_s: Dwell | None = None


class Sequence(Timed):
    """Runs beams, each with its dwell in seconds, and returns once the first is applied. `repeat`
    is True for no end, or a number of passes."""

    verb = "sequence"
    steps: Annotated[list[Step], Field(min_length=1, max_length=MOST_STEPS)]
    dwell_s: Dwell | None = None
    repeat: bool | int = False

    @field_validator("steps", mode="before")
    @classmethod
    def _a_name_is_a_step(cls, given: Any) -> Any:
        if not isinstance(given, list):
            return given
        if len(given) > MOST_STEPS:
            raise ValueError(f"{len(given)} are over the limit of {MOST_STEPS}")
        return [{"beam": step} if isinstance(step, str) else step for step in given]

    @field_validator("repeat", mode="before")
    @classmethod
    def _counts_passes(cls, given: Any) -> Any:
        if not isinstance(given, bool) and not (isinstance(given, int) and 1 <= given <= 10**9):
            raise ValueError("is true, false, or a number of passes from 1")
        return given

    @model_validator(mode="after")
    def _every_step_dwells(self) -> Self:
        if self.dwell_s is None and any(step.dwell_s is None for step in self.steps):
            raise ValueError("dwell_s is missing: give it for each step, or once for all")
        return self

    @property
    def dwells(self) -> list[tuple[str, float]]:
        return [(step.beam, step.dwell_s or self.dwell_s or 0.0) for step in self.steps]

    @property
    def passes(self) -> int | None:
        return None if self.repeat is True else self.repeat or 1


class Read(Expiring[bodies.Level]):
    """The level at the station's instrument, and the phase where that gives one."""

    verb, effect, is_remembered = "read", Effect.SWITCH, False


class Sweep(Expiring[bodies.Swept]):
    """Reads each of the `beams` (default: all), or each angle of `azimuth_deg=(from, to)`. It ends
    on the best, or with `then="back"` as it began. With `repeat` it goes on until `stop`."""

    verb, effect = "sweep", Effect.SWITCH
    beams: abc.Sequence[Name] | None = Field(default=None, min_length=1, kw_only=False)
    azimuth_deg: abc.Sequence[Annotated[float, Field(ge=-360, le=360)]] | None = None
    elevation_deg: float | abc.Sequence[float] | None = None
    step_deg: float = Field(default=1.0, ge=0.001)
    like: Name | None = None
    then: Literal["best", "back"] = "best"
    repeat: bool = False

    @field_validator("azimuth_deg", "elevation_deg", mode="before")
    @classmethod
    def _is_a_range(cls, given: Any) -> Any:
        numbers = given if isinstance(given, list) else [given, given]
        if given is not None and [type(n) in (int, float) for n in numbers] != [True, True]:
            raise ValueError("needs two numbers, [from, to]")
        return None if given is None else numbers

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if self.azimuth_deg is None:
            self.check_keys("a sweep without azimuth_deg", ("beams", "then", "repeat", "deadline"))
        elif self.beams is not None:
            raise ValueError("give either beams or azimuth_deg")
        elif (count := math.prod(map(self._count, self._ranges()))) > MOST_POINTS:
            raise ValueError(f"that is {count:,} points, over the limit of {MOST_POINTS:,}")
        return self

    @property
    def azimuths_deg(self) -> list[float]:
        return self._steps(self._ranges()[0])

    @property
    def elevations_deg(self) -> list[float]:
        return [angle for ends in self._ranges()[1:] for angle in self._steps(ends)]

    def _ranges(self) -> list[abc.Sequence[float]]:
        given = self.azimuth_deg, self.elevation_deg
        return [ends for ends in given if isinstance(ends, abc.Sequence)]

    def _count(self, ends: abc.Sequence[float]) -> int:
        return int(min(abs(ends[1] - ends[0]), 1e6) / self.step_deg + 1e-6) + 1

    def _steps(self, ends: abc.Sequence[float]) -> list[float]:
        step = math.copysign(self.step_deg, ends[1] - ends[0])
        return [round(ends[0] + n * step, 6) + 0.0 for n in range(self._count(ends))]


class Tune(Expiring[bodies.Tuned]):
    """Moves the phases of the applied codes for the "most" or the "least" at the instrument, in up
    to `readings` readings. It radiates arbitrary patterns meanwhile."""

    verb, effect = "tune", Effect.SWITCH
    goal: Literal["most", "least"] = Field(default="most", kw_only=False)
    readings: Annotated[int, Field(ge=12, le=50_000)] | None = None
    max_drop_db: float = Field(default=1.0, ge=0, le=60)


class Track(Expiring[bodies.Bearing]):
    """Finds the strongest source, returns its bearing, and keeps the beam on it until `stop`."""

    verb, effect = "track", Effect.SWITCH
    like: Name | None = None


class Keep(Expiring[bodies.Named]):
    """Stores the applied codes as a beam, which outlasts a restart."""

    verb, effect = "keep", Effect.CHANGE
    name: Name = Field(kw_only=False)


class Forget(Expiring[bodies.Named]):
    """Removes a beam that was kept."""

    verb, effect = "forget", Effect.CHANGE
    name: Name = Field(kw_only=False)


Parsed = TypeVar("Parsed", bound=Request[Any])


def decode(payload: bytes, most_bytes: int = MOST_REQUEST_BYTES) -> dict[str, Any]:
    """A JSON object, nothing at all, or a beam's name as text."""
    is_stamped = f'"{stamp.KEY}"'.encode() in payload[-stamp.MOST_BYTES :]
    if len(payload) > most_bytes + stamp.MOST_BYTES * is_stamped:
        limit = f"a request may take {most_bytes >> 10} KiB"
        raise RefusedError("too_large", f"{limit}, and this one has {len(payload)} bytes")
    try:
        text = payload.decode("utf-8-sig").strip()
        body = json.loads(text) if text.startswith(("{", '"')) else text
    except (ValueError, RecursionError) as error:
        raise RefusedError(
            "malformed", f"the payload is not valid JSON in UTF-8: {error}"
        ) from None
    return body if isinstance(body, dict) else {"beam": body} if body else {}


def take_id(body: dict[str, Any]) -> str | int | None:
    """Read before the rest is checked, so that an error reply can carry it."""
    given = body.pop("id", None)
    if given is None or (type(given) in (str, int) and len(str(given)) <= _MOST_ID):
        return given  # type: ignore[no-any-return]
    raise RefusedError(
        "malformed", f"id must be text or a whole number of up to {_MOST_ID} characters"
    )


def parse(body: dict[str, Any], model: type[Parsed]) -> Parsed:
    try:
        return model.model_validate(body)
    except ValidationError as error:
        raise RefusedError("malformed", describe(error)) from None
    except UnicodeError:
        raise RefusedError(
            "malformed", "the payload holds text that is not valid Unicode"
        ) from None
