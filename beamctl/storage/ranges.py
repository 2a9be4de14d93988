"""Lists of element numbers, which may be written as ranges."""

import re
from typing import Any

from pydantic import BeforeValidator

from beamctl.errors import quoted

# Well over the most elements that an array may have, so that the list's own limit speaks first.
_LONGEST = 20_000
_RANGE = re.compile(r"([0-9]{1,9})(?:(?:[-–]|\.\.)([0-9]{1,9}))?")


def _expanded(given: Any) -> Any:
    """The text "1-3, 6-4, 0" is 1, 2, 3, 6, 5, 4, 0. A list may hold such texts among numbers."""
    entries = [given] if isinstance(given, str) else given
    if not isinstance(entries, list):
        return given
    numbers: list[Any] = []
    for entry in entries:
        if not isinstance(entry, str):
            numbers.append(entry)
            continue
        tight = re.sub(r" ?([-–]|\.\.) ?", r"\1", " ".join(entry.split()))
        for piece in filter(None, re.split(r"[,; ]", tight)):
            if not (found := _RANGE.fullmatch(piece)):
                raise ValueError(f'{quoted(piece)} is neither a number nor a range such as "1-16"')
            first, last = int(found[1]), int(found[2] or found[1])
            if len(numbers) + abs(last - first) > _LONGEST:
                raise ValueError(f"{quoted(piece)} makes the list longer than any array")
            numbers += range(first, last + 1) if first <= last else range(first, last - 1, -1)
    return numbers


RANGES = BeforeValidator(_expanded)
"""An annotation for a list of whole numbers."""
