"""The profile's tables for its attenuators and phase shifters. It loads no NumPy."""

import re
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from beamctl.storage.schema import Table, load_part_of_toml

MOST_ELEMENTS = 4096
Bits = Annotated[int, Field(ge=1, le=8)]
Cell = Annotated[list[str], Field(min_length=2, max_length=2)]
Ports = Annotated[list[Annotated[int, Field(ge=1)]], Field(min_length=2, max_length=2)]
_FIELD = re.compile(r"\{(code|element)(:0?\d?[dxXb])?\}")


def is_table(measured: object) -> bool:
    """Whether `measured` names a table of states, and not a file for each code."""
    return isinstance(measured, str) and "{code" not in measured


class PartTable(Table):
    bits: Bits
    measured: str | list[str] | None = None
    cells: list[Cell] | None = None
    ports: Ports | None = None
    relative: bool = False

    @field_validator("measured", mode="before")
    @classmethod
    def _names_files(cls, given: object) -> object:
        if isinstance(given, list) and all(isinstance(name, str) for name in given):
            return given
        if not isinstance(given, str):
            raise ValueError("should be a file's name or a list of them")
        is_one_state = is_table(given) and re.search(r"\.(s\d+p|ts)$", given, re.IGNORECASE)
        if is_one_state or set("{}") & set(_FIELD.sub("", given)):
            raise ValueError(
                "needs {code} in its path and may have {element}, as in "
                '"ps/{element}/{code:02d}.s2p".'
                " Or give a list of files in code order, or a table of states"
            )
        return given

    @model_validator(mode="after")
    def _has_a_file_for_each_state(self) -> Self:
        if isinstance(self.measured, list) and len(self.measured) != self.codes:
            raise ValueError(
                f"measured lists {len(self.measured)} files, and {self.bits} bits need "
                f"{2**self.bits}, one for each code{self.mend_for(len(self.measured))}"
                if self.codes == 2**self.bits
                else f"measured lists {len(self.measured)} files, and states is {self.codes}"
            )
        if self.cells is not None and len(self.cells) != self.bits:
            raise ValueError(
                f"cells lists {len(self.cells)}, and needs one for each of {self.bits} bits"
            )
        if self.measured is not None and self.cells is not None:
            raise ValueError("give measured or cells, not both")
        for key in ("ports", "relative"):
            if getattr(self, key) and not self.is_measured:
                raise ValueError(f"{key} applies only to measured states")
        if self.cells and self.ports and self.ports[0] == self.ports[1]:
            raise ValueError(
                "the signal passes through cells, so their ports must differ. Give the states of "
                "a surface's cell as measured"
            )
        return self

    @property
    def codes(self) -> int:
        """How many it has."""
        return 1 << self.bits

    def mend_for(self, states: int) -> str:
        """The sentence, after a full stop, for a part that may have just that many states."""
        return ""

    @property
    def is_measured(self) -> bool:
        return bool(self.given("measured", "cells"))

    @property
    def is_by_element(self) -> bool:
        return "{element" in str([self.measured, self.cells])

    def file_names(self, element: int) -> list[str]:
        """Of a table, or by code, or by cell with off before on."""
        if isinstance(self.measured, str):
            names = [self.measured] * (1 if is_table(self.measured) else self.codes)
        else:
            names = self.measured or [name for cell in self.cells or () for name in cell]
        return [_filled(name, code=code, element=element) for code, name in enumerate(names)]

    @property
    def name_beyond(self) -> str | None:
        """What the first element's file would be called for the code after the last."""
        if not isinstance(self.measured, str) or is_table(self.measured):
            return None
        return _filled(self.measured, code=self.codes, element=1)


def _filled(name: str, **numbers: int) -> str:
    return _FIELD.sub(lambda field: field[0].format(**numbers), name)


class AttenuatorTable(PartTable):
    step_db: Annotated[float, Field(gt=0, le=60)] | None = None
    law: Literal["linear"] | None = None

    @model_validator(mode="after")
    def _has_one_law(self) -> Self:
        # Beside measured gains, step_db is checked, and tells a dialect what to ask the device for.
        if bool(self.law) == bool(self.given("step_db", "measured", "cells")):
            raise ValueError('give one of step_db, law = "linear", measured and cells')
        return self


class PhaseShifterTable(PartTable):
    direction: Literal["delay", "advance"] | None = None
    span_deg: Annotated[float, Field(gt=0, le=360)] | None = None
    states: Annotated[int, Field(ge=2)] | None = None

    @model_validator(mode="after")
    def _has_one_law(self) -> Self:
        if bool(self.direction) == self.is_measured:
            raise ValueError('give one of direction ("delay" or "advance"), measured and cells')
        if self.span_deg and self.direction:
            raise ValueError("span_deg applies only to measured states")
        if self.states and self.measured is None:
            raise ValueError("states applies only beside measured")
        if self.codes > 2**self.bits:
            raise ValueError(f"{self.codes} states need bits = {(self.codes - 1).bit_length()}")
        return self

    @property
    def codes(self) -> int:
        """A surface's cell has as many as its list of files."""
        listed = self.measured if isinstance(self.measured, list) else []
        is_one_port = all(name.lower().endswith(".s1p") for name in listed)
        reflects = self.ports[0] == self.ports[1] if self.ports else is_one_port
        return self.states or (len(listed) if reflects and len(listed) > 1 else 1 << self.bits)

    def mend_for(self, states: int) -> str:
        needed = f"bits = {(states - 1).bit_length()} and " * (states > 2**self.bits)
        return f". If the part has {states} states, give {needed}states = {states}" * (states > 1)


class PartTables(Table):
    """As much of a profile as it takes to drive its boards."""

    format: int
    attenuator: AttenuatorTable | None = None
    phase_shifter: PhaseShifterTable | None = None

    @model_validator(mode="after")
    def _has_a_part(self) -> Self:
        if self.attenuator is None and self.phase_shifter is None:
            raise ValueError(
                "has neither [attenuator] nor [phase_shifter], so there is nothing to set. Give "
                "one or both"
            )
        return self

    @property
    def attenuator_bits(self) -> int:
        """0 for an array without attenuators."""
        return self.attenuator.bits if self.attenuator else 0

    @property
    def phase_bits(self) -> int:
        """0 for an array without phase shifters."""
        return self.phase_shifter.bits if self.phase_shifter else 0

    @property
    def phase_states(self) -> int:
        """The number of phase codes. 1 for an array without phase shifters."""
        return self.phase_shifter.codes if self.phase_shifter else 1

    @property
    def attenuator_step_db(self) -> float | None:
        return self.attenuator.step_db if self.attenuator else None


def load_part_tables(profile: Path) -> PartTables:
    return load_part_of_toml(profile, PartTables)
