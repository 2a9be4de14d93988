"""A surface's cells, an analyser's CSV for each code, and tables that hold more than one part."""

import itertools

import numpy as np
import pytest

import beamctl
from beamctl.report.file_summary import describe_file
from tests.formats.test_patterns import SAVED_AS
from tests.profile.test_part_checks import CHIP, ELEMENTS, csv, db, deg, weights
from tests.profile.test_parts import CODES, SHIFTER, gains_of, save, scaled
from tests.profile.test_pattern_checks import doubts
from tests.rigs import load


def one_ports(folder, gains):
    return [save(folder / f"{code}.s1p", [[gain]]) for code, gain in enumerate(gains)]


@pytest.mark.parametrize("keys", [{}, {"ports": [1, 1]}])
def test_a_cell_is_read_from_one_ports(tmp_path, keys):
    one_ports(tmp_path, SHIFTER)
    assert gains_of(tmp_path, "phase_shifter", measured="{code}.s1p", **keys)[0] == scaled(SHIFTER)
    assert describe_file(tmp_path / "0.s1p")["s11_db"]["to"] == -0.5


def test_ports_picks_either_polarisations_reflection(tmp_path):
    files = [save(tmp_path / f"{n}.s2p", [[0.9, 0.01], [0.01, g]]) for n, g in enumerate(SHIFTER)]
    assert gains_of(tmp_path, "phase_shifter", measured=files, ports=[2, 2])[0] == scaled(SHIFTER)


def test_one_ports_hold_no_transmission(tmp_path):
    files = one_ports(tmp_path, [1, -1])
    with pytest.raises(beamctl.InputError, match=r"0\.s1p: is a one-port, and ports names 2"):
        gains_of(tmp_path, "phase_shifter", bits=1, measured=files, ports=[1, 2])
    with pytest.raises(beamctl.InputError, match="a cell of a cascade needs two"):
        gains_of(tmp_path, "phase_shifter", bits=1, cells=[files])


@pytest.mark.parametrize(
    "columns",
    [
        {"|S11| (dB)": db(SHIFTER), "Phase (deg)": deg(SHIFTER)},
        {"Reflection magnitude (dB)": db(SHIFTER), "Reflection phase (deg)": deg(SHIFTER)},
        {"Return loss (dB)": -db(SHIFTER), "S11 phase": deg(SHIFTER)},
        {"re(S(1,1)) []": SHIFTER.real, "im(S(1,1)) []": SHIFTER.imag},
        {
            "mag(S(FloquetPort1:1,FloquetPort1:1)) []": np.abs(SHIFTER),
            "cang_deg(S(FloquetPort1:1,FloquetPort1:1)) [deg]": deg(SHIFTER),
        },
    ],
    ids=",".join,
)
def test_a_cell_is_read_from_a_table(tmp_path, columns):
    measured = csv(tmp_path / "cell.csv", {"state": CODES} | columns)
    assert gains_of(tmp_path, "phase_shifter", measured=measured)[0] == scaled(SHIFTER)


def test_a_cells_level_that_cannot_be_read_is_not_passed_over(tmp_path):
    (tmp_path / "cell.csv").write_text("code,S11 (dB),phase_deg\n0,-1,0\n1,n/a,180")
    with pytest.raises(beamctl.InputError, match=r"line 3, .*'n/a' is not a number"):
        gains_of(tmp_path, "phase_shifter", bits=1, measured="cell.csv")


@pytest.mark.parametrize("sign", [1, -1])
def test_a_match_beside_a_bare_phase_is_not_the_parts_gain(tmp_path, sign):
    columns = {"code": CODES, "S11 (dB)": sign * (12 + CODES), "phase_deg": deg(SHIFTER)}
    gains = gains_of(tmp_path, "phase_shifter", measured=csv(tmp_path / "p.csv", columns))
    assert gains[0] == scaled(SHIFTER / np.abs(SHIFTER))


THREE = np.array([0.9, 0.7 * np.exp(-2j), 0.8 * np.exp(-4.3j)])


def test_fewer_states_than_the_bits_allow_are_named_by_states(tmp_path):
    files = one_ports(tmp_path, THREE)
    table = csv(tmp_path / "p.csv", {"code": CODES[:3], "re": THREE.real, "im": THREE.imag})
    for measured in ("{code}.s1p", table):
        with pytest.raises(beamctl.InputError, match=r"states = 3\.$"):
            gains_of(tmp_path, "phase_shifter", bits=2, measured=measured)
    assert "states = 3" in doubts(load(tmp_path, phase_shifter={"bits": 2, "measured": files}))
    for measured in ("{code}.s1p", table, files):
        gains = gains_of(tmp_path, "phase_shifter", bits=2, states=3, measured=measured)
        assert gains[0] == scaled(THREE)


def three_states(folder):
    return {
        "attenuator": None,
        "phase_shifter": {"bits": 2, "states": 3, "measured": one_ports(folder, THREE)},
    }


def test_three_states_get_the_best_of_all_their_codes(tmp_path):
    beams = {"b": {"kind": "pencil", "azimuth_deg": 17}}
    beam = beamctl.synthesize(load(tmp_path, **three_states(tmp_path), beams=beams)).beams["b"]
    paths = np.exp(1j * np.pi * ELEMENTS * np.sin(np.radians(17)))
    best = np.abs(THREE[list(itertools.product(range(3), repeat=8)),] @ paths).max()
    assert abs(THREE[beam.phase_codes] @ paths) == pytest.approx(best)


def test_a_code_beyond_the_states_is_refused(tmp_path):
    beams = {"b": {"kind": "pencil", "phase_codes": [3] * 8}}
    with pytest.raises(beamctl.InputError, match="needs 8 codes from 0 to 2"):
        load(tmp_path, **three_states(tmp_path), beams=beams)


def keysight(*blocks):
    lines = ["!CSV A.01.01", "!Keysight Technologies,N5224B,MY1,A.13.95", "!Source: Standard", ""]
    for n, block in enumerate(blocks, 1):
        lines += [f"BEGIN CH{n}_DATA", *block, "END", ""]
    return lines


def trace(headings, *values, separator=",", hertz=(2.9e9, 3.1e9)):
    return [headings, *(separator.join(f"{v:.10g}" for v in (f, *values)) for f in hertz)]


ANALYSERS = {
    "PNA": lambda s: keysight(trace("Freq(Hz),S21(DB),S21(DEG)", db(s), deg(s))),
    "PNA, linear": lambda s: keysight(trace("Freq(Hz),S21(MAG),S21(DEG)", abs(s), deg(s))),
    "PNA, all paths": lambda s: keysight(
        trace(
            "Freq(Hz)," + ",".join(f"S{p}(REAL),S{p}(IMAG)" for p in (11, 12, 21, 22)),
            *(0.1, s.real / 9, 0.5, 0.1, s.real, s.imag, 0, 0.1),
        )
    ),
    "PNA, two channels": lambda s: keysight(
        trace("Freq(Hz),S21 Log Mag(dB)", db(s)), trace("Freq(Hz),S21 Phase(°)", deg(s))
    ),
    "ZNB": lambda s: [
        *("# Version 1.00", "#"),
        *trace("freq[Hz];re:Trc1_S21;im:Trc1_S21;", s.real, s.imag, separator=";"),
    ],
    "ZNB, polar": lambda s: trace(
        "freq[Hz] db:Trc2_S11 ang:Trc2_S11", db(s), deg(s), separator=" "
    ),
    "script": lambda s: trace("Frequency,S21_Real,S21_Imaginary", s.real, s.imag),
    "falling": lambda s: trace("f (GHz),gain_db,phase_deg", db(s), deg(s), hertz=(3.1, 2.9)),
    "Touchstone": lambda s: ["! a title", "# Hz S RI R 50", f"3e9 0 0 {s.real} {s.imag} 0 0 0 0"],
}


def from_traces(folder, lines_of, saved=str.encode, **keys):
    for code, gain in enumerate(THREE):
        (folder / f"{code}.csv").write_bytes(saved("\n".join(lines_of(gain)) + "\n"))
    return gains_of(folder, "phase_shifter", bits=2, states=3, measured="{code}.csv", **keys)[0]


@pytest.mark.parametrize("analyser", ANALYSERS)
def test_an_analysers_csv_for_each_code(tmp_path, analyser):
    assert from_traces(tmp_path, ANALYSERS[analyser]) == scaled(THREE)


@pytest.mark.parametrize("saved_as", SAVED_AS)
def test_traces_read_the_same_however_they_were_saved(tmp_path, saved_as):
    gains = from_traces(tmp_path, ANALYSERS["PNA, two channels"], SAVED_AS[saved_as])
    assert gains == scaled(THREE)


def test_ports_picks_a_trace(tmp_path):
    def lines(s):
        return trace("Freq(Hz),S21(DB),S21(DEG),S31(DB),S31(DEG)", -3, 0, db(s), deg(s))

    assert from_traces(tmp_path, lines, ports=[1, 3]) == scaled(THREE)
    with pytest.raises(beamctl.InputError, match=r"several paths, among S21, S31. .* ports = "):
        from_traces(tmp_path, lines)
    with pytest.raises(beamctl.InputError, match="holds no S41, among S21, S31"):
        from_traces(tmp_path, lines, ports=[1, 4])


LEVELS = trace("Freq(Hz),S21 Log Mag(dB)", -3)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (keysight(LEVELS), "holds no phase .* or save each code as Touchstone"),
        (keysight(LEVELS)[:-2], "line 5: BEGIN has no END. Is the file cut short"),
        (keysight(LEVELS[:1]), "holds no trace"),
        (keysight(LEVELS[1:]), "line 6: the trace has no headings"),
        (keysight(LEVELS, LEVELS[:2]), "line 12: this block has other frequencies"),
        (keysight(["Freq(Hz),S21(DB),S21(DEG)", "3e9,-3,x"]), "line 7, .*'x' is not a number"),
        (trace("Frequency, Formatted Data, Formatted Data", -3, 0), 'no phase .*"Formatted Data"'),
        (trace("Power(dBm),S21(DB),S21(DEG)", -3, 9, hertz=(-9, 0)), "holds no frequency"),
        (trace("Frequency,S21(DB),S21(DEG)", -3, 9, hertz=(2.9, 3.1)), '"Frequency" has no unit'),
    ],
)
def test_a_trace_that_cannot_serve_is_refused_with_its_cause(tmp_path, lines, cause):
    with pytest.raises(beamctl.InputError, match=f"0.csv: .*{cause}"):
        from_traces(tmp_path, lambda _: lines)


@pytest.mark.parametrize(
    "more",
    [
        {"relative_phase_deg": deg(SHIFTER / SHIFTER[0]).round()},
        {"Unwrapped phase": np.unwrap(deg(SHIFTER), period=360)},
        {"Phase shift (deg)": -deg(SHIFTER / SHIFTER[0]) % 360},
        {"Normalised gain (dB)": db(SHIFTER / SHIFTER[0]).round(1)},
    ],
    ids=",".join,
)
def test_absolute_readings_are_taken_beside_relative_ones(tmp_path, more):
    gains = CHIP[:, 0]
    columns = {"element": ELEMENTS[:, None], "code": CODES, **more}
    measured = csv(tmp_path / "p.csv", columns | {"gain_db": db(gains), "phase_deg": deg(gains)})
    assert gains_of(tmp_path, "phase_shifter", measured=measured) == scaled(gains)


def test_two_columns_of_phase_that_disagree_are_doubted(tmp_path):
    columns = {"code": CODES, "phase_deg": -22.5 * CODES, "rel_phase_deg": deg(SHIFTER)}
    with pytest.warns(beamctl.BeamctlWarning, match='"phase_deg", "rel_phase_deg" disagree'):
        gains_of(tmp_path, "phase_shifter", measured=csv(tmp_path / "p.csv", columns))


def chip(folder, gains=CHIP, kept=lambda a, p: a >= 0, gain_code="gain_code"):
    element, a, p = np.indices(gains.shape)
    columns = {"element": element + 1, gain_code: a, "phase_code": p}
    columns |= {"gain_db": db(gains), "phase_deg": deg(gains)}
    rows = kept(a, p)
    name = csv(folder / "chip.csv", {heading: values[rows] for heading, values in columns.items()})
    return {"bits": 4, "measured": name}


@pytest.mark.parametrize(
    "keys",
    [
        {"gain_code": "Attenuator state"},
        {"kept": lambda a, p: (a == 5) | (p == 9)},
        {"kept": lambda a, p: (3 * a + p) % 7 > 0},
    ],
    ids=["every pair", "two sweeps", "some lost"],
)
def test_one_table_of_pairs_serves_both_parts_with_each_offset_once(tmp_path, keys):
    both = chip(tmp_path, **keys)
    profile = load(tmp_path, attenuator=both, phase_shifter=both)
    assert weights(profile) == pytest.approx(CHIP / CHIP[0, 0, 0])


def test_a_table_of_pairs_that_serves_one_part_gives_it_the_offsets(tmp_path):
    assert gains_of(tmp_path, "attenuator", **chip(tmp_path)) == scaled(CHIP[:, :, 0])


def test_pairs_that_are_no_product_are_doubted_with_their_error(tmp_path):
    checkered = 1 + 0.05j * (-1) ** np.add.outer(CODES, CODES)
    both = chip(tmp_path, CHIP * checkered)
    assert "off by -26 dB RMS" in doubts(load(tmp_path, attenuator=both, phase_shifter=both))


def test_pairs_that_do_not_tell_the_parts_apart_are_refused(tmp_path):
    both = chip(tmp_path, kept=lambda a, p: a // 2 == p // 2)
    with pytest.raises(beamctl.InputError, match="do not tell the attenuator from the phase"):
        gains_of(tmp_path, "attenuator", **both)
