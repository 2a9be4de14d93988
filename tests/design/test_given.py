"""Beams that a profile gives as codes, weights or a taper."""

import numpy as np
import pytest

import beamctl
from beamctl.design.steering import steer
from tests.rigs import LINE, PENCIL, changed, load

N = np.arange(16)
OPEN = {"kind": "pencil"}
CODES = {
    "attenuator_codes": [9, 5, 2, 0, 0, 2, 5, 9],
    "phase_codes": [1, 9, 17, 25, 33, 41, 49, 57],
}
WEIGHTS = [[-c / 2, -p * 360 / 64] for c, p in zip(*CODES.values(), strict=True)]
WINDOWS = {
    "uniform": np.ones(16),
    "hann": 0.5 - 0.5 * np.cos(2 * np.pi * N / 15),
    "hamming": 0.54 - 0.46 * np.cos(2 * np.pi * N / 15),
    "blackman": 0.42 - 0.5 * np.cos(2 * np.pi * N / 15) + 0.08 * np.cos(4 * np.pi * N / 15),
}


def only(folder, beam, quantized=None, **changes):
    profile = load(folder, beams={"b": beam}, **changes)
    return beamctl.synthesize(profile, quantized=quantized).beams["b"]


@pytest.mark.parametrize("name", WINDOWS)
def test_a_taper_is_its_closed_form_along_both_axes_of_a_panel(tmp_path, name):
    geometry = {"kind": "planar", "columns": 16, "rows": 16, "pitch_wl": 0.5}
    beam = only(tmp_path, OPEN | {"taper": name}, False, array__geometry=geometry)
    expected = np.outer(WINDOWS[name], WINDOWS[name]).ravel()
    assert beam.amplitudes == pytest.approx(expected / expected.max(), abs=1e-7)


def test_a_chebyshev_taper_has_its_level_from_dolphs_angle_wherever_it_points(tmp_path):
    edge = 2 / np.pi * np.arccos(1 / np.cosh(np.arccosh(10**1.5) / 15))
    taper = {"taper": {"kind": "Chebyshev", "sidelobe_db": -30}, "azimuth_deg": 20}
    profile = load(tmp_path, array__geometry__columns=16, beams={"b": OPEN | taper})
    weights = beamctl.synthesize(profile, quantized=False).beams["b"].weights(profile)
    sines = np.sin(np.radians(20)) + np.linspace(edge, 2 - edge, 4001)
    level = np.abs(np.exp(1j * np.pi * np.outer(sines, N)) @ weights) / np.abs(weights).sum()
    assert 20 * np.log10([level[0], level.max()]) == pytest.approx(-30, abs=0.01)


def test_a_taylor_taper_has_its_first_sidelobes_near_its_level(tmp_path):
    taper = {"taper": {"kind": "taylor", "sidelobe_db": -35, "nbar": 6}}
    mask = PENCIL | {"sidelobes_from_deg": 3.2} | taper
    assert only(tmp_path, mask, False, array__geometry__columns=64).sidelobe_db == pytest.approx(
        -35, abs=0.4
    )


@pytest.mark.parametrize("form", ["codes", "weights", "scaled", "polar file", "MATLAB file"])
def test_codes_come_back_from_every_form_and_are_judged(tmp_path, form):
    values = 10 ** (np.array(WEIGHTS)[:, 0] / 20) * np.exp(1j * np.radians(WEIGHTS)[:, 1])
    rows = [f"{8 - n};{g};{p}".replace(".", ",") for n, (g, p) in enumerate(WEIGHTS[::-1])]
    (tmp_path / "polar file").write_text(
        "Element;Gain (dB);Phase (deg)\r\n" + "\r\n".join(rows), "utf-16"
    )
    (tmp_path / "MATLAB file").write_text(
        "Re,Im\n" + "\n".join(f"{w.real},{w.imag}" for w in values)
    )
    scaled = [[gain + 17.3, phase + 41.0] for gain, phase in WEIGHTS]
    keys = {"codes": CODES, "weights": {"weights": WEIGHTS}, "scaled": {"weights": scaled}}
    beam = only(tmp_path, PENCIL | {"azimuth_deg": 14.5} | keys.get(form, {"weights": form}))
    turned = (np.array(beam.phase_codes) - CODES["phase_codes"]) % 64
    assert beam.attenuator_codes == CODES["attenuator_codes"]
    assert not np.ptp(turned) and (form == "scaled" or not turned.any())
    assert beam.met == (beam.sidelobe_db <= -20) and beam.bound_db > beam.margin_db
    assert "search" not in (beam.message or "")


def test_weights_go_through_a_parts_measured_table(tmp_path):
    phases_deg = [0, -200, -75, -290]
    rows = "".join(f"{code},0,{phase}\n" for code, phase in enumerate(phases_deg))
    (tmp_path / "states.csv").write_text("code,gain_db,phase_deg\n" + rows)
    codes = [0, 2, 1, 3, 3, 0, 1, 2]
    profile = load(tmp_path, phase_shifter={"bits": 2, "measured": "states.csv"})
    wanted = 3 * np.exp(1j * np.radians(np.array(phases_deg)[codes] + 4))
    assert beamctl.nearest_codes(profile, wanted) == ([0] * 8, codes)


@pytest.mark.parametrize("keys", [CODES, {"weights": WEIGHTS}, {"taper": "hamming"}])
def test_a_given_beam_is_steered_with_its_shape_and_gets_a_yield(tmp_path, keys):
    mask = OPEN | {"azimuth_deg": 14.5} | keys
    profile = load(tmp_path, beams={"b": mask}, tolerance={"gain_db": 0.1, "phase_deg": 1})
    codebook = beamctl.synthesize(profile)
    moved = steer(profile, codebook, "b", profile.masks["b"].steered(-25, 0), lambda _: None)
    assert moved.peak_azimuth_deg == pytest.approx(-25, abs=0.5) and moved.yield_share == 1
    assert np.ptp(np.subtract(moved.attenuator_codes, codebook.beams["b"].attenuator_codes)) <= 1


def test_a_taper_makes_a_grid(tmp_path):
    grid = {"azimuth_deg": [-30, 30], "azimuth_step_deg": 15}
    beams = beamctl.synthesize(
        load(tmp_path, beams={"b": OPEN | {"taper": "hamming", "grid": grid}})
    ).beams
    peaks = [beam.peak_azimuth_deg for beam in beams.values()]
    assert peaks == pytest.approx([-30, -15, 0, 15, 30], abs=0.5)


def test_a_weights_file_changes_the_fingerprint_of_the_profile_and_not_of_the_array(tmp_path):
    found = []
    for phase in (10, 20):
        (tmp_path / "w.csv").write_text("amplitude,phase_deg\n" + f"1,{phase}\n" * 8)
        found.append(load(tmp_path, beams={"b": OPEN | {"weights": "w.csv"}}))
    assert found[0].fingerprint != found[1].fingerprint
    assert (
        found[0].array_fingerprint == found[1].array_fingerprint == load(tmp_path).array_fingerprint
    )


RING = {"kind": "cylinder", "columns": 12, "pitch_wl": 0.5, "radius_wl": 3 / np.pi}


@pytest.mark.parametrize(
    ("keys", "changes", "message"),
    [
        ({"weights": WEIGHTS[1:]}, {}, "weights: has 7 weights, and the array 8 elements"),
        ({"weights": [0, 1]}, {}, r"weight 1 should be \[gain_db, phase_deg\]"),
        ({"weights": "none.csv"}, {}, "none.csv"),
        ({"weights": WEIGHTS, "taper": "hann"}, {}, "weights and taper each give the whole beam"),
        ({"phase_codes": [0] * 8}, {}, "attenuator_codes: needs 8 codes from 0 to 63"),
        (
            CODES | {"grid": {"azimuth_deg": [0, 5], "azimuth_step_deg": 5}},
            {},
            "cannot have a grid",
        ),
        ({"taper": "kaiser"}, {}, "taper.kind"),
        ({"taper": {"kind": "hann", "sidelobe_db": -30}}, {}, "does not apply to a hann taper"),
        ({"taper": "hann"}, {"array__geometry": RING}, "taper: needs a line, or columns and rows"),
        (
            {"taper": "hann"},
            {"synthesis__shared_amplitudes": True},
            "shared_amplitudes cannot hold",
        ),
    ],
)
def test_a_beam_that_cannot_be_given_so_is_refused(tmp_path, keys, changes, message):
    with pytest.raises(beamctl.InputError, match=message):
        load(tmp_path, beams={"b": OPEN | keys}, **changes)


def test_a_dict_makes_the_same_profile_as_its_file(tmp_path):
    data = changed(LINE, {"beams": {"b": OPEN | {"weights": np.array(WEIGHTS)}}, "format": None})
    from_file = load(tmp_path, beams={"b": OPEN | {"weights": WEIGHTS}})
    assert beamctl.load_profile(data).fingerprint == from_file.fingerprint
    with pytest.raises(beamctl.InputError, match=r"profile: array\.frequency_hz"):
        beamctl.load_profile(changed(LINE, {"array__frequency_hz": "high"}))


def test_a_plot_is_a_figure_and_an_overlay_keeps_the_beams_on_one_scale(tmp_path):
    profile = load(
        tmp_path, beams={name: OPEN | {"taper": name} for name in ("uniform", "hamming")}
    )
    codebook = beamctl.synthesize(profile)
    assert "hamming: met" in beamctl.plot(profile, codebook, "hamming").subfigs[0].get_suptitle()
    (axes,) = beamctl.plot(profile, codebook, overlay=True).axes
    window = 0.54 - 0.46 * np.cos(2 * np.pi * np.arange(8) / 7)
    expected = 0, 20 * np.log10(window.mean() / window.max())
    assert [line.get_ydata().max() for line in axes.lines] == pytest.approx(expected, abs=0.15)
