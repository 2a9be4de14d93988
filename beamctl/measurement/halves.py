"""Fields with their phases, from the Phaser's two receivers.

Each receiver has one chip's half of the array, and only the ratio of the two is steady. So a half
is read against one element of the other half, its reference. One reading with both references on
puts the two halves on one scale. All that stays unknown is a phase common to every field.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from beamctl.array.types import ComplexArray
from beamctl.measurement.readings import Active, codes_of
from beamctl.measurement.rig import Rig


class Halves:
    """For one place of the probe. `recall` takes a reading unless the journal has it."""

    def __init__(self, rig: Rig, recall: Callable[[str, Callable[[], complex]], complex]) -> None:
        self._rig, self._recall = rig, recall
        self._halves = [[n - 1 for n in b.attenuators if n] for b in rig.station.file.boards]

    def field(self, active: Active) -> complex:
        total = 0j
        for half, elements in enumerate(self._halves):
            own = tuple(one for one in active if one[0] in elements)
            read = partial(self._half, half, own)
            total += read() if own else self._recall(f"rest {half}", read)
        return total

    def _half(self, half: int, active: Active) -> complex:
        return self._ratio(half, active) * self._reference_fields[1 - half]

    def _ratio(self, half: int, active: Active) -> complex:
        """Of that half's receiver to the other, whose reference is on."""
        pair = self._read((*active, *self._references[1 - half]))
        other = pair[self._receivers[1 - half]]
        return complex(pair[self._receivers[half]] / other) if other else 0j

    @cached_property
    def _sizes(self) -> list[ComplexArray]:
        """By half and element, with that element alone on: the two receivers' sizes, as the real
        and the imaginary part."""

        def alone(n: int) -> complex:
            return complex(*np.abs(self._read(((n, 0, 0),))))

        return [
            np.array([self._recall(f"alone {n + 1}", partial(alone, n)) for n in elements])
            for elements in self._halves
        ]

    @cached_property
    def _receivers(self) -> tuple[int, int]:
        """Which receiver has which half is found out, not assumed."""
        first, second = (sizes.real.mean() - sizes.imag.mean() for sizes in self._sizes)
        return (0, 1) if first >= second else (1, 0)

    @cached_property
    def _references(self) -> list[Active]:
        """The strongest element of each half."""
        pairs = zip(self._halves, self._sizes, strict=True)
        return [((elements[np.abs(sizes).argmax()], 0, 0),) for elements, sizes in pairs]

    @cached_property
    def _reference_fields(self) -> tuple[complex, complex]:
        strongest = self._sizes[1][np.abs(self._sizes[1]).argmax()]
        second = complex(strongest.imag if self._receivers[1] else strongest.real)
        return second * self._recall("link", lambda: self._ratio(0, self._references[0])), second

    def _read(self, active: Active) -> ComplexArray:
        return self._rig.read_receivers(*codes_of(active, self._rig.station.profile.array.parts))
