"""The package as users install it, away from the checkout."""

import shutil
import subprocess
import sys

from tests.tools import ROOT, tool


def call(*words, folder):
    done = subprocess.run(list(map(str, words)), cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_demo_runs_from_a_wheel_and_from_a_git_url(tmp_path):
    copy = tmp_path / "source"
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "__pycache__", "build"))
    git = tool("git"), "-c", "user.name=test", "-c", "user.email=test@example.invalid"
    for words in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "all"]):
        call(*git, *words, folder=copy)
    call(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, folder=copy)
    call(sys.executable, "-m", "venv", "--without-pip", "venv", folder=tmp_path)
    pip = sys.executable, "-m", "pip", "--python", "venv/bin/python"
    # Older pips take a git URL only with a host in it.
    for url in (f"git+file://localhost{copy}", next(tmp_path.glob("*.whl")).as_uri()):
        call(*pip, "install", "--no-compile", f"beamctl[demo] @ {url}", folder=tmp_path)
        shutil.rmtree(copy, ignore_errors=True)
        assert call("venv/bin/beamctl", "demo", "--once", folder=tmp_path).count(": met.") == 2
        installed = next(tmp_path.glob("venv/lib/python*/site-packages"))
        for name in ("beamctl/panel/static/panel.js", "beamctl_drivers/dialects/jfw.toml"):
            assert (installed / name).exists()
        call(*pip, "uninstall", "--yes", "beamctl", folder=tmp_path)
