"""Reading the level for each of several beams or directions."""

from collections.abc import Callable, Generator, Mapping, Sequence
from typing import Any

import numpy as np

from beamctl.array.model import decibels
from beamctl.array.types import FloatArray
from beamctl.runs.quick_steering import QuickSteering, gains_at
from beamctl.runs.step import SAME_CHANNEL_DB, Angles, Ending, Reading, Run, Setting, Step, watched
from beamctl.runs.watch import Watch, check_response

# A prediction keeps the weights of every point, and is made again with each report of progress.
_MOST_WEIGHTS = 400_000


class Sweep:
    """`about` goes into the progress, and `predicted_db` gets the place of the best point."""

    def __init__(
        self,
        points: Sequence[dict[str, Any]],
        settings: Sequence[Setting],
        about: dict[str, Any],
        predicted_db: Callable[[int], FloatArray | None] = lambda _: None,
    ) -> None:
        self._points, self._settings, self._about = points, settings, about
        self._predicted_db = predicted_db
        self._readings: list[Reading] = []
        """The latest of each point."""
        self._done = self._passes = 0
        self._rest: Setting | None = None
        self._first_reply: dict[str, Any] | None = None

    def run(self, *, ends_on_best: bool, repeats: bool) -> Run:
        places = range(len(self._points))
        yield from watched(Watch[int](SAME_CHANNEL_DB).series(places), self._read)
        self._first_reply = self._reply() if repeats else None
        while True:
            self._rest = self._settings[self._best()] if ends_on_best else None
            if not repeats:
                return Ending(self._rest, self._reply())
            # A live display is there to show a source that moves or fades, so it has no reference.
            self._passes += 1
            for place in places:
                yield from self._read(place)
            check_response(reading.level_db for reading in self._readings)

    def _read(self, place: int) -> Generator[Step, Reading, None]:
        self._done = place if self._passes else min(len(self._readings), len(self._points) - 1)
        reply, self._first_reply = self._first_reply, None
        reading = yield Step(self._settings[place], self._progress, self._rest, reply)
        self._readings[place : place + 1] = [reading]

    def _best(self) -> int:
        """A receiver that reports whole decibels gives several, and the middle one is nearest."""
        levels = np.array([reading.level_db for reading in self._readings])
        highest = np.flatnonzero(levels == levels.max())
        return int(highest[(len(highest) - 1) // 2])

    def _prediction(self) -> list[float]:
        """For a single source where the best point is, and scaled to that point's level."""
        if not self._readings or (levels := self._predicted_db(best := self._best())) is None:
            return []
        shift_db = self._readings[best].level_db - levels[best]
        return list((levels + shift_db).round(2).tolist())

    def _progress(self) -> dict[str, Any]:
        levels = np.round([reading.level_db for reading in self._readings], 2).tolist()
        counts = {"done": self._done, "total": len(self._points), "pass": self._passes + 1}
        latest = {"level_db": levels[self._done - 1]} if levels else {}
        return (
            counts
            | latest
            | self._about
            | {"levels_db": levels, "predicted_db": self._prediction()}
        )

    def _reply(self) -> dict[str, Any]:
        points = [
            point
            | {
                key: round(value, 3)
                for key, value in reading._asdict().items()
                if value is not None
            }
            for point, reading in zip(self._points, self._readings, strict=True)
        ]
        for point, level_db in zip(points, self._prediction(), strict=False):
            point["predicted_db"] = level_db
        return {"points": points, "best": points[self._best()]}


def of_beams(names: Sequence[str], stored: Mapping[str, tuple[Setting, Angles]]) -> Sweep:
    def point(name: str) -> dict[str, Any]:
        azimuth_deg, elevation_deg = stored[name][1]
        return {"beam": name, "azimuth_deg": azimuth_deg, "elevation_deg": elevation_deg}

    return Sweep([point(name) for name in names], [stored[name][0] for name in names], {})


def of_angles(
    steering: QuickSteering,
    azimuths_deg: Sequence[float],
    elevations_deg: Sequence[float],
    name_at: Callable[[Angles], str],
) -> Sweep:
    """Row by row of elevation. Only a single cut is predicted."""
    aims = [(azimuth, elevation) for elevation in elevations_deg for azimuth in azimuths_deg]
    settings = [steering.checked(aim) for aim in aims]
    array, weights = steering.array, None
    if 1 in (len(azimuths_deg), len(elevations_deg)) and len(aims) * array.count <= _MOST_WEIGHTS:
        phases = np.array([setting.phases for setting in settings])
        weights = gains_at(array, settings[0])[np.arange(array.count), phases]

    def predicted_db(best: int) -> FloatArray | None:
        if weights is None:
            return None
        azimuth_deg, elevation_deg = aims[best] + steering.squint_deg(aims[best])
        return decibels(np.abs(weights @ steering.expected_paths((azimuth_deg, elevation_deg))))

    points = [
        {"beam": name_at(aim), "azimuth_deg": aim[0], "elevation_deg": aim[1]} for aim in aims
    ]
    axes = {"azimuth_deg": list(azimuths_deg), "elevation_deg": list(elevations_deg)}
    return Sweep(points, settings, axes, predicted_db)
