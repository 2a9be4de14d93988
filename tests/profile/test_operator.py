"""What reaches someone who only operates the array, through a real broker."""

import pytest

import beamctl
from tests.rigs import PENCIL, write_profile
from tests.tools import run


@pytest.mark.filterwarnings("ignore::beamctl.BeamctlWarning")
def test_an_operator_sees_the_warnings_and_may_spell_a_name_either_way(lab, tmp_path):
    rows = (f"{50 * n},{n % 3}" for n in range(8))
    (tmp_path / "at.csv").write_text("\n".join(["y_mm,lift_mm", *rows]))
    geometry = {"kind": "custom", "file": "at.csv"}
    path = write_profile(tmp_path, array__geometry=geometry, beams={"gr\u00fcn": PENCIL})
    (warning,) = beamctl.load_profile(path).warnings
    assert warning.startswith('at.csv: the column "lift_mm" is not understood')
    bench = lab.start()
    assert bench.client.info()["warnings"] == [warning]
    bench.client.select("gru\u0308n")
    assert bench.client.status()["beam"] == "gr\u00fcn"
    for command in (["status", "--station"], ["doctor"]):
        assert '"lift_mm" is not understood' in run(*command, bench.station).stdout
