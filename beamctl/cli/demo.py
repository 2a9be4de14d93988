"""The demo: a broker, simulated boards and the daemon in one go."""

import contextlib
import shutil
import sys
import threading
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from beamctl.cli import panel
from beamctl.cli.console import complain, finish, interruptible, say, wait_for_ctrl_c
from beamctl.system import shell_word

if TYPE_CHECKING:
    from beamctl.sim.bench import Bench

_LOOKS, _LOOK_S = 4, 0.5
# About a tenth of the pencil's width.
_NEAR_DEG = 2.5


def demo(
    once: Annotated[bool, typer.Option("--once", help="Exit after the tour.")] = False,
) -> None:
    """Switch a simulated array between its beams over MQTT, and follow a source with it."""
    from beamctl.sim.bench import Bench
    from beamctl.sim.broker import LocalBroker

    class DemoBench(Bench):
        def _broker(self) -> LocalBroker:
            return LocalBroker(self.folder, prefer_embedded=True)

    say("Computing the codes of a 9-element cylindrical array...")
    with interruptible(), DemoBench() as bench:
        say(f"A broker is at {bench.host}:{bench.port}. The daemon drives two simulated boards.")
        right = [_visit(bench, beam) for beam in bench.source.profile.beam_names]
        right.append(_follow(bench))
        if not once:
            with contextlib.suppress(KeyboardInterrupt):
                _stay(bench)
    finish(all(right))


def _visit(bench: "Bench", beam: str) -> bool:
    from beamctl.report.sketch import sketch

    reply = bench.client.select(beam)
    say(f"\nbeamctl/{bench.id}/request/select {beam} -> ok in {reply['apply_ms']:.1f} ms")
    for name, board in bench.boards.items():
        say(f"  board {name}: attenuators {board.attenuator_codes}, phases {board.phase_codes}")
    array, mask, figures = (
        bench.hardware.array,
        bench.source.profile.masks[beam],
        bench.figures(beam),
    )
    say(sketch(array.model, mask, array.weights()))
    ripple = f", ripple {figures.ripple_db:.2f} dB" if figures.ripple_db else ""
    say(
        f"  The simulated array radiates sidelobes of {figures.sidelobe_db:.2f} dB "
        f"(asked {mask.sidelobe_db:g}){ripple}: {'met' if figures.met else 'NOT MET'}."
    )
    if not figures.met:
        complain(f"{beam}: {figures.message}")
    return figures.met


def _follow(bench: "Bench") -> bool:
    client, source, errors_deg = bench.client, bench.sources["source"], []
    say("\nA source moves in front of the array, and a power meter reads what the array receives.")
    found = client.track()
    say(f"beamctl/{bench.id}/request/track -> found at {found['azimuth_deg']:.1f}°")
    for _ in range(_LOOKS):
        time.sleep(_LOOK_S)
        beam_deg, source_deg = client.status()["run"]["azimuth_deg"], source.bearing_deg
        say(f"  the source is at {source_deg:.1f}°, and the beam at {beam_deg:.1f}°")
        errors_deg.append(abs(beam_deg - source_deg))
    client.stop()
    client.select(bench.source.profile.beam_names[-1])
    return bool(min(errors_deg) < _NEAR_DEG)


def _stay(bench: "Bench") -> None:
    command, where = _own_command(), f"--port {bench.port} --id {bench.id}"
    say("\nTry these in another terminal:")
    for words in (
        "select pencil",
        "steer 5",
        "sweep --azimuth-deg -40:40",
        "track",
        "status",
        "safe",
    ):
        say(f"  {command} {words} {where}")
    say(f"  mosquitto_pub -p {bench.port} -t beamctl/{bench.id}/request/select -m flat_top")
    threading.Thread(target=_narrate, args=[bench], daemon=True).start()
    if not panel.is_installed():
        say("\nInstall beamctl[panel] for the web panel. Ctrl-C ends the demo.")
        wait_for_ctrl_c()
    from beamctl.panel.server import serve_panel
    from beamctl.protocol.broker import Broker

    serve_panel(
        bench.id,
        Broker(bench.host, bench.port),
        port=0,
        announce=lambda url: say(f"\nThe panel is at {url}\nCtrl-C ends the demo.\n"),
    )


def _narrate(bench: "Bench") -> None:
    """Says what the boards hold whenever it changes."""
    last = bench.codes()
    while not threading.Event().wait(0.2):
        # A run's codes change too fast to tell.
        if (codes := bench.codes()) != last and "run" not in bench.client.status():
            last = codes
            say(f"The boards hold attenuators {codes[0]}, phases {codes[1]}")


def _own_command() -> str:
    """How to run this very installation, whose environment need not be active."""
    folder = Path(sys.executable).parent
    script = Path(shutil.which("beamctl", path=folder) or folder / "beamctl")
    if Path(shutil.which("beamctl") or "") == script:
        return "beamctl"
    return (
        shell_word(str(script)) if script.exists() else f"{shell_word(sys.executable)} -m beamctl"
    )
