import subprocess
from contextlib import closing

import numpy as np
import pytest

from beamctl_drivers.errors import MismatchError
from beamctl_drivers.iio.client import IioClient
from beamctl_drivers.instruments.pluto import Pluto
from beamctl_drivers.simulated.pluto import SimulatedPluto
from beamctl_drivers.simulated.shared_port import SharedPort
from tests.drivers.iio_parts import FIELDS, Kit, client_at, real_iiod
from tests.drivers.scripted import Scripted
from tests.tools import tool


def hello(*devices):
    """Each device is its id, its name and its channels."""
    xml = "".join(
        f'<device id="{id}" name="{name}">'
        + "".join(
            f'<channel id="{c}" type="{kind}"><attribute name="frequency"/></channel>'
            for kind, c in map(str.split, channels)
        )
        + "</device>"
        for id, name, *channels in devices
    )
    xml = f"<context>{xml}</context>".encode()
    return [(b"VERSION\r\n", b"0.25.v0.25\n"), (b"PRINT\r\n", b"%d\n%s\n" % (len(xml), xml))]


def writes(device, *settings):
    pairs = [setting.rsplit(" ", 1) for setting in settings]
    sent = "".join(f"WRITE {device} {key} {len(v) + 1}\r\n{v}\0" for key, v in pairs)
    return sent.encode(), "".join(f"{len(v) + 1}\n" for _, v in pairs).encode()


def block(offset_hz, first, second):
    """A stale block and then a fresh one, each in two chunks."""
    tone = np.exp(2j * np.pi * offset_hz / 30e6 * np.arange(1024))
    noise = np.random.default_rng(0).normal(0, 1, (1024, 4))
    data = (np.outer(tone, [first, second]).view(float) + noise).round().astype("<i2").tobytes()
    return [
        (b"READBUF b 8192\r\n", b"5000\n0000000f\n" + each[:5000] + b"3192\n" + each[5000:])
        for each in (bytes(8192), data)
    ]


def test_the_exact_bytes_behind_the_phasers_mixers():
    """At 10.3 GHz with an IF of 2.2 GHz, the oscillator is at 12.5 GHz. It is set 2 MHz lower, and
    lies above the signal, so the tone arrives 2 MHz under the centre with its phases mirrored."""

    def oscillator(quarter_hz):
        return writes("s", f"OUTPUT altvoltage0 frequency {quarter_hz}")

    inputs = [f"input voltage{n}" for n in range(4)]
    radio = Scripted(
        *hello(("r", "ad9361-phy", inputs[0]), ("b", "cf-ad9361-lpc", *inputs)),
        writes(
            "r",
            "OUTPUT voltage0 hardwaregain -89",
            "OUTPUT voltage1 hardwaregain -89",
            "INPUT voltage0 sampling_frequency 30000000",
            "INPUT voltage0 rf_bandwidth 10000000",
            *(
                f"INPUT voltage{n} {setting}"
                for n in range(2)
                for setting in ("gain_control_mode manual", "hardwaregain 6")
            ),
        ),
        (b"SET b BUFFERS_COUNT 1\r\n", b"0\n"),
        (b"OPEN b 1024 0000000f\r\n", b"0\n"),
        writes("r", "OUTPUT altvoltage0 frequency 2200000000"),
        *block(-1.9921875e6, 500, 0),
        *block(0, 0, 0),
        *block(0.7e6, 500, 0),
        *block(-1.9921875e6, 500, 0),
        *block(-2e6, 1000j, 500),
    )
    host = Scripted(
        *hello(("p", "one-bit-adc-dac", "output voltage6"), ("s", "adf4159", "output altvoltage0")),
        writes("p", "OUTPUT voltage7 raw 0", "OUTPUT voltage6 raw 1"),
        writes("s", "OUTPUT altvoltage0 ramp_mode disabled", "OUTPUT altvoltage0 powerdown 0"),
        *map(oscillator, (3124500000, 3125500000, 3125173047, 3124498047)),
    )
    pluto = Pluto(IioClient(radio, 5), 6, IioClient(host, 5), 2.2e9)
    assert pluto.open(10.3e9) == "PlutoSDR, iiod 0.25.v0.25, source at 10.3000 GHz"
    first, second = pluto.receivers()
    assert abs(first) == pytest.approx(1000 / 2047, 2e-3) and not radio.left and not host.left
    assert first / second == pytest.approx(-2j, abs=2e-3)


def test_a_reading_is_of_the_latest_codes_and_follows_a_drifting_source():
    kit = Kit(10.3047e9)
    pluto, twin, fields = kit.pluto, kit.twin, kit.fields
    pluto.open(10.3e9)
    level = pluto.read() / abs(sum(FIELDS))
    for turn in np.exp(1j * np.arange(40)):
        twin.source_hz += 0.3e6
        fields[0] = FIELDS[0] * turn
        assert np.divide(*pluto.receivers()) == pytest.approx(fields[0] / fields[1], 3e-3)
        assert pluto.read() == pytest.approx(level * abs(sum(fields)), 5e-3)


@pytest.mark.parametrize(
    ("source_hz", "gain_db", "message"),
    [
        (10.4321e9, 6, r"source is at 10\.432\d GHz.* Put frequency_hz = 10\.432\de9"),
        (9e9, 6, r"hears no source from 9\.9 to 10\.7 GHz\. Switch the source on"),
        (10.3e9, 20, r"receiver 1 is clipped at gain_db = 20\. Lower gain_db"),
    ],
)
def test_a_source_that_is_elsewhere_off_or_too_strong_is_named(source_hz, gain_db, message):
    with pytest.raises(MismatchError, match=message):
        Kit(source_hz, gain_db).pluto.open(10.3e9)


def test_a_stock_pluto_is_told_to_get_a_second_receiver():
    inputs = "input voltage0", "input voltage1"
    link = Scripted(*hello(("r", "ad9361-phy", *inputs), ("b", "cf-ad9361-lpc", *inputs)))
    with pytest.raises(MismatchError, match="2r2t"):
        Pluto(IioClient(link, 5), 6).open(2.4e9)


def test_libiios_own_tool_takes_samples_from_the_twin():
    with SharedPort(SimulatedPluto(lambda: FIELDS, 2.402e9)) as port:
        words = "-u", f"ip:127.0.0.1:{port.port}", "-b", "1024", "-s", "1024", "cf-ad9361-lpc"
        data = subprocess.run([tool("iio_readdev"), *words], capture_output=True, timeout=60).stdout
    first, second = np.frombuffer(data, "<i2").astype(float).view(complex).reshape(1024, 2).T
    # Its automatic gain has made both the same size.
    assert np.vdot(second, first) / np.vdot(second, second) == pytest.approx(np.exp(1.8j), 5e-3)


def test_the_driver_takes_samples_through_the_real_iiod():
    with (
        SharedPort(SimulatedPluto(lambda: FIELDS, 2.4e9)) as behind,
        real_iiod(f"ip:127.0.0.1:{behind.port}") as port,
        closing(Pluto(client_at(port), 6)) as pluto,
    ):
        assert "twin" not in pluto.open(2.4e9)
        assert pluto.read() == pytest.approx(FIELDS[0] / FIELDS[1], 3e-3)
