"""What `init --for` writes, under the real daemon and on the twins."""

import json
import shutil
import subprocess

import numpy as np
import pytest

import beamctl
from beamctl.design.evaluation import judged
from beamctl.sim.broker import free_port
from beamctl.station.board_plan import plans_for
from beamctl.station.station import load_station
from beamctl_drivers.boards.board import Codes
from tests.measurement.ranges import kept_twins, report
from tests.rigs import any_codes, intercept, write_station
from tests.tools import ROOT, command, run, until

QUIET = [127] * 8


def kit(folder, name, **replaced):
    shutil.copytree(ROOT / "profiles" / name, folder, dirs_exist_ok=True)
    text = (station := folder / "station.toml").read_text().replace("1883", str(free_port()))
    for old, new in replaced.items():
        text = text.replace(old, new)
    station.write_text(text)
    return station


def with_any_codes(station):
    any_codes(load_station(station).profile).save(station.with_name("codes.json"))
    station.write_text('codebook = "codes.json"\n' + station.read_text())
    return station


def codes_of(bench, beam):
    stored = json.loads(bench.source.path.with_name("codes.json").read_text())["beams"][beam]
    return stored["attenuator_codes"], stored["phase_codes"]


@pytest.fixture
def beamctl_station(tmp_path):
    return with_any_codes(kit(tmp_path, "phaser"))


@pytest.mark.parametrize(
    ("name", "addresses"),
    [
        ("phaser", ["ip:phaser.local", "ip:phaser.local", "ip:phaser.local:50901"]),
        ("open-source-ris", ["/dev/ttyUSB0"]),
    ],
)
def test_one_line_leads_from_the_twins_to_the_real_device(tmp_path, name, addresses):
    assert run("init", tmp_path, "--for", name.upper()).returncode == 0
    path = tmp_path / "station.toml"
    assert load_station(path).profile.warnings == []
    lines = [line.split("replace this line with: ")[-1] for line in path.read_text().splitlines()]
    assert len(set(lines) - set(path.read_text().splitlines())) == 1
    path.write_text("\n".join(lines))
    station = load_station(path)
    devices = [plan.table for plan in plans_for(station)] + [station.file.instrument]
    assert [device.address for device in devices if device] == addresses


def test_the_phaser_loads_both_chips_before_it_latches_either(beamctl_bench):
    bench, order = beamctl_bench, []
    bench.client.select("ahead")
    for chip in bench.boards.values():
        intercept(chip, lambda line, answer: order.append(line) or answer(line))
    assert bench.client.select("aside")["verified"] and bench.codes() == codes_of(bench, "aside")
    steps = [b"load_spi" in line for line in order if b"load_spi" in line or b" phase " in line]
    assert steps == sorted(steps) and steps.count(True) == 2 < len(steps)
    # BEAM0's first channel is element 7.
    assert bench.boards["right"].registers[0x10] == 0x80 | 127 - codes_of(bench, "aside")[0][6]

    held = [len(chip.history) for chip in bench.boards.values()]
    bench.daemon.stop()
    bench.daemon.start()
    until(lambda: bench.client.status()["beam"] == "aside")
    assert [len(chip.history) for chip in bench.boards.values()] == held

    bench.boards["left"].reset()
    assert bench.codes()[0][:4] == QUIET[:4]
    until(lambda: bench.codes() == codes_of(bench, "aside"))
    bench.client.safe()
    for chip in bench.boards.values():
        assert chip.registers[0x10:0x14] == bytes(4) and chip.hazards == []
    assert bench.codes()[0] == QUIET


def test_the_phaser_goes_safe_on_a_fault_and_comes_back(beamctl_bench):
    bench = beamctl_bench
    bench.client.select("ahead")
    bench.boards["left"].garble(10**6)
    with pytest.raises(beamctl.RefusedError, match='board "left"'):
        bench.client.select("aside")
    assert bench.codes()[0][4:] == QUIET[4:]
    bench.boards["left"].mend()
    until(lambda: bench.codes() == codes_of(bench, "ahead"))

    bench.boards["right"].unplug()
    until(lambda: "Is iiod running there?" in (bench.client.status()["fault"] or ""))
    for chip in bench.boards.values():
        del chip.linux.values["DEBUG direct_reg_access"]
    bench.boards["right"].plug()
    until(lambda: bench.client.status()["condition"] == "ready")
    assert bench.codes() == codes_of(bench, "ahead")
    assert not bench.client.select("aside")["verified"]
    assert "registers" in bench.client.status()["boards"]["left"]["warning"]


def test_safe_overtakes_a_switch_between_load_and_latch(beamctl_bench, lab):
    bench, listener = beamctl_bench, lab.listen(beamctl_bench)
    bench.client.safe()

    before, stalled = [len(chip.history) for chip in bench.boards.values()], []

    def stall(line, answer):
        if b" phase " in line and not stalled:
            stalled.append(listener.client.publish("beamctl/phaser/request/safe", "{}", 1))
            # Past the driver's timeout, so that even a slow daemon has had the request.
            bench.boards["left"].delay(1.5)
        return answer(line)

    intercept(bench.boards["left"], stall)
    with pytest.raises(beamctl.RefusedError, match="safe"):
        bench.client.select("ahead")
    for chip, count in zip(bench.boards.values(), before, strict=True):
        assert {codes.attenuators for codes in list(chip.history)[count - 1 :]} == {(127,) * 4}


def test_simulate_serves_the_phaser_and_doctor_names_a_wrong_label(tmp_path):
    words = (
        "simulate",
        kit(tmp_path, "phaser"),
        "-o",
        (served := tmp_path / "served.toml"),
        "--json",
    )
    pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
    with subprocess.Popen(command(*words), **pipes, text=True) as simulator:
        try:
            devices = json.loads(simulator.stdout.readline())["devices"]
            assert devices["left"] == devices["right"] != devices["[instrument]"]
            board = plans_for(load_station(served))[0].board()
            board.set(Codes((1, 2, 3, 4), (5, 6, 7, 8)))
            board.close()
            print("codes right", file=simulator.stdin, flush=True)
            assert simulator.stdout.readline() == "attenuators [1, 2, 3, 4] phases [5, 6, 7, 8]\n"
            served.write_text(served.read_text().replace("BEAM1", "BEAM2"))
            found = run("doctor", served).stdout
        finally:
            simulator.terminate()
    assert "no ADAR1000 called 'BEAM2'. It has BEAM0 (adar1000_0), BEAM1 (adar1000_1)" in found


def test_the_phaser_goes_from_unknown_cables_to_met_beams(tmp_path, monkeypatch, codebook_of):
    station, path = kit(tmp_path, "phaser"), tmp_path / "profile.toml"
    true, nominal = kept_twins(station, monkeypatch).array.model, beamctl.load_profile(path)
    status, found, _ = report("calibrate", station, "-o", tmp_path / "calibration.json")
    assert status == 0 and found["phase_direction_measured"] and found["residual_db"] < -40
    assert found["phase_direction"] == "advance"
    path.write_text(path.read_text().replace("# calibration =", "calibration ="))
    for profile, make in ((nominal, any_codes), (beamctl.load_profile(path), codebook_of)):
        for name, beam in make(profile).beams.items():
            weights = true.parts.weights(beam.attenuator_codes, beam.phase_codes)
            assert judged(true, profile.masks[name], weights).met == (profile is not nominal)
    true.parts.attenuator[1] *= 1j
    (drift,) = report("calibrate", station, "--check")[1]["drifted"]
    assert (drift["element"], drift["phase_deg"]) == (2, pytest.approx(90, abs=1))


def test_the_phaser_measures_its_own_elements(tmp_path, monkeypatch):
    tangled = "random_cable_phases = true\ncoupling_db = -15\nswapped_cables = [2, 7]"
    station, path = (
        kit(tmp_path, "phaser", **{"random_cable_phases = true": tangled}),
        tmp_path / "profile.toml",
    )
    path.write_text(path.read_text().replace("bits = 7\ndirection", "bits = 2\ndirection"))
    kept_twins(station, monkeypatch)
    status, found, _ = report(
        "measure", station, "--elements", "--step-deg", 12, "-o", tmp_path / "m"
    )
    assert (status, found["moved_elements"]) == (0, {"2": 7, "7": 2}) and found["residual_db"] < -35


def test_safe_scatters_the_surfaces_beam_and_a_reset_is_undone(lab):
    """The surface is the benchmark's. Its fields are summed here from the feed's formula."""
    y, z = (axis.ravel() for axis in np.meshgrid(*[(np.arange(16) - 7.5) / 2] * 2))
    horn = np.array([8, -3, 0])
    gaps = horn - np.column_stack([0 * y, y, z])
    far = np.linalg.norm(gaps, axis=1)
    lit = (gaps @ horn / far / np.linalg.norm(horn)) ** 4 * (gaps[:, 0] / far) ** 0.5
    lit = lit * np.exp(-2j * np.pi * far) / far

    def peak_db(codes):
        sines = np.linspace(-1, 1, 201)
        waves = np.exp(2j * np.pi * np.outer(sines, y[:16]))
        field = waves @ (lit * (-1) ** np.array(codes)).reshape(16, 16) @ waves.T
        cosine = np.maximum(1 - sines**2 - sines[:, None] ** 2, 0) ** 0.5
        return 20 * np.log10((np.abs(field) * cosine**0.5).max())

    shutil.copy(ROOT / "benchmarks/cases/surface256-link.toml", lab.folder / "profile.toml")
    surface = {"name": "surface", "driver": "open-source-ris", "phase_shifters": "1-256"}
    bench = lab.start([surface | {"timeout_s": 2}])
    assert bench.client.select("link")["verified"]
    attenuators, beam = bench.codes()
    bench.boards["surface"].reset()
    until(lambda: bench.codes() == ([], beam))
    bench.client.safe()
    until(lambda: peak_db(beam) - peak_db(bench.codes()[1]) >= 10, 120)
    assert attenuators == [] and bench.client.status()["condition"] == "safe"


@pytest.mark.parametrize(
    ("written", "elements"),
    [
        ("1-8", [1, 2, 3, 4, 5, 6, 7, 8]),
        (" 8 - 5, 0;1..3 4", [8, 7, 6, 5, 0, 1, 2, 3, 4]),
        (["5–8", 0, "1-3", 4], [5, 6, 7, 8, 0, 1, 2, 3, 4]),
    ],
)
def test_elements_may_be_written_as_ranges(tmp_path, written, elements):
    path = write_station(tmp_path, [{"name": "a", "attenuators": written, "phase_shifters": "1-8"}])
    assert load_station(path).file.boards[0].attenuators == elements


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("phaser", "[3, 4, 1, 2]", '"1-x"', r'boards\[2\].attenuators: "1-x" is neither a number'),
        ("phaser", "[3, 4, 1, 2]", '"1-999999999"', "longer than any array"),
        ("phaser", "[3, 4, 1, 2]", '"1-4, 0"', "the chip has 4 channels"),
        ("phaser", '"BEAM1"', '"BEAM0"', 'the chip BEAM0 at simulated is also "right"'),
        ("phaser", 'chip = "BEAM1"', "", "needs the label of its chip"),
        ("phaser", 'chip = "BEAM1"', 'chip = "B"\nport = "COM3"', 'needs iio = "ip:HOST"'),
        ("phaser", "simulated = true", 'iio = "usb:1.2.5"', 'iio: "usb:1.2.5" is not "ip:HOST"'),
        ("phaser", "simulated = true", 'iio = "ip:"', 'is not "ip:HOST"'),
        ("phaser", 'law = "linear"', "step_db = 0.25", "gain is a code, not a step in dB"),
        ("phaser", '"adar1000"', '"adar100"', "chip applies only to the driver adar1000"),
        ("open-source-ris", '"1-256"', '"1-256, 0"', "has 256 phase shifters and no attenuators"),
        ("open-source-ris", "phase_shifters", "attenuators", r"profile has no \[attenuator\]"),
    ],
)
def test_a_wrong_station_is_refused(tmp_path, name, old, new, message):
    station = kit(tmp_path, name)
    for path in tmp_path.glob("*.toml"):
        path.write_text(path.read_text().replace(old, new))
    with pytest.raises(beamctl.InputError, match=message):
        plans_for(load_station(station))
