"""Triangular lattices, fed surfaces and bands, against closed forms."""

import numpy as np
import pytest

import beamctl
from beamctl.array.directions import unit
from beamctl.profile.calibration import Calibration, ElementGains, Gains
from tests.formats.writers import dipole, ffd
from tests.rigs import load

PLACES = (np.arange(8) - 3.5) / 2
RATIOS = [1, 0.95, 0.95 + 1 / 60, 1 - 1 / 60, 1 + 1 / 60, 1.05 - 1 / 60, 1.05]
PANEL = {"kind": "planar", "columns": 6, "rows": 4, "pitch_wl": 1.2}


def toward(v, w):
    return np.array([[np.sqrt(1 - v**2 - w**2), v, w]])


def test_a_triangular_lattice_has_its_grating_lobes_where_p_plus_q_is_even(tmp_path):
    """They lie at v = p / dy and w = q / (2 dz)."""
    array = load(tmp_path, array__geometry=PANEL | {"row_shift": 0.5}).array
    for p, q in [(0, 1), (0, 2), (1, 0), (1, 1), (-1, 1)]:
        level = array.level(np.ones(24), toward(p / 1.2, q / 2.4))
        assert level == pytest.approx(24 * ((p + q) % 2 == 0), abs=1e-3)


def test_shifted_rows_stay_centred_on_a_cylinder(tmp_path):
    geometry = PANEL | {"kind": "cylinder", "rows": 3, "radius_wl": 5, "row_shift": 0.3}
    x, y, _ = load(tmp_path, array__geometry=geometry).array.elements.positions_wl.T
    along = 5 * np.arctan2(y, x).reshape(3, 6)
    assert along.mean() == pytest.approx(0)
    assert along[:, 0] - along[0, 0] == pytest.approx([0, 0.36, 0])


def test_a_horn_lights_each_element_over_its_own_path_at_each_frequency(tmp_path):
    feed = {"position_m": [0.4, 0, 0], "exponent": 3}
    array = load(
        tmp_path, array__frequency_hz=2997924580, array__bandwidth_hz=299792458, array__feed=feed
    ).array
    distance = np.hypot(4, PLACES)
    for model, ratio in zip(array.at_each_frequency, RATIOS, strict=True):
        lit = (distance.min() / distance) ** 4 * np.exp(-2j * np.pi * ratio * distance)
        assert model.elements.steering(unit([0], 0))[0, 0] == pytest.approx(lit, abs=1e-5)
        assert model.detuning == pytest.approx(ratio - 1)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"array__feed": {"position_wl": [-4, 0, 0]}}, "array.feed: is behind the surface"),
        ({"array__feed": {"position_wl": [0, 9, 0]}}, "or in its plane"),
        ({"array__feed": {"position_wl": [0, 0, 0]}}, "stands at the origin"),
        ({"array__feed": {"position_wl": [0, 0.25, 0]}}, "stands on element 5"),
        ({"array__feed": {"exponent": 2}}, "give either position_m or position_wl"),
        ({"array__bandwidth_hz": 6e9}, "reaches down to 0 Hz"),
        ({"array__geometry__row_shift": 0.5}, "has one row"),
        (
            {"attenuator": None, "phase_shifter": None},
            r"neither \[attenuator\] nor \[phase_shifter",
        ),
    ],
)
def test_what_cannot_be_built_is_refused(tmp_path, changes, cause):
    with pytest.raises(beamctl.InputError, match=cause):
        _ = load(tmp_path, **changes).array


def swept_patterns(folder, ratios, **changes):
    """Dipoles behind 9 wavelengths of line each, with their phases referred to the origin."""
    for n, y in enumerate(PLACES):
        lines = ["90 90 1", "0 355 72", f"Frequencies {len(ratios)}"]
        for ratio in ratios:
            field = dipole((0, y * ratio, 0), (0, 0, np.exp(-18j * np.pi * (ratio - 1))))
            lines += [f"Frequency {3e9 * ratio}", *ffd(field, [90], range(0, 360, 5))[4:]]
        (folder / f"{n}.ffd").write_text("\n".join(lines))
    table = {"files": [f"{n}.ffd" for n in range(8)], "phase_reference": "origin"}
    changes |= {"array__element": None, "array__patterns": table, "array__bandwidth_hz": 3e8}
    return load(folder, **changes).array


@pytest.mark.parametrize("changes", [{}, {"array__geometry": None}])
@pytest.mark.parametrize("ratios", [[0.95, 1, 1.05], [0.8, 0.9, 0.99, 1.08, 1.2]])
def test_imported_patterns_squint_as_their_files_say(tmp_path, ratios, changes):
    array = swept_patterns(tmp_path, ratios, **changes)
    weights, azimuth = np.exp(-2j * np.pi * PLACES * 0.5), np.arange(-89, 90, 7)
    sampled = [1 + model.detuning for model in array.at_each_frequency]
    assert sorted(sampled) == pytest.approx(sorted({*RATIOS, ratios[len(ratios) // 2]}))
    for model, ratio in zip(array.at_each_frequency, sampled, strict=True):
        paths = np.exp(2j * np.pi * ratio * np.outer(np.sin(np.radians(azimuth)), PLACES))
        level = model.level(weights, unit(azimuth, 0))
        assert level == pytest.approx(np.abs(paths @ weights), abs=5e-3)


def test_patterns_that_end_inside_the_band_are_refused(tmp_path):
    cause = r"0.ffd: does not cover the band from 2.85 to 3.15 GHz: it holds 2.85 to 3 GHz"
    with pytest.raises(beamctl.InputError, match=cause):
        swept_patterns(tmp_path, [0.95, 1])


def delay_lines(folder):
    """A 2-bit shifter of switched lines, from 2.8 to 3.2 GHz."""
    for code in range(4):
        rows = (f"{f} -30 0 -1 {-90 * code * f / 3} -60 0 -30 0" for f in (2.8, 3, 3.2))
        (folder / f"{code}.s2p").write_text("\n".join(["# GHz S DB R 50", *rows]))
    return {"phase_shifter": {"bits": 2, "measured": "{code}.s2p"}}


def test_measured_parts_follow_their_files_over_the_band(tmp_path):
    array = load(tmp_path, array__bandwidth_hz=3e8, **delay_lines(tmp_path)).array
    for model, ratio in zip(array.at_each_frequency, RATIOS, strict=True):
        expected = np.exp(-0.5j * np.pi * ratio * np.arange(4))
        assert model.parts.phase_shifter[0] == pytest.approx(expected)
    with pytest.raises(beamctl.InputError, match=r"0.s2p: does not cover the band from 2.75"):
        _ = load(tmp_path, array__bandwidth_hz=5e8, **delay_lines(tmp_path)).array


def write_calibration(folder, attenuator, shifter):
    gains = ElementGains(attenuator=Gains.of(attenuator), phase_shifter=Gains.of(shifter))
    Calibration(
        format=1,
        profile="line",
        frequency_hz=3e9,
        measured_at="",
        instrument="",
        readings=1,
        residual_db=-40,
        passed=True,
        phase_direction="delay",
        phase_direction_measured=True,
        dead_elements=[],
        elements=[gains] * 8,
    ).save(folder / "cal.json")
    return {"array__calibration": "cal.json"}


def test_a_calibration_changes_over_the_band_as_the_parts_do_and_is_doubted(tmp_path):
    measured = np.exp(-1j * np.radians([0, 80, 185, 260]))
    changes = write_calibration(tmp_path, 0.9 ** np.arange(64) + 0j, measured)
    profile = load(tmp_path, array__bandwidth_hz=3e8, **delay_lines(tmp_path), **changes)
    with pytest.warns(beamctl.BeamctlWarning, match="measured at one frequency"):
        highest = profile.array.band[-1]
    expected = measured * np.exp(-0.5j * np.pi * 0.05 * np.arange(4))
    assert highest.parts.phase_shifter[0] == pytest.approx(expected)
    assert [text.split(":")[0] for text in profile.warnings] == ["cal.json"]


@pytest.mark.parametrize("missing", ["attenuator", "phase_shifter"])
def test_a_missing_part_has_one_state_with_and_without_a_calibration(tmp_path, missing):
    tables = {"attenuator": 0.9 ** np.arange(64) + 0j, "phase_shifter": 1j ** np.arange(64)}
    calibrated = write_calibration(tmp_path, *(tables | {missing: np.array([1j])}).values())
    for changes, gain in (({}, 1), (calibrated, 1j)):
        parts = load(tmp_path, **{missing: None}, **changes).array.parts
        assert getattr(parts, missing) == pytest.approx(np.full((8, 1), gain))
    with pytest.raises(beamctl.InputError, match=f"{missing}: needs the profile's 64 codes"):
        _ = load(tmp_path, **calibrated).array
