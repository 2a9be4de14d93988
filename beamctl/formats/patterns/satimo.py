"""The text export of a Satimo (MVG) range: a table of components whose headings name no units."""

import re
from dataclasses import replace

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.headings import Heading
from beamctl.formats.table import Table, to_number

_COMPONENT = re.compile(r"E\(?(Phi|Theta)\)? ?\. ?(Real|Imaginary) part", re.IGNORECASE)
# Some of its ranges call θ elevation, although it counts from the top of the arch.
_ANGLES = {"theta": "theta", "phi": "phi", "elevation": "theta", "azimuth": "phi"}
# Beyond a rounded 2π, someone has converted the angles to degrees.
_MOST_RAD = 6.3


def is_its_table(table: Table) -> bool:
    return any(_COMPONENT.match(heading.text) for heading in table.headings)


def with_units(table: Table) -> Table:
    """Hertz and radians, where a heading names no other unit."""
    reach = {
        heading: max(abs(to_number(row[n])) for row in table.rows)
        for n, heading in enumerate(table.headings)
        if heading.name in _ANGLES and not heading.unit
    }
    unit, quarter_turn = (
        ("deg", 90) if max(reach.values(), default=0) > _MOST_RAD else ("rad", np.pi / 2)
    )

    def stated(heading: Heading) -> Heading:
        if heading not in reach:
            is_bare = heading.name == "frequency" and not heading.unit
            return replace(heading, unit="hz") if is_bare else heading
        if heading.name == "elevation" and reach[heading] < 1.01 * quarter_turn:
            raise InputError(
                f"{table.path}: the column {heading} may count from the zenith or from the "
                f"horizon. Head the angles theta_{unit} and phi_{unit}, or elevation_{unit} and "
                f"azimuth_{unit}."
            )
        return replace(heading, name=_ANGLES[heading.name], unit=unit)

    return replace(table, headings=[stated(heading) for heading in table.headings])
