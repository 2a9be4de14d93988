"""Which board belongs in which place."""

from collections.abc import Iterable, Mapping, Sequence

from beamctl.control.board_status import BoardStatus

# How many of the boards that have stood in one place are remembered.
_MOST_PER_PLACE = 4


class Identities:
    """`seen` has, by board name, the hardware that has stood in that place, the present last."""

    def __init__(
        self, seen: Mapping[str, tuple[str, ...]], names: Iterable[str], file: str
    ) -> None:
        self.seen = {name: seen[name] for name in names if seen.get(name)}
        self._how_to_accept = f"give its `serial` in the station, or delete {file}, and restart"

    def review(self, boards: Sequence[BoardStatus]) -> bool:
        """Marks the boards that are misplaced or new. True if `seen` has changed."""
        for board in boards:
            board.misplaced = self._misplaced(board, boards)
        before = self.seen
        if all(board.identified and not board.misplaced for board in boards):
            self.seen = {b.name: history for b in boards if (history := self._history(b))}
        for board in boards:
            history, board.warning = self.seen.get(board.name, ()), None
            if len(history) > 1:
                board.warning = (
                    f"{history[-1]} is a new board, in place of {history[-2]}. A calibration may "
                    f"no longer hold. To accept it, {self._how_to_accept}"
                )
        return self.seen != before

    def _history(self, board: BoardStatus) -> tuple[str, ...]:
        found, history = board.hardware_id, self.seen.get(board.name, ())
        if found is None:
            return history
        # The board that was first here is no longer new when it returns.
        if board.setup.has_serial or history[:1] == (found,):
            return (found,)
        return (*(known for known in history if known != found), found)[-_MOST_PER_PLACE:]

    def _misplaced(self, board: BoardStatus, boards: Sequence[BoardStatus]) -> str | None:
        found, own = board.hardware_id, self.seen.get(board.name, ())
        if found is None or board.setup.has_serial or found in own:
            return None
        for other in boards:
            # Cheap boards share one serial number. Then the other is still in its place.
            is_there = other.identified and other.hardware_id == found
            if found in self.seen.get(other.name, ()) and not is_there:
                expected = f"{own[-1]} belongs here, but " if own else ""
                return (
                    f'{expected}this is {found}, which belongs to board "{other.name}". Put the '
                    f"cables back. If the change is meant, {self._how_to_accept}"
                )
        return None
