import difflib

import pytest

from beamctl import RefusedError
from beamctl.control.beam_index import BeamIndex
from beamctl.control.beams import ServedBeams
from beamctl_drivers.boards.board import Codes

NAMES = [f"scan_position_{n:04}" for n in range(5000)]


@pytest.mark.parametrize(
    "typo", ["scan_positon_0731", "can_position_0731", "scan_position_0731x", "SCAN_POSITION_0731"]
)
def test_a_misspelt_name_is_found_among_a_few_of_thousands(typo, monkeypatch):
    beams = ServedBeams(index=BeamIndex(dict.fromkeys(NAMES, Codes((), ())), ()))
    compared, real = [], difflib.get_close_matches
    monkeypatch.setattr(
        difflib, "get_close_matches", lambda *w, **k: compared.extend(w[1]) or real(*w, **k)
    )
    with pytest.raises(RefusedError, match='Did you mean "scan_position_0731"'):
        beams.named(typo)
    assert 0 < len(compared) <= 20
