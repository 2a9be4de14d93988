"""The manual's examples, run as a reader would, against a broker of the test's own."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import tomli_w

import beamctl
from beamctl.profile.schema import ProfileFile
from beamctl.sim.broker import LocalBroker
from beamctl.station.dialect_file import load_dialect
from beamctl.station.schema import StationFile
from beamctl.storage.schema import load_toml
from tests.tools import ROOT, tool

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"(<!-- not run.*?-->\n)?```(\w+)\n(.*?)```", re.S)
SERVE = "beamctl serve lab/station.toml\n"
IN_BACKGROUND = f"""{SERVE.strip()} 2>log &
trap "kill $!; wait" EXIT
until grep -qs 'online at' log; do kill -0 $!; sleep 0.1; done
"""


def blocks(page, *languages):
    found = BLOCK.findall(page.read_text())
    return [(kind, text) for skipped, kind, text in found if kind in languages and not skipped]


def as_shell(kind, text):
    if kind == "sh":
        return text
    runner = "pytest -q" if "def test_" in text else "python"
    return f"cat > example.py <<'END'\n{text}END\n{runner} example.py\n"


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "sh", "python")], ids=lambda p: p.name
)
def test_the_commands_and_programs_run(page, tmp_path, lab):
    script = "".join(as_shell(*block) for block in blocks(page, "sh", "python"))
    for name in set(re.findall(r"^\s*(mosquitto_\w+|openssl)", script, re.M)):
        tool(name)
    if "beamctl init" not in script and re.search("lab/|starter", script):
        script = "beamctl init lab\n" + SERVE * ("1883" in script) + script
    port = lab.enter_context(LocalBroker(tmp_path)).port
    rehearsal = (ROOT / "examples/calibration/station.toml").read_text()
    (tmp_path / "examples/calibration").mkdir(parents=True)
    (tmp_path / "examples/calibration/station.toml").write_text(f"{rehearsal}[mqtt]\nport = {port}")
    script = script.replace("1883", str(port)).replace(SERVE, IN_BACKGROUND)
    script = script.replace("init lab\n", f"init lab\nsed -i.old s/1883/{port}/ lab/station.toml\n")
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    done = subprocess.run(
        [tool("bash"), "-exo", "pipefail", "-c", script],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "toml")], ids=lambda p: p.name)
def test_the_files_are_valid(page, tmp_path):
    for _, text in blocks(page, "toml"):
        name = re.match(r"# in (\S+)", text)[1]
        starter, given = ROOT / "profiles/starter" / name, tomllib.loads(text)
        whole = tomllib.loads(starter.read_text()) if starter.exists() else {}
        if "array" in given:
            given["array"]["frequency_hz"] = 3e9
        (path := tmp_path / name).write_text(tomli_w.dumps(whole | given))
        if name == "station.toml":
            assert load_toml(path, StationFile).boards
        elif name != "profile.toml":
            assert load_dialect(path).set
        elif "beams" in given:
            assert beamctl.load_profile(path).beam_names
        else:
            assert load_toml(path, ProfileFile).beams


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_the_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\[[^]]{2,}\]\(([^)#]+)#?([^)]*)\)", page.read_text()):
        assert (page.parent / target).exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]
