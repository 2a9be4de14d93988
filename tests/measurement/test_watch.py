"""No calibration and no verdict rests on a bench that has gone wrong."""

import re

import numpy as np
import pytest

import beamctl
from tests.measurement import faults
from tests.measurement.faults import Range
from tests.rigs import intercept

METER = {"driver": "power-meter", "instrument__second_azimuth_deg": 25}
# Each with the first reading that it spoils still to give, and what it is called.
LASTING = {
    "frozen": (faults.frozen, "whatever the codes"),
    "lost": (faults.lost, "hears only noise"),
    "halved": (faults.stepped, r"reads -6\.\d dB from what it read before"),
    "behind": (faults.behind, "is a reading behind"),
}
PASSING = {
    "frozen": lambda first: faults.frozen(first, 8),
    "lost": lambda first: faults.lost(first, 5),
    "halved": lambda first: faults.stepped(first, 10),
    "wild": faults.wild,
}


def small(folder, **changes):
    return Range.with_cables(folder, bits=3, **changes)


def cut_error(cut):
    """The simulated array is the profile's, so the cut has to be the predicted one."""
    return np.abs(10 ** (cut.measured.level_db / 20) - 10 ** (cut.predicted.level_db / 20)).max()


@pytest.mark.parametrize("measurement", ["calibrate", "check", "beam", "elements"])
def test_a_sound_bench_costs_a_tenth_more_readings_at_most(tmp_path, measurement):
    site = Range(tmp_path, bits=3, simulation__noise_db=-48)
    site.fault = faults.ordinary(0, {"check": 27, "beam": 91}.get(measurement, 500))
    outcome = site.elements(6) if measurement == "elements" else getattr(site, measurement)()
    assert outcome.planned < outcome.taken <= 1.1 * outcome.planned and outcome.warnings == []


@pytest.mark.parametrize("name", LASTING)
def test_a_fault_that_lasts_is_named_and_the_calibration_resumes_before_it(tmp_path, name):
    site, (fault, words) = small(tmp_path), LASTING[name]
    site.fault = fault(150)
    with pytest.raises(beamctl.BeamctlError, match=f"station.toml: the instrument .*{words}"):
        site.calibrate()
    site.fault = faults.sound
    outcome = site.calibrate()
    assert outcome.taken < outcome.planned - 100 and site.worst_gain_error(outcome.result) < 0.02


@pytest.mark.parametrize("measurement", ["calibrate", "check", "beam"])
@pytest.mark.parametrize("name", ["frozen", "lost", "behind", "leak"])
def test_a_fault_from_the_first_reading_is_named_and_leaves_no_journal(tmp_path, measurement, name):
    site = Range(tmp_path, bits=2)
    site.fault = faults.leak_alone() if name == "leak" else LASTING[name][0](0)
    with pytest.raises(beamctl.BeamctlError, match=r"station\.toml: the instrument "):
        getattr(site, measurement)()
    assert not (tmp_path / "journal").exists()


@pytest.mark.parametrize("changes", [{}, METER], ids=["analyser", "power meter"])
@pytest.mark.parametrize("name", PASSING)
def test_a_fault_that_passes_is_in_no_calibration(tmp_path, name, changes):
    site = small(tmp_path, **changes)
    site.fault = PASSING[name](140)
    outcome = site.calibrate()
    assert outcome.result.passed and site.worst_gain_error(outcome.result) < 0.02
    assert "taken again" in outcome.warnings[0]


def test_an_element_that_only_seemed_dead_is_read_again_and_a_dead_one_stays_so(tmp_path):
    """A power meter finds each element with three readings, after three at rest."""
    site = small(tmp_path, **METER, simulation__dead_elements=[7])
    site.fault = faults.lost(6, 3)
    assert site.calibrate().result.dead_elements == [7]


def test_a_part_that_is_really_odd_is_left_as_it_is(tmp_path):
    site = small(tmp_path)
    site.true.parts.phase_shifter[2, 5] *= 0.5j
    outcome = site.calibrate()
    assert site.worst_gain_error(outcome.result) < 0.02 and outcome.warnings == []


def test_a_wild_reading_in_the_final_check_rejects_nothing(tmp_path):
    site = small(tmp_path)
    site.fault = faults.wild(280, -0.03)
    assert site.calibrate().result.residual_db < -45


def test_readings_that_no_reference_vouches_for_are_not_resumed(tmp_path):
    site, lost = small(tmp_path), faults.lost(140)

    def until_ctrl_c(n, field):
        if n == 160:
            raise KeyboardInterrupt
        return lost(n, field)

    site.fault = until_ctrl_c
    with pytest.raises(KeyboardInterrupt):
        site.calibrate()
    site.fault = faults.stepped(0, factor=np.exp(0.3j))
    with pytest.raises(beamctl.BeamctlError, match=r"and \+17° from .* pass --restart"):
        site.calibrate()
    site.fault = faults.sound
    outcome = site.calibrate()
    assert site.worst_gain_error(outcome.result) < 0.02 and outcome.warnings == []


@pytest.mark.parametrize("command", [b"SYST:PRES", b"CALC1:PAR:MOD S11", b"SENS:FREQ:CW 1000000"])
def test_an_analyser_that_someone_changes_is_set_up_again(tmp_path, command):
    site = small(tmp_path)

    def meddle(line, answer):
        if site.readings == 100 and b"SING" in line and commands:
            answer(commands.pop())
        return answer(line)

    commands = [command]
    intercept(site.twins.instrument, meddle)
    assert site.worst_gain_error(site.calibrate().result) < 0.02 and not commands


def test_a_receiver_of_whole_decibels_raises_no_alarm(tmp_path):
    site, drifts = small(tmp_path, **METER), faults.ordinary(1, 500)
    site.fault = lambda n, field: 10 ** (round(20 * np.log10(abs(drifts(n, field)))) / 20)
    outcome = site.calibrate()
    assert site.worst_gain_error(outcome.result) < 0.25 and outcome.warnings == []


@pytest.mark.parametrize("name", LASTING)
def test_a_fault_that_lasts_gives_a_cut_no_verdict(tmp_path, name):
    site, (fault, words) = Range(tmp_path), LASTING[name]
    site.fault = fault(65)
    with pytest.raises(beamctl.BeamctlError, match=f"the instrument .*{words}.* discarded"):
        site.beam()
    assert not (tmp_path / "journal").exists()


@pytest.mark.parametrize("first", [18, 36, 66])
@pytest.mark.parametrize("name", [*PASSING, "risen"])
def test_a_fault_that_passes_is_in_no_cut(tmp_path, name, first):
    site = Range(tmp_path)
    site.fault = faults.stepped(first, factor=1.3) if name == "risen" else PASSING[name](first)
    outcome = site.beam()
    assert cut_error(outcome.result) < 0.005 and "taken again" in outcome.warnings[0]


def test_a_drift_is_told_and_gives_no_verdict_within_the_margin(tmp_path):
    """The level sinks by 1.3 dB in each cut, and the sidelobes lie near −25 dB."""
    beam = {"kind": "pencil", "sidelobes_from_deg": 25, "sidelobe_db": -18}
    site = Range(tmp_path)
    site.fault = lambda n, field: field * 10 ** (-n / 70 / 20)
    outcome = site.beam()
    assert re.search(r"level moved by -[01]\.\d dB during the cut", outcome.warnings[-1])
    (tmp_path / "journal").unlink()
    limit_db = outcome.result.measured.figures.sidelobe_db + 0.3
    tight = Range(tmp_path, profile={"beams": {"b": beam | {"sidelobe_db": limit_db}}})
    tight.fault = site.fault
    with pytest.raises(beamctl.BeamctlError, match="more than the beam's margin"):
        tight.beam()
    assert not (tmp_path / "journal").exists()


@pytest.mark.parametrize("fault", [faults.wild(203), faults.stepped(100, factor=1.3)])
def test_a_fault_is_in_no_elements_pattern(tmp_path, fault):
    site = Range(tmp_path, bits=2)
    site.fault = fault
    found = site.elements(6).result
    sizes = np.abs(found.patterns)
    cosine = np.cos(np.radians(found.azimuth_deg))[:, None] * np.ones(8)
    assert sizes / sizes.max() == pytest.approx(cosine, abs=0.02)


def test_a_fault_among_the_codes_costs_no_pattern_that_was_measured(tmp_path):
    """The 31 stops take 16 readings each."""
    site = Range(tmp_path, bits=2)
    site.fault = faults.lost(520)
    with pytest.raises(beamctl.BeamctlError, match="the instrument"):
        site.elements(6)
    site.fault = faults.sound
    outcome = site.elements(6)
    assert outcome.result.calibration.passed and outcome.taken < outcome.planned - 450


@pytest.mark.parametrize("name", PASSING)
def test_a_check_blames_no_element_for_a_fault_that_passes(tmp_path, name):
    site = Range(tmp_path)
    site.fault = PASSING[name](9)
    assert site.check().result.holds
