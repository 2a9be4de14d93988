"""What a request's payload may hold."""

import json
from typing import Annotated, Any, TypeVar

from pydantic import Field, ValidationError

from beamctl.config.schema import Table, describe
from beamctl.errors import RefusedError

MOST_REQUEST_BYTES = 4096
_MOST_ID = 128


class Request(Table):
    deadline: float | None = None


class Select(Request):
    beam: Annotated[str, Field(min_length=1)]


Parsed = TypeVar("Parsed", bound=Request)


def decode(payload: bytes) -> dict[str, Any]:
    """A JSON object, nothing at all, or a beam's name as text."""
    if len(payload) > MOST_REQUEST_BYTES:
        raise RefusedError(
            "too_large", f"a request may take 4 KiB, and this one has {len(payload)} bytes"
        )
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
