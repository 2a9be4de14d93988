"""How commands take their words, and what they say of the mistakes that people make."""

import os
import re
import signal
import subprocess
import time

import psutil
import pytest

import beamctl
from beamctl.cli import console
from beamctl.report.file_summary import describe_file
from beamctl.station.station import load_station
from tests.rigs import FRONT, PENCIL, REAR, any_codes, load, write_profile, write_station
from tests.tools import command, run, until


def test_every_command_takes_the_station_as_an_option_or_from_the_environment(bench):
    named = {"env": os.environ | {"BEAMCTL_STATION": str(bench.station)}}
    assert run("select", "left", **named).returncode == 0 and bench.figures("left").met
    assert run("safe", "--direct", **named).returncode == 0
    for done in (run("doctor", **named), run("doctor", "--station", bench.station)):
        assert "8 elements, all wired" in done.stdout
    # Another address must not get that station's login.
    assert "Name the array" in run("status", "--port", bench.port, **named).stderr
    assert "BEAMCTL_STATION" in run("serve").stderr
    assert "Name one station" in run("serve", "a.toml", "--station", "b.toml").stderr
    assert "as --station FILE" in run("select", "left", "x.toml", "--port", bench.port).stderr
    assert "as --elevation-deg" in run("steer", 10, -5, "--station", bench.station).stderr


def test_a_repeated_option_is_named_and_a_repeatable_one_is_not(tmp_path):
    done = run("measure", tmp_path / "none.toml", "--beam", "a", "--beam=b", "-o", "x.csv")
    assert "--beam takes one value, and is given 2 times. Only the last is used: b" in done.stderr
    done = run(
        "plot", tmp_path / "none.toml", "c.json", "--beam", "a", "--beam", "b", "-o", "x.png"
    )
    assert "warning" not in done.stderr


def test_a_shell_completes_commands_and_options():
    def completed(line):
        asked = {"_BEAMCTL_COMPLETE": "complete_bash", "COMP_WORDS": line}
        asked["COMP_CWORD"] = str(line.count(" "))
        return run(env=os.environ | asked).stdout.split()

    assert completed("beamctl sw") == ["sweep"]
    assert completed("beamctl serve --st") == ["--station"]


def test_a_file_of_another_kind_is_called_what_it_is(tmp_path):
    station, codes = write_station(tmp_path), tmp_path / "codes.json"
    profile = beamctl.load_profile(tmp_path / "profile.toml")
    any_codes(profile).save(codes)
    for read, path, told in (
        (load_station, profile.path, "is a profile, and a station is needed"),
        (beamctl.load_profile, station, "is a station, and a profile is needed"),
        (beamctl.load_profile, codes, "is JSON, as a codebook"),
        (lambda path: beamctl.load_codebook(path, profile), station, "is TOML, as a profile"),
        (
            lambda path: load(tmp_path, array__calibration=path.name).array,
            codes,
            "is a codebook, and a",
        ),
        (describe_file, codes, "is a codebook, a calibration or"),
        (load_station, tmp_path, "is a folder"),
    ):
        with pytest.raises(beamctl.InputError, match=re.escape(f"{path}: {told}")):
            read(path)


@pytest.mark.parametrize(
    ("changes", "unfit"),
    [
        ({"beams__left__riple_db": 1}, "ripple_db"),
        ({"array__geometry__radus_m": 1}, "radius"),
        ({"array__geometry__row": 2}, "rows"),
        ({"array__element__exponnt": 1}, "exponent"),
    ],
)
def test_a_hint_offers_no_key_that_would_be_refused_there(tmp_path, changes, unfit):
    with pytest.raises(beamctl.InputError, match="unknown key") as raised:
        load(tmp_path, **changes)
    assert unfit not in str(raised.value)


def test_a_hint_offers_a_drivers_own_key_only_to_that_driver(tmp_path):
    def refusal(driver):
        board = FRONT | {"driver": driver, "chips": "BEAM0"}
        with pytest.raises(beamctl.InputError) as raised:
            load_station(write_station(tmp_path, [board, REAR]))
        return str(raised.value)

    assert '"chip"' in refusal("adar1000") and '"chip"' not in refusal("beamctl")


def test_a_wrong_id_gets_those_that_are_online_long_before_the_timeout(bench):
    with (
        beamctl.Client("lab2", bench.host, bench.port, timeout_s=200) as client,
        pytest.raises(beamctl.OfflineError, match=r"no array lab2\. These are online: lab1"),
    ):
        client.select("left")


def test_safe_without_a_daemon_names_direct_while_it_still_tries(bench):
    words = command("safe", "--port", bench.port, "--id", "lab2")
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as process:
        said = process.stderr.readline()
        process.kill()
    assert "online: lab1. Still trying" in said and "--direct" in said


def test_only_long_work_tells_its_progress_to_a_pipe(monkeypatch, capsys):
    clock = iter([0, 1, 60, 120])
    monkeypatch.setattr(console, "time", type("Clock", (), {"monotonic": lambda: next(clock)}))
    with console.progress_bar("Searching") as progress:
        for share in (0.1, 0.2, 0.3):
            progress(share)
    assert capsys.readouterr().err.splitlines() == [
        "Searching: 20%, about 4 min left",
        "Searching: 30%, about 5 min left",
    ]


@pytest.mark.parametrize("after_s", [0, 0.15])
def test_ctrl_c_while_the_workers_start_prints_no_traceback(tmp_path, after_s):
    grid = {f"b{n}": PENCIL | {"azimuth_deg": n} for n in range(20)}
    words = command("synth", write_profile(tmp_path, beams=grid), "-o", tmp_path / "c.json")
    with subprocess.Popen(
        [*words, "--workers", "2"], stderr=subprocess.PIPE, text=True, process_group=0
    ) as process:
        # The first child only tracks resources.
        until(lambda: len(psutil.Process(process.pid).children()) > 1, 60)
        time.sleep(after_s)
        os.killpg(process.pid, signal.SIGINT)
        said = process.stderr.read()
    assert process.returncode == 130 and "Traceback" not in said, said


def test_inspect_sums_up_ideal_parts_in_a_line_each(tmp_path):
    lines = run("inspect", write_profile(tmp_path)).stdout.splitlines()
    assert "0 × 350 × 0 mm" in lines[1] and "0.5 wavelengths apart" in lines[1]
    assert "64 ideal codes, with gains of -31.50 to 0.00 dB" in lines[2] and len(lines) < 20
