"""Headings as people spell them, and the columns that a reader leaves out."""

import numpy as np
import pytest

from beamctl.errors import InputError
from beamctl.formats.headings import parse_heading
from beamctl.formats.patterns import read_patterns
from beamctl.formats.positions import read_positions

SPELLINGS = {
    ("z", "mm"): "Z(mm)|z [mm]|Z[MM]|z_mm|Zmm|z/mm|Z in mm|z (millimetres)|z (in mm)|Z-mm|z {mm}",
    ("z", "um"): "z (µm)|z_um|z [\ufffdm]",
    ("z", "in"): "z (in)|z_in|Z inches",
    ("z", "wl"): "z/λ|z (lambda)|z_wl|z [wavelengths]",
    ("z", "furlong"): "Z (furlong)",
    ("theta", "deg"): "θ(°)|Theta [deg.]|ThetaDeg|theta / degrees|Theta°|THETA (º)|theta (\ufffd)",
    ("phase", "rad"): "Phase(rad)|phase, radians|PhaseRad|phase_rad []",
    ("gain", "db"): "Gain(dBi)|gain_db|GaindB|Gain [dB]",
    ("re_retheta", "mv"): "re(rETheta) [mV]|re(rETheta)(mV)",
    ("ang_retheta", "rad"): "ang_rad(rETheta) []|ang_rad(rETheta)",
    ("s_2_1", "db"): "dB(S(2,1)) []",
    ("abs_ephi", "v/m"): "Abs(Ephi )[V/m  ]|abs_ephi V/m",
    ("phase_s21", ""): "Phase (S21)",
}


@pytest.mark.parametrize("meant", SPELLINGS)
def test_a_heading_is_its_name_and_unit_however_it_is_spelled(meant):
    found = {cell: parse_heading(cell) for cell in SPELLINGS[meant].split("|")}
    assert {cell: (h.name, h.unit) for cell, h in found.items()} == dict.fromkeys(found, meant)


def saved(folder, text):
    (folder / "table.csv").write_text(text, "utf-8")
    return folder / "table.csv"


@pytest.mark.parametrize(
    "text",
    [
        "X (mm),Y (mm),Z(mm)\n0,1,254\n0,2,508",
        "Element,Pos Y [cm],z_position_in,Notes\n1,0.1,10,7\n2,0.2,20,3",
        "x y z of the array\n\ny (mm)  z (m)\n1  0.254\n2  0.508",
        "% y_um\tz_mil\t# weight\n1000\t10000\t0.3\n2000\t20000\t0.7",
        "Channel,y_mm,z_mm\n1,1,254\n1,2,508",
        ",y,z\n-,mm,mm\n0,1,254\n1,2,508",
    ],
)
def test_positions_keep_their_height_and_get_no_warning(tmp_path, text):
    read = read_positions(saved(tmp_path, text), 1e-3)
    assert read.positions_wl == pytest.approx(np.array([[0, 1, 254], [0, 2, 508]]))
    assert not read.notes


@pytest.mark.parametrize(
    ("column", "values"),
    [
        ("y_in", (5, 9)),
        ("height_mm", (5, 9)),
        ("Weight", (0.3, 1)),
        ("tilt (deg)", (10, 10)),
        ("active", ("y", "n")),
    ],
)
def test_a_column_of_positions_that_might_matter_is_named(tmp_path, column, values):
    path = saved(tmp_path, "y_mm,{}\n1,{}\n2,{}".format(column, *values))
    assert f'"{column}" is not understood' in read_positions(path, 1).notes[0]


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("element,y_mm\n2,0\n1,50", "is not in order"),
        ("Port no,y_mm\n2,0\n1,50", "is not in order"),
        ("row,y_mm\n1,0\n2,0", "no column for x or z"),
    ],
)
def test_positions_whose_labels_say_more_than_their_places_are_doubted(tmp_path, text, doubt):
    assert doubt in read_positions(saved(tmp_path, text), 1).notes[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("y_mm,Höhe (mm)\n1,0\n1,50", r'"Höhe \(mm\)" is not understood.*head it z_mm'),
        ("y_mm,z (furlong)\n1,0\n1,50", "has the unit 'furlong'"),
        ("y_mm,z\n1,0\n1,50", '"z" has no unit'),
        ("y_mm,Y (m)\n1,0\n1,50", "hold the same thing"),
    ],
)
def test_positions_that_would_lose_an_axis_are_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_positions(saved(tmp_path, text), 1)


@pytest.mark.parametrize(
    ("title", "column", "named"),
    [
        ("", "Tilt(deg)", '"Tilt(deg)" is not understood'),
        ("Elevation,40\n", "range_m", "a title names the elevation 40"),
        ("# Elevation: 0.0 deg\n", "range_m", None),
        ("", "Temperature", None),
    ],
)
def test_what_may_be_a_cuts_elevation_is_named(tmp_path, title, column, named):
    text = f"{title}az,S21 (dB),S21 (deg),{column}\n0,0,10,40\n5,-1,30,40"
    notes = read_patterns(saved(tmp_path, text)).notes
    assert [named in note for note in notes] == [True] if named else not notes


@pytest.mark.parametrize(
    ("names", "row"),
    [
        ("I,Q", "0,0.1"),
        ("directivity_dbi,gain_dbi,power_dbm,phase_deg", "-18,-20,10,90"),
        ("magnitude_lin,magnitude_db,phase_deg", "0.1,-20,90"),
        ("S21 Log Mag (dB),S21 Phase (deg)", "-20,90"),
        ("S12 (dB),S12 (deg)", "-20,90"),
        ("S12 (dB),S12 (deg),S21 (dB),S21 (deg)", "-70,5,-20,90"),
        ("Normalised magnitude (dB),Phase (deg)", "-20,90"),
    ],
)
def test_a_measured_cut_is_read_under_its_usual_names(tmp_path, names, row):
    file = read_patterns(saved(tmp_path, f"Azimuth,{names}\n0,{row}"))
    assert file.blocks[0].field.vectors[0, 0] == pytest.approx([0, 0, -0.1j])
    assert not file.notes


@pytest.mark.parametrize(
    ("names", "row"),
    [
        ("etheta_re,etheta_im,ephi_re,ephi_im", "0,1,-0.1,0"),
        ("Re(Eθ),Im(Eθ),Re(Eφ),Im(Eφ)", "0,1,-0.1,0"),
        ("E_theta real,E_theta imag,E_phi real,E_phi imag,GainTotal", "0,1,-0.1,0,7"),
        ("ReEth,ImEth,ReEph,ImEph", "0,1,-0.1,0"),
        ("|Eθ|,∠Eθ (°),|Eφ|,∠Eφ (°)", "1,90,0.1,180"),
        ("Etheta_dB,Etheta_phase_deg,Ephi_dB,Ephi_phase_deg", "0,90,-20,180"),
        ("Gain_Theta (dBi),Phase_Theta (deg),Gain_Phi (dBi),Phase_Phi (deg)", "0,90,-20,180"),
        (
            "dB(rETheta) [],ang_rad(rETheta) [],dB(rEPhi) [],ang_rad(rEPhi) []",
            "0,1.5708,-20,3.1416",
        ),
        ("Abs(Etheta) [mV],arg(Etheta) [deg],Abs(Ephi) [V],arg(Ephi) [deg]", "1000,90,0.1,180"),
    ],
)
def test_components_are_read_under_their_usual_names(tmp_path, names, row):
    file = read_patterns(saved(tmp_path, f"Theta [deg],Phi [deg],{names}\n90,0,{row}"))
    assert file.blocks[0].field.vectors[0, 0] == pytest.approx([0, -0.1, -1j], abs=1e-4)
    assert not file.notes
