"""One known array, written in each format, unit, order of axes and range of angles."""

import json
from functools import partial
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from beamctl.array.directions import unit
from tests.formats.writers import WRITERS, grasp, huygens
from tests.rigs import load

LIGHT_M_S = 299_792_458
PLACES = np.array([[0, -0.5, 0], [0.1, 0, 0.4], [0, 0.6, -0.1]])
CURRENTS = np.array([[0, 0, 1], [0, 0.3j, 0.8], [0, -0.2, 0.6j]])
DIRECTIONS = unit([0, 37, -71, 171, 88, -99, 5], [0, 11, -52, 4, 3, 86, -88])
AXES = [sign + axis for sign in "+-" for axis in "xyz"]
FRAMES = [(ahead, up) for ahead, up in product(AXES, AXES) if ahead[1] != up[1]]
RANGES = [
    (range(0, 181, 15), range(0, 361, 15)),
    (range(0, 181, 15), range(-180, 180, 15)),
    (range(180, -1, -15), range(0, 360, 15)),
    (range(0, 360, 15), range(0, 181, 15)),
    (range(-180, 180, 15), range(-90, 91, 15)),
    (range(-180, 181, 15), range(0, 180, 15)),
]
FORMATS = WRITERS | {
    "grasp circular": partial(grasp, basis=2),
    "grasp conical": partial(grasp, basis=3, conical=True),
}
ANGLE_UNITS = {"deg": 1, "°": 1, "rad": np.pi / 180}
LENGTH_UNITS = {"m": 1, "cm": 100, "mm": 1e3, "µm": 1e6, "in": 1 / 0.0254, "λ": 3e9 / LIGHT_M_S}
STYLES = st.sampled_from(["{}_{}", "{} [{}]", "{}({})", "{} / {}"])


def expected():
    """By polarisation, direction and element: across, and then up."""
    u, normal = DIRECTIONS[:, None], np.array([1, 0, 0])
    along = np.sum(u * CURRENTS, axis=2, keepdims=True)
    vectors = (CURRENTS - along * u + np.cross(np.cross(normal, CURRENTS), u)) / 2
    across = np.cross([0, 0, 1], DIRECTIONS)
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    probes = np.stack([across, np.cross(DIRECTIONS, across)])
    field = np.einsum("pdx,dnx->pdn", probes, vectors) * np.exp(2j * np.pi * DIRECTIONS @ PLACES.T)
    return field / np.linalg.norm(CURRENTS, axis=1).mean()


def axes_of(frame):
    ahead, up = (float(f"{sign}1") * np.eye(3)["xyz".index(axis)] for sign, axis in frame)
    return np.stack([ahead, np.cross(up, ahead), up])


def written(folder, write, frame, angles, reference="element"):
    axes = axes_of(frame)
    for n, (place, current) in enumerate(zip(PLACES @ axes, CURRENTS @ axes, strict=True)):
        field = huygens(axes[0], current, place * (reference == "origin"))
        (folder / f"{n}.ffd.txt").write_text("\n".join(write(field, *angles)), "utf-8")
    return {
        "files": [f"{n}.ffd.txt" for n in range(3)],
        "phase_reference": reference,
        "boresight": frame[0],
        "up": frame[1],
        "frequency_hz": 3e9,
    }


def check(folder, patterns, geometry):
    """A warning is an error here, so this also shows that clean files get none."""
    changes = {"array__element": None, "array__patterns": patterns, "array__geometry": geometry}
    found = load(folder, **changes).array.elements.steering(DIRECTIONS)
    assert found == pytest.approx(expected(), abs=4e-3)


CUSTOM = {"kind": "custom", "positions_wl": PLACES.tolist()}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("round_trip")


@pytest.mark.parametrize("angles", RANGES, ids=str)
@pytest.mark.parametrize("name", FORMATS)
@settings(max_examples=2)
@given(frame=st.sampled_from(FRAMES), reference=st.sampled_from(["element", "origin"]))
def test_each_format_in_each_range_of_angles(folder, name, angles, frame, reference):
    check(folder, written(folder, FORMATS[name], frame, angles, reference), CUSTOM)


@pytest.mark.parametrize("frame", FRAMES, ids=" ".join)
def test_each_order_of_axes(folder, frame):
    check(folder, written(folder, WRITERS["ffd"], frame, RANGES[0], "origin"), CUSTOM)


@settings(max_examples=15)
@given(
    units=st.tuples(*[st.sampled_from(list(ANGLE_UNITS))] * 2),
    level=st.sampled_from(["V", "mV", "dB", "re"]),
    style=STYLES,
    separator=st.sampled_from(",;\t"),
    order=st.permutations(range(6)),
    seed=st.integers(0, 9),
)
def test_a_table_in_any_units_and_any_order(folder, units, level, style, separator, order, seed):
    def write(field, thetas, phis):
        angles = np.random.default_rng(seed).permutation(list(product(thetas, phis)))
        columns = {
            style.format(name, units[0]): values * ANGLE_UNITS[units[0]]
            for name, values in zip(("theta", "phi"), angles.T, strict=True)
        }
        fields = np.transpose([field(*point) for point in angles])
        for name, values in zip(("Etheta", "Ephi"), fields, strict=True):
            size, phase = np.abs(values) + 1e-12, np.angle(values, deg=True)
            if level == "re":
                columns |= {f"{name}_re": values.real, f"im({name})": values.imag}
                continue
            sizes = {"V": size, "mV": 1000 * size, "dB": 20 * np.log10(size)}
            columns[style.format(f"{name} mag", level)] = sizes[level]
            columns[style.format(f"{name} phase", units[1])] = phase * ANGLE_UNITS[units[1]]
        rows = [list(columns), *np.transpose(list(columns.values())).tolist()]
        return [separator.join(str(row[n]) for n in order) for row in rows]

    check(folder, written(folder, write, ("+z", "-x"), RANGES[1]), CUSTOM)


@pytest.mark.parametrize("length", LENGTH_UNITS)
@settings(max_examples=4)
@given(style=STYLES, order=st.permutations(range(3)))
def test_positions_in_any_unit_and_any_order(folder, length, style, order):
    rows = [[style.format(axis, length) for axis in "XYZ"]]
    rows += (PLACES * LIGHT_M_S / 3e9 * LENGTH_UNITS[length]).tolist()
    (folder / "at.csv").write_text(
        "\n".join(",".join(str(row[n]) for n in order) for row in rows), "utf-8"
    )
    patterns = written(folder, WRITERS["ffd"], ("+x", "+z"), RANGES[0])
    check(folder, patterns, {"kind": "custom", "file": "at.csv"})


@pytest.mark.parametrize("kind", ["text", "json", "xml"])
@settings(max_examples=4)
@given(frame=st.sampled_from(FRAMES))
def test_each_index_in_any_order_of_axes(folder, kind, frame):
    patterns, ports = written(folder, WRITERS["ffd"], frame, RANGES[0]), {}
    metres = (PLACES @ axes_of(frame) * LIGHT_M_S / 3e9).tolist()
    for number, name, place in zip((9, 10, 1), patterns.pop("files"), metres, strict=True):
        ports[(folder / name).replace(folder / f"port{number}.ffd").name] = list(map(str, place))
    sources = "".join(
        f"<Source><Filename>{name}</Filename><ReferenceLocation>{','.join(at)}</ReferenceLocation></Source>"
        for name, at in ports.items()
    )
    texts = {
        "text": "Source Name File Name X Y Z\n"
        + "\n".join(f"p {name} {' '.join(at)}" for name, at in ports.items()),
        "json": json.dumps(
            {"element_pattern": {n: {"file_name": n, "location": at} for n, at in ports.items()}}
        ),
        "xml": f"<Array><ElementPatterns>{sources}</ElementPatterns></Array>",
    }
    (folder / "index").write_text(texts[kind])
    check(folder, patterns | {"index": "index"}, None)
