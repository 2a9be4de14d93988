"""A range's tables, against the field of an element that stands off the turntable's axis."""

import numpy as np
import pytest

import beamctl
from beamctl.errors import InputError
from beamctl.formats.patterns import read_patterns
from tests.rigs import load

HEAD = "azimuth_deg,elevation_deg,magnitude_db,phase_deg"
AZIMUTH = np.arange(-90, 91, 3.0)
PLACES = (np.arange(8) - 3.5) / 2
GAINS = 10 ** (np.sin(np.arange(8)) / 20) * np.exp(1j * np.arange(8))
BETWEEN = np.linspace(-90, 90, 241)


def field(n, azimuth, elevation=0.0):
    azimuth, elevation = np.radians(azimuth), np.radians(elevation)
    path = 2 * np.pi * PLACES[n] * np.sin(azimuth) * np.cos(elevation)
    return GAINS[n] * (1 + np.cos(azimuth) * np.cos(elevation)) / 2 * np.exp(1j * path)


def level_and_phase(value):
    return f"{20 * np.log10(abs(value)):.5f},{np.angle(value, deg=True):.4f}"


def rows_of(n, azimuth=AZIMUTH, elevation=0.0):
    angles = np.column_stack(np.broadcast_arrays(azimuth, elevation)).round(3)
    return [f"{a},{e},{level_and_phase(field(n, a, e))}" for a, e in angles]


def profile_of(folder, tables, **changes):
    for n, lines in enumerate(tables):
        (folder / f"{n}.csv").write_text("\n".join(lines))
    files = [f"{n}.csv" for n in range(len(tables))]
    patterns = {"files": files, "phase_reference": "origin", "frequency_hz": 3e9}
    return load(folder, array__element=None, array__patterns=patterns, **changes)


def assert_true_field(profile, elevation=0.0):
    found = 10 ** (beamctl.pattern_db(profile, [0] * 8, [0] * 8, BETWEEN, elevation) / 20)
    expected = abs(sum(field(n, BETWEEN, elevation) for n in range(8))) / abs(GAINS).mean()
    assert found == pytest.approx(expected, abs=0.01)


def read(folder, lines):
    (folder / "cut.csv").write_text("\n".join(lines))
    return read_patterns(folder / "cut.csv")


@pytest.mark.parametrize("elevations", [[0], [-10, -5, 0, 5, 10]], ids=["cut", "grid"])
@pytest.mark.parametrize("sweeps", [1, 2])
def test_angles_may_waver_and_be_swept_twice(tmp_path, elevations, sweeps):
    nominal = np.tile(np.reshape(np.meshgrid(AZIMUTH, elevations), (2, -1)), sweeps)
    random = np.random.default_rng(0)
    angles = (nominal + random.uniform(-0.1, 0.1, nominal.shape) for _ in range(8))
    assert_true_field(profile_of(tmp_path, [[HEAD, *rows_of(n, *a)] for n, a in enumerate(angles)]))


def test_a_full_turn_that_wavers_is_closed(tmp_path):
    angles = np.arange(1, 360, 3) + np.r_[0.1, np.zeros(118), -0.1]
    assert_true_field(profile_of(tmp_path, [[HEAD, *rows_of(n, angles)] for n in range(8)]))


def test_a_repeated_angle_is_averaged_unless_its_readings_disagree(tmp_path):
    file = read(tmp_path, ["az,real,imag", "0,1,0", "5,0.98,0", "5,1.02,0", "10,1,0"])
    assert file.blocks[0].field.magnitudes[0] == pytest.approx([1, 1, 1]) and not file.notes
    with pytest.raises(InputError, match=r"two different values.*azimuth 5°"):
        read(tmp_path, ["az,real,imag", "0,1,0", "5,0.8,0", "5,1.2,0", "10,1,0"])


@pytest.mark.parametrize("elevations", [[0], [-10, -5, 0, 5, 10]], ids=["cut", "grid"])
@pytest.mark.parametrize("lost", [",,", "", ",NaN,NaN", ",-3.0,N/A"])
def test_a_lost_reading_is_interpolated_and_told_once(tmp_path, elevations, lost):
    tables = []
    for n in range(8):
        rows = rows_of(n, *np.reshape(np.meshgrid(AZIMUTH, elevations), (2, -1)))
        at = len(rows) // 2 + n
        rows[at] = ",".join(rows[at].split(",")[:2]) + lost
        tables.append([HEAD, *rows])
    line = len(tables[0]) // 2 + 1
    with pytest.warns(beamctl.BeamctlWarning, match=f"0.csv and 7 more: line {line} has no read"):
        assert_true_field(profile_of(tmp_path, tables))


def test_a_gap_among_remarks_loses_no_reading(tmp_path):
    rows = [f"{row},{'' if n == 5 else 'ok'}" for n, row in enumerate(rows_of(0))]
    file = read(tmp_path, [f"{HEAD},comment", *rows])
    assert len(file.blocks[0].field.phi_deg) == len(AZIMUTH) and not file.notes


def test_a_grid_that_is_cut_short_is_refused(tmp_path):
    rows = rows_of(0, *np.reshape(np.meshgrid(AZIMUTH, [-5, 0, 5]), (2, -1)))
    assert "have no row" in read(tmp_path, [HEAD, *rows[:70], *rows[71:]]).notes[0]
    with pytest.raises(InputError, match="do not fill a grid"):
        read(tmp_path, [HEAD, *rows[:-5]])


def test_fine_steps_are_not_taken_for_wavering(tmp_path):
    rows = rows_of(0, *np.reshape(np.meshgrid(AZIMUTH, [-0.1, 0, 0.1]), (2, -1)))
    assert len(read(tmp_path, [HEAD, *rows]).blocks[0].field.theta_deg) == 3
    rows = rows_of(0, np.sort(np.r_[AZIMUTH, -0.5, 0.5]))
    assert len(read(tmp_path, [HEAD, *rows]).blocks[0].field.phi_deg) == len(AZIMUTH) + 2


def in_columns(heading, cells, order=range(8), first=1):
    head = ",".join(["azimuth_deg", *(heading.format(n + first) for n in order)])
    return [head, *(",".join([str(a), *(cells(field(n, a)) for n in order)]) for a in AZIMUTH)]


def parts(value):
    return f"{value.real},{value.imag}"


ALL_IN_ONE = {
    "parts": in_columns("re{0},im{0}", parts),
    "from 0, reversed": in_columns("real_{0},imag_{0}", parts, range(7, -1, -1), 0),
    "ports": in_columns("Port {0} gain (dB),Port {0} phase (deg)", level_and_phase),
    "units alone": in_columns("el{0}_db,el{0}_deg", level_and_phase),
    "complex": in_columns("ant{0}", lambda value: f"{value:.6f}"),
    "rows": [f"element,{HEAD}", *(f"{n + 1},{row}" for n in range(8) for row in rows_of(n))],
    "named rows": [f"{HEAD},Port", *(f"{r},P{n}" for n in range(7, -1, -1) for r in rows_of(n))],
}


@pytest.mark.parametrize("layout", ALL_IN_ONE)
def test_one_table_may_hold_every_element(tmp_path, layout):
    assert_true_field(profile_of(tmp_path, [ALL_IN_ONE[layout]]))
    assert profile_of(tmp_path, [ALL_IN_ONE[layout]], array__geometry=None).elements == 8


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ([in_columns("re{0},im{0}", parts, range(6))], "holds 6 elements, for 8 places"),
        ([in_columns("re{0},im{0}", parts, [0, 1, 3])], "none with the number 3"),
        ([in_columns("re,im", parts)], "If each element has its own, number them"),
        ([in_columns("mag{0}_db", lambda value: "-3")], "holds no phase"),
        ([ALL_IN_ONE["parts"]] * 8, "the only one in files"),
        ([[HEAD, *rows_of(0)]], "holds 1 of 8 elements"),
    ],
)
def test_a_table_that_is_not_the_arrays_is_refused(tmp_path, tables, cause):
    with pytest.raises(InputError, match=cause):
        assert_true_field(profile_of(tmp_path, tables))


@pytest.mark.parametrize(
    ("head", "more"),
    [
        ("S21_db,S21_deg,S11_db,S11_deg", lambda n: "-20,5"),
        ("magnitude_db,phase_deg,temp1,temp2", lambda n: "20,21"),
        ("mag_db,pha,temp_1,temp_2", lambda n: "20,21"),
        ("magnitude_db,phase_deg,channel", lambda n: n // 10),
    ],
)
def test_other_numbers_are_not_taken_for_elements(tmp_path, head, more):
    rows = [f"{row},{more(n)}" for n, row in enumerate(rows_of(0))]
    assert read(tmp_path, [f"azimuth_deg,elevation_deg,{head}", *rows]).elements == 1
