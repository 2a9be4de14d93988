"""Pattern files whose numbers are not what they are taken for, beside their clean twins."""

import numpy as np
import pytest

import beamctl
from beamctl.array.directions import unit
from tests.formats.writers import huygens, ludwig3
from tests.profile.test_pattern_checks import ARC, PLACES, doubts, named, profile_of

COARSE = range(0, 181, 15), range(0, 360, 15)
UP = {"boresight": "+z", "up": "-x"}
UPWARD = huygens((0, 0, 1), (1, 0, 0), power=2)


def tables(folder, azimuth, fields):
    for n, field in enumerate(fields):
        rows = np.column_stack([azimuth, 20 * np.log10(abs(field)), np.angle(field, deg=True)])
        head = "azimuth_deg,magnitude_db,phase_deg"
        np.savetxt(folder / f"{n}.csv", rows, "%.3f", ",", header=head, comments="")
    return [f"{n}.csv" for n in range(len(fields))]


def coupled(azimuth, share=0.2):
    """Each port drives the next by that share, and the others by less as they stand further off."""
    apart = abs(PLACES[:, None] - PLACES)
    coupling = np.eye(8) + 1j * share * np.exp(-2j * np.pi * apart) / np.where(
        apart, 2 * apart, np.inf
    )
    paths = np.exp(2j * np.pi * np.outer(PLACES, np.sin(np.radians(azimuth))))
    return 1.3 * coupling @ paths / paths * (1 + np.cos(np.radians(azimuth))) / 2


def edited(folder, files, old, new):
    for name in files:
        (folder / name).write_text((folder / name).read_text().replace(old, new))
    return files


def test_steps_are_too_coarse_only_where_ripple_can_hide_between_them(tmp_path):
    def of(step, share, noise=0.0):
        azimuth = np.arange(-90, 91, step)
        scatter = 1 + noise * np.random.default_rng(0).normal(size=(8, len(azimuth)))
        files = tables(tmp_path, azimuth, coupled(azimuth, share) * scatter)
        return doubts(profile_of(tmp_path, files=files))

    # Half a wavelength across 3.5 wavelengths is 1/7 radian.
    assert "steps of 15° are too coarse" in of(15, 0.2) and "8.2° or finer" in of(15, 0.2)
    assert not of(15, 0) and not of(5, 0.2) and not of(5, 0.2, noise=0.02)


def test_one_wild_reading_is_named(tmp_path):
    azimuth = np.arange(-90, 91, 2)
    fields = coupled(azimuth)
    fields[2, 55] = 1e-9
    found = doubts(profile_of(tmp_path, files=tables(tmp_path, azimuth, fields)))
    assert found.startswith("2.csv: the reading at azimuth 20°, elevation 0° lies far off")


@pytest.mark.parametrize(
    ("divisor", "doubt"),
    [
        (lambda field: abs(field).max(), "peaks at exactly 0 dB"),
        (lambda field: np.exp(1j * np.angle(field[18])), "phase of exactly 0°"),
    ],
)
def test_cuts_that_were_each_normalised_are_doubted(tmp_path, divisor, doubt):
    azimuth = np.arange(-90, 91, 5)
    fields = coupled(azimuth) * np.exp((0.05 + 0.3j) * np.sin(np.arange(8)))[:, None]
    own = tables(tmp_path, azimuth, [field / divisor(field) for field in fields])
    assert doubt in doubts(profile_of(tmp_path, files=own))
    common = tables(tmp_path, azimuth, fields / divisor(fields[0]))
    assert not doubts(profile_of(tmp_path, files=common))


@pytest.mark.parametrize(
    ("quantity", "doubt"), [("Dir.", "in efficiency"), ("Gain", "in match"), ("Grlz", "")]
)
def test_a_quantity_that_is_scaled_port_by_port_is_doubted(tmp_path, quantity, doubt):
    files = named(tmp_path, [huygens()] * 8, "cst", ([90], range(-90, 91, 5)))
    edited(tmp_path, files, "Abs(V   )", f"Abs({quantity})")
    found = doubts(profile_of(tmp_path, files=files))
    assert doubt in found and bool(found) == bool(doubt)
    assert not doubts(profile_of(tmp_path, file=files[0]))


def test_directivity_is_known_by_its_power_in_any_format(tmp_path):
    """The field ((1 + cos) / 2)ⁿ has a directivity of 2n + 1."""

    def element(n, size):
        return lambda *angles: size * huygens(power=n)(*angles)

    def of(sizes):
        files = named(tmp_path, [element(*pair) for pair in enumerate(sizes, 2)])
        return doubts(profile_of(tmp_path, files=files * 4))

    assert "the same power" in of([5**0.5, 7**0.5]) and not of([2, 3])


def test_one_component_over_theta_and_phi_is_judged_as_it_is(tmp_path):
    """On an arc, Eθ would change its sign at each element's own boresight."""
    angles = [(t, p) for t in COARSE[0] for p in COARSE[1]]
    rows = [f"{t},{p},{ludwig3(UPWARD)(t, p)[0].real},0" for t, p in angles]
    (tmp_path / "co.csv").write_text("\n".join(["theta_deg,phi_deg,real,imag", *rows]))
    profile = profile_of(tmp_path, {"array__geometry": ARC}, file="co.csv", **UP)
    directions = unit(np.arange(-180, 180, 7), 0)
    cosines = directions @ unit(np.degrees(PLACES / 2), 0).T
    expected = abs((((1 + cosines) / 2) ** 2 * np.exp(4j * np.pi * cosines)).sum(axis=1))
    assert profile.array.level(np.ones(8), directions) == pytest.approx(expected, abs=3e-3)
    assert profile.array.cross_polar is None
    vertical = profile_of(tmp_path, file="co.csv", polarisation="vertical", **UP)
    assert "holds one component" in doubts(vertical)


@pytest.mark.parametrize(
    "field", [ludwig3(UPWARD), lambda *angles: UPWARD(*angles)[::-1]], ids=["co-polar", "swapped"]
)
def test_other_components_under_the_names_of_theta_and_phi_are_doubted(tmp_path, field):
    (file,) = named(tmp_path, [field], "components")
    assert "are not Eθ and Eφ" in doubts(profile_of(tmp_path, file=file, **UP))


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("ffs", "\n0 0 0\n", "\n0.01 0 0.2\n"),
        ("ffe", "#Frequency", "#Origin: (0.01, 0, 0.2)\n#Frequency"),
        ("uan", "Point 0 0 0", "Point 0.01 0 0.2"),
    ],
)
def test_an_origin_is_doubted_only_where_it_differs_from_file_to_file(tmp_path, name, old, new):
    fields = [huygens(position_wl=(0, y, 0)) for y in PLACES]
    files = named(tmp_path, fields, name, ([90], range(-90, 91, 5)))
    edited(tmp_path, files[:3], old, new)
    found = doubts(profile_of(tmp_path, files=files, phase_reference="origin"))
    assert found.startswith("3.txt: its header names another origin")
    edited(tmp_path, files[3:], old, new)
    assert not doubts(profile_of(tmp_path, files=files, phase_reference="origin"))


def test_axes_in_a_header_are_doubted(tmp_path):
    (file,) = edited(tmp_path, named(tmp_path, [huygens()], "ffs"), "\n1 0 0\n", "\n0 1 0\n")
    with pytest.warns(beamctl.BeamctlWarning, match="turns the source"):
        assert profile_of(tmp_path, file=file).warnings
