"""Imported patterns and measured parts in a profile, against short dipoles in closed form."""

import numpy as np
import pytest

import beamctl
from tests.formats.writers import WRITERS, dipole
from tests.rigs import load

PLACES = (np.arange(8) - 3.5) / 2
AZIMUTH = np.linspace(-89, 89, 179)
CODES = [0, 3, 1, 2, 0, 5, 1, 0], [0, 9, 17, 30, 41, 50, 60, 4]
WEIGHTS = 10 ** (-np.array(CODES[0]) / 40) * np.exp(-2j * np.pi * np.array(CODES[1]) / 64)
FACTOR = np.abs(np.exp(2j * np.pi * np.outer(np.sin(np.radians(AZIMUTH)), PLACES)) @ WEIGHTS)


def imported(folder, fields, thetas=range(0, 181, 10), name="ffd", changes=None, **table):
    for n, field in enumerate(fields):
        (folder / f"{n}.txt").write_text("\n".join(WRITERS[name](field, thetas, range(0, 360, 10))))
    table = {"files": [f"{n}.txt" for n in range(8)], "phase_reference": "origin"} | table
    return load(folder, array__element=None, array__patterns=table, **changes or {})


def placed(axis=(0, 0, 1)):
    return [dipole((0, y, 0), axis) for y in PLACES]


def field_of(profile, elevation=0):
    return 10 ** (beamctl.pattern_db(profile, *CODES, AZIMUTH, elevation) / 20)


@pytest.mark.parametrize("changes", [{}, {"array__geometry": None}])
def test_a_coarse_grid_is_interpolated_without_the_position_phase(tmp_path, changes):
    assert field_of(imported(tmp_path, placed(), changes=changes)) == pytest.approx(
        FACTOR, abs=1e-3
    )


def test_patterns_referred_to_each_element_get_their_position_phase(tmp_path):
    profile = imported(tmp_path, [dipole()] * 8, phase_reference="element")
    assert field_of(profile) == pytest.approx(FACTOR, abs=1e-3)


def test_boresight_and_up_turn_the_files_axes(tmp_path):
    fields = [dipole((y, 0, 0), (0, 1, 0)) for y in PLACES]
    profile = imported(tmp_path, fields, range(-90, 91, 10), boresight="+z", up="+y")
    assert field_of(profile) == pytest.approx(FACTOR, abs=1e-3)


@pytest.mark.parametrize(
    ("polarisation", "share"), [("total", 1), ("rhcp", 1), ("lhcp", 0), ("vertical", 0.5**0.5)]
)
def test_a_named_polarisation(tmp_path, polarisation, share):
    """Toward +x, a field y − jz turns from y to z: right-handed."""
    profile = imported(tmp_path, placed((0, 1, -1j)), polarisation=polarisation)
    assert field_of(profile)[89] == pytest.approx(share * FACTOR[89], abs=1e-3)


@pytest.mark.parametrize(
    ("fields", "declared"), [(placed(), "element"), ([dipole()] * 8, "origin")]
)
def test_data_that_contradict_phase_reference_are_warned_of(tmp_path, fields, declared):
    with pytest.warns(beamctl.BeamctlWarning) as caught:
        field_of(imported(tmp_path, fields, phase_reference=declared))
    assert f'phase_reference is "{declared}"' in str(caught[0].message)


def test_a_file_that_states_no_frequency_needs_the_profiles_word(tmp_path):
    with pytest.warns(beamctl.BeamctlWarning, match="states no frequency"):
        field_of(imported(tmp_path, placed(), [90], "cst"))
    profile = imported(tmp_path, placed(), [90], "cst", frequency_hz=3e9)
    assert field_of(profile) == pytest.approx(FACTOR, abs=1e-3)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"array__frequency_hz": 2e9}, "no pattern at the frequency 2 GHz"),
        ({"array__elevation_range_deg": [-5, 5]}, "does not cover the field of view"),
        ({"array__geometry__columns": 7}, "8 files for 7 elements"),
    ],
)
def test_patterns_that_do_not_fit_are_refused(tmp_path, changes, cause):
    with pytest.raises(beamctl.InputError, match=cause):
        field_of(imported(tmp_path, placed(), [90], changes=changes))


def write_part(path, level_db, phase_deg):
    path.write_text(f"# GHz S DB R 50\n3 -30 0 {level_db} {phase_deg} -60 0 -30 0\n")


def test_measured_parts_are_scaled_to_their_strongest_state(tmp_path):
    for code in range(2):
        write_part(tmp_path / f"att{code:02d}.s2p", -2 - 20 * code, 0)
        for element in range(1, 9):
            write_part(tmp_path / f"ps{element}-{code}.s2p", -element, 90 * code)
    attenuator = {"bits": 1, "measured": "att{code:02d}.s2p"}
    shifter = {"bits": 1, "measured": "ps{element}-{code}.s2p", "span_deg": 90}
    parts = load(tmp_path, attenuator=attenuator, phase_shifter=shifter).array.parts
    assert parts.weights([1] * 8, [1] * 8) == pytest.approx(0.1j * 10 ** (-np.arange(8) / 20))
    write_part(tmp_path / "att01.s2p", 0, 0)
    with pytest.raises(beamctl.InputError, match="highest code must attenuate most"):
        beamctl.synthesize(load(tmp_path, attenuator=attenuator))
