"""Parts' files that read well and still cannot be right. Their sound twins get no warning."""

import numpy as np
import pytest

import beamctl
from beamctl.profile.checks.offsets import _shared
from tests.formats.writers import huygens
from tests.profile.test_parts import ATTENUATOR, CODES, SHIFTER, gains_of, save, scaled
from tests.profile.test_pattern_checks import doubts, named, profile_of
from tests.rigs import load

ELEMENTS = np.arange(1, 9)
CHANNELS = 10 ** (np.cos(1.9 * ELEMENTS) / 20) * np.exp(0.7j * np.sin(ELEMENTS**2))
OTHER_CHANNELS = 10 ** (np.sin(0.8 * ELEMENTS) / 20) * np.exp(0.5j * np.cos(2.6 * ELEMENTS))


def db(gains):
    return 20 * np.log10(np.abs(gains))


def deg(gains):
    return np.angle(gains, deg=True)


def csv(path, columns):
    """The columns are broadcast against each other. Returns the file's name."""
    rows = np.transpose([column.ravel() for column in np.broadcast_arrays(*columns.values())])
    headings = ",".join(f'"{heading}"' for heading in columns)
    np.savetxt(path, rows, "%.12g", ",", header=headings, comments="")
    return path.name


def part(path, gains, leave_out=None, **axes):
    columns = axes | {"code": CODES, "gain_db": db(gains), "phase_deg": deg(gains)}
    columns.pop(leave_out, None)
    return {"bits": 4, "measured": csv(path, columns)}


def by_element(path, offsets, gains, leave_out=None):
    return part(path, np.outer(offsets, gains), leave_out, element=ELEMENTS[:, None])


def weights(profile):
    """By element, attenuator code and phase code, over the first."""
    parts = profile.array.parts
    product = parts.attenuator[:, :, None] * parts.phase_shifter[:, None]
    return product / product[0, 0, 0]


CHIP = CHANNELS[:, None, None] * np.outer(ATTENUATOR, SHIFTER)


@pytest.mark.parametrize(
    ("lacks", "shared", "second"),
    [
        (
            (None, None),
            f"{db(CHANNELS).std():.1f} dB and {deg(CHANNELS).std():.0f}° RMS",
            "attenuator",
        ),
        (("phase_deg", None), "dB RMS", "attenuator"),
        ((None, "gain_db"), f"channel, {deg(CHANNELS).std():.0f}° RMS", "phase_shifter"),
    ],
)
def test_an_offset_in_both_tables_is_doubted_and_the_mend_counts_it_once(
    tmp_path, lacks, shared, second
):
    noise = 1 + 0.005 * np.exp(1j * ELEMENTS**3)
    parts = {
        "attenuator": by_element(tmp_path / "a.csv", CHANNELS * noise, ATTENUATOR, lacks[0]),
        "phase_shifter": by_element(tmp_path / "p.csv", CHANNELS, SHIFTER, lacks[1]),
    }
    found = doubts(load(tmp_path, **parts))
    assert f"{shared}, so it counts twice" in found and f"relative = true in [{second}]" in found
    parts[second]["relative"] = True
    assert weights(load(tmp_path, **parts))[:, 0, 0] == pytest.approx(
        CHANNELS / CHANNELS[0], abs=0.02
    )


def test_parts_that_were_measured_apart_keep_both_offsets(tmp_path):
    profile = load(
        tmp_path,
        attenuator=by_element(tmp_path / "a.csv", OTHER_CHANNELS, ATTENUATOR),
        phase_shifter=by_element(tmp_path / "p.csv", CHANNELS, SHIFTER),
    )
    true = OTHER_CHANNELS[:, None, None] * CHIP
    assert weights(profile) == pytest.approx(true / true[0, 0, 0])


@pytest.mark.parametrize("count", [2, 4, 8, 32])
@pytest.mark.parametrize("spread_rad", [0.2, 3])
def test_offsets_seldom_agree_by_chance(count, spread_rad):
    draws = np.random.default_rng(count).standard_normal((400, 2, count, 2))
    assert sum(bool(_shared(*pair)) for pair in np.exp(draws @ [0.1, 1j * spread_rad])) <= 4


def test_an_offset_in_the_patterns_and_in_a_table_is_doubted(tmp_path):
    def radiating(offset):
        return lambda *angles: tuple(offset * part for part in huygens()(*angles))

    files = named(tmp_path, [radiating(offset) for offset in CHANNELS])

    def found(offsets, **keys):
        shifter = by_element(tmp_path / "p.csv", offsets, SHIFTER) | keys
        return doubts(profile_of(tmp_path, {"phase_shifter": shifter}, files=files))

    assert "[phase_shifter] and [array.patterns] both hold the same offset" in found(CHANNELS)
    assert not found(CHANNELS, relative=True)
    assert not found(OTHER_CHANNELS)


@pytest.mark.parametrize("second", [CHANNELS, OTHER_CHANNELS])
def test_an_offset_in_each_cell_is_doubted(tmp_path, second):
    for n, offsets in enumerate(zip(CHANNELS, second, strict=True), 1):
        for cell, turn in enumerate([-1j, -1]):
            for state, gain in (("off", offsets[cell]), ("on", offsets[cell] * turn)):
                save(tmp_path / f"{n}{state}{cell}.s2p", [[0, gain], [gain, 0]])
    cells = [[f"{{element}}{state}{cell}.s2p" for state in ("off", "on")] for cell in range(2)]
    found = doubts(load(tmp_path, phase_shifter={"bits": 2, "cells": cells}))
    assert "counts twice or more" in found if second is CHANNELS else not found


def test_one_parts_table_for_both_parts_is_doubted(tmp_path):
    both = part(tmp_path / "both.csv", np.abs(ATTENUATOR) * np.exp(1j * np.angle(SHIFTER)))
    assert "counts twice" in doubts(load(tmp_path, attenuator=both, phase_shifter=both))


def test_elements_that_each_count_from_their_own_code_0_are_doubted(tmp_path):
    gains = SHIFTER / SHIFTER[0] * np.exp(0.002j * np.outer(ELEMENTS, CODES))
    shifter = part(tmp_path / "p.csv", gains, element=ELEMENTS[:, None])
    assert "offsets between the channels are lost" in doubts(load(tmp_path, phase_shifter=shifter))
    assert not doubts(load(tmp_path, phase_shifter=shifter | {"relative": True}))
    attenuator = by_element(tmp_path / "a.csv", CHANNELS, ATTENUATOR)
    assert not doubts(load(tmp_path, phase_shifter=shifter, attenuator=attenuator))


def test_a_channel_far_weaker_than_the_rest_is_doubted_unless_it_is_failed(tmp_path):
    shifter = by_element(tmp_path / "p.csv", np.where(ELEMENTS == 3, 0.01, 1), SHIFTER)
    assert "element 3 is 40 dB weaker" in doubts(load(tmp_path, phase_shifter=shifter))
    assert not doubts(load(tmp_path, phase_shifter=shifter, array__failed_elements=[3]))


@pytest.mark.parametrize(
    ("written", "gain_db", "doubt"),
    [
        ([0, 0.4, -1.6, -1.2], [0, -0.4, 1.6, 1.2], "taken as less loss"),
        ([0, -0.4, -1.6, -1.2], [0, -0.4, -1.6, -1.2], "taken as more loss"),
        ([0, -0.4, 1.6, 1.2], [0, 0.4, -1.6, -1.2], ""),
        ([-4, -4.4, -5.6, -5.2], [0, -0.4, -1.6, -1.2], ""),
    ],
)
def test_a_loss_is_doubted_where_its_numbers_do_not_show_its_sign(
    tmp_path, written, gain_db, doubt
):
    columns = {"code": CODES[:4], "Loss (dB)": np.array(written), "phase_deg": -90 * CODES[:4]}
    profile = load(tmp_path, phase_shifter={"bits": 2, "measured": csv(tmp_path / "p", columns)})
    found = doubts(profile)
    assert doubt in found and bool(doubt) == bool(found)
    assert db(weights(profile)[0, 0]) == pytest.approx(gain_db)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_amplifiers_attenuation_may_cross_zero(tmp_path, sign):
    measured = csv(tmp_path / "a.csv", {"code": CODES, "attenuation_db": sign * (CODES - 12)})
    assert gains_of(tmp_path, "attenuator", measured=measured)[0] == scaled(10 ** (-CODES / 20))


def test_a_loss_headed_as_a_gain_is_named(tmp_path):
    measured = csv(tmp_path / "a.csv", {"code": CODES, "S21 (dB)": 1 + CODES})
    with pytest.raises(beamctl.InputError, match="head it loss_db"):
        gains_of(tmp_path, "attenuator", measured=measured)


def test_a_positive_phase_shift_is_doubted_since_data_sheets_mean_a_delay(tmp_path):
    def found(sign):
        measured = csv(tmp_path / "p.csv", {"code": CODES, "Phase shift (°)": sign * 22.5 * CODES})
        return doubts(load(tmp_path, phase_shifter={"bits": 4, "measured": measured}))

    assert "taken as an advance" in found(1)
    assert not found(-1)


def swept(folder, hertz, gains, **changes):
    """`gains(hertz)` is by frequency, element and code."""
    hertz = np.asarray(hertz, float)[:, None, None]
    axes = {"frequency_hz": hertz} | (
        {"element": ELEMENTS[:, None]} if gains(hertz).shape[1] > 1 else {}
    )
    return load(folder, phase_shifter=part(folder / "p.csv", gains(hertz), **axes), **changes)


DELAYS_S = 2e-9 + 1e-10 * np.cos(ELEMENTS)[:, None]


def through_cables(hertz, delay_s=DELAYS_S):
    return CHANNELS[:, None] * SHIFTER * np.exp(-2j * np.pi * (hertz - 3e9) * delay_s)


def test_a_sweep_too_coarse_for_its_cables_is_doubted(tmp_path):
    coarse, fine = 3e9 + np.outer([250e6, 20e6], [-1.5, -0.5, 0.5, 1.5])
    assert "too coarse to interpolate at 3 GHz" in doubts(swept(tmp_path, coarse, through_cables))
    true = CHIP[:, 0] / CHIP[0, 0, 0]
    for hertz in (fine, coarse + 125e6):
        assert weights(swept(tmp_path, hertz, through_cables))[:, 0] == pytest.approx(true)


@pytest.mark.parametrize("delay_s", [1e-9, 1.8e-9, 3e-9])
def test_a_coarse_sweep_through_one_cable_for_all_states_is_right(tmp_path, delay_s):
    profile = swept(tmp_path, [2.8e9, 3.2e9], lambda hertz: through_cables(hertz, delay_s))
    assert weights(profile)[:, 0] == pytest.approx(CHIP[:, 0] / CHIP[0, 0, 0])


def resonant(hertz):
    """A lossless cell with a loaded Q of 15, tuned evenly in phase at 3 GHz."""
    detuning = 30 * (hertz / 3e9 - 1) + np.tan((CODES - 7.5) * np.pi / 17)
    return (1 - 1j * detuning) / (1 + 1j * detuning)


def test_a_sweep_too_coarse_for_a_resonance_is_doubted(tmp_path):
    coarse, fine = 3e9 + np.outer([100e6, 20e6], [-1.5, -0.5, 0.5, 1.5])
    assert "bends so sharply" in doubts(swept(tmp_path, coarse, resonant))
    true = resonant(3e9) / resonant(3e9)[0]
    assert weights(swept(tmp_path, fine, resonant))[0, 0] == pytest.approx(true, abs=0.02)


def test_a_notch_between_the_bands_frequencies_is_doubted(tmp_path):
    def found(depth):
        def notched(hertz):
            notch = 1 - depth * (CODES == 5) * np.exp(-(((hertz - 3.025e9) / 5e6) ** 2))
            return SHIFTER * notch * np.exp(-2j * np.pi * hertz * 12e-9)

        hertz = np.linspace(2.8e9, 3.2e9, 81)
        return doubts(swept(tmp_path, hertz, notched, array__bandwidth_hz=3e8))

    assert "at 3.025 GHz, a gain is" in found(0.5)
    assert not found(0)


def test_phases_that_rise_with_frequency_are_doubted(tmp_path):
    hertz = np.linspace(2.9e9, 3.1e9, 11)
    assert "wrong sign" in doubts(swept(tmp_path, hertz, lambda f: through_cables(f).conj()))
    assert "wrong sign" in doubts(swept(tmp_path, hertz, lambda f: resonant(f).conj()))
    assert not doubts(swept(tmp_path, hertz, lambda f: resonant(f) / resonant(f)[..., :1]))


@pytest.mark.parametrize(
    ("unit", "points", "cause"),
    [
        ("GHz", (2900, 3100), "1,000 times too high"),
        ("Hz", (2.9, 3.1), "1,000,000,000 times too low"),
        ("GHz", (0, 6e9), "too high"),
        ("GHz", (1, 6000), "1,000 times too high"),
        ("MHz", (1, 900), "covers 0.001 to 0.9 GHz, without the frequency 3 GHz"),
    ],
)
def test_a_sweep_in_another_unit_than_it_states_is_refused(tmp_path, unit, points, cause):
    for code in range(2):
        rows = (f"{point} 0 0 1 {180 * code} 0 0 0 0" for point in points)
        (tmp_path / f"{code}.s2p").write_text("\n".join([f"# {unit} S MA R 50", *rows]))
    with pytest.raises(beamctl.InputError, match=f"0.s2p: .*{cause}"):
        gains_of(tmp_path, "phase_shifter", bits=1, measured="{code}.s2p")


@pytest.mark.parametrize("as_table", [False, True])
@pytest.mark.parametrize(
    ("s11", "s21", "s12", "ports", "doubt"),
    [
        (0.9, 0.01, 0.01, None, "39 dB weaker than the reflection at port 1"),
        (0.9, 0.25, 0.25, None, "11 dB weaker than the reflection"),
        (0.9, 0.25, 0.25, [1, 2], ""),
        (0.9, 0.25, 0.25, [1, 1], ""),
        (0.2, 0.7, 0.7, [1, 1], "11 dB weaker than that from port 1 to 2"),
        (0.2, 0.003, 0.003, None, ""),
        (0.2, 0.01, 3, None, "50 dB weaker than that from port 2 to 1"),
        (0.2, 0.01, 3, [2, 1], ""),
        (1.4, 1.1, 1.1, None, "reflects more than reaches it"),
    ],
)
def test_a_path_far_weaker_than_another_is_doubted(tmp_path, as_table, s11, s21, s12, ports, doubt):
    turns = SHIFTER / np.abs(SHIFTER)
    if as_table:
        columns = {"code": CODES}
        for name, size in (("S11", s11), ("S21", s21), ("S12", s12)):
            columns |= {f"{name} (dB)": db(size), f"{name} (deg)": deg(turns)}
        measured = csv(tmp_path / "p.csv", columns)
    else:
        s = np.multiply.outer(turns, [[s11, s12], [s21, 0]])
        measured = [save(tmp_path / f"{code}.s2p", s[code]) for code in CODES]
    shifter = {"bits": 4, "measured": measured} | ({"ports": ports} if ports else {})
    found = doubts(load(tmp_path, phase_shifter=shifter))
    assert doubt in found and bool(doubt) == bool(found)


def test_an_attenuator_on_the_wrong_path_is_refused_for_that(tmp_path):
    files = [save(tmp_path / f"{n}.s2p", [[0, g], [1e-4, 0]]) for n, g in enumerate(ATTENUATOR)]
    with pytest.raises(beamctl.InputError, match="80 dB weaker than that from port 2 to 1"):
        gains_of(tmp_path, "attenuator", measured=files)


def test_a_one_port_that_reflects_little_may_be_only_a_match(tmp_path):
    files = [save(tmp_path / f"{n}.s1p", [[0.1 * gain]]) for n, gain in enumerate(SHIFTER)]
    shifter = {"bits": 4, "measured": files}
    assert "may be the match" in doubts(load(tmp_path, phase_shifter=shifter))
    assert not doubts(load(tmp_path, phase_shifter=shifter | {"ports": [1, 1]}))
