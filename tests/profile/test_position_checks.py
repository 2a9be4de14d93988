"""Positions in the wrong unit or the wrong axes. A clean layout gets no warning."""

import numpy as np
import pytest

from tests.formats.writers import huygens
from tests.profile.test_pattern_checks import doubts, named, profile_of
from tests.rigs import load

LINE_MM = 50.0 * np.arange(8)
TURNS = np.arange(1, 25)


def from_file(folder, changes=None, **columns):
    rows = np.transpose(list(columns.values()))
    np.savetxt(folder / "at.csv", rows, delimiter=",", header=",".join(columns), comments="")
    geometry = {"kind": "custom", "file": "at.csv"}
    return doubts(load(folder, array__geometry=geometry, **changes or {}))


@pytest.mark.parametrize(
    ("columns", "spacing"),
    [
        ({"y_m": LINE_MM}, "500"),
        ({"y_mm": LINE_MM / 1000}, "0.0005"),
        ({"y_mm": LINE_MM / 10}, "0.05"),
        ({"y_m": LINE_MM / 25.4}, "19.7"),
    ],
)
def test_lengths_in_another_unit_than_their_headings_are_doubted(tmp_path, columns, spacing):
    assert f"stand {spacing} wavelengths apart" in from_file(tmp_path, **columns)


@pytest.mark.parametrize("scale", [0.2, 1, 20])
def test_dense_and_sparse_lines_are_not_doubted(tmp_path, scale):
    assert not from_file(tmp_path, y_mm=scale * LINE_MM)


@pytest.mark.parametrize(("pitch", "doubt"), [(50, "500 wavelengths"), (0, "the same place")])
def test_an_index_without_true_places_is_doubted(tmp_path, pitch, doubt):
    (file,) = named(tmp_path, [huygens()])
    (tmp_path / file).rename(tmp_path / "one.ffd")
    rows = (f"port{n} one 0 {n * pitch} 0" for n in range(8))
    (tmp_path / "index.txt").write_text("\n".join(["Source Name File Name X Y Z", *rows]))
    assert doubt in doubts(profile_of(tmp_path, {"array__geometry": None}, index="index.txt"))
    assert not doubts(profile_of(tmp_path, index="index.txt"))


def test_columns_along_the_boresight_are_doubted_unless_end_fire_is_meant(tmp_path):
    assert "has only x" in from_file(tmp_path, x_mm=LINE_MM)
    line = {"x_mm": LINE_MM, "y_mm": 0 * LINE_MM}
    assert not from_file(tmp_path, **line)
    patches = {"array__element": {"kind": "cosine", "exponent": 1}}
    assert "behind each other along x" in from_file(tmp_path, patches, **line)
    panel = {"x_mm": LINE_MM % 200, "z_mm": LINE_MM // 200 * 50}
    assert "behind each other along x" in from_file(tmp_path, **panel)
    assert not from_file(tmp_path, {"array__azimuth_range_deg": [-90, 90]}, **panel)


def test_an_irregular_panel_that_lies_flat_is_doubted_and_a_curve_is_not(tmp_path):
    spiral = 30 * TURNS**0.5 * np.exp(2.4j * TURNS)
    assert "x-y plane" in from_file(tmp_path, x_mm=spiral.real, y_mm=spiral.imag)
    assert not from_file(tmp_path, z_mm=spiral.real, y_mm=spiral.imag)
    around = TURNS * np.pi / 12
    assert not from_file(tmp_path, x_mm=100 * np.cos(around), y_mm=280 * np.sin(around))
    assert not from_file(tmp_path, x_mm=60 * np.sin(TURNS / 2), y_mm=50 * TURNS)
