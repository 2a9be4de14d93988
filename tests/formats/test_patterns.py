import contextlib
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beamctl.array.far_field import spherical_basis
from beamctl.errors import InputError
from beamctl.formats.patterns import read_patterns
from beamctl.formats.patterns.index import read_index
from beamctl.formats.states import read_states
from beamctl.formats.touchstone import holds_touchstone, read_network
from tests.formats.writers import STATE_NO_FREQUENCY, WRITERS, dipole

THETAS, PHIS = range(0, 181, 60), range(0, 360, 90)
FIELD = dipole((0.1, 0.2, 0), (1, 0.5j, 0.3))
S2P = "! a part\n# MHz S MA R 50\n1000 0 0 0.5 170 0 0 0 0\n2000 0 0 0.7 -170 0 0 0 0\n"
INDEX = "Source Name  File Name  X  Y  Z\nA[1,2]p:1 b 0 0.5 0\nA[1,1]p:1 a 0 -0.25 0\n"
CUT = "azimuth_deg,magnitude_db,phase_deg\n-10,-20.0,90\n0,0.0,0\n"
JSON = """{"element_pattern": {
  "A[1,2]": {"file_name": "b.ffd", "location": ["0", "0.5", "0"], "incident_power": {"3e9": 1}},
  "A[1,1]": {"file_name": "a.ffd", "location": [0, -0.25, 0], "incident_power": {"3e9": 1}}}}"""
XML = """<?xml version="1.0" encoding="UTF-8"?><Array xmlns="urn:x"><ElementPatterns>
<Source name="2"><Filename>b.ffd</Filename><ReferenceLocation>0,0.5,0</ReferenceLocation></Source>
<Source name="1"><Filename>a.ffd</Filename><ReferenceLocation>0,-.25,0</ReferenceLocation></Source>
</ElementPatterns></Array>"""
TS = f"[Version] 2.0\n# GHz S RI\n[Number of Ports] 3\n[Network Data]\n3{' 0.5 0' * 9}\n[End]\n"
SMALL = {"csv": CUT, "s2p": S2P, "ts": TS, "index": INDEX, "json": JSON, "xml": XML}
SMALL["states"] = "code,gain_db,phase_deg\n0,-1.5,10\n1,-2.5,-170\n"
SMALL["pairs"] = "gain_code,phase_code,re,im\n0,0,1,0\n0,1,-1,0\n1,0,0.5,0\n1,1,-0.5,0\n"
SMALL["trace"] = "!CSV\nBEGIN CH1_DATA\nFreq(Hz),S21(DB),S21(DEG)\n1e9,-1,5\n2e9,-2,-9\nEND\n"


def text_of(name):
    return "\n".join(WRITERS[name](FIELD, THETAS, PHIS)) + "\n"


def commas(text):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text.replace(",", ";"))


SAVED_AS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "upper case": lambda text: text.upper().encode(),
    "decimal commas": lambda text: commas(text).encode(),
    "title": lambda text: f"Antenna 7, 20°\n\n{text}\n\n".encode("cp1252"),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("patterns")


def read(folder, name, content):
    path = folder / f"field.{name}"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_patterns(path).blocks[0]


@pytest.mark.parametrize("name", WRITERS)
@given(
    axis=st.tuples(*[st.complex_numbers(max_magnitude=100)] * 3),
    start=st.sampled_from([0, -180]),
    counts=st.tuples(st.integers(1, 5), st.integers(1, 5)),
)
def test_a_dipole_reads_back_on_any_grid(folder, name, axis, start, counts):
    thetas, phis = (start + 45 * np.arange(count) for count in counts)
    field = read(folder, name, "\n".join(WRITERS[name](dipole(axis=axis), thetas, phis))).field
    outward = spherical_basis(thetas[:, None], phis)[0]
    assert field.vectors == pytest.approx(axis - outward * (outward @ axis)[..., None], abs=1e-5)


@pytest.mark.parametrize("saved_as", SAVED_AS)
@pytest.mark.parametrize("name", WRITERS)
def test_a_file_reads_the_same_however_it_was_saved(folder, name, saved_as):
    clean, saved = (read(folder, name, form(text_of(name))) for form in (str, SAVED_AS[saved_as]))
    assert saved.frequency_hz == clean.frequency_hz == (None if name in STATE_NO_FREQUENCY else 3e9)
    assert np.array_equal(saved.field.vectors, clean.field.vectors)


@pytest.mark.parametrize("saved_as", SAVED_AS)
def test_the_smaller_formats_read_the_same_however_they_were_saved(folder, saved_as):
    cut = read(folder, "csv", SAVED_AS[saved_as](CUT)).field
    assert cut.vectors[0, :, 2] == pytest.approx([-0.1j, -1])
    (folder / "part.s2p").write_bytes(SAVED_AS[saved_as](S2P))
    assert read_network(folder / "part.s2p").at(1.5e9)[1, 0] == pytest.approx(-0.6)
    (folder / "index.txt").write_bytes(SAVED_AS[saved_as](INDEX))
    index = read_index(folder / "index.txt")
    assert [f.name.lower() for f in index.files] == ["b.ffd", "a.ffd"]
    assert index.metres[:, 1].tolist() == [0.5, -0.25]


@pytest.mark.parametrize("name", [*WRITERS, *SMALL])
@given(
    at=st.floats(0, 1),
    length=st.sampled_from([0, 1, 5, 40, 10**6]),
    junk=st.sampled_from(["", "\n", "x", "-", "nan", "9e999", "9e200", '"', " 7 ", "\n1 2\n", "#"]),
)
def test_damage_gives_finite_values_or_an_error_that_names_the_file(folder, name, at, length, junk):
    text = SMALL.get(name) or text_of(name)
    start, path = int(at**2 * len(text)), folder / f"damaged.{name}"
    path.write_text(text[:start] + junk + text[start + length :])
    readers = dict.fromkeys(("index", "json", "xml"), lambda p: read_index(p).metres)
    readers |= dict.fromkeys(("s2p", "ts"), lambda p: read_network(p).s)
    readers |= dict.fromkeys(("states", "pairs"), lambda p: read_states(p, 2, 1).gains)
    readers |= {"trace": lambda p: read_states(p, 1, 1).gains}
    with contextlib.suppress(InputError):
        try:
            values = readers.get(name, lambda p: read_patterns(p).blocks[0].field.vectors)(path)
        except InputError as error:
            assert str(error).startswith(str(path))
            raise
        assert np.isfinite(values).all()


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("ffd", "0 180 4", "0 180 2000000000", "line 1: the header promises 2000000000 × 4"),
        ("ffs", "\n4 4\n", "\n999999999 999999999\n", "line 14: the header promises"),
        ("ffe", "Theta Samples: 4", "Theta Samples: 4e12", "the header promises"),
        ("ffe", "Re(Etheta)", "Gain(Theta)", "holds no phase"),
        ("cst", "Phase(Phi  )", "Abs(Cross)", "holds no phase"),
        ("cst", "\n60 0 1", "\n61 0 1", "do not fill a grid"),
        ("hfss_csv", "3,90,0,", "3,90,zero,", r"line 3, column .Theta \[deg\].: 'zero' is not a"),
        ("nec", "RADIATION PATTERNS", "NUMERICAL ELECTROMAGNETICS", "Add an RP card"),
        ("nec", "3.0000E+03", "3E+999", "is no frequency"),
        ("cst", "[deg.]  Abs(V", "[deg.]\nAbs(V", "field.cst"),
        ("grasp", " 4 0 1 1 2", " 4000000000000 0 1 1 2", "line 2: the header promises"),
        ("grasp", " 4 0 1 1 2", " 3 0 1 1 2", "line 6: more rows than the header promises"),
        ("grasp", " 1 1 2\n", " 9 1 2\n", "holds no phase"),
        ("grasp", " 1 1 2\n", " 1 1 3\n", "as a near field does"),
        ("uan", "theta_max 180", "theta_max 240", "line 3: the header promises theta up to 240"),
        ("uan", "theta_phi", "lhcp_rhcp", "line 12: 'polarization lhcp_rhcp' cannot be read"),
        ("uan", "mag_phase", "real_imag", "line 6: 'real_imag' cannot be read"),
        ("uan", "phase degrees", "phase turns", "'turns' is no unit of phase"),
        ("uan", "end_<parameters>", "end_<parameters>\n0 0 1 1", "holds no phase"),
        ("complex_cells", "3e9,60,0,", "3e9,60,0,x", "line 3, .*is not a complex number"),
        ("components", "_deg,Ephi_mag,Ephi_deg", "_foo,Ephi_mag,Ephi_foo", "holds no phase"),
    ],
)
def test_a_wrong_file_is_refused_for_its_cause(folder, name, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read(folder, name, text_of(name).replace(old, new))


@pytest.mark.parametrize(
    ("row", "cause"), [("#DIV/0!,0,0", "line 4, column .azimuth"), ("Total,1,2", "row of totals")]
)
def test_a_spreadsheets_errors_and_totals_are_not_passed_over(folder, row, cause):
    with pytest.raises(InputError, match=cause):
        read(folder, "csv", f"{CUT}{row}\n")


@pytest.mark.parametrize("head", ["Azimuth Deg,Magnitude dB,Phase", "az,gain,phase\n[deg],[dBi],-"])
def test_units_may_stand_as_words_or_in_a_row_of_their_own(folder, head):
    field = read(folder, "csv", f"{head}\n-10,-20.0,90\n# a comment\n0,0.0,0\n").field
    assert field.vectors[0, :, 2] == pytest.approx([-0.1j, -1])


def test_a_polar_cut_of_csts_has_each_pole_once(folder):
    down, back = WRITERS["cst"](FIELD, THETAS, [90]), WRITERS["cst"](FIELD, [120, 60], [270])
    cut = read(folder, "cst", "\n".join(down + back[2:])).field
    whole = read(folder, "cst", "\n".join(WRITERS["cst"](FIELD, THETAS, [90, 270]))).field
    assert cut.vectors == pytest.approx(whole.vectors, abs=1e-8)


def test_grasps_own_spellings(folder):
    """Round the pole it repeats one row, and a small number's exponent has no letter."""
    rows = " 0.1D+01 0.0 0.25-100 0.0\n" * 4
    field = read(folder, "cut", f"\n0 90 4 0 1 2 2\n{rows}").field
    assert field.vectors[0] == pytest.approx(np.tile([1, 0, 0], (4, 1)))


def test_a_uan_file_in_db_and_radians(folder):
    head = "begin_<parameters>\nmagnitude dB\nphase radians\ndirection radians\nend_<parameters>"
    field = read(folder, "uan", f"{head}\n1.57079633 0 -20 0 3.14159265 -1.57079633\n").field
    assert field.vectors[0, 0] == pytest.approx([0, -1j, 0.1], abs=1e-6)


def test_satimos_elevation_counts_from_the_zenith_where_it_runs_past_a_quarter_turn(folder):
    def renamed(thetas):
        text = "\n".join(WRITERS["satimo"](FIELD, thetas, PHIS))
        return text.replace("\tPhi\tTheta", "\tAzimuth\tElevation")

    expected = read(folder, "ffd", text_of("ffd")).field.vectors
    assert read(folder, "txt", renamed(THETAS)).field.vectors == pytest.approx(expected, abs=1e-6)
    with pytest.raises(InputError, match="from the zenith or from the horizon"):
        read(folder, "txt", renamed([0, 30, 60]))


@pytest.mark.parametrize("cell", ["0.5-2j", "(0.5-2j)", "0.5 - 2i", "0.5+-2J", "5e-1-2*I"])
def test_a_complex_number_as_each_language_prints_it(folder, cell):
    field = read(folder, "csv", f"azimuth_deg,S21\n0,{cell}\n10,3\n").field
    assert field.vectors[0, :, 2] == pytest.approx([-0.5 + 2j, -3])


def test_minus_infinity_is_silence_in_a_column_of_db(folder):
    field = read(folder, "csv", CUT.replace("-20.0", "-inf")).field
    assert field.magnitudes[0] == pytest.approx([0, 1])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "NAME A\nGAIN 6 dBd\nHORIZONTAL 2\n0 0\n1 0.1\nVERTICAL 2\n0 0\n1 0\n",
            "MSI Planet.*no phase",
        ),
        ("REVNUM:,NSMA WG16.99.050\nPATCUT:,AZ\n-180,-30,\n", "NSMA.*no phase"),
        ("Angle (deg);Gain (dBi)\n0;1\n5;2\n", "no phase"),
        ("Theta,Gain(dB)\n0,1\n5,2\n", "no phase"),
        ("azimuth_deg,magnitude_db\n0,1\n5,2\n", "no phase"),
        ("azimuth_deg,magnitude_db,phase_deg\n0,1,\n5,2,\n", "no phase: the column .* is empty"),
        ("0 -1\n5 -2\n10 -3\n", "no phase"),
        ("Theta / Degree   Farfield Directivity\n-----\n0  -1\n5  -2\n10  -3\n", "no phase"),
        ("theta,phi,re(Etheta),im(Etheta),re(Ephi)\n0,0,1,2,3\n", r'no phase.*"re\(Ephi\)"'),
        ("-1\n-2\n-3\n", "no phase"),
        ("0 -1 5\n5 -2 6\n10 -3 7\n", "has no headings"),
        ("Winkel,Betrag,Phase\n0,1,5\n", '"Winkel", "Betrag", "Phase" are not understood'),
        ("az,y_db,x_db,ang_y,ang_x\n0,1,2,3,4\n", '"x_db"'),
        ("Field data in grid\n++++\n1\n1 3 2 1\n", "GRASP grid"),
        (S2P, "is a Touchstone file"),
        (JSON, "Name it as `index`"),
        ("PK\x03\x04\x00", "is a workbook"),
    ],
)
def test_a_file_that_cannot_serve_is_refused_for_its_true_cause(folder, text, cause):
    with pytest.raises(InputError, match=cause):
        read(folder, "dat", text)


@pytest.mark.parametrize("text", [JSON, XML])
def test_an_index_keeps_its_own_order(tmp_path, text):
    (tmp_path / "index").write_text(text, "utf-16")
    index = read_index(tmp_path / "index")
    assert index.files == [tmp_path / "b.ffd", tmp_path / "a.ffd"] and not index.notes
    assert index.metres.tolist() == [[0, 0.5, 0], [0, -0.25, 0]]


def test_ports_that_were_driven_unequally_are_doubted(tmp_path):
    (tmp_path / "index").write_text(JSON.replace(": 1}", ": 0.01}", 1))
    assert "different incident powers" in read_index(tmp_path / "index").notes[0]


def test_an_index_whose_keys_were_sorted_is_doubted(tmp_path):
    (tmp_path / "index").write_text(
        JSON.replace("A[1,2]", "A[10,1]")
        .replace("A[1,1]", "A[2,1]")
        .replace('"A[10', '"A[1,1]": {"file_name": "c", "location": "0 0 0"}, "A[10')
    )
    assert "10 comes before 2" in read_index(tmp_path / "index").notes[0]


def test_an_xml_index_takes_the_patterns_of_its_own_export(tmp_path):
    for name in ("one", "two"):
        (tmp_path / f"{name}.metadata/element_pattern").mkdir(parents=True)
        (tmp_path / f"{name}.metadata/element_pattern/b.ffd").touch()
    for name in ("two", "other"):
        (tmp_path / f"{name}.xml").write_text(XML)
    assert read_index(tmp_path / "two.xml").files[0].parts[-3] == "two.metadata"
    with pytest.raises(InputError, match="is in both"):
        read_index(tmp_path / "other.xml")


@pytest.mark.parametrize(
    ("doctype", "cause"),
    [
        ('[<!ENTITY name "b.ffd">]', "never expanded"),
        ('[<!ENTITY name SYSTEM "{folder}/name.txt">]', "never expanded"),
        ('SYSTEM "{folder}/names.dtd"', "undefined entity"),
    ],
)
def test_an_xml_index_expands_no_entity_and_opens_no_other_file(tmp_path, doctype, cause):
    (tmp_path / "name.txt").write_text("b.ffd")
    (tmp_path / "names.dtd").write_text('<!ENTITY name "b.ffd">')
    declared = f"?><!DOCTYPE Array {doctype.format(folder=tmp_path.as_uri())}>"
    (tmp_path / "index.xml").write_text(XML.replace("?>", declared).replace("b.ffd", "&name;"))
    with pytest.raises(InputError, match=cause):
        read_index(tmp_path / "index.xml")


@pytest.mark.parametrize(
    ("reader", "mib"),
    [
        (read_patterns, 512),
        (read_index, 16),
        (read_network, 64),
        (lambda p: read_states(p, 2, 1), 64),
        (holds_touchstone, 64),
    ],
)
def test_an_oversized_file_is_refused_unread(tmp_path, reader, mib):
    with (tmp_path / "large").open("wb") as file:
        file.truncate(mib * 2**20 + 1)
    with pytest.raises(InputError, match=f"limit of {mib} MiB"):
        reader(tmp_path / "large")
