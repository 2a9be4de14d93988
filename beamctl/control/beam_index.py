"""Finding beams by a misspelt name or by their codes, in a time that does not grow with them."""

from bisect import bisect
from collections.abc import Mapping, Sequence

from beamctl.control.setup import BoardSetup
from beamctl_drivers.boards.board import Codes

# This many names on each side of a misspelt one are compared with it.
_NEIGHBOURS = 5


class BeamIndex:
    """It keeps the hashes of codes. Those of whole numbers are the same in every process."""

    def __init__(self, beams: Mapping[str, Codes], boards: Sequence[BoardSetup]) -> None:
        self._few = list(beams) if len(beams) <= 4 * _NEIGHBOURS else None
        self._forwards = sorted((name.lower(), name) for name in beams)
        self._backwards = sorted((name.lower()[::-1], name) for name in beams)
        self._readable = [board.reads_back for board in boards]
        self._names: dict[int, str] = {}
        self._shares: dict[str, set[int]] = {board.name: set() for board in boards}
        self._phases: dict[str, set[int]] = {board.name: set() for board in boards}
        for name, codes in beams.items():
            shares = [board.share(codes) for board in boards]
            self._names.setdefault(self._hash(shares), name)
            for board, share in zip(boards, shares, strict=True):
                self._shares[board.name].add(hash(share))
                self._phases[board.name].add(hash(share.phases))

    def near(self, name: str) -> list[str]:
        """A typing error leaves a name's beginning or its end as it was."""
        if self._few is not None:
            return self._few
        found: list[str] = []
        for names, key in ((self._forwards, name.lower()), (self._backwards, name.lower()[::-1])):
            first = max(min(bisect(names, (key,)), len(names) - _NEIGHBOURS) - _NEIGHBOURS, 0)
            found += [each for _, each in names[first : first + 2 * _NEIGHBOURS]]
        return found

    def held_by(self, held: Sequence[Codes | None]) -> str | None:
        """The first beam that gives these codes to the boards that can be read."""
        return self._names.get(self._hash(held))

    def has_share(self, board: str, codes: Codes) -> bool:
        return hash(codes) in self._shares[board]

    def has_phases(self, board: str, phases: tuple[int, ...]) -> bool:
        return hash(phases) in self._phases[board]

    def _hash(self, shares: Sequence[Codes | None]) -> int:
        return hash(tuple(s for s, reads in zip(shares, self._readable, strict=True) if reads))
