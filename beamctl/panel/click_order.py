"""A browser sends over several connections, so a click from before Safe can arrive after it."""

from fastapi import Request

from beamctl.errors import RefusedError
from beamctl.protocol.replies import OVERTAKEN

_MOST_PAGES = 256


class ClickOrder:
    """A page numbers its clicks in the header `Click: PAGE NUMBER`. Other senders need not."""

    def __init__(self) -> None:
        self._last_safe: dict[str, int] = {}

    def note_safe(self, request: Request) -> None:
        if click := _click(request):
            self._last_safe[click[0]] = max(click[1], self._last_safe.pop(click[0], 0))
            self._last_safe = dict([*self._last_safe.items()][-_MOST_PAGES:])

    def check(self, request: Request) -> None:
        if (click := _click(request)) and click[1] < self._last_safe.get(click[0], 0):
            raise RefusedError(OVERTAKEN.code, OVERTAKEN.message)


def _click(request: Request) -> tuple[str, int] | None:
    page, _, number = request.headers.get("click", "")[:64].partition(" ")
    return (page, int(number)) if number.isdecimal() else None
