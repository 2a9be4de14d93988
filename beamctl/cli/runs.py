"""Commands that hear the array through the daemon's instrument, and that keep a result."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from beamctl.cli.address import Address
from beamctl.cli.console import AsJson, progress_bar, say, say_json
from beamctl.errors import InputError, quoted

Like = Annotated[
    str | None, typer.Option(help="The beam that is turned. Default: the first pencil.")
]
Csv = Annotated[
    Path | None,
    typer.Option(
        "--output", "-o", metavar="FILE.csv", help="Write the readings, and a plot beside."
    ),
]


def read(*, address: Address, as_json: AsJson = False) -> None:
    """Read the level at the station's instrument."""
    with address.client() as client:
        reply = client.read()
    if as_json:
        return say_json({"ok": True, **reply})
    phase = f" at {reply['phase_deg']:.1f}°" if "phase_deg" in reply else ""
    return say(f"{reply['level_db']:.2f} dB{phase}.")


def sweep(
    beams: Annotated[list[str] | None, typer.Argument(metavar="[BEAM...]")] = None,
    azimuth_deg: Annotated[
        str | None, typer.Option(metavar="FROM:TO", help="Sweep these angles, in place of beams.")
    ] = None,
    elevation_deg: Annotated[
        str | None, typer.Option(metavar="DEG|FROM:TO", help="Default: that of the beam.")
    ] = None,
    step_deg: Annotated[float | None, typer.Option(help="Default: 1.")] = None,
    like: Like = None,
    then: Annotated[str, typer.Option(metavar="best|back", help="Where it ends.")] = "best",
    repeat: Annotated[bool, typer.Option("--repeat", help="Go on until `beamctl stop`.")] = False,
    output: Csv = None,
    *,
    address: Address,
    as_json: AsJson = False,
) -> None:
    """Read the level for each beam or angle, and end on the best."""
    _check_output(output)
    azimuths, elevations = (
        _angles("--azimuth-deg", azimuth_deg),
        _angles("--elevation-deg", elevation_deg),
    )
    body = {"beams": beams or None, "azimuth_deg": azimuths, "elevation_deg": elevations}
    body |= {"step_deg": step_deg, "like": like, "then": then, "repeat": repeat}  # type: ignore[dict-item]
    reply = _with_progress(address, "sweep", "Sweeping", body)
    if output is not None:
        from beamctl.report.run_results import write_sweep

        write_sweep(output, reply["points"])
    if as_json:
        return say_json({"ok": True, **reply})
    best, count = reply["best"], len(reply["points"])
    say(f"The best of {count} is {best['beam']}, with {best['level_db']:.2f} dB.")
    ending = "It is applied." if then.lower() == "best" else "The array is back as it was."
    return say(("The sweep goes on until `beamctl stop`." if repeat else ending) + _wrote(output))


def tune(
    goal: Annotated[str, typer.Argument(metavar="[most|least]")] = "most",
    readings: Annotated[
        int | None, typer.Option(help="The most that it may take. Default: 100, and 4 an element.")
    ] = None,
    max_drop_db: Annotated[
        float | None, typer.Option(help="What `least` may cost the beam. Default: 1.")
    ] = None,
    output: Csv = None,
    *,
    address: Address,
    as_json: AsJson = False,
) -> None:
    """Move the phases for the most or the least at the instrument. It radiates many patterns."""
    _check_output(output)
    body = {"goal": goal, "readings": readings, "max_drop_db": max_drop_db}
    reply = _with_progress(address, "tune", "Tuning", body)
    if output is not None:
        from beamctl.report.run_results import write_tune

        write_tune(output, reply)
    if as_json:
        return say_json({"ok": True, **reply})
    before, count = f"{reply['before_db']:.2f} dB", f"{reply['readings']:,} readings"
    if not reply["improved"]:
        return say(f"Nothing better than {before} in {count}. The old codes stay.{_wrote(output)}")
    return say(f"From {before} to {reply['after_db']:.2f} dB, in {count}.{_wrote(output)}")


def track(like: Like = None, *, address: Address, as_json: AsJson = False) -> None:
    """Find the strongest source, and keep the beam on it until `beamctl stop`."""
    with address.client() as client:
        reply = client.track(like=like)
    if as_json:
        return say_json({"ok": True, **reply})
    where = f"azimuth {reply['azimuth_deg']:.1f}°, elevation {reply['elevation_deg']:.1f}°"
    return say(f"Found {reply['level_db']:.2f} dB at {where}. Following it until `beamctl stop`.")


def keep(name: str, *, address: Address, as_json: AsJson = False) -> None:
    """Store the applied codes as a beam of that name."""
    with address.client() as client:
        reply = client.keep(name)
    return say_json({"ok": True, **reply}) if as_json else say(f"Kept as {reply['name']}.")


def forget(name: str, *, address: Address, as_json: AsJson = False) -> None:
    """Remove a beam that was kept."""
    with address.client() as client:
        reply = client.forget(name)
    return say_json({"ok": True, **reply}) if as_json else say(f"Forgot {reply['name']}.")


def _angles(option: str, text: str | None) -> float | list[float] | None:
    try:
        numbers = [float(word) for word in text.replace("−", "-").split(":")] if text else []
    except ValueError:
        raise InputError(
            f"{option}: {quoted(text)} is no range of angles, such as -60:60."
        ) from None
    return numbers[0] if len(numbers) == 1 else numbers or None


def _check_output(output: Path | None) -> None:
    from beamctl.storage.atomic import check_output

    if output is not None and output.suffix.lower() != ".csv":
        raise InputError(f"{output}: the name ends in .csv. The plot gets .png in its place.")
    for path in (output, output.with_suffix(".png")) if output else ():
        check_output(path)


def _wrote(output: Path | None) -> str:
    return f" Wrote {output} and {output.with_suffix('.png')}." if output else ""


def _with_progress(
    address: Address, verb: str, label: str, body: Mapping[str, Any]
) -> Mapping[str, Any]:
    import asyncio

    from beamctl.client.asynchronous import AsyncClient

    async def follow(client: AsyncClient, show: Any) -> None:
        async for state in client.states():
            if (run := state.get("run")) and run["kind"] == verb and run.get("total"):
                show(run["done"] / run["total"])

    async def ask(show: Any) -> Any:
        async with AsyncClient._at(*address.array()) as client:
            following = asyncio.create_task(follow(client, show))
            try:
                return await getattr(client, verb)(**body)
            finally:
                following.cancel()

    with progress_bar(label) as show:
        return dict(asyncio.run(ask(show)))
