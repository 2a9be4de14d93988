"""The calibration file: each element's measured gain for every code."""

from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from beamctl.array.parts import Parts
from beamctl.array.types import ComplexArray
from beamctl.errors import InputError
from beamctl.profile.schema import ProfileFile
from beamctl.storage.atomic import write_json
from beamctl.storage.schema import Record, load_json

Numbers = list[Annotated[float, Field(ge=-1e6, le=1e6)]]


class Gains(Record):
    """By code."""

    real: Numbers
    imaginary: Numbers

    @classmethod
    def of(cls, gains: ComplexArray) -> "Gains":
        return cls(real=gains.real.round(7).tolist(), imaginary=gains.imag.round(7).tolist())

    def array(self) -> ComplexArray:
        return np.asarray(self.real + 1j * np.array(self.imaginary))


class ElementGains(Record):
    """The element's weight is the product of the two. A part that the array lacks has one gain."""

    attenuator: Gains
    phase_shifter: Gains


class Calibration(Record):
    format: int
    profile: str
    frequency_hz: float
    measured_at: str
    instrument: str
    readings: int
    residual_db: float
    """The RMS error on codes that were not used to find the gains, over their RMS reading."""
    passed: bool
    phase_direction: Literal["delay", "advance"]
    phase_direction_measured: bool
    dead_elements: list[int]
    elements: list[ElementGains]

    def save(self, path: Path) -> None:
        write_json(path, self.model_dump())

    def parts(self) -> Parts:
        """Scaled so that the live elements' strongest states average 1."""
        attenuator = np.array([element.attenuator.array() for element in self.elements])
        shifter = np.array([element.phase_shifter.array() for element in self.elements])
        strongest = np.abs(attenuator).max(axis=1) * np.abs(shifter).max(axis=1)
        alive = np.delete(strongest, [n - 1 for n in self.dead_elements])
        return Parts(attenuator / alive.mean(), shifter)


def load_calibration(path: Path, profile: ProfileFile, elements: int) -> Calibration:
    """Refuses one that was measured on another array, or at another frequency."""
    found, frequency_hz = load_json(path, Calibration), profile.array.frequency_hz
    if len(found.elements) != elements:
        raise InputError(f"{path}: has {len(found.elements)} elements, and the profile {elements}.")
    if abs(found.frequency_hz - frequency_hz) > 1e-6 * frequency_hz:
        raise InputError(
            f"{path}: was measured at {found.frequency_hz / 1e9:g} GHz, and the profile is for "
            f"{frequency_hz / 1e9:g} GHz. Calibrate again."
        )
    if not set(found.dead_elements) < set(range(1, elements + 1)):
        raise InputError(f"{path}: dead_elements: must be some, not all, of 1 to {elements}.")
    parts = {"attenuator": 2**profile.attenuator_bits, "phase_shifter": profile.phase_states}
    for number, element in enumerate(found.elements, 1):
        for part, count in parts.items():
            gains = getattr(element, part)
            where = f"{path}: elements[{number}].{part}"
            if {len(gains.real), len(gains.imaginary)} != {count}:
                needed = (
                    f"the profile's {count} codes"
                    if count > 1
                    else "one gain: the profile has no such part"
                )
                raise InputError(f"{where}: needs {needed}.")
            if number not in found.dead_elements and not gains.array().any():
                raise InputError(f"{where}: is all zeros, but the element is not listed as dead.")
    return found
