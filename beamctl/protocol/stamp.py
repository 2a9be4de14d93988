"""When a request was asked for and when its sender gives up, on the daemon's own clock.

A client learns that clock from the daemon, so no two clocks have to agree. A request that is
stamped with another clock, or with none yet, is not carried out. The daemon tells its time on
`response/ping`, and the client sends the request again.
"""

import math
from typing import Any, NamedTuple

from beamctl.errors import RefusedError

KEY = "clock"
MOST_BYTES = 128
"""What a stamp may add to a request's size."""


class Stamp(NamedTuple):
    clock: str = ""
    """Names one life of one daemon."""
    asked_s: float = 0.0
    until_s: float = 0.0


def take_stamp(body: dict[str, Any]) -> Stamp | None:
    match body.pop(KEY, None):
        case None:
            return None
        case [str(clock), float(asked_s), float(until_s)] if math.isfinite(asked_s + until_s):
            return Stamp(clock, asked_s, until_s)
    raise RefusedError("malformed", f"{KEY} is for beamctl's own clients. Use deadline")
