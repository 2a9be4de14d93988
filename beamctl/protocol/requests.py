"""What a request's payload may hold."""

import json
from typing import Annotated, Any, ClassVar, Self, TypeVar

from pydantic import AfterValidator, Field, ValidationError, field_validator, model_validator

from beamctl.errors import RefusedError
from beamctl.storage.schema import Table, composed, describe

MOST_REQUEST_BYTES = 4096
# Two codes for each of 4,096 elements, with room for any way of writing JSON on one line.
MOST_CODES_BYTES = 65_536
MOST_STEPS = 256
_MOST_ID = 128


class Request(Table):
    verb: ClassVar[str]
    """The end of its topic."""
    most_bytes: ClassVar[int] = MOST_REQUEST_BYTES
    deadline: float | None = None


# The limit comes first, since only then does pydantic refuse text that is not valid Unicode.
Name = Annotated[str, Field(min_length=1), AfterValidator(composed)]
Dwell = Annotated[float, Field(gt=0, le=86_400)]


class Timed(Request):
    at: float | None = None


class Safe(Request):
    """No payload is read for it."""

    verb = "safe"
    overrides_start: bool = True


class Status(Request):
    verb = "status"


class History(Request):
    verb = "history"
    limit: Annotated[int, Field(ge=1)] | None = None


class Pattern(Request):
    verb = "pattern"
    map: bool = False


class Reload(Request):
    verb = "reload"


class StopSequence(Request):
    verb = "stop_sequence"


class SetCodes(Timed):
    """The controller checks them against the array."""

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
    verb = "select"
    beam: Name


class Steer(Request):
    verb = "steer"
    azimuth_deg: Annotated[float, Field(ge=-180, le=180)]
    elevation_deg: Annotated[float, Field(ge=-90, le=90)] | None = None
    like: Name | None = None


class Step(Table):
    beam: Name
    dwell_s: Dwell | None = None


class Sequence(Timed):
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


MODELS: dict[str, type[Request]] = {
    model.verb: model
    for model in (Select, Steer, Sequence, StopSequence, SetCodes, Status, History, Pattern, Reload)
}
"""The requests whose payload is read."""
Parsed = TypeVar("Parsed", bound=Request)


def decode(payload: bytes, most_bytes: int = MOST_REQUEST_BYTES) -> dict[str, Any]:
    """A JSON object, nothing at all, or a beam's name as text."""
    if len(payload) > most_bytes:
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
