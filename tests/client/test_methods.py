"""Each request is defined once, and all else follows from its model."""

import inspect
import socket
import time
import typing

import httpx
import pytest

import beamctl
from beamctl.cli.main import app
from beamctl.control import scheduler  # noqa: F401 (its imports fill Handler.BY_VERB)
from beamctl.control.handlers.base import Handler
from beamctl.protocol import bodies
from beamctl.protocol.requests import MODELS
from tests.tools import ROOT, run, until

CALLS = {
    "select": (["left"], {"at": 0}),
    "steer": ([3], {}),
    "sequence": ([[("left", 9), ("right", 9)]], {}),
    "codes": ([], {"element": 2}),
    "pattern": ([], {"map": True}),
    "safe": ([], {"hold": True}),
    "keep": (["desk"], {}),
    "forget": (["desk"], {}),
    "sweep": ([], {"azimuth_deg": (-20, 20)}),
}


def test_every_request_has_its_methods_its_handler_and_its_place_in_the_manual():
    manual, commands = (ROOT / "docs/mqtt.md").read_text(), app.registered_commands
    for verb, model in MODELS.items():
        assert f"`{verb}`" in manual
        assert verb in Handler.BY_VERB or verb in ("safe", "history", "ping")
        for client in (beamctl.Client, beamctl.AsyncClient) if verb != "ping" else ():
            parameters = inspect.signature(getattr(client, verb)).parameters
            assert parameters.keys() >= model.model_fields.keys() - {"dwell_s"} or verb == "reload"
    missing = MODELS.keys() - {command.callback.__name__ for command in commands}
    assert missing == {"ping", "pattern", "stop_sequence"}


def assert_typed(body, kind):
    assert type(body) is dict
    assert kind.__required_keys__ <= body.keys() <= typing.get_type_hints(kind).keys()


def test_replies_are_plain_dicts_with_the_keys_of_their_types(lab):
    bench = lab.start(instrument={"driver": "rs-znb", "simulated": True})
    first, last = ["select", "read", "keep", "forget", "tune"], ["safe"]
    for verb in [*first, *sorted(MODELS.keys() - {"ping", *first, *last}), *last]:
        arguments, keywords = CALLS.get(verb, ([], {}))
        keywords = keywords | {"at": time.time()} if "at" in keywords else keywords
        named = [base.__pydantic_generic_metadata__["args"] for base in MODELS[verb].__mro__[:3]]
        kind = next(args[0] for args in named if args)
        assert_typed(getattr(bench.client, verb)(*arguments, **keywords), kind)
        assert_typed(state := bench.client.status(), bodies.State)
        if "run" in state:
            assert_typed(state["run"], bodies.RunProgress)
    assert_typed(bench.client.info(), bodies.Info)
    assert_typed(next(bench.client.states()), bodies.Snapshot)
    assert_typed(bench.client.status()["boards"]["front"], bodies.BoardHealth)
    for event in bench.client.history()["events"]:
        assert_typed(event, bodies.Event)


def test_a_wrong_argument_is_a_type_error_and_a_wrong_value_the_daemons_refusal(bench):
    with pytest.raises(TypeError):
        bench.client.select("left", time.time())
    with pytest.raises(beamctl.RefusedError, match="azimuth_deg"):
        bench.client.steer(181)


def test_a_deadline_reaches_the_daemon_from_a_client_and_from_the_panel(lab, bench):
    with pytest.raises(beamctl.RefusedError, match="deadline passed"):
        bench.client.select("left", deadline=time.time() - 1)
    with httpx.Client(base_url=lab.panel(bench)[1], trust_env=False) as http:
        until(lambda: http.get("api/state").json()["online"])
        for verb, body in (
            ("select", {"Beam": "left"}),
            ("steer", {"azimuth_deg": 1}),
            ("stop", {}),
        ):
            late = http.post(f"api/{verb}", json=body | {"deadline": time.time() - 1})
            assert late.json()["error"]["code"] == "expired"
            assert http.post(f"api/{verb}", json=body | {"deadline": time.time() + 60}).is_success


def test_a_request_of_the_largest_size_still_has_room_for_its_stamp(bench):
    with pytest.raises(beamctl.RefusedError, match="unknown beam"):
        bench.client.select("x" * (4096 - len('{"beam": "", "id": "0123456789abcdef00"}')))


def test_status_under_one_id_is_always_the_present_state(lab, bench):
    listener = lab.listen(bench)
    assert listener.ask("status", {"id": "poll"})["condition"] == "safe"
    bench.client.select("left")
    assert listener.ask("status", {"id": "poll"})["condition"] == "ready"


def test_what_arrives_is_acknowledged_at_once_and_doctor_names_the_setting(lab, bench, monkeypatch):
    lab.own_broker(bench, "set_tcp_nodelay false")
    options, real = [], socket.socket.setsockopt
    monkeypatch.setattr(socket.socket, "setsockopt", lambda *w: options.append(w[2]) or real(*w))
    with beamctl.Client.from_station(bench.station) as client:
        client.select("left")
    assert socket.TCP_QUICKACK in options
    assert "set_tcp_nodelay true" in run("doctor", bench.station).stdout
