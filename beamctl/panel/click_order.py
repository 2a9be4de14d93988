"""A browser sends over several connections, so a click from before Safe can arrive after it."""

from fastapi import Request

from beamctl.errors import RefusedError
from beamctl.protocol.replies import OVERTAKEN

_MOST_PAGES = 256


class ClickOrder:
    """A page numbers its clicks in the header `Click: PAGE NUMBER AGE`, where the age is how many
    milliseconds the click has waited in the page. Other senders need not."""

    def __init__(self) -> None:
        self._last_safe: dict[str, int] = {}

    def note_safe(self, request: Request) -> None:
        if click := _click(request):
            self._last_safe[click[0]] = max(click[1], self._last_safe.pop(click[0], 0))
            self._last_safe = dict([*self._last_safe.items()][-_MOST_PAGES:])

    def check(self, request: Request) -> float:
        """Returns the click's age in seconds."""
        if (click := _click(request)) and click[1] < self._last_safe.get(click[0], 0):
            raise RefusedError(OVERTAKEN.code, OVERTAKEN.message)
        return click[2] / 1000 if click else 0.0


def _click(request: Request) -> tuple[str, int, int] | None:
    page, number, age_ms, *_ = [*request.headers.get("click", "")[:64].split(), "0", "0", "0"]
    has_numbers = number.isdecimal() and age_ms.isdecimal()
    return (page, int(number), int(age_ms)) if has_numbers and "click" in request.headers else None
