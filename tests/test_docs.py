"""The manual's examples, run as a reader would, against a broker of the test's own.

A page's fenced blocks are taken in order:

- `sh` and `python` are run, unless a `<!-- not run: why -->` line stands above them. They must
  succeed, or end as a `# exit status N` comment in them says.
- `output`, directly under such a block, is what it must print.
- A block that starts with `# save as FILE` is written to that file. One that starts with
  `# in FILE` is a part of such a file, and is only checked against its schema.
"""

import inspect
import os
import re
import shutil
import subprocess
import sys
import tomllib
from contextlib import ExitStack
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import pytest
import tomli_w
from filelock import FileLock

import beamctl
from beamctl.profile.schema import ProfileFile
from beamctl.protocol.requests import MODELS
from beamctl.sim.broker import LocalBroker, free_port
from beamctl.station import device_schema
from beamctl.station import schema as station_schema
from beamctl.station.schema import StationFile
from beamctl.storage.schema import Table, load_toml
from tests.tools import ROOT, tool, until

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
WALKTHROUGH = ROOT / "docs/walkthrough.md"
# These pages ask for the walkthrough's daemon to be running.
NEED_THE_DAEMON = {"README.md", "mqtt.md", "python.md", "safe.md", "troubleshooting.md"}
STEP = re.compile(
    r"(?P<skipped><!-- not run[^\n]*-->\n)?```(?P<kind>\w+)\n(?P<text>.*?)```\n"
    r"(?:\n```output\n(?P<shown>.*?)```\n)?"
    r"|Stop the daemon with Ctrl-C",
    re.S,
)
SERVES = re.compile(r"beamctl (serve|panel) ")
ASKS_A_BROKER = re.compile(
    rf"^(?:mosquitto_|beamctl (?:panel|{'|'.join(MODELS)}) ).*",
    re.M,
)
# They would change what is printed: colours, the log's time stamps, and pytest's own options.
NOT_INHERITED = re.compile(r"FORCE_COLOR|PY_COLORS|TTY_COMPATIBLE|JOURNAL_STREAM|PYTEST_")


class Step(NamedTuple):
    kind: str
    text: str
    shown: str | None = None


def steps(page):
    found = [step for step in STEP.finditer(page.read_text()) if not step["skipped"]]
    return [Step(step["kind"] or "stop", step["text"] or "", step["shown"]) for step in found]


def parts_of_files(page):
    return [step.text for step in steps(page) if step.text.startswith("# in ")]


def wording(printed):
    """The lines without what differs between machines and runs: ids, numbers and padding."""
    printed = re.sub(r"\b[0-9a-f]{32}\b", "ID", printed)
    printed = re.sub(r"\d+(\.\d+)?", "0", printed)
    # A margin or a peak near zero may fall on either side.
    printed = printed.replace("+0", "-0").replace("-0°", "0°")
    printed = re.sub("─+", "─", printed)
    return [" ".join(line.split()) for line in printed.strip().splitlines()]


class Reader(ExitStack):
    """Follows steps in a folder. The manual's ports, 1883 and 8080, become free ones."""

    def __init__(self, folder, cache, broker_port=None):
        super().__init__()
        self.folder, self._port, self._server = folder, broker_port, None
        self._env = {k: v for k, v in os.environ.items() if not NOT_INHERITED.match(k)} | {
            "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
            "PYTHONUTF8": "1",
            # A reader need not have these plugins, which are slow to load and print warnings.
            "PYTEST_ADDOPTS": "-p no:asyncio -p no:hypothesispytest -p no:xdist",
            "XDG_CACHE_HOME": str(cache),
        }
        self.callback(self._stop)

    def follow(self, step):
        """Returns what the step printed."""
        if step.kind == "stop":
            return self._stop()
        if saved := re.match(r"# save as (\S+)", step.text):
            (self.folder / saved[1]).write_text(step.text)
        elif step.kind in ("sh", "python"):
            return self._run(step.kind, self._on_own_ports(step.text))
        return None

    def _on_own_ports(self, text):
        for line in ASKS_A_BROKER.findall(text):
            assert re.search("--station|1883", line), f"would use the default port: {line}"
        assert "beamctl init" not in text or text.count("\n") == 1, "init needs a block of its own"
        if self._port is None:
            return text
        for path in self.folder.rglob("*.toml"):
            if "[[boards]]" in (station := path.read_text()):
                station += "" if "[mqtt]" in station else "[mqtt]\nport = 1883\n"
                path.write_text(re.sub(r"\b1883\b", str(self._port), station))
                mqtt = load_toml(path, StationFile).mqtt
                assert (mqtt.host, mqtt.port) == ("127.0.0.1", self._port), path
        ports = {"1883": self._port, "8080": free_port()}
        return re.sub(r"\b(1883|8080)\b", lambda port: str(ports[port[0]]), text)

    def _run(self, kind, text):
        for name in re.findall(r"^\s*(mosquitto_\w+|openssl)", text, re.M):
            tool(name)
        shell = [tool("bash"), "-eo", "pipefail", "-c"]
        where = {"cwd": self.folder, "env": self._env, "stderr": subprocess.STDOUT}
        if SERVES.match(text):
            return self._serve([*shell, f"exec {text}"], where)
        words = [*shell, text] if kind == "sh" else [sys.executable, "-c", text]
        done = subprocess.run(words, stdout=subprocess.PIPE, encoding="utf-8", timeout=300, **where)
        status = re.search(r"# exit status (\d)", text)
        assert done.returncode == (int(status[1]) if status else 0), text + done.stdout[-2000:]
        # The manual shows what a terminal is left with, and there these lines are a passing bar.
        return re.sub(r"(?m)^\w+: \d+%.*\n", "", done.stdout)

    def _serve(self, words, where):
        self._stop()
        log = self.folder / "server.log"
        with log.open("w") as output:
            self._server = server = subprocess.Popen(words, stdout=output, **where)
        ready = re.compile(r"(online at|The panel is at) .*\n")
        until(lambda: ready.search(log.read_text()) or server.poll() is not None, 120)
        assert server.poll() is None, log.read_text()
        return log.read_text()

    def _stop(self):
        if self._server is not None:
            self._server.terminate()
            self._server.wait(30)
            self._server = None


@pytest.fixture(scope="session")
def prepared(common_folder):
    """The walkthrough's folder as it is when its daemon starts, and the cache of its beams."""
    folder = common_folder / "walkthrough"
    needed = re.compile(r"beamctl init|beamctl synth|sed ")
    with FileLock(folder.with_suffix(".lock")), Reader(folder, folder / "cache") as reader:
        if not folder.exists():
            folder.mkdir()
            for step in takewhile(lambda step: not SERVES.match(step.text), steps(WALKTHROUGH)):
                if needed.match(step.text):
                    reader.follow(step)
    assert load_toml(folder / "lab/station.toml", StationFile).codebook == "codes.json"
    return folder


def transcript(page, folder, prepared):
    """Each step of a page, with what it printed."""
    shutil.copytree(ROOT / "examples/calibration", folder / "examples/calibration")
    if page != WALKTHROUGH:
        shutil.copytree(prepared / "lab", folder / "lab")
    with LocalBroker(folder) as broker, Reader(folder, prepared / "cache", broker.port) as reader:
        if page.name in NEED_THE_DAEMON:
            reader.follow(Step("sh", "beamctl serve --station lab/station.toml\n"))
        return [(step, reader.follow(step)) for step in steps(page)]


def pages(wanted):
    return pytest.mark.parametrize("page", list(filter(wanted, PAGES)), ids=lambda page: page.name)


@pages(lambda page: any(step.kind in ("sh", "python") for step in steps(page)))
def test_the_examples_print_what_the_page_shows(page, tmp_path, prepared):
    for step, printed in transcript(page, tmp_path, prepared):
        if step.shown is not None:
            assert wording(printed) == wording(step.shown), step.text


def test_no_output_is_shown_unchecked():
    for page in PAGES:
        checked = [step for step in steps(page) if step.shown and step.kind in ("sh", "python")]
        assert len(checked) == page.read_text().count("```output"), page.name


def test_only_numbers_padding_and_ids_may_differ():
    shown = f"beam    margin\n──────────────\npencil  +7.45\nServing codebook {'2d' * 16}."
    other = f"beam   margin \n─────\npencil +18.5 \nServing codebook {'f0' * 16}.\n"
    assert wording(other) == wording(shown)
    for old, new in (("margin", "room"), ("+", ""), ("Serving", "Using"), ("\npencil", " pencil")):
        assert wording(shown.replace(old, new)) != wording(shown)


@pages(parts_of_files)
def test_the_parts_of_files_are_valid(page, tmp_path):
    for text in parts_of_files(page):
        name, given = text.split()[2], tomllib.loads(text)
        whole = tomllib.loads((ROOT / "profiles/starter" / name).read_text())
        if "array" in given:
            given["array"]["frequency_hz"] = 3e9
        (path := tmp_path / name).write_text(tomli_w.dumps(whole | given))
        if name == "station.toml":
            assert load_toml(path, StationFile).boards
        elif "beams" in given:
            assert beamctl.load_profile(path).beam_names
        else:
            assert load_toml(path, ProfileFile).beams


def test_every_toml_block_names_its_file():
    for page in PAGES:
        for step in steps(page):
            assert step.kind != "toml" or step.text.startswith(("# in ", "# save as ")), page.name


@pages(Path.exists)
def test_the_links_lead_somewhere(page):
    within_the_project = r"\[[^]]{2,}\]\((?!https:)([^)#]*)#?([^)]*)\)"
    for target, anchor in re.findall(within_the_project, page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def test_the_stations_page_has_every_key():
    text = (ROOT / "docs/stations.md").read_text()
    named = set(re.findall(r"`\[*(\w+)\]*[` ]", text)) | set(re.findall(r"^(\w+) =", text, re.M))
    members = [*vars(station_schema).values(), *vars(device_schema).values()]
    tables = [each for each in members if inspect.isclass(each) and issubclass(each, Table)]
    assert StationFile in tables
    assert {key for table in tables for key in table.model_fields} - named == set()


def test_the_reference_has_every_public_name_with_its_docstring():
    text = (ROOT / "docs/reference.rst").read_text()
    names = re.findall(r"^\.\. auto\w+:: (\w+)", text, re.M)
    assert sorted(names) == sorted(set(beamctl.__all__) - {"__version__"})
    public = {name: getattr(beamctl, name) for name in names}
    for client in beamctl.Client, beamctl.AsyncClient:
        methods = [name for name in dir(client) if not name.startswith("_")]
        public |= {f"{client.__name__}.{name}": getattr(client, name) for name in methods}
    assert [name for name, member in public.items() if not member.__doc__] == []


@pytest.mark.parametrize("page", ["architecture.md", "extending.md"])
def test_the_guides_to_the_code_name_real_files(page):
    text = re.sub(r"\]\([^)]*\)", "]", (ROOT / "docs" / page).read_text())
    paths = re.findall(r"(?<=[` ])(?:beamctl|drivers|tests|\.ci)/[\w./]*(?=[`\"])", text)
    assert [path for path in paths if not (ROOT / path).exists()] == []
    assert set(re.findall(r"[\w./]+\.py\b", text)) <= set(paths), "give each file's whole path"


def test_the_architecture_names_every_package():
    text = (ROOT / "docs/architecture.md").read_text()
    rows = re.findall(r"^\| (`.*?) \|", text, re.M)
    packages = {path.parent.name for path in ROOT.glob("beamctl/*/__init__.py")}
    assert packages <= set(re.findall(r"`(\w+)`", " ".join(rows)))
