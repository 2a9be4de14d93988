"""What a program can rely on, as sets of lines that a later release must still contain.

`python -m tests.release.interface FILE` records them. Record a release once, and never edit that.
"""

import inspect
import json
import sys
import tempfile
import time
from pathlib import Path

import httpx
import typer.main

import beamctl
from beamctl.cli.main import app
from tests.rigs import Lab, patient
from tests.tools import run, until

FORMAT1 = Path(__file__).with_name("format1")
# Of these classes, the manual promises only some members.
ATTRIBUTES = {
    "Profile": ("name", "path", "elements", "beam_names", "fingerprint", "warnings"),
    "Bench": ("client", "host", "port", "id", "station", "boards", "codes", "figures"),
    "Board": (
        *("attenuator_codes", "phase_codes"),
        *("delay", "drop", "garble", "mend", "reset", "unplug", "plug"),
    ),
}


def commands():
    """Each command with its flags and arguments. What is required is listed in one line, so that
    a new required parameter changes that line."""
    root = typer.main.get_command(app)
    for name, command in {"": root, **root.commands}.items():
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        options = [p for p in command.params if p not in arguments]
        yield f"beamctl {name} needs {sorted(p.opts[0] for p in options if p.required)}"
        # An option may become optional.
        for option in (p for p in options if not p.required):
            needed = [p.opts[0] for p in options if p.required or p is option]
            yield f"beamctl {name} needs {sorted(needed)}"
        # An argument may become optional.
        for enough in range(sum(p.required for p in arguments), len(arguments) + 1):
            yield f"beamctl {name} needs {enough} arguments"
        for place, argument in enumerate(arguments, 1):
            yield f"beamctl {name} argument {place} takes {argument.nargs}"
        for option in options:
            takes = "nothing" if option.is_flag else "many" if option.multiple else "a value"
            for flag in (*option.opts, *option.secondary_opts):
                yield f"beamctl {name} {flag} takes {takes}, default {option.default!r}"


def _signature(name, function):
    parameters = list(inspect.signature(function).parameters.values())
    variadic = inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD
    parameters = [p for p in parameters if p.kind not in variadic and p.name != "self"]
    awaited = inspect.iscoroutinefunction(function) or inspect.isasyncgenfunction(function)
    needed = [p.name for p in parameters if p.default is p.empty]
    yield f"{name} needs {needed}" + ", async" * awaited
    for place, parameter in enumerate(parameters, 1):
        where = "by keyword" if parameter.kind is parameter.KEYWORD_ONLY else f"at {place}"
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        yield f"{name}({parameter.name}{default}) {where}"


def _members(name, thing, members):
    for member in members:
        yield f"{name}.{member}"
        if inspect.isroutine(value := getattr(thing, member)):
            yield from _signature(f"{name}.{member}", value)


def exports(bench):
    """Each exported name, with its arguments, methods, fields and base classes."""
    for name in beamctl.__all__:
        yield name
        thing = getattr(beamctl, name)
        if inspect.isfunction(thing):
            yield from _signature(name, thing)
        elif inspect.isclass(thing) and issubclass(thing, Exception):
            yield from (f"{name} is a {base.__name__}" for base in thing.__mro__[1:-2])
            yield f"{name}.code = {getattr(thing, 'code', None)}"
        elif name in ("Beam", "BeamFigures", "Codebook", "Client", "AsyncClient"):
            yield from (f"{name}.{field}" for field in getattr(thing, "model_fields", ()))
            protocol = "__enter__", "__exit__", "__aenter__", "__aexit__"
            own = [m for m in vars(thing) if not m.startswith(("_", "model_")) or m in protocol]
            yield from _members(name, thing, own)
    for name in ("Client", "AsyncClient", "Bench", "RefusedError"):
        yield from _signature(name, getattr(beamctl, name).__init__)
    yield from _members("Profile", beamctl.load_profile("cylinder9"), ATTRIBUTES["Profile"])
    yield from _members("Bench", bench, ATTRIBUTES["Bench"])
    yield from _members("Bench.boards[name]", bench.boards["front"], ATTRIBUTES["Board"])


def keys(place, value):
    """The path and JSON type of everything in a value."""
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from keys(f"{place} {key}", inner)
    elif isinstance(value, list):
        yield f"{place}: list"
        for inner in value[:1]:
            yield from keys(f"{place}[]", inner)
    else:
        kinds = {bool: "true or false", int: "number", float: "number", str: "text"}
        yield f"{place}: {kinds.get(type(value), 'null')}"


def messages(lab, bench):
    """Every reply and retained topic, in each condition of the array."""
    listener = lab.listen(bench)
    for label, verb, body in (
        ("a beam", "select", {"beam": "left", "deadline": time.time() + 600}),
        ("a beam", "pattern", {}),
        ("a timed beam", "select", {"beam": "right"}),
        ("a steered beam", "steer", {"azimuth_deg": 5, "elevation_deg": 0, "like": "left"}),
        ("a sequence", "sequence", {"steps": ["left", "right"], "dwell_s": 60, "repeat": 2}),
        ("a stopped sequence", "stop_sequence", {}),
        ("raw codes", "codes", {"attenuator_codes": [1] * 8, "phase_codes": [2] * 8}),
        ("one element", "codes", {"element": 3}),
        ("a map", "pattern", {"map": True}),
        ("a ping", "ping", {}),
        ("a beam", "select", {"beam": "left", "id": "again"}),
        ("the history", "history", {"limit": 1}),
        ("a reload", "reload", {}),
        ("a refusal", "select", {"beam": "nowhere"}),
        ("a duplicate", "select", {"beam": "left", "id": "twice"}),
        ("a duplicate", "select", {"beam": "left", "id": "twice"}),
        ("safe", "safe", {}),
        ("safe", "pattern", {}),
    ):
        body |= {"at": time.time()} if "timed" in label else {}
        yield from keys(f"{label}: response/{verb}", listener.ask(verb, {"id": label} | body))
        yield from keys(f"{label}: response/status", listener.ask("status", {}))
        yield from keys(f"{label}: state", listener.last("lab1/state"))
    bench.boards["rear"].unplug()
    yield from keys("a fault: response/select", listener.ask("select", "left"))
    yield from keys("a fault: state", listener.last("lab1/state"))
    bench.boards["rear"].plug()
    until(lambda: listener.last("lab1/state")["condition"] == "safe")
    late = lab.listen(bench)
    for topic in ("lab1/info", "lab1/status", "lab1/state", "/config"):
        yield from keys(f"retained {topic}", late.last(topic))
    yield from (f"{m.topic} is retained, QoS {m.qos}" for m in late.heard if m.retain)


def routes(lab, bench):
    with httpx.Client(base_url=lab.panel(bench)[1], trust_env=False, timeout=30) as http:
        until(lambda: http.get("api/state").json()["online"])
        for route, body in (
            ("api/select", {"beam": "nowhere"}),
            ("api/select", {"beem": "left"}),
            ("api/steer", {"azimuth_deg": 5, "elevation_deg": 0, "like": "left"}),
            ("api/codes", {"element": 3}),
            ("api/codes", {"element": 30}),
            ("api/sequence", {"steps": ["left", "right"], "dwell_s": 60, "repeat": True}),
            ("api/stop_sequence", {}),
            ("api/safe", {}),
            ("api/select", {"beam": "left"}),
        ):
            reply = http.post(route, json=body)
            yield from keys(f"POST /{route} {reply.status_code}", reply.json())
        until(lambda: http.get("api/state").json()["beam"] == "left")
        for route in ("api/state", "api/info", "api/pattern", "api/history"):
            reply = http.get(route)
            yield from keys(f"GET /{route} {reply.status_code}", reply.json())
        yield f"GET / {http.get('').status_code}"


def printed(lab, bench):
    """What the commands print with --json, and their exit status."""
    where, output = ("--station", bench.station), ("-o", lab.folder / "output.json")
    profile = FORMAT1 / "profile.toml"
    (lab.folder / "cut.csv").write_text("azimuth_deg,magnitude_db,phase_deg\n0,0,0\n10,-1,3\n")
    for words in (
        ("select", "left", *where),
        ("select", "nowhere", *where),
        ("status", *where),
        ("history", "--limit", 1, *where),
        ("status", "--all", *where),
        ("doctor", bench.station),
        ("synth", profile, *output),
        ("tolerance", profile, FORMAT1 / "codes.json", "--trials", 10),
        ("layout", "--elements", 5, "--aperture-wl", 3, "--min-spacing-wl", 0.5, *output),
        ("inspect", lab.folder / "cut.csv"),
        ("inspect", profile),
        ("steer", 5, *where),
        ("codes", "--element", 3, *where),
        ("sequence", "left:60", "right:60", *where),
        ("sequence", "--stop", *where),
        ("reload", *where),
        ("safe", *where),
        ("safe", "--direct", *where),
    ):
        done = run(*words, "--json")
        body = json.loads(done.stdout)
        for beam in body["beams"].values() if words[0] == "synth" else ():
            # Which stages improved depends on the search.
            beam["convergence"] = list(beam["convergence"])
        yield from keys(f"{words[0]} --json, exit {done.returncode}", body)


def present(lab):
    """By kind of interface, its lines."""
    bench = lab.start(patient(), mqtt={"home_assistant": True})
    found = {"commands": commands(), "exports": exports(bench)}
    found |= {kind.__name__: kind(lab, bench) for kind in (messages, routes, printed)}
    return {kind: sorted(set(lines)) for kind, lines in found.items()}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Lab(Path(folder)) as made:
        Path(sys.argv[1]).write_text(json.dumps(present(made), indent=1) + "\n")
