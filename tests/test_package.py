"""The package as users install it, away from the checkout."""

import shutil
import subprocess
import sys

import pytest

from tests.tools import ROOT, tool


def call(*words, folder):
    done = subprocess.run(list(map(str, words)), cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_runs_from_an_installed_package(tmp_path, source):
    copy = tmp_path / "source"
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "__pycache__", "build"))
    if source == "wheel":
        call(sys.executable, "-m", "build", "--wheel", folder=copy)
        url = next(copy.glob("dist/*.whl")).as_uri()
    else:
        git = tool("git"), "-c", "user.name=test", "-c", "user.email=test@example.invalid"
        for words in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "all"]):
            call(*git, *words, folder=copy)
        # Older pips take a git URL only with a host in it.
        url = f"git+file://localhost{copy}"
    call(sys.executable, "-m", "venv", "venv", folder=tmp_path)
    call("venv/bin/pip", "install", "--no-compile", f"beamctl[demo] @ {url}", folder=tmp_path)
    shutil.rmtree(copy)
    assert call("venv/bin/beamctl", "demo", "--once", folder=tmp_path).count(": met.") == 2
    installed = next(tmp_path.glob("venv/lib/python*/site-packages"))
    for name in ("beamctl/panel/static/panel.js", "beamctl_drivers/dialects/jfw.toml"):
        assert (installed / name).exists()
