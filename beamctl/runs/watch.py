"""The watch on the bench, which every series of readings shares.

The strongest setting so far is the reference, and is read again after each block of readings. If it
comes back as it was, the block stands. If not, more readings tell noise from a fault. A fault that
passes, or that setting the instrument up again mends, costs the block. One that lasts is an error.

The watch does no reading itself. Its methods are generators that yield an `Ask` and are sent the
field, with its phase or only its size.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from beamctl.array.model import decibels
from beamctl.array.types import FloatArray, IntArray
from beamctl.errors import RefusedError

Setting = TypeVar("Setting")
Outcome = TypeVar("Outcome")

PAUSE_S = 0.5
"""The wait before an instrument is set up again, so that whoever stood in the beam can pass."""
# One reference for this many readings is 3% more, and a block that is lost costs little.
_BLOCK = 32
# Enough to tell the noise to within a third. The first few often show that it is only noise.
_REPEATS, _QUICK_REPEATS = 7, 3
# A difference is no noise at this many times the median one: four standard deviations, and two more
# for a median that rests on a few readings.
_NOISE_FACTOR = 6.0
# The size of pure noise is about twice the median difference between two readings of it.
_LEAST_SIGNAL = 3.5
# A link that fades deeply is as unsteady, but its best codes stand this far over most.
_CONTRAST = 3.0
_TRIES = 3
# Two equal levels may be chance, with a receiver that reports whole decibels.
_LEAST_EQUAL = 3
# So many equal readings in a row are no chance, but with a receiver that rounds.
_FROZEN_AFTER = 12
# A receiver whose levels are all multiples of the first may round by a whole decibel.
_COARSE_DB, _ROUNDING_DB = 0.5, 1.01


@dataclass(frozen=True)
class Ask(Generic[Setting]):
    setting: Setting
    reopen: bool = False
    """Whether to pause, and set the instrument up again, first."""


Asking = Generator[Ask[Setting], complex, Outcome]


class Fault(Enum):
    """Each value goes on from "the instrument"."""

    FROZEN = (
        "reads {level_db:.4g} dB whatever the codes. Does it hear the array, and does it take a "
        "fresh reading each time?"
    )
    DEAF = (
        "gives readings that do not follow the codes. Does it hear the array? Check the source and "
        "the RF path."
    )
    ALONE = "hears only one element, and a power meter needs two. Check the RF path."
    SILENT = "hears only noise. Check the source and the RF path."
    CHANGED = (
        "reads {change} from what it read before on the same codes. Check the source, the RF path "
        "and the instrument's settings."
    )
    BEHIND = (
        "is a reading behind: its first after a switch differs from those that follow. Raise "
        "settle_s, and switch its own averaging off."
    )
    UNSTEADY = "gives readings that do not repeat. Look for a loose connector or for interference."


class BenchError(RefusedError):
    """What is wrong with the bench. `now` and `before` are readings of one setting."""

    def __init__(self, fault: Fault, now: complex = 0j, before: complex = 0j) -> None:
        self.fault = fault
        self.spoils_all = fault in (Fault.DEAF, Fault.ALONE, Fault.SILENT) and not before
        """Whether it was so from the first reading."""
        self.change_db = float(decibels(abs(now)) - decibels(abs(before)))
        turn_deg = np.angle(now * np.conj(before), deg=True)
        change = f"{self.change_db:+.1f} dB" + f" and {turn_deg:+.0f}°" * bool(abs(turn_deg) >= 1)
        text = fault.value.format(level_db=float(decibels(abs(now))), change=change)
        super().__init__("instrument", f"the instrument {text}")


class Watch(Generic[Setting]):
    """Two readings agree within `limit_db`, or as much in phase, and the noise. `others` are
    settings that cannot all read alike, where the work's own ones might. A `block` may be longer
    than is usual."""

    def __init__(self, limit_db: float, others: Sequence[Setting] = (), block: int = 0) -> None:
        self._limit_db, self._others, self._size = limit_db, others, max(block, _BLOCK)
        self.reference: tuple[Setting, complex] | None = None
        self.passed: list[BenchError] = []
        """The faults that have passed, and have cost readings."""
        self._block: list[tuple[Setting, complex]] = []
        self._latest: deque[tuple[Setting, complex]] = deque(maxlen=_LEAST_EQUAL)
        self._sizes: list[float] = []
        self._has_varied, self._equal = False, 0
        self._scatter: list[float] = []
        """Differences between two readings in a row of one setting."""
        self._failures = 0

    @property
    def is_due(self) -> bool:
        return len(self._block) >= self._size

    @property
    def has_unchecked(self) -> bool:
        return bool(self._block)

    def note(self, setting: Setting, field: complex) -> None:
        is_new = bool(self._latest) and field != self._latest[-1][1]
        self._has_varied, self._equal = self._has_varied or is_new, 1 if is_new else self._equal + 1
        self._sizes.append(abs(field))
        self._block.append((setting, field))
        self._latest.append((setting, field))

    def agree(self, one: complex, other: complex, slack: float = 0.0) -> bool:
        share = 1 - 10 ** (-(self._limit_db + _ROUNDING_DB * _is_coarse(one, other)) / 20)
        noise = _NOISE_FACTOR * self._noise
        return bool(abs(one - other) <= share * max(abs(one), abs(other)) + noise + slack)

    def series(self, settings: Sequence[Setting]) -> Asking[Setting, list[complex]]:
        """A reading of each, in blocks that stand."""
        fields: list[complex] = []
        while len(fields) < len(settings):
            block: list[complex] = []
            for setting in settings[len(fields) : len(fields) + self._size]:
                block.append((yield Ask(setting)))
                self.note(setting, block[-1])
            if (yield from self.check(is_last=len(fields) + len(block) == len(settings))):
                fields += block
        return fields

    def check(self, *, is_last: bool = False) -> Asking[Setting, bool]:
        """Whether the readings since the last check stand. If not, take them again."""
        ranked, self._block = sorted(self._block, key=lambda pair: -abs(pair[1])), []
        if not self._has_varied:
            yield from self._check_others(is_last=is_last)
        error = None
        if self.reference is not None:
            error = yield from self._repeat(*self.reference)
        if ranked and not error and self._outdoes_reference(ranked[0][1]):
            error = yield from self._adopt(ranked)
        if error is None:
            self._failures = 0
            if is_last and self.reference is not None:
                self.check_signal(self.reference[1], self._sizes)
            return True
        self._failures += 1
        if self._failures > _TRIES:
            raise BenchError(Fault.UNSTEADY) if error.fault is Fault.CHANGED else error
        self.passed.append(error)
        return False

    def check_signal(self, strongest: complex, sizes: ArrayLike) -> None:
        if abs(strongest) <= min(_LEAST_SIGNAL * self._noise, _CONTRAST * np.median(np.abs(sizes))):
            raise BenchError(Fault.SILENT)

    def compare(
        self, setting: Setting, before: complex, slack: float = 0.0, *, reopen: bool = False
    ) -> Asking[Setting, tuple[complex, BenchError | None]]:
        """What that setting reads now, and what is wrong if that is not as before."""
        first = yield Ask(setting, reopen)
        is_held = self._equal >= _FROZEN_AFTER and before != first == self._latest[-1][1]
        is_held = is_held and not _is_coarse(first)
        if self.agree(before, first, slack) and not is_held:
            return first, None
        repeats = []
        for _ in range(_REPEATS):
            repeats.append((yield Ask(setting)))
            # The lesser of two differences, since a fault may end between two readings.
            if len(repeats) == _QUICK_REPEATS and not is_held:
                noise = _NOISE_FACTOR * np.abs(np.diff(repeats)).min()
                if all(self.agree(_middle(repeats), one, slack + noise) for one in (before, first)):
                    break
        self._scatter += np.abs(np.diff(repeats)).tolist()
        now = _middle(repeats)
        is_back = self.agree(before, now, slack)
        is_stuck = {field for _, field in self._latest} == {now} == set(repeats)
        if is_stuck and (is_held or not is_back):
            return now, BenchError(Fault.FROZEN if now else Fault.DEAF, now, before)
        if len(repeats) < _REPEATS or (is_back and self.agree(before, first, slack)):
            return now, None
        if (yield from self._is_behind(setting, now)):
            return now, BenchError(Fault.BEHIND)
        if is_back:
            return now, None if self.agree(now, first, slack) else BenchError(Fault.UNSTEADY)
        is_silent = abs(now) <= _LEAST_SIGNAL * self._noise
        return now, BenchError(Fault.SILENT if is_silent else Fault.CHANGED, now, before)

    def recover(
        self, setting: Setting, before: complex, slack: float = 0.0
    ) -> Asking[Setting, complex]:
        """Sets the instrument up again until that setting reads as before, or gives up."""
        for _ in range(_TRIES):
            now, error = yield from self.compare(setting, before, slack, reopen=True)
            if error is None:
                return now
        assert error is not None
        raise error

    def reread(
        self, setting: Setting, before: complex, misfit: float
    ) -> Asking[Setting, complex | None]:
        """For a reading that is `misfit` from what was expected. None if it was right after all."""

        def confirms(field: complex) -> bool:
            # Within half of the limit, the bench's drift would be taken for the truth.
            drift = (10 ** (self._limit_db / 40) - 1) * abs(before)
            return abs(field - before) <= max(misfit / 2, drift)

        if confirms(second := (yield Ask(setting))):
            return None
        if confirms(field := _middle([before, second, (yield Ask(setting))])):
            return None
        self.note(setting, field)
        return field

    @property
    def _noise(self) -> float:
        return float(np.median(self._scatter)) if self._scatter else 0.0

    def _outdoes_reference(self, field: complex) -> bool:
        if self.reference is None:
            return True
        size = abs(self.reference[1])
        return abs(field) > size and not self.agree(abs(field), size)

    def _repeat(self, setting: Setting, before: complex) -> Asking[Setting, BenchError | None]:
        now, error = yield from self.compare(setting, before)
        if error is None and self._is_stuck_at(now):
            error = yield from self._unless_others_differ(now)
        if error is not None:
            now = yield from self.recover(setting, before)
        self.reference = setting, now
        return error

    def _adopt(self, ranked: list[tuple[Setting, complex]]) -> Asking[Setting, BenchError | None]:
        """The strongest of a block may be a wild reading, which the next strongest then shows."""
        now, error = yield from self.compare(*ranked[0])
        if error is None:
            self.reference = ranked[0][0], now
        elif error.fault is Fault.BEHIND:
            yield Ask(ranked[0][0], reopen=True)
        elif self.reference is None and len(ranked) > 1:
            yield from self._repeat(*ranked[1])
        return error

    def _is_behind(self, setting: Setting, settled: complex) -> Asking[Setting, bool]:
        """Whether a reading of it differs every time that it follows a switch."""
        latest = [other for other, _ in self._latest if other != setting]
        for other in (*latest[-1:], *self._others[:1]):
            for _ in range(_TRIES):
                yield Ask(other)
                if self.agree(settled, (yield Ask(setting))):
                    break
            else:
                return True
        return False

    def _is_stuck_at(self, field: complex) -> bool:
        latest = [each for _, each in self._latest]
        return self._has_varied and latest == [field] * _LEAST_EQUAL

    def _unless_others_differ(self, field: complex) -> Asking[Setting, BenchError | None]:
        for other in self._others:
            if (yield Ask(other)) != field:
                return None
        return BenchError(Fault.FROZEN, field) if self._others else None

    def _check_others(self, *, is_last: bool) -> Asking[Setting, None]:
        """So far all readings are equal, as those of a dead element may be."""
        fields = [field for _, field in self._latest]
        if self._others and fields:
            if error := (yield from self._unless_others_differ(fields[0])):
                raise error
            self._has_varied = True
        elif is_last:
            check_response(decibels(np.abs(fields)))


def answered(
    asking: Asking[Setting, Outcome], read: Callable[[Setting], complex], reopen: Callable[[], None]
) -> Outcome:
    """Takes the readings that the watch asks for, where reading may block."""
    try:
        ask = next(asking)
        while True:
            if ask.reopen:
                reopen()
            ask = asking.send(read(ask.setting))
    except StopIteration as stopped:
        return stopped.value  # type: ignore[no-any-return]


def check_response(levels_db: Iterable[float]) -> None:
    """For readings of codes that cannot all give the same."""
    levels = list(levels_db)
    if len(levels) >= _LEAST_EQUAL and len(set(levels)) == 1:
        raise BenchError(Fault.FROZEN, 10 ** (levels[0] / 20))


def outliers(misfits: FloatArray, allowed: FloatArray | float = 0.0) -> IntArray:
    """The places of the misfits that noise and `allowed` do not explain, the worst first."""
    excess = misfits / (_NOISE_FACTOR * np.median(misfits) + allowed + 1e-300)
    return np.argsort(-excess)[: np.count_nonzero(excess > 1)]


def _is_coarse(*fields: complex) -> bool:
    steps = decibels(np.abs(fields)) / _COARSE_DB
    return bool(np.allclose(steps, steps.round(), rtol=0, atol=1e-4))


def _middle(fields: Sequence[complex]) -> complex:
    """The one that is nearest to all the others."""
    return fields[int(np.abs(np.subtract.outer(fields, fields)).sum(axis=1).argmin())]
