import csv
import json
import signal
import socket
import subprocess
import time
from contextlib import suppress

import numpy as np
import pytest

import beamctl
from beamctl.array.directions import unit
from beamctl.design.evaluation import judged
from beamctl.sim.broker import free_port
from beamctl.sim.faults import obey
from beamctl.sim.hardware import SimulatedHardware, Twins
from beamctl.station.station import load_station
from tests.measurement.ranges import COARSE, COSINE, TANGLED, kept_twins, report, write_range
from tests.rigs import any_codes, intercept
from tests.tools import command, run, tool, until

PENCIL = {"kind": "pencil", "sidelobes_from_deg": 35, "sidelobe_db": -18, "max_loss_db": 8}
RING = COSINE | {
    "array__geometry": {"kind": "cylinder", "columns": 16, "pitch_wl": 0.5, "radius_wl": 4 / np.pi},
    "attenuator": {"bits": 4, "step_db": 2},
    "phase_shifter__bits": 5,
    "beams": {"right": PENCIL | {"azimuth_deg": 170}},
}
LINE = COSINE | {"beams__left": None}
UNIFORM = {"kind": "pencil", "azimuth_deg": 0, "sidelobes_from_deg": 15, "sidelobe_db": -12}
FEW = "--from-deg", -30, "--to-deg", 30, "--step-deg", 5


def rows_of(path):
    with path.open(encoding="utf-8") as file:
        return np.array([[float(v or "nan") for v in row.values()] for row in csv.DictReader(file)])


def uniform_range(folder, beam=UNIFORM, phase_codes=(0,) * 8, **changes):
    """Its beam has every code at 0, so its pattern has a closed form."""
    station = write_range(folder, {"beams": {"even": beam}}, codebook="codes.json", **changes)
    any_codes(beamctl.load_profile(folder / "profile.toml")).save(folder / "codes.json")
    data = json.loads((folder / "codes.json").read_text())
    data["beams"]["even"] |= {"attenuator_codes": [0] * 8, "phase_codes": list(phase_codes)}
    (folder / "codes.json").write_text(json.dumps(data))
    return "measure", station, "--beam", "even", "-o", folder / "cut.csv"


def served(lab, words):
    hardware = lab.enter_context(SimulatedHardware(load_station(words[1]), lab.folder))
    hardware.write_station(lab.folder / "served.toml")
    return hardware, (words[0], lab.folder / "served.toml", *words[2:])


@pytest.mark.parametrize("driver", ["keysight-ena", "power-meter", "pluto"])
def test_a_uniform_lines_cut_is_its_array_factor(tmp_path, driver):
    words = uniform_range(tmp_path, instrument__driver=driver)
    status, found, doubts = report(*words, "--step-deg", 3)
    azimuth, measured, predicted, upper, _ = rows_of(tmp_path / "cut.csv").T
    turn = np.pi * np.sin(np.radians(azimuth)) / 2 + 1e-12
    closed_form = np.abs(np.sin(8 * turn) / np.sin(turn) / 8)
    assert azimuth.tolist() == list(range(-90, 91, 3)) and set(upper) == {-12, 0.5}
    for level_db in (measured, predicted):
        assert 10 ** (level_db / 20) == pytest.approx(closed_form, abs=0.004)
    # The first sidelobe of eight uniform elements, and their width at half power.
    assert found["sidelobe_db"] == pytest.approx(-12.80, abs=0.05)
    assert found["beamwidth_deg"] == pytest.approx(12.8, abs=0.15)
    assert (status, found["met"], doubts) == (0, True, [])
    assert (tmp_path / "cut.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("clockwise", [True, False])
def test_the_peak_is_found_between_two_readings_on_the_right_side(tmp_path, monkeypatch, clockwise):
    """A delay of 45° to each element at half a wavelength points at asin(1/4)."""
    beam = UNIFORM | {"azimuth_deg": 14.5, "sidelobes_from_deg": 18, "pointing_deg": 0.2}
    turntable = {"positioner__zero_deg": 100, "positioner__clockwise": clockwise}
    words = uniform_range(tmp_path, beam, range(0, 64, 8), **turntable)
    twins = kept_twins(words[1], monkeypatch)
    status, found, _ = report(*words, "--from-deg", 0, "--to-deg", 40, "--step-deg", 2)
    assert status == 0 and found["peak_azimuth_deg"] == pytest.approx(14.48, abs=0.1)
    assert twins.positioner.angle_deg == (114 if clockwise else 86)


@pytest.mark.parametrize(("profile", "count"), [(LINE, 8), (RING, 16)], ids=["line", "ring"])
def test_a_tangled_array_meets_its_mask_only_on_its_measured_elements(
    tmp_path, monkeypatch, profile, count
):
    errors = {f"simulation__{key}": value for key, value in TANGLED.items()}
    station = write_range(tmp_path, profile, count, simulation__opposite_direction=True, **errors)
    true = kept_twins(station, monkeypatch).array.model
    cut = "measure", station, "--beam", "right", "-o", tmp_path / "cut.csv"
    status, before, _ = report(*cut)
    assert status == 1 and before["predicted"]["met"] and "sidelobes" in before["message"]
    status, found, _ = report("measure", station, "--elements", "-o", tmp_path / "measured")
    assert (status, found["moved_elements"]) == (0, {"3": 6, "6": 3})
    assert found["phase_direction"] == "advance"
    measured = beamctl.load_profile(tmp_path / "measured/profile.toml")
    (codebook := beamctl.synthesize(measured)).save(tmp_path / "codes.json")
    beam = codebook.beams["right"]
    weights = true.parts.weights(beam.attenuator_codes, beam.phase_codes)
    figures = judged(true, measured.masks["right"], weights)
    assert measured.warnings == [] and figures.met and abs(figures.margin_db - beam.margin_db) < 1
    moved = 'codebook = "codes.json"\nprofile = "measured/profile.toml"'
    station.write_text(station.read_text().replace('profile = "profile.toml"', moved, 1))
    status, after, _ = report(*cut)
    assert status == 0 and after["margin_db"] == pytest.approx(figures.margin_db, abs=0.4)


@pytest.mark.parametrize("lacking", [{}, {"attenuator": None}, {"phase_shifter": None}])
def test_patterns_from_a_near_probe_are_the_far_fields(tmp_path, monkeypatch, lacking):
    """At 12 wavelengths, the outer elements' paths are 46° longer than a plane wave's."""
    parts = COSINE | {"attenuator": COARSE["attenuator"]}
    parts |= lacking | ({} if "phase_shifter" in lacking else {"phase_shifter__bits": 3})
    errors = {"simulation__swapped_cables": [1, 8], "simulation__dead_elements": [4]}
    station = write_range(tmp_path, parts, instrument__distance_m=1.2, **errors)
    true = kept_twins(station, monkeypatch).array.model
    _, found, doubts = report(
        "measure", station, "--elements", "-o", tmp_path / "m", "--step-deg", 6
    )
    assert found["dead_elements"] == [4] and "near field" in doubts[0]
    array = beamctl.load_profile(tmp_path / "m/profile.toml").array
    codes = np.random.default_rng(0).integers(
        [[array.parts.levels], [array.parts.turns]], size=(2, 8)
    )
    directions = unit(np.arange(-80, 81), 0)
    levels = [model.level(model.parts.weights(*codes), directions) for model in (array, true)]
    assert levels[0] / levels[0].max() == pytest.approx(levels[1] / levels[1].max(), abs=0.01)


def test_patterns_that_fail_their_check_replace_nothing(tmp_path):
    station = write_range(tmp_path, COARSE, simulation__noise_db=-15)
    (tmp_path / "m").mkdir()
    (tmp_path / "m/profile.toml").write_text("the good one")
    status, found, _ = report(
        "measure", station, "--elements", "-o", tmp_path / "m", "--step-deg", 10
    )
    assert status == 1 and found["file"] == str(tmp_path / "m/rejected/profile.toml")
    assert (tmp_path / "m/profile.toml").read_text() == "the good one"


def test_a_turntable_that_stalls_is_stopped_and_the_rest_is_measured_later(tmp_path, monkeypatch):
    station = write_range(tmp_path, COARSE, positioner__timeout_s=0.05)
    words = "measure", station, "--elements", "-o", tmp_path / "m", "--step-deg", 10
    twins, taken = kept_twins(station, monkeypatch), []
    answer = twins.instrument.answer
    twins.instrument.answer = lambda line: taken.append(b"SING" in line) or answer(line)
    twins.positioner.angle_deg = twins.positioner.target_deg = -90
    twins.positioner.blocked_deg = 14
    with pytest.raises(
        beamctl.BeamctlError, match=r"positioner: .* stalled at 14° on its way to 20°"
    ):
        report(*words)
    assert twins.positioner.target_deg == 14 and twins.array.codes()[0] == [7] * 8
    assert sum(taken) == 11 * 16
    twins.positioner.blocked_deg = None
    with pytest.raises(beamctl.InputError, match=r"another .* sweep\. Pass --restart"):
        report(*words[:-1], 5)
    status, found, _ = report(*words)
    assert status == 0 and 1 < sum(taken) / found["readings"] < 1.1 and found["residual_db"] < -40
    assert not (tmp_path / "m/readings.partial").exists()


def test_a_resumed_cut_is_refused_on_a_bench_that_has_changed(tmp_path, monkeypatch):
    words = *uniform_range(tmp_path, positioner__timeout_s=0.05), *FEW
    twins = kept_twins(words[1], monkeypatch)
    obey("block 12", twins)
    with pytest.raises(beamctl.BeamctlError, match="stalled"):
        report(*words)
    obey("Block OFF", twins)
    twins.array.model.parts.attenuator[:] *= 0.8
    with pytest.raises(beamctl.BeamctlError, match=r"instrument reads -1\.9 dB .*--restart"):
        report(*words)
    assert report(*words, "--restart")[0] == 0


def cut_that_fades(folder, monkeypatch, share):
    """Its signal falls to that share once the main lobe has been passed."""
    words = *uniform_range(folder), *FEW
    twins = kept_twins(words[1], monkeypatch)
    move, fades = twins.move_probe, [share]

    def move_probe(azimuth_deg):
        if azimuth_deg > 12 and fades:
            twins.array.model.parts.attenuator[:] *= fades.pop()
        move(azimuth_deg)

    twins.move_probe = move_probe
    return words


def test_a_source_that_is_lost_during_a_cut_is_not_taken_for_low_sidelobes(tmp_path, monkeypatch):
    with pytest.raises(beamctl.BeamctlError, match=r"hears only noise.* discarded"):
        report(*cut_that_fades(tmp_path, monkeypatch, 1e-4))
    assert not list(tmp_path.glob("cut*"))


def test_a_source_that_sags_during_a_cut_has_it_measured_again(tmp_path, monkeypatch):
    status, _, doubts = report(*cut_that_fades(tmp_path, monkeypatch, 0.8))
    assert status == 0 and "taken again" in doubts[0] and "reads -1.9 dB" in doubts[0]
    level_db = rows_of(tmp_path / "cut.csv")[:, 1]
    assert level_db[2] == pytest.approx(level_db[-3], abs=0.1)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        (
            {"positioner__zero_deg": 400},
            (),
            "90° is 490° on the turntable, past its range of -180°",
        ),
        ({"instrument__elevation_deg": 10}, (), "the beam points at elevation 0°"),
        ({}, ("--from-deg", 20), "must take in the beam's top"),
        ({}, ("--from-deg", 20, "--to-deg", -20), "a cut rises"),
        ({}, ("--step-deg", "nan"), "--step-deg nan: must be from"),
        ({}, ("--elements",), "either --beam NAME or --elements"),
        ({"instrument": None}, (), r"has no \[instrument\]"),
    ],
)
def test_a_cut_that_cannot_be_measured_is_refused(tmp_path, changes, options, message):
    with pytest.raises(beamctl.InputError, match=message):
        report(*uniform_range(tmp_path, **changes), *options)
    assert not list(tmp_path.glob("cut*"))


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"instrument__driver": "power-meter"}, (), "a power meter gives no phase"),
        ({}, ("--step-deg", 20), "need steps of 13° or less"),
        ({}, ("--from-deg", 0), "beams.left: the patterns would cover only this cut"),
        ({}, ("-o", "."), "profile.toml: is an input of this command"),
    ],
)
def test_elements_that_cannot_be_measured_are_refused(
    tmp_path, monkeypatch, changes, options, message
):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(beamctl.InputError, match=message):
        report("measure", write_range(tmp_path, **changes), "--elements", "-o", "m", *options)


def test_a_person_turns_an_array_that_is_safe_at_each_prompt(lab):
    hardware, words = served(lab, uniform_range(lab.folder, positioner=None))
    pipes, asked = dict.fromkeys(("stdin", "stderr"), subprocess.PIPE), []
    with subprocess.Popen(command(*words, *FEW), **pipes, encoding="utf-8") as measuring:
        for line in measuring.stderr:
            if "press Enter" in line:
                asked.append(float(line.split("azimuth ")[1].split("°")[0]))
                assert hardware.array.codes()[0] == [63] * 8
                assert obey(f"turn {asked[-1]}°", hardware) == "ok"
                print(file=measuring.stdin, flush=True)
            elif "50%" in line:
                assert "left" in line
    assert measuring.returncode == 0 and asked == [*range(-30, 31, 5), 0]
    assert rows_of(lab.folder / "cut.csv")[:, 1].argmax() == 6


@pytest.fixture
def real_rotctld():
    """Gives its port, and a function that reads its azimuth."""
    port = free_port()

    def azimuth():
        with suppress(ConnectionError), socket.create_connection(("127.0.0.1", port)) as peer:
            peer.sendall(b"p\n")
            return [float(peer.recv(99).split()[0])]

    with subprocess.Popen(
        [tool("rotctld"), "-m", "1", "-T", "127.0.0.1", "-t", str(port)]
    ) as server:
        until(azimuth)
        yield {"driver": "rotctld", "host": "127.0.0.1", "port": port, "settle_s": 0.1}, azimuth
        server.kill()


def test_the_real_rotctld_is_turned_and_knows_its_range(tmp_path, real_rotctld):
    table, azimuth = real_rotctld
    words = uniform_range(tmp_path, positioner=table | {"zero_deg": 3})
    assert report(*words, "--from-deg", -4, "--to-deg", 4, "--step-deg", 2)[0] == 0
    assert rows_of(tmp_path / "cut.csv")[:, 0] == pytest.approx([-4, -2, 0, 2, 4], abs=0.15)
    assert azimuth() == [pytest.approx(3, abs=0.15)]
    with pytest.raises(beamctl.InputError, match="past its range of -180° to 450°"):
        report(*uniform_range(tmp_path, positioner=table | {"zero_deg": -120}))


@pytest.mark.parametrize("end", ["SIGTERM", "safe --direct"])
def test_whatever_ends_a_turn_stops_the_real_rotctld_and_leaves_the_array_safe(
    lab, real_rotctld, end
):
    table, azimuth = real_rotctld
    hardware, words = served(lab, uniform_range(lab.folder))
    hardware.write_station(words[1], positioner=table | {"zero_deg": 90})
    with subprocess.Popen(command(*words, "--step-deg", 90), stderr=subprocess.PIPE) as measuring:
        until(lambda: hardware.array.codes()[0] == [0] * 8 and azimuth()[0] > 0, 60)
        if end == "SIGTERM":
            measuring.send_signal(signal.SIGTERM)
        else:
            assert run("safe", "--direct", "--station", words[1]).returncode == 0
        said = measuring.stderr.read()
    assert b"The array is safe" in said and b"The same command resumes" in said
    assert measuring.returncode != 0 and hardware.array.codes()[0] == [63] * 8
    (stopped_at,) = azimuth()
    with pytest.raises(AssertionError):
        until(lambda: azimuth() != [stopped_at], 0.3)
    assert stopped_at < 90


def test_more_ctrl_c_does_not_cut_short_the_way_to_safe_and_nohup_is_heeded(lab):
    hardware, words = served(lab, uniform_range(lab.folder, positioner__timeout_s=30))
    turntable, signals = hardware.positioner, [signal.SIGHUP, signal.SIGINT]

    def at_each_turn(line, answer):
        if line.startswith(b"+P"):
            measuring.send_signal(signals.pop(0))
            turntable.blocked_deg = None if signals else turntable.angle_deg
        return answer(line)

    def impatient(line, answer):
        for _ in range(0 if signals else 3):
            measuring.send_signal(signal.SIGINT)
            time.sleep(0.02)
        return answer(line)

    intercept(turntable, at_each_turn)
    intercept(hardware.boards["main"], impatient)
    with subprocess.Popen(
        [tool("nohup"), *command(*words, *FEW)], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as measuring:
        said = measuring.communicate()[1]
    assert not signals and b"The array is safe" in said and b"Traceback" not in said
    assert turntable.target_deg == -30 and hardware.array.codes()[0] == [63] * 8


@pytest.mark.parametrize("line", ["turn north", "turn nan", "turn 1 2", "turn off", "block 3"])
def test_the_simulator_refuses_a_turn_that_it_cannot_make(tmp_path, line):
    twins = Twins(load_station(write_range(tmp_path, positioner=None)))
    with pytest.raises(beamctl.InputError, match=r"Say: turn AZIMUTH|no \[positioner\]"):
        obey(line, twins)


@pytest.mark.parametrize(
    ("geometry", "options"),
    [
        ({"kind": "planar", "columns": 4, "rows": 2, "pitch_wl": 0.5}, ()),
        ({"kind": "linear", "columns": 8, "pitch_wl": 0.5}, ("--from-deg", -60, "--to-deg", 60)),
        ({"kind": "cylinder", "columns": 8, "pitch_wl": 0.5, "radius_wl": 2 / np.pi}, ()),
    ],
    ids=["two rows", "part of the view", "ring"],
)
def test_a_measured_cut_serves_the_probe_that_measured_it(tmp_path, monkeypatch, geometry, options):
    """From a near probe, some elements are seen off the cut's plane or past its ends."""
    profile = COARSE | {"array__geometry": geometry, "beams__left": None}
    errors = {"simulation__coupling_db": -12, "simulation__swapped_cables": [1, 4]}
    station = write_range(tmp_path, profile, instrument__distance_m=4, **errors)
    kept_twins(station, monkeypatch)
    report("measure", station, "--elements", "-o", tmp_path / "m", "--step-deg", 6, *options)
    measured = beamctl.load_profile(tmp_path / "m/profile.toml")
    any_codes(measured).save(tmp_path / "codes.json")
    moved = 'codebook = "codes.json"\nprofile = "m/profile.toml"'
    station.write_text(station.read_text().replace('profile = "profile.toml"', moved, 1))
    report("measure", station, "--beam", "right", "-o", tmp_path / "cut.csv", "--step-deg", 5)
    found, predicted = 10 ** (rows_of(tmp_path / "cut.csv")[:, 1:3].T / 20)
    assert measured.warnings == [] and found == pytest.approx(predicted, abs=0.04 * found.max())


def test_a_gs232_is_not_sent_on_a_long_turn_to_a_negative_angle(tmp_path, monkeypatch):
    words = uniform_range(tmp_path)
    (turntable := kept_twins(words[1], monkeypatch).positioner).model = 601
    with pytest.raises(beamctl.InputError, match=r"past its range of 0° to 450°.* zero_deg"):
        report(*words)
    assert turntable.target_deg == 0


def test_a_turntable_that_is_gone_is_named(tmp_path):
    table = {"driver": "rotctld", "host": "127.0.0.1", "port": free_port()}
    with pytest.raises(beamctl.BeamctlError, match=r"positioner: 127.* Is rotctld running there"):
        report(*uniform_range(tmp_path, positioner=table))


def test_measured_parts_and_weights_are_still_found_from_the_new_folder(tmp_path):
    states = "".join(f"{code},0,{-90 * code}\n" for code in range(4))
    (tmp_path / "states.csv").write_text(f"code,gain_db,phase_deg\n{states}")
    shifter = {"attenuator": None, "phase_shifter": {"bits": 2, "Measured": "states.csv"}}
    (tmp_path / "w.csv").write_text("amplitude,phase_deg\n" + "1,0\n" * 8)
    station = write_range(tmp_path, COSINE | shifter | {"beams__left__Weights": "w.csv"})
    report("measure", station, "--elements", "-o", tmp_path / "a/b", "--step-deg", 10)
    assert beamctl.load_profile(tmp_path / "a/b/profile.toml").array.parts.turns == 4


def test_a_miss_that_the_probes_distance_causes_names_the_key_that_mends_it(tmp_path):
    """At 12 wavelengths, the outer elements' paths are 46° longer than a plane wave's."""
    beam = UNIFORM | {"sidelobes_from_deg": 22, "sidelobe_db": -27}
    for keys, status in (({}, 1), ({"distance_m": 1.2}, 0)):
        station = write_range(tmp_path, {"beams": {"b": beam | keys}}, instrument__distance_m=1.2)
        done = run("measure", station, "--beam", "b", "-o", tmp_path / "cut.csv", "--step-deg", 3)
        assert done.returncode == status, done.stdout + done.stderr
        assert ("give the beam distance_m = 1.2" in done.stdout) == bool(status)
