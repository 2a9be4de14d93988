import gc

import numpy as np
import pytest

import beamctl
from beamctl.design.steering import steer
from beamctl.synthesis.problem import Problem
from beamctl.synthesis.search import Search
from beamctl.synthesis.task import Task
from tests.rigs import PENCIL, load
from tests.tools import ROOT

FLAT = {"kind": "flat_top", "width_deg": 40, "ripple_db": 1, "sidelobes_from_deg": 42}
FLAT |= {"sidelobe_db": -18}
ONE = {"beam": PENCIL}


def level_db(profile, beam, azimuth, elevation=0):
    return beamctl.pattern_db(profile, beam.attenuator_codes, beam.phase_codes, azimuth, elevation)


def test_cylinder9_meets_both_masks_with_one_taper(cylinder9):
    profile, codebook = cylinder9
    pencil, flat = codebook.beams.values()
    assert pencil.attenuator_codes == flat.attenuator_codes == flat.attenuator_codes[::-1]
    azimuth = np.linspace(-180, 180, 36001)
    for beam, top_deg, from_deg, most_db in ((pencil, 0, 23, -26.5), (flat, 33, 55, -21.5)):
        level = level_db(profile, beam, azimuth)
        top = level[np.abs(azimuth) <= top_deg + 1e-9]
        sidelobe_db = level[np.abs(azimuth) >= from_deg - 1e-9].max() - top.max()
        assert sidelobe_db <= most_db and np.ptp(top) <= 0.55 and beam.met
        assert (beam.sidelobe_db, beam.ripple_db) == pytest.approx(
            (sidelobe_db, np.ptp(top)), abs=0.01
        )


def test_continuous_weights_reach_the_dolph_chebyshev_optimum():
    profile = beamctl.load_profile(ROOT / "benchmarks/cases/line16.toml")
    optimum = np.cosh(15 * np.arccosh(1 / np.cos(np.pi / 2 * np.sin(np.radians(11)))))
    (beam,) = beamctl.synthesize(profile, quantized=False).beams.values()
    assert beam.sidelobe_db == pytest.approx(-20 * np.log10(optimum), abs=0.05)
    assert not beam.attenuator_codes


def test_a_tiny_array_gets_the_optimum_of_an_exhaustive_search(tmp_path):
    mask = {"kind": "pencil", "azimuth_deg": 10, "sidelobes_from_deg": 40, "sidelobe_db": -10}
    profile = load(
        tmp_path,
        array__geometry__columns=4,
        attenuator={"bits": 2, "step_db": 3},
        phase_shifter__bits=3,
        beams={"beam": mask},
    )
    codes = np.indices((4, 4, 4, 4, 1, 8, 8, 8)).reshape(8, -1).T
    weights = 10 ** (-3 * codes[:, :4] / 20) * np.exp(-2j * np.pi * codes[:, 4:] / 8)
    azimuth = np.arange(-90, 91)
    field = np.abs(weights @ np.exp(1j * np.pi * np.outer(range(4), np.sin(np.radians(azimuth)))))
    centre = field[:, 100] + 1e-12
    sidelobes = field[:, np.abs(azimuth - 10) >= 40].max(axis=1) / centre
    best_db = 20 * np.log10(sidelobes[field.max(axis=1) <= centre * 10 ** (0.5 / 20)].min())
    assert beamctl.synthesize(profile).beams["beam"].sidelobe_db == pytest.approx(best_db, abs=0.05)


def test_the_gain_objective_trades_margin_for_loss(tmp_path):
    margin, gain = (
        beamctl.synthesize(load(tmp_path, beams=ONE, synthesis__objective=objective)).beams["beam"]
        for objective in ("margin", "gain")
    )
    assert gain.met and gain.loss_db < margin.loss_db - 1 and gain.margin_db < margin.margin_db


def test_a_null_stays_in_the_arrays_own_angles(tmp_path):
    nulls = [{"azimuth_deg": [-50, -45], "level_db": -45}]
    profile = load(tmp_path, beams={"beam": PENCIL | {"azimuth_deg": 10, "nulls": nulls}})
    beam = beamctl.synthesize(profile).beams["beam"]
    assert level_db(profile, beam, np.linspace(-50, -45)).max() - level_db(profile, beam, 10) < -45


def test_cosecant_squared_follows_its_law(tmp_path):
    mask = {"kind": "cosecant_squared", "start_deg": 8, "stop_deg": 40, "ripple_db": 1.5}
    mask |= {"sidelobes_from_deg": 12, "sidelobe_db": -22}
    profile = load(tmp_path, array__geometry__columns=16, beams={"beam": mask})
    beam, azimuth = beamctl.synthesize(profile).beams["beam"], np.linspace(8, 40, 641)
    assert beam.met
    assert (
        np.ptp(level_db(profile, beam, azimuth) + 20 * np.log10(np.sin(np.radians(azimuth)))) <= 1.5
    )


def test_a_shaped_beam_stays_between_its_bounds(tmp_path):
    rows = [(-90, -20, None), (-30, -20, None), (-30, 0, None), (-12, 0, -1), (0, 0, -1)]
    rows += [(20, -4, -7), (40, -4, None), (40, -20, None), (90, -20, None)]
    keys = "angle_deg", "upper_db", "lower_db"
    bounds = [{k: v for k, v in zip(keys, row, strict=True) if v is not None} for row in rows]
    mask = {"kind": "shaped", "bounds": bounds}
    profile = load(tmp_path, array__geometry__columns=12, beams={"beam": mask})
    beam, azimuth = beamctl.synthesize(profile).beams["beam"], np.linspace(-12, 20, 641)
    level = level_db(profile, beam, azimuth)
    assert beam.met
    assert (level - level.max() >= np.interp(azimuth, [0, 20], [-1, -7]) - 1e-3).all()
    assert (level - level.max() <= np.interp(azimuth, [0, 20], [0, -4]) + 1e-3).all()


@pytest.mark.parametrize("curved", [{"kind": "planar"}, {"kind": "cylinder", "radius_wl": 3}])
def test_sidelobes_are_held_over_the_whole_view(tmp_path, curved):
    mask = PENCIL | {"azimuth_deg": 10, "elevation_deg": 15, "sidelobes_from_deg": 38}
    profile = load(
        tmp_path,
        array__geometry={"columns": 5, "rows": 5, "pitch_wl": 0.5} | curved,
        array__element={"kind": "cosine", "exponent": 1},
        beams={"beam": mask},
    )
    beam = beamctl.synthesize(profile).beams["beam"]
    az, el = np.radians(np.mgrid[-180:180:0.5, -90:90:0.5])
    up, turn = np.radians([15, 10])
    outside = np.sin(el) * np.sin(up) + np.cos(el) * np.cos(up) * np.cos(az - turn) <= np.cos(
        np.radians(38)
    )
    level = level_db(profile, beam, np.degrees(az), np.degrees(el)) - level_db(
        profile, beam, 10, 15
    )
    assert beam.met and level[outside].max() == pytest.approx(beam.sidelobe_db, abs=0.15)


def test_failed_elements_are_held_quiet_and_designed_around(tmp_path):
    beams = {"beam": PENCIL | {"sidelobes_from_deg": 28}}
    healthy = beamctl.synthesize(load(tmp_path, beams=beams)).beams["beam"]
    profile = load(tmp_path, beams=beams, array__failed_elements=[2], synthesis__symmetric=True)
    mended = beamctl.synthesize(profile).beams["beam"]
    before = beamctl.evaluate(profile, "beam", healthy.attenuator_codes, healthy.phase_codes)
    assert mended.attenuator_codes[1] == 63 and mended.margin_db > before.margin_db + 1


@pytest.mark.parametrize("method", ["epso", "pso", "npso", "levy", "ga", "taguchi"])
def test_every_method_runs_bare_and_refinement_does_no_worse(tmp_path, method):
    profile = load(tmp_path, beams={"flat": FLAT}, **{f"synthesis__{method}": {"rounds": 30}})
    bare, refined = (beamctl.synthesize(profile, method=method, refine=r) for r in (False, True))
    assert (bare.method, bare.refined) == (method, False)
    assert refined.met and set(bare.beams["flat"].convergence) == {"method"}


def test_a_bernstein_taper_has_one_hump(tmp_path):
    profile = load(
        tmp_path, beams=ONE, synthesis__taper="bernstein", synthesis__epso={"rounds": 40}
    )
    beam = beamctl.synthesize(profile, refine=False, quantized=False).beams["beam"]
    assert beam.met and (np.diff(np.sign(np.diff(beam.amplitudes))) <= 0).all()


def test_a_top_with_elements_to_spare_does_not_stall_among_deep_sidelobes(tmp_path):
    """Continuous weights could reach −67 dB here. Codes with −40.9 dB are known."""
    mask = {"kind": "flat_top", "azimuth_deg": -21, "width_deg": 30, "ripple_db": 1}
    mask |= {"sidelobes_from_deg": 27, "sidelobe_db": -20, "max_loss_db": 12}
    element = {"kind": "cosine", "exponent": 0.75}
    profile = load(tmp_path, array__geometry__columns=32, array__element=element, beams={"b": mask})
    beam = beamctl.synthesize(profile, seed=1).beams["b"]
    assert beam.met and beam.sidelobe_db < -40


def test_a_study_keeps_the_ripple_that_codes_keep():
    """Three times the ripple would buy 23 dB of margin. One-bit codes are known to reach 2.3 dB."""
    profile = beamctl.load_profile(ROOT / "benchmarks/cases/sector10.toml")
    (beam,) = beamctl.synthesize(profile, quantized=False).beams.values()
    assert beam.met and beam.ripple_db <= 0.5 and beam.margin_db > 2.3


def test_an_unquantized_top_on_a_long_line_holds_its_ripple_and_nears_the_optimum():
    """A linear program on a dense grid gives 6.87 dB."""
    profile = beamctl.load_profile(ROOT / "benchmarks/cases/top48.toml")
    (beam,) = beamctl.synthesize(profile, quantized=False).beams.values()
    assert beam.met and beam.margin_db > 6.6 and 6.87 <= beam.bound_db < 7.1


def test_gain_meets_a_mask_that_takes_superdirective_weights():
    """CVX's weights for the least noise lose 19.6 dB, and the least loss of any is 16.83 dB."""
    profile = beamctl.load_profile(ROOT / "benchmarks/cases/cvx-noise36.toml")
    (beam,) = beamctl.synthesize(profile).beams.values()
    assert beam.met and 16.83 < beam.loss_db <= 20.2


def test_the_most_gain_from_uneven_states_is_that_of_an_exhaustive_search(tmp_path):
    (tmp_path / "states.csv").write_text("code,gain_db,phase_deg\n0,-5,-160\n1,-1,10\n")
    profile = load(
        tmp_path,
        array__geometry={"kind": "linear", "columns": 14, "pitch_wl": 0.31},
        attenuator=None,
        phase_shifter={"bits": 1, "measured": "states.csv"},
        beams={"b": {"kind": "pencil", "azimuth_deg": 27, "overshoot_db": 20}},
    )
    states = 10 ** (np.array([-5, -1]) / 20) * np.exp(1j * np.radians([-160, 10]))
    paths = np.exp(2j * np.pi * 0.31 * np.arange(14) * np.sin(np.radians(27)))
    every = np.abs(states[np.indices((2,) * 14).reshape(14, -1).T] @ paths)
    codes = beamctl.synthesize(profile).beams["b"].phase_codes
    assert abs(states[codes] @ paths) == pytest.approx(every.max(), rel=1e-3)


def test_a_finished_search_frees_its_matrices_without_the_garbage_collector(tmp_path):
    """A grid or a daemon runs thousands of searches between two full collections."""
    profile = load(tmp_path, synthesis={"objective": "gain"})
    gc.collect()
    gc.disable()
    try:
        beamctl.synthesize(profile, workers=1)
        assert not [kept for kept in gc.get_objects() if type(kept) is Problem]
    finally:
        gc.enable()


def test_among_codes_that_never_fail_the_most_margin_wins():
    """Codes with a yield of 100% and a margin of 11.3 dB are known."""
    profile = beamctl.load_profile(ROOT / "benchmarks/cases/panel32-yield.toml")
    (beam,) = beamctl.synthesize(profile).beams.values()
    assert beam.met and beam.yield_share >= 0.99 and beam.margin_db >= 10


def test_a_peak_is_held_to_no_overshoot_at_all(tmp_path):
    mask = PENCIL | {"azimuth_deg": 45, "sidelobes_from_deg": 32, "sidelobe_db": -15}
    element = {"kind": "cosine", "exponent": 0.75}
    profile = load(tmp_path, array__element=element, beams={"b": mask | {"overshoot_db": 0}})
    beam = beamctl.synthesize(profile).beams["b"]
    peak_db = level_db(profile, beam, np.linspace(40, 50, 2001)).max()
    assert beam.met and peak_db - level_db(profile, beam, 45) < 2e-4


def test_a_study_can_seek_gain_too(tmp_path):
    profile = load(tmp_path, beams=ONE, synthesis__objective="gain")
    coded, study = (beamctl.synthesize(profile, quantized=q).beams["beam"] for q in (True, False))
    assert study.met and study.loss_db <= coded.loss_db


@pytest.mark.parametrize("shifter", [None, {"bits": 4, "direction": "delay"}])
def test_on_off_switches_whose_codes_can_all_be_off_give_figures(tmp_path, shifter):
    lobes = {"kind": "lobes", "lobes": [{"azimuth_deg": -35}, {"azimuth_deg": 30}], "ripple_db": 1}
    parts = {"attenuator": {"bits": 1, "law": "linear"}, "phase_shifter": shifter}
    profile = load(tmp_path, array__geometry__columns=3, beams={"b": lobes}, **parts)
    beam = beamctl.synthesize(profile).beams["b"]
    assert np.ptp(level_db(profile, beam, [-35, 30])) == pytest.approx(beam.ripple_db, abs=0.01)


def test_a_beam_is_steered_on_a_shared_taper_that_has_elements_switched_off(tmp_path):
    parts = {"attenuator": {"bits": 1, "law": "linear"}, "synthesis__shared_amplitudes": True}
    profile = load(tmp_path, beams={"b": FLAT | {"sidelobe_db": -6, "ripple_db": 3}}, **parts)
    stored = beamctl.synthesize(profile)
    beam = stored.beams["b"]
    thinned = type(beam.attenuator_codes)([1, *beam.attenuator_codes[1:-1], 1])
    beams = {"b": beam.model_copy(update={"attenuator_codes": thinned})}
    stored = stored.model_copy(update={"beams": beams})
    moved = steer(profile, stored, "b", profile.masks["b"].steered(5, 0), lambda _: None)
    assert moved.attenuator_codes == thinned
    assert np.isfinite(moved.margin_db)


@pytest.mark.parametrize(("beyond_db", "efforts"), [(-1, [1]), (1, [1, 3]), (10, [1])])
def test_only_a_near_miss_is_searched_again(tmp_path, monkeypatch, beyond_db, efforts):
    best_db = beamctl.synthesize(load(tmp_path, beams=ONE)).beams["beam"].sidelobe_db
    tried, run = [], Search.run

    def noted(search):
        tried.extend([search.settings.effort] * search.settings.quantized)
        return run(search)

    monkeypatch.setattr(Search, "run", noted)
    beamctl.synthesize(load(tmp_path, beams={"b": PENCIL | {"sidelobe_db": best_db - beyond_db}}))
    assert tried == efforts


def test_the_search_sees_the_cusps_where_a_cylinders_elements_set(tmp_path):
    """Of a cosine under a root, the slope is infinite there."""
    geometry = {"kind": "cylinder", "columns": 6, "rows": 3, "pitch_wl": 0.5, "radius_wl": 1.5}
    element = {"kind": "cosine", "exponent": 0.5}
    profile = load(tmp_path, array__geometry=geometry, array__element=element, beams=ONE)
    (rows,) = Problem(Task(profile.array, (profile.masks["beam"],))).fine
    x, y, _ = rows.matrix.samples.directions.T
    facing_deg = np.degrees((np.arange(6) - 2.5) * 0.5 / 1.5)
    for horizon_deg in (*(facing_deg[1:] - 90), *(facing_deg[:-1] + 90)):
        assert (np.abs(np.degrees(np.arctan2(y, x)) - horizon_deg) < 1e-3).sum() > 20
