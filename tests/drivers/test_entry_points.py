"""The example's drivers, installed from their folder, under an unchanged beamctl."""

import json
import shutil
import subprocess
import sys
from importlib import import_module

import pytest

import beamctl
from tests.rigs import EVERY, write_station
from tests.tools import ROOT, run, until

ACME = {"name": "unit", "driver": "Acme", "attenuators": EVERY, "phase_shifters": EVERY[::-1]}
REMEMBERS = """
    def read(self, write=write, last=[([63] * 8, [0] * 8)]):
        self.write = lambda *codes: (write(self, *codes), last.append(codes))
        return last[-1]

    def close("""


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("driver")
    source = shutil.copytree(ROOT / "examples/driver", folder / "source")
    pip = sys.executable, "-m", "pip", "install", "--quiet", "--no-compile"
    subprocess.run([*pip, "--target", folder / "site", source], check=True, capture_output=True)
    return folder / "site"


@pytest.fixture
def site(installed, tmp_path, monkeypatch):
    """A copy that a test may spoil, which this process and its children import from."""
    site = shutil.copytree(installed, tmp_path / "site")
    monkeypatch.syspath_prepend(site)
    monkeypatch.setenv("PYTHONPATH", str(site), prepend=":")
    yield site
    for name in [name for name in sys.modules if name.startswith("beamctl_acme")]:
        del sys.modules[name]


def spoil(site, old, new):
    path = site / "beamctl_acme/drivers.py"
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def twin_in(folder):
    return import_module("beamctl_acme.twin").Twin(folder / "unit")


def test_it_serves_beams_reads_its_meter_and_goes_safe_also_after_an_unplugging(lab, site):
    twin, meter = twin_in(lab.folder), {"driver": "acme-meter", "options": {"offset_db": 10}}
    bench = lab.start([ACME], instrument=meter | {"simulated": True})
    assert bench.client.select("right")["verified"] and "phase_deg" not in bench.client.read()
    attenuators, phases = bench.codes()

    bench.daemon.stop()
    (bench.folder / "lab1.boards.json").unlink(missing_ok=True)
    place = {"port": twin.port}
    bench.rewrite_station(boards=[ACME | place | {"serial": "A17"}], instrument=meter | place)
    bench.daemon.start()
    assert bench.client.select("right")["verified"] and twin.held() == (attenuators, phases[::-1])
    assert bench.client.read()["level_db"] == pytest.approx(-31.5)
    twin.unplug()
    with pytest.raises(beamctl.RefusedError, match="its driver raised FileNotFoundError"):
        bench.client.select("left")
    twin.plug()
    until(lambda: bench.client.status()["condition"] == "ready" and twin.held()[0] == attenuators)
    assert bench.client.safe()["verified"] and twin.held()[0] == [63] * 8


def test_safe_direct_reaches_it(tmp_path, site):
    twin = twin_in(tmp_path)
    (tmp_path / "unit/gain3").write_text("50")
    station = write_station(tmp_path, [ACME | {"port": twin.port}])
    done = run("safe", "--direct", "--json", "--station", station)
    assert json.loads(done.stdout)["verified"] and twin.held()[0] == [63] * 8


def test_the_examples_own_test_passes(tmp_path, site):
    test = shutil.copy(ROOT / "examples/driver/tests/test_acme.py", tmp_path)
    done = subprocess.run([sys.executable, "-m", "pytest", test], capture_output=True, cwd=tmp_path)
    assert b"1 passed" in done.stdout


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("_MOST_GAIN = 63", "_MOST_GAIN = 62", "was written, and the board has"),
        ("self.serial =", "self.write([9] * 8, [0] * 8); self.serial =", "opening changes"),
        ('f"phase{channel}", code', 'f"phase{channel}", code % 32', "holds code"),
        ("\n    def close(", REMEMBERS, "read gives what was written"),
    ],
)
def test_the_kit_finds_a_driver_that_breaks_a_promise(tmp_path, site, old, new, message):
    spoil(site, old, new)
    twin = twin_in(tmp_path)
    acts = {name: getattr(twin, name) for name in ("held", "reset", "unplug", "plug")}
    with pytest.raises(AssertionError, match=message):
        beamctl.check_board_driver("acme", twin.port, attenuator_bits=6, phase_bits=6, **acts)


@pytest.mark.parametrize(
    ("board", "change", "message"),
    [
        ({"driver": "acne"}, None, 'Did you mean "acme"'),
        ({}, ("import vendor", "import vendor, usb_stack"), "cannot be loaded: ImportError"),
        ({}, ("def write(", "def send("), "is no class with a method write"),
        ({"options": {"speed": 2}}, None, "its driver raised TypeError"),
        ({"serial": "B2"}, None, "its serial number is 'A17'"),
        ({"driver": "beamctl", "options": {}}, None, "options does not apply"),
    ],
)
def test_a_driver_that_is_missing_or_raises_gets_a_message(tmp_path, site, board, change, message):
    twin = twin_in(tmp_path)
    if change:
        spoil(site, *change)
    done = run("doctor", write_station(tmp_path, [ACME | {"port": twin.port} | board]))
    assert done.returncode and message in done.stdout + done.stderr
