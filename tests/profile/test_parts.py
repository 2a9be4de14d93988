"""Measured parts in each form that a profile can name, and the checks of what was read."""

import warnings

import numpy as np
import pytest
import skrf
from hypothesis import given, settings
from hypothesis import strategies as st

import beamctl
from tests.rigs import load

CODES = np.arange(16)
SHIFTER = 10 ** (-(np.cos(CODES) ** 2) / 40) * np.exp(-1j * (0.39 * CODES + 3))
ATTENUATOR = 10 ** (-0.51 * CODES / 20) * np.exp(0.02j * CODES)


def save(path, s, form="ri", **options):
    """By scikit-rf, at 2 and 4 GHz. Returns the file's name."""
    network = skrf.Network(f=[2, 4], f_unit="GHz", s=np.array([s, s], complex), name="part")
    with warnings.catch_warnings(action="ignore"):
        path.write_text(network.write_touchstone(return_string=True, form=form, **options))
    return path.name


def two_ports(folder, gains, names=None, **options):
    names = names or [f"{code}.s2p" for code in range(len(gains))]
    return [
        save(folder / n, [[0, 0], [g, 0]], **options) for n, g in zip(names, gains, strict=True)
    ]


def table(folder, text=None, **columns):
    rows = [columns, *np.transpose(list(columns.values())).tolist()]
    (folder / "states.csv").write_text(text or "\n".join(",".join(map(str, row)) for row in rows))
    return "states.csv"


def gains_of(folder, part, changes=None, **keys):
    array = load(folder, **{part: {"bits": 4} | keys}, **changes or {}).array
    return getattr(array.parts, part)


def scaled(gains):
    return pytest.approx(gains / np.abs(gains).max(), abs=1e-6)


def test_listed_files_are_taken_in_code_order(tmp_path):
    names = two_ports(tmp_path, ATTENUATOR, [f"{code / 2:g}dB.s2p" for code in CODES])
    assert gains_of(tmp_path, "attenuator", measured=names, step_db=0.5)[0] == scaled(ATTENUATOR)


def test_zero_saved_as_minus_infinity_is_read(tmp_path):
    two_ports(tmp_path, SHIFTER, form="db")
    assert "-inf" in (tmp_path / "0.s2p").read_text()
    assert gains_of(tmp_path, "phase_shifter", measured="{code}.s2p")[0] == scaled(SHIFTER)


@settings(max_examples=15)
@given(
    ports=st.integers(2, 6).flatmap(lambda count: st.permutations(range(count))),
    form=st.sampled_from(["ri", "ma", "db"]),
    version=st.sampled_from(["1.0", "2.0"]),
    suffix=st.sampled_from(["ts", "s2p", "s4p"]),
)
def test_ports_picks_its_path_from_any_multi_port(tmp_path_factory, ports, form, version, suffix):
    folder, (source, output, *_) = tmp_path_factory.mktemp("ports"), ports
    for code, gain in enumerate([0.8, -0.7]):
        s = np.full((len(ports), len(ports)), 0.01j)
        s[output, source] = gain
        save(folder / f"{code}.{suffix}", s, form, version=version)
    keys = {"bits": 1, "measured": f"{{code}}.{suffix}"}
    gains = gains_of(folder, "phase_shifter", **keys, ports=[source + 1, output + 1])
    assert gains[0] == pytest.approx([1, -0.875])
    with pytest.warns(beamctl.BeamctlWarning) as caught:
        gains_of(folder, "phase_shifter", **keys, ports=[output + 1, source + 1])
    assert f"from port {source + 1} to {output + 1}, and may be leakage" in str(caught[0].message)
    if len(ports) > 2:
        with pytest.raises(beamctl.InputError, match=f"has {len(ports)} ports.*ports = "):
            gains_of(folder, "phase_shifter", **keys)


def shifter_cells(folder):
    cells = [
        [
            [[0.1j, 0.9 * turn], [0.9 * turn, 0.15 - 0.1 * on]]
            for on, turn in enumerate([1, np.exp(-1j * np.pi / 2**n)])
        ]
        for n in (2, 1, 0)
    ]
    names = [
        [save(folder / f"{n}-{on}.s2p", s) for on, s in enumerate(c)] for n, c in enumerate(cells)
    ]
    return {"bits": 3, "cells": names}


def test_cells_cascade_with_their_reflections_as_in_scikit_rf(tmp_path):
    keys, expected = shifter_cells(tmp_path), []
    for code in range(8):
        names = [cell[code >> n & 1] for n, cell in enumerate(keys["cells"])]
        first, second, third = (skrf.Network(str(tmp_path / name)) for name in names)
        expected.append((first**second**third).s[0, 1, 0])
    assert gains_of(tmp_path, "phase_shifter", **keys)[0] == scaled(np.array(expected))


@pytest.mark.parametrize("mixed", [lambda c: c[::-1], lambda c: [c[0][::-1], *c[1:]]])
def test_cells_in_the_wrong_order_are_doubted(tmp_path, mixed):
    with pytest.warns(beamctl.BeamctlWarning, match="least significant first"):
        gains_of(tmp_path, "phase_shifter", bits=3, cells=mixed(shifter_cells(tmp_path)["cells"]))


LEVEL, PHASE = 20 * np.log10(np.abs(SHIFTER)), np.angle(SHIFTER, deg=True)


@pytest.mark.parametrize(
    "columns",
    [
        {"code": CODES, "gain_db": LEVEL, "phase_deg": PHASE},
        {"Phase(rad)": np.radians(PHASE), "Insertion loss (dB)": 4 - LEVEL, "State": CODES},
        {"State": CODES, "IL [dB]": LEVEL - 4, "Phase": PHASE, "Nominal phase": 22.5 * CODES},
        {"word": [hex(code) for code in CODES], "dB(S21)": LEVEL, "ang_deg(S21)": PHASE},
        {"code": CODES, "magnitude (linear)": np.abs(SHIFTER), "S21 phase (°)": PHASE},
        {"code": CODES[::-1], "re(S21)": SHIFTER.real[::-1], "im(S21)": SHIFTER.imag[::-1]},
        {"Bit state": [f"{c:04b}" for c in CODES], "S31 (dB)": LEVEL, "S31 (deg)": PHASE},
        {"code": CODES, "S12 dB": 2 * LEVEL, "S21 dB": LEVEL, "S21 deg": PHASE, "S12 deg": -PHASE},
        {"code": CODES, "S12 dB": LEVEL, "S21 deg": PHASE},
        {"code": CODES, "# gain_db": 2 * LEVEL, "loss_db": 4 - LEVEL, "S12 deg": PHASE},
        {"DAC value": CODES, "Power (dBm)": LEVEL - 20, "Phase": PHASE, "f (GHz)": 3 + 0 * CODES},
        {"code": CODES, "Loss (dB)": 4 + 0 * CODES, "Actual loss (dB)": 4 - LEVEL, "Phase": PHASE},
    ],
    ids=lambda columns: ",".join(columns),
)
def test_a_table_of_states_in_its_usual_forms(tmp_path, columns):
    measured = table(tmp_path, **columns)
    assert gains_of(tmp_path, "phase_shifter", measured=measured)[0] == scaled(SHIFTER)


def test_repeated_codes_are_averaged_across_the_wrap_and_a_missing_gain_is_0_db(tmp_path):
    measured = table(tmp_path, "code,phase_deg\n0,2\n1,177\n0,-2\n1,-177")
    assert gains_of(tmp_path, "phase_shifter", bits=1, measured=measured)[0] == pytest.approx(
        [1, -1]
    )


def test_a_table_may_hold_each_element_and_a_sweep(tmp_path):
    element, ghz, code = (a.ravel() for a in np.mgrid[1:9, 2:5:2, 0:2])
    measured = table(
        tmp_path, element=element, freq_ghz=ghz, code=code, phase_deg=code * 60 * ghz + element
    )
    gains = gains_of(
        tmp_path, "phase_shifter", {"array__bandwidth_hz": 1e8}, bits=1, measured=measured
    )
    assert gains == pytest.approx(np.outer(np.exp(1j * np.radians(np.arange(1, 9))), [1, -1]))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("code,phase_deg\n0,0", "no row for code 1"),
        (
            "code,phase_deg\n1,0\n2,180",
            "line 3.*'2' is not one of the codes that bits gives, 0 to 1",
        ),
        ("code,phase_deg\n0,0\n0.5,180", "'0.5' is not one of the codes"),
        ("code,gain_db\n0,0\n1,-1", "holds no phase"),
        ("volts,phase_deg\n0,0\n5,180", 'no column of codes among "volts"'),
        ("code,magnitude,phase_deg\n0,0.6,0\n1,0.5,180", "may be linear"),
        ("code,magnitude,phase_deg\n0,1.6,0\n1,1.5,180", "may be linear"),
        ("code,loss_lin,phase_deg\n0,1.6,0\n1,1.5,180", "has the unit 'lin'"),
        ("code,Phase lag\n0,0\n1,180", 'no phase that is understood, among "code", "Phase lag"'),
        ("code,phase\n0,3.1\n1,-3.1", "as radians do"),
    ],
)
def test_a_table_that_cannot_serve_is_refused(tmp_path, text, cause):
    with pytest.raises(beamctl.InputError, match=f"states.csv: .*{cause}"):
        gains_of(tmp_path, "phase_shifter", bits=1, measured=table(tmp_path, text))


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("code,phase\n0,0\n1,3.14", "looks like radians"),
        ("code,phase_rad\n0,0\n1,180", "looks like degrees"),
        ("code,phase_deg\n0,0\n1,180\n1,120", "the rows for code 1 disagree"),
        ("code,phase_deg,Pegel\n0,0,-1\n1,180,-4", '"Pegel" is not understood'),
        ("code,gain_lin,phase_deg\n0,0.5,0\n1,0.4,180", "as a ratio of voltages"),
        ("ch,code,phase_deg\n1,0,0\n1,1,180\n2,0,5\n2,1,184", 'each "ch" are averaged'),
        ("Frequency: 5800 MHz\ncode,phase_deg\n0,0\n1,180", "a title names 5.8 GHz"),
    ],
)
def test_a_doubtful_table_is_warned_of(tmp_path, text, doubt):
    with pytest.warns(beamctl.BeamctlWarning) as caught:
        gains_of(tmp_path, "phase_shifter", bits=1, measured=table(tmp_path, text))
    assert doubt in str(caught[0].message)


@pytest.mark.parametrize("title", ["Measured at 3.0 GHz", "Shifter for 1.7 to 3.2 GHz"])
def test_a_title_that_fits_the_profile_is_not_doubted(tmp_path, title):
    measured = table(tmp_path, f"{title}\ncode,phase_deg\n0,0\n1,180")
    assert gains_of(tmp_path, "phase_shifter", bits=1, measured=measured)[0] == pytest.approx(
        [1, -1]
    )


def test_errors_are_named_only_beside_nominal_readings(tmp_path):
    error = 5 * np.sin(CODES)
    measured = table(tmp_path, code=CODES, phase_deg=-22.5 * CODES, phase_error_deg=error)
    with pytest.warns(beamctl.BeamctlWarning, match='"phase_error_deg" is not understood'):
        gains_of(tmp_path, "phase_shifter", measured=measured)
    table(tmp_path, code=CODES, phase_deg=error - 22.5 * CODES, phase_error_deg=error)
    expected = np.exp(1j * np.radians(error - 22.5 * CODES))
    assert gains_of(tmp_path, "phase_shifter", measured=measured)[0] == scaled(expected)


def test_settings_in_db_are_codes_only_if_step_db_agrees(tmp_path):
    measured = table(tmp_path, setting_db=CODES, gain_db=-CODES)
    with pytest.warns(beamctl.BeamctlWarning, match="settings are in dB"):
        gains_of(tmp_path, "attenuator", measured=measured)
    gains = gains_of(tmp_path, "attenuator", measured=measured, step_db=1)
    assert gains[0] == scaled(10 ** (-CODES / 20))


@pytest.mark.parametrize(
    ("part", "name", "count", "doubt"),
    [
        ("attenuator", "att_dB{code}.s2p", 16, "named by dB"),
        ("attenuator", "{code}.s2p", 32, "16.s2p lies beside its files, but bits = 4"),
        ("phase_shifter", "{code}.s2p", 17, "count codes from 0"),
        ("phase_shifter", "ps_{code}V.s2p", 16, "named by volts"),
    ],
)
def test_files_that_may_not_be_numbered_by_code_are_doubted(tmp_path, part, name, count, doubt):
    gains = np.resize(ATTENUATOR if part == "attenuator" else SHIFTER, count)
    two_ports(tmp_path, gains, [name.format(code=code) for code in range(count)])
    with pytest.warns(beamctl.BeamctlWarning, match=doubt):
        gains_of(tmp_path, part, measured=name)


@pytest.mark.parametrize("name", ["31dB_{code}.s2p", "rev{code}.s2p", "{code}_v2.s2p"])
def test_other_words_in_a_files_name_are_not_doubted(tmp_path, name):
    two_ports(tmp_path, ATTENUATOR, [name.format(code=code) for code in CODES])
    assert gains_of(tmp_path, "attenuator", measured=name)[0] == scaled(ATTENUATOR)


def test_attenuator_files_named_by_db_are_not_taken_as_codes(tmp_path):
    two_ports(tmp_path, 10 ** (-CODES / 20), [f"{code}dB.s2p" for code in CODES])
    for step_db in (0.25, 0.5, 2):
        with pytest.raises(beamctl.InputError, match=r"step_db is .*step by 1.00 dB a code"):
            gains_of(tmp_path, "attenuator", measured="{code}dB.s2p", step_db=step_db)
    with pytest.warns(beamctl.BeamctlWarning, match=r"named by dB.*Give step_db"):
        gains_of(tmp_path, "attenuator", measured="{code}dB.s2p")
    with pytest.warns(beamctl.BeamctlWarning, match="step_db makes that"):
        gains_of(tmp_path, "attenuator", measured="{code}dB.s2p", step_db=0.7)
    gains = gains_of(tmp_path, "attenuator", measured="{code}dB.s2p", step_db=1)
    assert gains[0] == scaled(10 ** (-CODES / 20))


def test_files_with_fractions_among_their_names_are_not_taken_as_codes(tmp_path):
    two_ports(tmp_path, ATTENUATOR, [f"a{code / 2:g}.s2p" for code in CODES])
    with pytest.warns(beamctl.BeamctlWarning, match=r"a0.5.s2p lies beside its files"):
        gains_of(tmp_path, "attenuator", bits=3, measured="a{code}.s2p")


def test_an_attenuator_that_ends_in_its_own_leakage_gets_no_warning(tmp_path):
    gains = 10 ** (-6 * CODES / 20) + 1e-3 * np.exp(1j * CODES)
    assert gains_of(tmp_path, "attenuator", measured=two_ports(tmp_path, gains), step_db=6)[
        0
    ] == scaled(gains)


def test_a_shifter_that_does_not_cover_the_turn_needs_span_deg(tmp_path):
    gains = np.exp(-1j * np.radians(CODES))
    two_ports(tmp_path, gains, [f"{code}deg.s2p" for code in CODES])
    with pytest.raises(beamctl.InputError, match="span only 15° of the turn"):
        gains_of(tmp_path, "phase_shifter", measured="{code}deg.s2p")
    names = two_ports(tmp_path, gains**12)
    with pytest.warns(beamctl.BeamctlWarning, match="say so with span_deg = 180"):
        gains_of(tmp_path, "phase_shifter", measured=names)
    with pytest.warns(beamctl.BeamctlWarning, match="span_deg is 300, but its states span 180°"):
        gains_of(tmp_path, "phase_shifter", measured=names, span_deg=300)
    assert gains_of(tmp_path, "phase_shifter", measured=names, span_deg=180)[0] == scaled(gains**12)


def test_files_listed_by_the_alphabet_are_doubted(tmp_path):
    with pytest.warns(beamctl.BeamctlWarning, match="10 comes before 2"):
        gains_of(tmp_path, "phase_shifter", measured=sorted(two_ports(tmp_path, SHIFTER)))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"measured": ["a.s2p"] * 15}, "lists 15 files, and 4 bits need 16"),
        ({"measured": "a.s2p"}, "needs {code}"),
        ({"measured": 7}, "measured: should be a file's name or a list"),
        ({"cells": [["a", "b"]]}, "one for each of 4 bits"),
        ({"direction": "delay", "ports": [1, 3]}, "ports applies only to measured"),
        ({"direction": "delay", "relative": True}, "relative applies only to measured"),
        ({"direction": "delay", "states": 3}, "states applies only beside measured"),
        ({"cells": [["a", "b"]] * 4, "ports": [2, 2]}, "must differ"),
        ({"measured": ["a.s2p"] * 15}, "If the part has 15 states, give states = 15"),
        ({"measured": ["a.s2p"] * 15, "states": 14}, "lists 15 files, and states is 14"),
        ({"measured": ["a.s1p"] * 21}, "21 states need bits = 5"),
        ({"direction": "delay", "span_deg": 90}, "span_deg applies only to measured"),
    ],
)
def test_keys_that_do_not_fit_are_refused(tmp_path, keys, cause):
    with pytest.raises(beamctl.InputError, match=f"phase_shifter.*{cause}"):
        load(tmp_path, phase_shifter={"bits": 4} | keys)
