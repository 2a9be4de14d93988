"""A simulated unit, written from its register map and not from the drivers."""

from pathlib import Path


class Twin:
    def __init__(self, folder: Path) -> None:
        self.port, self._folder, self._away = str(folder), folder, folder.with_suffix(".away")
        folder.mkdir()
        (folder / "serial").write_text("A17")
        (folder / "power").write_text("-41.5")
        self.reset()

    def held(self) -> tuple[list[int], list[int]]:
        """As attenuator and phase codes. A gain of 63 is no attenuation."""
        gains, phases = (
            [int((self._folder / f"{part}{channel}").read_text()) for channel in range(8)]
            for part in ("gain", "phase")
        )
        return [63 - gain for gain in gains], phases

    def reset(self) -> None:
        for channel in range(8):
            for part in ("gain", "phase"):
                (self._folder / f"{part}{channel}").write_text("0")

    def unplug(self) -> None:
        self.reset()
        self._folder.rename(self._away)

    def plug(self) -> None:
        self._away.rename(self._folder)
