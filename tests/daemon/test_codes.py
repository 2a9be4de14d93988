"""Bring-up: raw codes, and one element alone."""

import json
import subprocess

import numpy as np
import pytest

import beamctl
from tests.rigs import EVERY, SAFE, SHIFTERS, STEP_ATTENUATORS, is_safe, write_profile
from tests.tools import ROOT, run, tool, until

LEVELS, PHASES = [0, 1, 2, 3, 60, 61, 62, 63], [63, 5, 0, 17, 1, 2, 33, 4]
THIRD_ALONE = [63, 63, 0, 63, 63, 63, 63, 63], [0] * 8


def test_raw_codes_are_read_back_stored_restored_and_overruled_by_safe(lab, bench):
    client = bench.client
    client.select("left")
    reply = client.codes(np.array(LEVELS), PHASES)
    assert bench.codes() == (LEVELS, PHASES) and reply["verified"] and reply["beam"] is None
    expected = {"beam": None, "condition": "ready", "met": None, "raw": True}
    assert expected.items() <= client.status().items()
    client.reload()
    bench.boards["rear"].reset()
    until(lambda: bench.codes() == (LEVELS, PHASES))
    client.codes(element=3)
    assert bench.codes() == THIRD_ALONE
    bench.daemon.stop()
    bench.boards["front"].reset()
    bench.daemon.start()
    assert bench.codes() == THIRD_ALONE
    assert (expected | {"element": 3}).items() <= client.status().items()
    client.safe()
    lab.restart(bench, kill=True)
    assert is_safe(bench) and "raw" not in client.status()


def test_wrong_codes_are_refused_and_the_beam_stays(lab, bench):
    bench.client.select("left")
    listener, writes = lab.listen(bench), [len(b.history) for b in bench.boards.values()]
    good = {"attenuator_codes": LEVELS, "phase_codes": PHASES}
    for body, code, words in (
        (good | {"attenuator_codes": [*LEVELS[:7], 64]}, "bad_codes", "element 8 has 64"),
        (good | {"phase_codes": [-1, *PHASES[1:]]}, "bad_codes", "from 0 to 63"),
        (good | {"phase_codes": [10**400] * 8}, "bad_codes", "phase_codes: element 1"),
        (good | {"phase_codes": PHASES[:7]}, "bad_codes", "needs 8 codes"),
        (good | {"attenuator_codes": LEVELS * 512}, "bad_codes", "has 4096"),
        ({"attenuator_codes": LEVELS}, "bad_codes", "phase_codes: needs 8"),
        ({"element": 0}, "bad_codes", "1 to 8"),
        ({"element": 9}, "bad_codes", "1 to 8"),
        (good | {"phase_codes": [1.5] * 8}, "malformed", "phase_codes[1]"),
        (good | {"phase_codes": [True] * 8}, "malformed", "whole number"),
        (good | {"element": 1}, "malformed", "either"),
        ({}, "malformed", "either"),
        (good | {"phase_codes": PHASES * 4096}, "too_large", "64 KiB"),
    ):
        error = listener.ask("codes", body)["error"]
        assert error["code"] == code and words in error["message"], body
    assert bench.client.status()["beam"] == "left" and bench.figures("left").met
    assert [len(board.history) for board in bench.boards.values()] == writes


def test_the_commands_set_codes_and_tell_what_happened(bench):
    where = "--station", bench.station
    assert "Element 3 alone: applied" in run("codes", "--element", 3, *where).stdout
    assert bench.codes() == THIRD_ALONE and "Element 3 alone" in run("status", *where).stdout
    lists = "--attenuator-codes", json.dumps(LEVELS), "--phase-codes", " ".join(map(str, PHASES))
    assert run("codes", *lists, *where).returncode == 0 and bench.codes() == (LEVELS, PHASES)
    wrong = run("codes", "--phase-codes", "1,,2", *where)
    assert wrong.returncode == 2 and "code 2" in wrong.stderr
    bench.client.sequence([("left", 60), ("right", 60)], repeat=True)
    assert run("sequence", "--stop", *where).stdout == "Stopped on left.\n"
    assert bench.client.status()["sequence"] is None and bench.figures("left").met
    lines = run("history", "--limit", 3, *where).stdout.splitlines()
    assert [line.split(maxsplit=2)[2].split() for line in lines[2:5]] == [
        ["switch", "codes", "element", "3", "alone"],
        ["switch", "codes", "raw", "codes"],
        ["switch", "sequence", "left"],
    ]
    bench.client.safe()
    assert not bench.client.stop_sequence()["stopped"] and is_safe(bench)


def test_the_other_elements_get_all_the_attenuation_that_safe_has(lab):
    bench = lab.start([STEP_ATTENUATORS | {"safe_db": 90}, SHIFTERS])
    bench.client.codes(element=2)
    # The code past the highest stands for safe_db.
    assert bench.boards["steps"].attenuator_codes == [64, 0, *[64] * 6]
    lab.restart(bench)
    assert bench.client.status()["element"] == 2


def test_a_name_is_the_same_however_its_accents_are_spelt(lab):
    beam = {"kind": "pencil", "sidelobes_from_deg": 24, "sidelobe_db": -20}
    write_profile(lab.folder, beams={"gr\u00fcn": beam})
    assert lab.start().client.select("gru\u0308n")["beam"] == "gr\u00fcn"


def test_the_shipped_rules_let_an_operator_set_codes_and_a_viewer_read_the_history(lab, bench):
    rules, passwords = ROOT / "systemd/mosquitto/beamctl.acl", lab.folder / "passwords"
    passwords.touch(0o600)
    for user in ("lab1", "operator", "script", "viewer"):
        subprocess.run([tool("mosquitto_passwd"), "-b", passwords, user, "secret"], check=True)
    (secret := lab.folder / "secret").write_text("secret")
    settings = f"acl_file {rules}\npassword_file {passwords}"
    lab.own_broker(bench, settings, username="lab1", password_file=str(secret))

    def client(user):
        login = {"username": user, "password": "secret", "timeout_s": 2}
        return lab.enter_context(beamctl.Client("lab1", port=bench.port, **login))

    viewer = client("viewer")
    with pytest.raises(beamctl.OfflineError):
        viewer.codes([0] * 8, EVERY)
    assert bench.codes()[0] == SAFE
    client("operator").codes(element=3)
    assert viewer.history(1)["events"][0]["text"] == "element 3 alone"
    (script := client("script")).safe(hold=True)
    with pytest.raises(beamctl.OfflineError):
        script.release()
    assert client("operator").release()["released"] and script.select("left")["verified"]
