"""Parts whose gains come from Touchstone files."""

from pathlib import Path

import numpy as np

from beamctl.array.types import ComplexArray
from beamctl.errors import InputError
from beamctl.formats.touchstone import read_transmission
from beamctl.profile.band import Band
from beamctl.storage.schema import beside


def measured_files(profile: Path, pattern: str, bits: int, elements: int) -> list[list[Path]]:
    """By element and code. There is one row if all elements share a set."""
    each = range(1, elements + 1 if "{element" in pattern else 2)
    return [
        [beside(profile, pattern.format(code=code, element=n)) for code in range(2**bits)]
        for n in each
    ]


def measured_gains(files: list[list[Path]], band: Band, *, falling: bool) -> ComplexArray:
    """By frequency, element and code. At each frequency the strongest state is 1.

    An attenuator's gains have to be `falling`.
    """
    gains = np.moveaxis(np.array([[_over(band, path) for path in row] for row in files]), -1, 0)
    for row, sizes in zip(files, np.abs(gains[0]), strict=True):
        if not sizes.any():
            raise InputError(f"{row[0]}: S21 is zero here and for every other code.")
        # Safe is the highest code, so it has to be about the weakest state.
        if falling and (sizes[-1] >= sizes[0] or sizes[-1] > 2 * sizes.min() + 0.01 * sizes[0]):
            raise InputError(
                f"{row[-1]}: the highest code must attenuate most, and {row[sizes.argmin()].name} "
                "attenuates more. Number the files from the least attenuation up."
            )
    return np.asarray(gains / np.abs(gains).max(axis=(1, 2), keepdims=True))


def _over(band: Band, path: Path) -> list[complex]:
    found = read_transmission(path)
    band.check_covered(path, found.frequencies_hz[0], found.frequencies_hz[-1], 1e-6)
    return [found.at(frequency_hz) for frequency_hz in band.frequencies_hz]
