"""The errors and warnings that beamctl raises on purpose, and words for their messages."""

import difflib
import json
import warnings
from collections.abc import Iterable

_MOST_SHOWN = 70


class BeamctlError(Exception):
    """Base of every error below. Its text is meant for the user, and its `code` for programs."""

    code = "failed"


class InputError(BeamctlError):
    """A file or argument is wrong. The text names the file, the place and the cause."""

    code = "bad_input"


class UnlitError(InputError):
    """A beam points where no element radiates."""


class BeamctlWarning(UserWarning):
    """The work goes on, but its result deserves a second look."""


class RefusedError(BeamctlError):
    """The daemon answered a request with an error. `code` and `message` are the reply's."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code, self.message = code, message

    def __str__(self) -> str:
        return self.message


class UnreachableError(BeamctlError):
    """There was no answer. A request that was sent may or may not have been carried out."""


class BrokerError(UnreachableError):
    """The broker cannot be reached, or refuses the login or the request."""

    code = "no_broker"


class OfflineError(UnreachableError):
    """The broker is there, but no daemon answers for the array, or it is still starting."""

    code = "offline"


class StationInUseError(BeamctlError):
    """Another process drives this station's boards."""

    code = "in_use"


def warn(text: str) -> None:
    warnings.warn(text, BeamctlWarning, stacklevel=1)


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    known = list(known)
    close = difflib.get_close_matches(
        str(name)[:_MOST_SHOWN].lower(), known, n=1, cutoff=0.6 if len(known) <= 8 else 0
    )
    hint = f'Did you mean "{close[0]}"?' if close else f"Known: {', '.join(known)}" * bool(known)
    return f"unknown {what} {quoted(name)}. {hint}".rstrip()


def quoted(value: object) -> str:
    """A user's value, short and on one line."""
    text = json.dumps(value, default=str, ensure_ascii=not str(value).isprintable())
    return text if len(text) <= _MOST_SHOWN else text[: _MOST_SHOWN - 3] + "..."
