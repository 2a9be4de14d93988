"""Patterns against physics. A warning is an error unless a test expects it, so every profile that
is only read here also shows that a clean one gets none."""

import json
import warnings

import numpy as np
import pytest

import beamctl
from beamctl.array.directions import unit
from tests.formats.writers import WRITERS, dipole, huygens
from tests.rigs import any_codes, load, write_profile
from tests.tools import run

SPHERE = range(0, 181, 15), range(0, 360, 15)
PLACES = (np.arange(8) - 3.5) / 2
AZIMUTH = np.arange(-90, 91, 5)
ARC = {"kind": "cylinder", "columns": 8, "pitch_wl": 0.5, "radius_wl": 2}
UPWARD = huygens((0, 0, 1), (1, 0, 0))


def named(folder, fields, name="ffd", angles=SPHERE):
    for n, field in enumerate(fields):
        (folder / f"{n}.txt").write_text("\n".join(WRITERS[name](field, *angles)))
    return [f"{n}.txt" for n in range(len(fields))]


def profile_of(folder, changes=None, **table):
    table = {"phase_reference": "element", "frequency_hz": 3e9} | table
    return load(folder, array__element=None, array__patterns=table, **changes or {})


def doubts(profile):
    with warnings.catch_warnings(action="ignore", category=beamctl.BeamctlWarning):
        return "\n".join(profile.warnings)


def cuts(folder, phase, headings="azimuth_deg,magnitude_db,phase", azimuth=AZIMUTH):
    """`phase(y)` is the column of the element at y."""
    for n, y in enumerate(PLACES):
        rows = np.column_stack([azimuth, 0 * azimuth, phase(y) + 0 * azimuth])
        np.savetxt(folder / f"{n}.csv", rows, delimiter=",", header=headings, comments="")
    return [f"{n}.csv" for n in range(8)]


def path_rad(y):
    return 2 * np.pi * y * np.sin(np.radians(AZIMUTH))


def test_phases_that_wrap_as_radians_do_are_refused_without_a_unit_and_doubted_as_degrees(tmp_path):
    def wrapped(_):
        return np.angle(np.exp(1j * (3 + AZIMUTH / 200)))

    with pytest.raises(beamctl.InputError, match=r"0.csv: .*as radians do.*phase_rad"):
        doubts(profile_of(tmp_path, files=cuts(tmp_path, wrapped)))
    for unit_name, expected in (("deg", True), ("rad", False)):
        files = cuts(tmp_path, wrapped, f"azimuth_deg,magnitude_db,phase_{unit_name}")
        assert ("radians" in doubts(profile_of(tmp_path, files=files))) == expected


def test_small_phases_with_no_unit_are_doubted_and_larger_ones_are_not(tmp_path):
    assert "looks like radians" in doubts(profile_of(tmp_path, files=cuts(tmp_path, lambda y: y)))
    assert not doubts(profile_of(tmp_path, files=cuts(tmp_path, lambda y: 20 * y)))


def test_unwrapped_radians_put_the_elements_in_one_place(tmp_path):
    table = {"changes": {"array__geometry": None}, "phase_reference": "origin"}
    assert "not radians" in doubts(profile_of(tmp_path, files=cuts(tmp_path, path_rad), **table))
    files = cuts(tmp_path, path_rad, "azimuth_deg,magnitude_db,phase_rad")
    assert not doubts(profile_of(tmp_path, files=files, **table))


def test_phases_that_contradict_the_geometry_are_doubted(tmp_path):
    def of(phase, heading):
        files = cuts(tmp_path, phase, f"azimuth_deg,magnitude_db,{heading}")
        return doubts(profile_of(tmp_path, files=files, phase_reference="origin"))

    assert "not radians" in of(path_rad, "phase")
    assert "exp(+jωt)" in of(lambda y: -path_rad(y), "phase_rad")
    assert not of(path_rad, "phase_rad")


def test_the_phase_reference_is_checked_when_the_origin_lies_far_off(tmp_path):
    def of(places, reference):
        files = named(
            tmp_path, [dipole((3, y, 0)) for y in places], angles=([90], range(0, 360, 2))
        )
        return doubts(profile_of(tmp_path, files=files, phase_reference=reference))

    assert "phase_reference" in of(PLACES, "element") and not of(PLACES, "origin")
    assert "phase_reference" in of(0 * PLACES, "origin") and not of(0 * PLACES, "element")


def test_angles_in_radians_are_named_as_the_cause(tmp_path):
    files = cuts(tmp_path, lambda y: 0, "azimuth,magnitude_db,phase", np.radians(AZIMUTH))
    with pytest.raises(beamctl.InputError, match=r"within azimuth -1.57 to 1.57°.*like radians"):
        doubts(profile_of(tmp_path, files=files))
    beams = {"a": {"kind": "pencil", "sidelobes_from_deg": 1, "sidelobe_db": -1}}
    narrow = {"array__azimuth_range_deg": [-1.5, 1.5], "beams": beams}
    assert "look like radians" in doubts(profile_of(tmp_path, narrow, files=files))


def test_a_cut_at_another_elevation_is_refused(tmp_path):
    (tmp_path / "cut.csv").write_text(
        "Az,Elevation(deg),Mag(dB),Phase(deg)\n" + "\n".join(f"{a},40,0,0" for a in AZIMUTH)
    )
    with pytest.raises(beamctl.InputError, match=r"does not cover.*elevation 40 to 40°"):
        doubts(profile_of(tmp_path, file="cut.csv"))


def test_a_hole_in_the_field_of_view_is_doubted(tmp_path):
    files = cuts(tmp_path, lambda y: 0, azimuth=AZIMUTH[(AZIMUTH <= 55) | (AZIMUTH >= 80)])
    assert "no samples from 55° to 80°" in doubts(profile_of(tmp_path, files=files))
    assert not doubts(profile_of(tmp_path, {"array__azimuth_range_deg": [-55, 55]}, files=files))


@pytest.mark.parametrize("key", ["file", "files"])
@pytest.mark.parametrize("changes", [{}, {"array__geometry": ARC}], ids=["line", "arc"])
def test_a_model_that_faces_up_needs_its_boresight(tmp_path, key, changes):
    files = named(tmp_path, [UPWARD]) * 8
    found = doubts(profile_of(tmp_path, changes, **{key: files if key == "files" else files[0]}))
    assert ("along its normal" if changes and key == "files" else 'give boresight = "+z"') in found


def test_elements_that_surely_face_elsewhere_are_refused_unless_the_view_says_so(tmp_path):
    (file,) = named(tmp_path, [huygens((0, 0, 1), (1, 0, 0), power=3)])
    for wrong in ({}, {"boresight": "-z", "up": "+x"}, {"boresight": "+y"}):
        with pytest.raises(beamctl.InputError, match=r'give boresight = "\+z"'):
            doubts(profile_of(tmp_path, file=file, **wrong))
    assert not doubts(profile_of(tmp_path, file=file, boresight="+z", up="-x"))
    sky = {"array__azimuth_range_deg": [-180, 180], "array__elevation_range_deg": [0, 90]}
    assert not doubts(profile_of(tmp_path, sky, file=file))


def test_elements_that_face_between_the_axes_are_doubted_unless_the_view_follows(tmp_path):
    (file,) = named(tmp_path, [huygens(unit(45, 45), unit(135, 0), power=12)])
    assert "under their peak along boresight" in doubts(profile_of(tmp_path, file=file))
    assert not doubts(profile_of(tmp_path, {"array__elevation_range_deg": [-90, 90]}, file=file))


@pytest.mark.parametrize(
    ("order", "doubt"),
    [
        ([0, 1, 3, 2, 4, 5, 6, 7], "element 3 stands at the position of element 4"),
        ([0, 1, 2, 2, 4, 5, 6, 7], "lists 2.txt twice"),
    ],
)
def test_one_file_out_of_its_place_is_doubted(tmp_path, order, doubt):
    files = named(tmp_path, [huygens(position_wl=(0, y, 0)) for y in PLACES])
    listed = [files[n] for n in order]
    assert doubt in doubts(profile_of(tmp_path, files=listed, phase_reference="origin"))


def test_patterns_listed_by_the_alphabet_are_doubted_and_shared_ones_are_not(tmp_path):
    files, twelve = named(tmp_path, [huygens()] * 12), {"array__geometry__columns": 12}
    assert "10 comes before 2" in doubts(profile_of(tmp_path, twelve, files=sorted(files)))
    assert not doubts(profile_of(tmp_path, twelve, files=[files[0], *files[1:2] * 10, files[2]]))


def on_arc(radius_wl):
    return [huygens(unit(np.degrees(y / radius_wl), 0)) for y in PLACES]


@pytest.mark.parametrize("radius_wl", [0.7, 2, 10])
def test_patterns_must_turn_with_the_normals(tmp_path, radius_wl):
    changes = {"array__geometry": ARC | {"radius_wl": radius_wl}}
    files = named(tmp_path, on_arc(radius_wl))
    assert not doubts(profile_of(tmp_path, changes, files=files))
    for wrong in (files[3:4] * 8, files[::-1]):
        assert "normal" in doubts(profile_of(tmp_path, changes, files=wrong))
    assert not doubts(profile_of(tmp_path, changes, files=named(tmp_path, [dipole()]) * 8))


def test_one_file_is_turned_to_each_normal(tmp_path):
    """The element stands 0.2 wavelengths ahead of its file's origin."""
    normals = unit(np.array([-120, -40, 0, 70]), np.array([0, 30, -20, 60]))
    places, directions = 2 * normals, unit(np.arange(-170, 180, 23), np.arange(-70, 90, 10))
    geometry = {"kind": "custom", "positions_wl": places.tolist(), "normals": normals.tolist()}
    (file,) = named(tmp_path, [huygens(position_wl=(0.2, 0, 0))])
    changes = {"array__geometry": geometry, "array__azimuth_range_deg": [-180, 180]}
    array = profile_of(tmp_path, changes, file=file).array
    upward = np.cross(normals, np.cross([0, 0, 1], normals))
    upward /= np.linalg.norm(upward, axis=1, keepdims=True)
    u = directions[:, None]
    vectors = upward - (u * upward).sum(2)[..., None] * u + np.cross(np.cross(normals, upward), u)
    paths = np.exp(2j * np.pi * directions @ (1.1 * places).T)
    expected = np.linalg.norm((vectors * paths[..., None]).sum(axis=1), axis=1) / 2
    assert array.level(np.ones(4), directions) == pytest.approx(expected, abs=3e-3)


@pytest.mark.parametrize("angles", [SPHERE, ([90], range(-90, 91, 5))], ids=["sphere", "cut"])
def test_several_rows_are_judged_on_one_cut_only_if_the_profile_says_so(tmp_path, angles):
    fields = [huygens(position_wl=(0, y, z)) for z in (0, 0.5) for y in (-0.5, 0, 0.5)]
    table = {"files": named(tmp_path, fields, angles=angles), "phase_reference": "origin"}
    changes = {"array__geometry": None}
    assert "several rows" in doubts(profile_of(tmp_path, changes, **table))
    assert not doubts(
        profile_of(tmp_path, changes | {"array__elevation_range_deg": [0, 0]}, **table)
    )
    assert not doubts(profile_of(tmp_path, changes, **table | {"files": table["files"][:3]}))


def test_a_panel_that_lies_flat_is_doubted_and_a_ring_is_not(tmp_path):
    def custom(places, **changes):
        return load(tmp_path, array__geometry={"kind": "custom", "positions_wl": places}, **changes)

    flat = [[x / 2, y / 2, 0] for x in range(2) for y in range(4)]
    assert "x-y plane" in doubts(custom(flat))
    assert not doubts(custom(flat, array__elevation_range_deg=[0, 0]))
    for count in (4, 6, 8, 64):
        assert not doubts(custom((unit(np.arange(count) * 360 / count, 0) * count / 12).tolist()))


def test_a_polarisation_that_the_files_do_not_hold_is_doubted(tmp_path):
    (file,) = named(tmp_path, [huygens()])
    assert "under a tenth" in doubts(profile_of(tmp_path, file=file, polarisation="horizontal"))
    (file,) = named(tmp_path, [huygens()], "cst_copol")
    assert "only their total" in doubts(profile_of(tmp_path, file=file, polarisation="vertical"))


def test_grasp_cuts_of_several_frequencies_are_refused(tmp_path):
    sets = [WRITERS["grasp"](field, *SPHERE) for field in (huygens(), huygens(power=2))]
    (tmp_path / "two.cut").write_text("\n".join(sets[0] + sets[1]))
    with pytest.raises(beamctl.InputError, match="2 sets of cuts, and names no frequency"):
        doubts(profile_of(tmp_path, file="two.cut"))


def test_warnings_are_stored_in_the_codebook(tmp_path):
    profile = profile_of(tmp_path, files=cuts(tmp_path, lambda y: y))
    with pytest.warns(beamctl.BeamctlWarning, match="radians"):
        any_codes(profile).save(tmp_path / "codes.json")
    (stored,) = json.loads((tmp_path / "codes.json").read_text())["warnings"]
    assert stored.startswith('0.csv: the column "phase"')


def test_inspect_shows_what_was_understood(tmp_path):
    patterns = {
        "files": named(tmp_path, [huygens(unit(30, 15), unit(120, 0))]) * 8,
        "phase_reference": "element",
    }
    changes = {"array__element": None, "array__geometry": ARC, "array__failed_elements": [2]}
    path = write_profile(tmp_path, array__patterns=patterns, **changes)
    done = run("inspect", path, "--json", "-o", tmp_path / "array.svg")
    found, turn = json.loads(done.stdout), 1.75 / 2
    last = found["elements"][-1]
    assert last["position_wl"] == pytest.approx([2 * np.cos(turn), 2 * np.sin(turn), 0], abs=1e-6)
    assert last["normal_azimuth_deg"] == pytest.approx(np.degrees(turn))
    assert (last["peak_azimuth_deg"], last["peak_elevation_deg"]) == pytest.approx((30, 15))
    assert [element["failed"] for element in found["elements"][:3]] == [False, True, False]
    assert found["attenuator"]["gain_db"][0] == pytest.approx(-0.5 * np.arange(64))
    assert found["phase_shifter"]["phase_deg"][0] == pytest.approx(-5.625 * np.arange(64))
    assert found["warnings"][0] in done.stderr
    assert "From above" in (tmp_path / "array.svg").read_text()
