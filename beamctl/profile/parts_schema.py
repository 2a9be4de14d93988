"""The profile's tables for its attenuators and phase shifters. It loads no NumPy."""

import re
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from beamctl.storage.schema import Table, checked, read_toml

MOST_ELEMENTS = 4096
Bits = Annotated[int, Field(ge=1, le=8)]


def _names_each_code(pattern: str) -> str:
    if "{code" not in pattern or set("{}") & set(
        re.sub(r"\{(code|element)(:0?\d?[dxXb])?\}", "", pattern)
    ):
        raise ValueError(
            'needs {code} in its path and may have {element}, as in "ps/{element}/{code:02d}.s2p"'
        )
    return pattern


Measured = Annotated[str, AfterValidator(_names_each_code)]


class AttenuatorTable(Table):
    bits: Bits
    step_db: Annotated[float, Field(gt=0, le=60)] | None = None
    law: Literal["linear"] | None = None
    measured: Measured | None = None

    @model_validator(mode="after")
    def _has_one_law(self) -> Self:
        # Beside measured gains, step_db tells a dialect what to ask the device for.
        if bool(self.law) == bool(self.given("step_db", "measured")):
            raise ValueError('give one of step_db, law = "linear" and measured')
        return self


class PhaseShifterTable(Table):
    bits: Bits
    direction: Literal["delay", "advance"] | None = None
    measured: Measured | None = None

    @model_validator(mode="after")
    def _has_one_law(self) -> Self:
        if len(self.given("direction", "measured")) != 1:
            raise ValueError('give either direction ("delay" or "advance") or measured')
        return self


class PartTables(Table):
    """As much of a profile as it takes to drive its boards."""

    format: int
    attenuator: AttenuatorTable
    phase_shifter: PhaseShifterTable

    @property
    def attenuator_bits(self) -> int:
        """0 for an array without attenuators."""
        return self.attenuator.bits if self.attenuator else 0

    @property
    def phase_bits(self) -> int:
        """0 for an array without phase shifters."""
        return self.phase_shifter.bits if self.phase_shifter else 0

    @property
    def attenuator_step_db(self) -> float | None:
        return self.attenuator.step_db if self.attenuator else None


def load_part_tables(profile: Path) -> PartTables:
    data, wanted = read_toml(profile), PartTables.model_fields
    return checked(
        profile, {k: v for k, v in data.items() if k.strip().lower() in wanted}, PartTables
    )
