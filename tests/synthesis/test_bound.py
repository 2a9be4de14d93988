import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import beamctl
from tests.rigs import PENCIL, load

AZIMUTH = np.arange(-90, 90.1, 0.25)


def only_beam(profile, **options):
    (beam,) = beamctl.synthesize(profile, **options).beams.values()
    return beam


def cone_optimum_db(centre, sides):
    """The highest margin of any weights, where each row of `sides` is divided by its limit."""
    weights, worst = cp.Variable(len(centre), complex=True), cp.Variable()
    limits = [centre @ weights == 1, cp.abs(sides @ weights) <= worst]
    return -20 * np.log10(cp.Problem(cp.Minimize(worst), limits).solve(solver=cp.CLARABEL))


def test_the_bound_of_a_line_is_the_dolph_chebyshev_level(tmp_path):
    beam = only_beam(load(tmp_path, beams={"b": PENCIL}))
    best = np.cosh(7 * np.arccosh(1 / np.cos(np.pi / 2 * np.sin(np.radians(24)))))
    assert 0 <= beam.bound_db - (20 * np.log10(best) - 20) < 0.1


def test_the_bound_of_a_steered_arc_with_a_null_is_cvxpys_optimum(tmp_path):
    nulls = [{"azimuth_deg": [-50, -40], "level_db": -40}]
    profile = load(
        tmp_path,
        array__geometry={"kind": "cylinder", "columns": 10, "pitch_wl": 0.5, "radius_wl": 4},
        array__element={"kind": "cosine", "exponent": 1},
        array__azimuth_range_deg=[-90, 90],
        beams={"b": PENCIL | {"azimuth_deg": 12, "sidelobes_from_deg": 18, "nulls": nulls}},
    )
    cosine = np.cos(np.radians(AZIMUTH)[:, None] - (np.arange(10) - 4.5) / 8)
    field = np.maximum(cosine, 0) * np.exp(8j * np.pi * cosine)
    limit = np.where(np.abs(AZIMUTH + 45) <= 5, 0.01, 0.1)[:, None]
    best_db = cone_optimum_db(field[AZIMUTH == 12][0], (field / limit)[np.abs(AZIMUTH - 12) >= 18])
    assert -0.02 <= only_beam(profile).bound_db - best_db < 0.3


def test_the_bound_of_a_panel_is_cvxpys_optimum(tmp_path):
    geometry = {"kind": "planar", "columns": 4, "rows": 4, "pitch_wl": 0.5}
    profile = load(
        tmp_path, array__geometry=geometry, beams={"b": PENCIL | {"sidelobes_from_deg": 45}}
    )
    away, around = np.radians(np.mgrid[45:91:7.5, 0:360:7.5]).reshape(2, -1, 1)
    row, column = np.divmod(np.arange(16), 4)
    sides = np.exp(1j * np.pi * np.sin(away) * (column * np.cos(around) + row * np.sin(around)))
    assert -0.1 <= only_beam(profile).bound_db - cone_optimum_db(np.ones(16), sides / 0.1) < 0.4


@settings(max_examples=10)
@given(
    columns=st.integers(3, 12),
    rows=st.sampled_from([1, 1, 3]),
    pitch_wl=st.floats(0.3, 0.8),
    radius_wl=st.sampled_from([None, 2.5]),
    azimuth_deg=st.floats(-40, 40),
    from_deg=st.floats(8, 45),
)
def test_no_weights_pass_the_bound(
    tmp_path, columns, rows, pitch_wl, radius_wl, azimuth_deg, from_deg
):
    geometry = {"kind": "planar", "columns": columns, "rows": rows, "pitch_wl": pitch_wl}
    mask = {"kind": "pencil", "azimuth_deg": azimuth_deg, "sidelobes_from_deg": from_deg}
    profile = load(
        tmp_path,
        array__geometry=geometry | ({"kind": "cylinder", "radius_wl": 2.5} if radius_wl else {}),
        array__element={"kind": "cosine", "exponent": 0.75},
        beams={"b": mask | {"sidelobe_db": -3, "overshoot_db": 60}},
    )
    beam = only_beam(profile, quantized=False)
    assert beam.margin_db <= beam.bound_db


@pytest.mark.parametrize(("columns", "pitch_wl", "centre"), [(12, 0.5, 0), (20, 0.56, 14)])
def test_the_bound_of_a_top_on_a_line_is_cvxpys_optimum_and_weights_come_near_it(
    tmp_path, columns, pitch_wl, centre
):
    mask = {"kind": "flat_top", "azimuth_deg": centre, "width_deg": 36, "ripple_db": 1}
    profile = load(
        tmp_path,
        array__geometry={"kind": "linear", "columns": columns, "pitch_wl": pitch_wl},
        array__element={"kind": "cosine", "exponent": 0.5},
        beams={"b": mask | {"sidelobes_from_deg": 27, "sidelobe_db": -15}},
    )
    r, worst = cp.Variable(columns, complex=True), cp.Variable()

    def series(phases):
        return 2 * cp.real(np.exp(1j * np.outer(phases, range(columns))) @ r)

    def power(angles):
        angles = np.radians(angles)
        return cp.multiply(np.cos(angles), series(2 * np.pi * pitch_wl * np.sin(angles)))

    top, sides = (
        power(AZIMUTH[at]) for at in (abs(AZIMUTH - centre) <= 18, abs(AZIMUTH - centre) >= 27)
    )
    limits = [
        top <= 1,
        top >= 10**-0.1,
        sides <= worst,
        series(np.linspace(0, 2 * np.pi, 999)) >= 0,
    ]
    best_db = -10 * np.log10(cp.Problem(cp.Minimize(worst), limits).solve(solver=cp.CLARABEL)) - 15
    beam = only_beam(profile, quantized=False)
    assert -0.02 < beam.bound_db - best_db < 0.3
    assert beam.met and -0.02 < best_db - beam.margin_db < 0.3


@pytest.mark.parametrize("mask", [{"kind": "pencil"}, PENCIL | {"kind": "flat_top"}])
def test_a_beam_for_gain_and_a_top_on_an_arc_have_no_bound(tmp_path, mask):
    top = {"width_deg": 10, "ripple_db": 2} if mask["kind"] == "flat_top" else {}
    arc = {"kind": "cylinder", "columns": 8, "pitch_wl": 0.5, "radius_wl": 9}
    profile = load(tmp_path, array__geometry=arc, beams={"b": mask | top})
    assert only_beam(profile, method="taguchi", refine=False).bound_db is None
