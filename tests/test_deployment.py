"""The files in systemd/, against the real tools."""

import re
import subprocess
import sys

import pytest

import beamctl
from beamctl.sim.broker import LocalBroker, free_port
from beamctl.sim.process import DaemonProcess
from tests.rigs import load, write_station
from tests.tools import ROOT, run, tool, until

SECRET = "correct-horse"


def test_the_unit_is_valid_and_hardened(tmp_path):
    unit = tmp_path / "beamctl@lab1.service"
    text = (ROOT / "systemd/beamctl@.service").read_text()
    unit.write_text(text.replace("/opt/beamctl/bin/beamctl", sys.executable))
    for check in (
        ["verify", "--recursive-errors=no"],
        ["security", "--offline=true", "--threshold=25"],
    ):
        done = subprocess.run(
            [tool("systemd-analyze"), *check, unit], capture_output=True, text=True
        )
        assert done.returncode == 0 and unit.name not in done.stderr, done.stdout + done.stderr
    # Of the lines that name a call, the last decides. @resources holds this one.
    assert text.rindex("SystemCallFilter=setpriority") > text.rindex("@resources")


@pytest.fixture
def guarded(tmp_path, lab, codebook_of):
    """Mosquitto with the shipped configuration. Gives a function that writes a user's station."""
    tool("mosquitto")

    def call(*words):
        subprocess.run(words, cwd=tmp_path, check=True, capture_output=True)

    (tmp_path / "certs").mkdir()
    new = tool("openssl"), "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", "2"
    for name in ("ca", "broker", "client"):
        signed = (
            "-CA",
            "certs/ca.crt",
            "-CAkey",
            "certs/ca.key",
            "-addext",
            "basicConstraints=CA:FALSE",
        )
        extra = (
            ["keyUsage=keyCertSign"] if name == "ca" else ["subjectAltName=IP:127.0.0.1", *signed]
        )
        files = "-keyout", f"certs/{name}.key", "-out", f"certs/{name}.crt"
        call(*new, *files, "-subj", f"/CN={name}", "-addext", *extra)
    (tmp_path / "beamctl.passwords").touch(0o600)
    for user in ("lab1", "operator", "viewer"):
        call(tool("mosquitto_passwd"), "-b", "beamctl.passwords", user, SECRET)
    (tmp_path / "beamctl.acl").write_text((ROOT / "systemd/mosquitto/beamctl.acl").read_text())
    (tmp_path / "password").write_text(f"{SECRET}\r\n")
    port, shipped = free_port(), (ROOT / "systemd/mosquitto/beamctl.conf").read_text()
    shipped = re.sub(r"listener 1883.*|set_tcp_nodelay.*", "", shipped).replace("8883", str(port))
    lab.enter_context(
        LocalBroker(tmp_path, settings=shipped.replace("/etc/mosquitto", str(tmp_path)))
    )

    codebook_of(load(tmp_path)).save(tmp_path / "codes.json")

    def station(user, **changes):
        tls = {
            "ca_file": "certs/ca.crt",
            "cert_file": "certs/client.crt",
            "key_file": "certs/client.key",
        }
        mqtt = {"port": port, "username": user, "password_file": "password", "tls": tls}
        return write_station(tmp_path, mqtt=mqtt | changes, codebook="codes.json")

    return station


def test_an_operator_switches_over_tls_and_a_viewer_only_sees(guarded, tmp_path, lab):
    daemon = DaemonProcess(guarded("lab1"), tmp_path / "log")
    lab.callback(daemon.stop)
    daemon.start()
    assert run("doctor", guarded("lab1")).returncode == 0
    with beamctl.Client.from_station(guarded("operator")) as operator:
        assert operator.select("left")["verified"]
    with beamctl.Client.from_station(guarded("viewer"), timeout_s=2) as viewer:
        with pytest.raises(beamctl.OfflineError):
            viewer.select("right")
        assert viewer.status()["beam"] == "left"
    assert "select" in daemon.log and SECRET not in daemon.log


def test_doctor_finds_a_refused_login_and_a_silent_access_rule(guarded):
    for station, cause in (
        (lambda: guarded("stranger"), "Not authorized"),
        (lambda: guarded("lab1", tls={"ca_file": "certs/ca.crt"}), "certificates"),
        (lambda: guarded("viewer"), "access rules"),
    ):
        done = run("doctor", station())
        assert done.returncode == 1 and cause in done.stdout and SECRET not in done.stdout


def test_a_renewed_password_and_certificate_need_no_restart(guarded, tmp_path, lab):
    """Until both files are right, the broker refuses the daemon."""
    certificate, key = (tmp_path / f"certs/client.{ending}" for ending in ("crt", "key"))
    right = certificate.read_bytes(), key.read_bytes()
    self_signed = "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=nobody"
    words = tool("openssl"), "req", *self_signed, "-keyout", key, "-out", certificate
    subprocess.run(words, check=True, capture_output=True)
    (tmp_path / "password").write_text("expired")
    daemon = DaemonProcess(guarded("lab1"), tmp_path / "log")
    lab.callback(daemon.stop)
    daemon.start()
    certificate.write_bytes(right[0]), key.write_bytes(right[1])
    until(lambda: "Not authorized" in daemon.log)
    (tmp_path / "password").write_text(SECRET)
    until(lambda: "online at" in daemon.log)
    assert SECRET not in daemon.log
