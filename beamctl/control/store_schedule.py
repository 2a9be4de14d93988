"""What has yet to be stored, and when to store it."""

from collections import deque
from collections.abc import Mapping

from beamctl.control.actions import Answer, Store
from beamctl.control.beams import RAW, StoredState
from beamctl.control.duplicates import MOST_REMEMBERED
from beamctl.control.events import Recalled, StoreFinished

# Beams that follow each other faster than this share one write, which spares an SD card.
_REST_S = 0.1
_RETRY_S = 1.0
# No reply waits longer for the disk. A busy SD card can take a second over one write.
STUCK_S = 2.0


class StoreSchedule:
    """Each change raises `version`, which a reply can wait for. Times are monotonic."""

    def __init__(self, now: float, *, verified: bool) -> None:
        self.version = 0
        self.on_disk: StoredState | None = None
        """None while that is not known."""
        self.has_recalled = False
        self.error: str | None = None
        self._verified = verified
        self._wanted: StoredState | None = None
        self._identities: Mapping[str, tuple[str, ...]] | None = None
        self._answers: deque[Answer] = deque(maxlen=MOST_REMEMBERED)
        self._under_way: Store | None = None
        self._stuck_at: float | None = now + STUCK_S
        """While the disk is busy, at first with `Recall`."""
        self._begun = self._tried = self._urgent = 0
        self._not_before = now

    @property
    def keeps_hold(self) -> bool:
        return self._wanted is not None and self._wanted.held

    def keep(self, state: StoredState) -> None:
        if state != self._wanted:
            self._wanted = state
            self.version += 1

    def keep_identities(self, seen: Mapping[str, tuple[str, ...]]) -> None:
        self._identities = seen
        self.version += 1

    def keep_answer(self, answer: Answer) -> None:
        self._answers.append(answer)
        self.version += 1

    def hurry(self) -> int:
        """Has all that is wanted so far tried at once. Returns the version to wait for."""
        self.version += self.error is not None
        self._urgent = self.version
        return self.version

    def has_tried_what_is_urgent(self, now: float) -> bool:
        return self.has_tried(self._urgent, now)

    def has_tried(self, version: int, now: float) -> bool:
        return self._tried >= version or self.is_stuck(now)

    def is_stuck(self, now: float) -> bool:
        return self._stuck_at is not None and now >= self._stuck_at

    def problem(self, now: float) -> str | None:
        return "the disk does not respond" if self.is_stuck(now) else self.error

    def survives_restart(self) -> bool:
        """Whether a restart would act as the wanted state says, even before that is stored."""
        under_way = self._under_way.state if self._under_way else None
        return all(
            self._is_equivalent(state) for state in (self.on_disk, under_way or self.on_disk)
        )

    def recalled(self, event: Recalled) -> None:
        self.on_disk, self.error, self._stuck_at = event.state, event.error, None
        self.has_recalled = True

    def lost(self) -> None:
        """What the disk held is no longer known, so it is written again."""
        self.on_disk, self.version = None, self.version + 1

    def finished(self, event: StoreFinished, now: float) -> None:
        done, self._under_way, self._stuck_at = self._under_way, None, None
        assert done is not None
        self.on_disk, self.error, self._tried = (
            event.state or self.on_disk,
            event.error,
            self._begun,
        )
        self._not_before = now + (_RETRY_S if event.error else _REST_S)
        if event.error:
            self._identities = self._identities or done.identities
            self._answers = deque([*done.answers, *self._answers], maxlen=MOST_REMEMBERED)

    def next_store(self, now: float) -> Store | None:
        if self._stuck_at is not None or now < self._due_at():
            return None
        self._begun = self.version
        state = self._wanted if self._wanted != self.on_disk or self.error else None
        if state is None and self._identities is None and not self._answers:
            self._tried, self._not_before = self.version, now + _RETRY_S * bool(self.error)
            return None
        or_erase = not self._is_equivalent(self.on_disk)
        self._under_way = Store(state, or_erase, self._identities, tuple(self._answers))
        self._identities, self._stuck_at = None, now + STUCK_S
        self._answers.clear()
        return self._under_way

    def wake_at(self, now: float) -> float:
        if self._stuck_at is None:
            return self._due_at()
        return self._stuck_at if now < self._stuck_at else float("inf")

    def _due_at(self) -> float:
        if self._urgent > self._begun:
            return 0.0
        return self._not_before if self.version > self._begun or self.error else float("inf")

    def _is_equivalent(self, stored: StoredState | None) -> bool:
        if (wanted := self._wanted) is None or stored is None or stored == wanted:
            return stored is not None
        if wanted.beam is None:
            is_as_firm = stored.overrides_start >= wanted.overrides_start
            return stored.beam is None and is_as_firm and stored.held >= wanted.held
        is_named = wanted.steered is None and wanted.beam != RAW
        is_recognised = self._verified and wanted.allows_adoption and is_named
        return is_recognised and stored.allows_adoption
