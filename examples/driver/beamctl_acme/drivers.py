"""The drivers. They import nothing from beamctl, and raise whatever the vendor's library does."""

from beamctl_acme import vendor

# The vendor counts gain, where beamctl counts attenuation.
_MOST_GAIN = 63


class Board:
    def __init__(self, port: str) -> None:
        self._unit = vendor.Unit(port)
        self.serial = self._unit.serial_number
        self.identity = f"Acme beamformer {self.serial}"

    def write(self, attenuator_codes: list[int], phase_codes: list[int]) -> None:
        for channel, code in enumerate(attenuator_codes):
            self._unit.put(f"gain{channel}", _MOST_GAIN - code)
        for channel, code in enumerate(phase_codes):
            self._unit.put(f"phase{channel}", code)

    def read(self) -> tuple[list[int], list[int]]:
        gains, phases = (
            [int(self._unit.get(f"{part}{channel}")) for channel in range(vendor.CHANNELS)]
            for part in ("gain", "phase")
        )
        return [_MOST_GAIN - gain for gain in gains], phases

    def close(self) -> None:
        self._unit.disconnect()


class Meter:
    def __init__(self, port: str, frequency_hz: float, offset_db: float = 0.0) -> None:
        self._unit, self._offset_db = vendor.Unit(port), offset_db
        self._unit.put("frequency", round(frequency_hz))

    def read_level_db(self) -> float:
        return float(self._unit.get("power")) + self._offset_db

    def close(self) -> None:
        self._unit.disconnect()
