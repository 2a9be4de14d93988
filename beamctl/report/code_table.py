"""A codebook as a table of numbered beams, for a radio or an FPGA that switches by index."""

from collections.abc import Sequence
from typing import Any

from beamctl.profile.codebook import Codebook
from beamctl.profile.profile import Profile
from beamctl.station.device_schema import BoardTable


def code_table(
    profile: Profile,
    codebook: Codebook,
    boards: Sequence[BoardTable] | None,
    safe_phases: list[int],
) -> dict[str, Any]:
    """Plain lists, dicts and numbers. Without boards, one has all the elements in order."""
    file, elements = profile.file, list(range(1, profile.elements + 1))
    quiet = 2**file.attenuator_bits - 1
    wiring: list[dict[str, Any]] = [
        board.model_dump(include={"name", "attenuators", "phase_shifters"})
        for board in boards or ()
    ] or [
        {
            "name": None,
            "attenuators": elements * bool(file.attenuator_bits),
            "phase_shifters": elements * bool(file.phase_bits),
        }
    ]
    entries: list[tuple[str, bool | None, list[int], list[int]]] = [
        ("safe", None, [quiet] * len(elements) * bool(file.attenuator_bits), safe_phases)
    ]
    for name in profile.beam_names:
        beam = codebook.beams[name]
        entries.append((name, beam.met, beam.attenuator_codes, beam.phase_codes))
    return {
        "format": 1,
        "profile": profile.name,
        "fingerprint": codebook.fingerprint,
        "attenuator_bits": file.attenuator_bits,
        "phase_bits": file.phase_bits,
        "boards": wiring,
        "beams": [
            {
                "index": index,
                "name": name,
                "met": met,
                "attenuator_codes": attenuators,
                "phase_codes": phases,
                "boards": [
                    {
                        "attenuator_codes": _by_channel(attenuators, board["attenuators"], quiet),
                        "phase_codes": _by_channel(phases, board["phase_shifters"], 0),
                    }
                    for board in wiring
                ],
            }
            for index, (name, met, attenuators, phases) in enumerate(entries)
        ],
    }


def _by_channel(codes: list[int], elements: list[int], unused: int) -> list[int]:
    return [codes[element - 1] if element else unused for element in elements]
