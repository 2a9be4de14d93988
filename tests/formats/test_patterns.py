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
from beamctl.formats.touchstone import read_network
from tests.formats.writers import WRITERS, dipole

THETAS, PHIS = range(0, 181, 60), range(0, 360, 90)
FIELD = dipole((0.1, 0.2, 0), (1, 0.5j, 0.3))
S2P = "! a part\n# MHz S MA R 50\n1000 0 0 0.5 170 0 0 0 0\n2000 0 0 0.7 -170 0 0 0 0\n"
INDEX = "Source Name  File Name  X  Y  Z\nA[1,2]p:1 b 0 0.5 0\nA[1,1]p:1 a 0 -0.25 0\n"
CUT = "azimuth_deg,magnitude_db,phase_deg\n-10,-20.0,90\n0,0.0,0\n"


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
    assert saved.frequency_hz == clean.frequency_hz == (None if name == "cst" else 3e9)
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


@pytest.mark.parametrize("name", [*WRITERS, "csv", "s2p", "index"])
@given(
    at=st.floats(0, 1),
    length=st.sampled_from([0, 1, 5, 40, 10**6]),
    junk=st.sampled_from(["", "\n", "x", "-", "nan", "9e999", "9e200", '"', " 7 ", "\n1 2\n", "#"]),
)
def test_damage_gives_finite_values_or_an_error_that_names_the_file(folder, name, at, length, junk):
    text = {"csv": CUT, "s2p": S2P, "index": INDEX}.get(name) or text_of(name)
    start, path = int(at**2 * len(text)), folder / f"damaged.{name}"
    path.write_text(text[:start] + junk + text[start + length :])
    readers = {"s2p": lambda p: read_network(p).s, "index": lambda p: read_index(p).metres}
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
