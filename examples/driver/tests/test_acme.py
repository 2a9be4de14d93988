from beamctl_acme.twin import Twin

import beamctl


def test_the_driver_keeps_beamctls_promises(tmp_path):
    twin = Twin(tmp_path / "unit")
    beamctl.check_board_driver(
        "acme",
        twin.port,
        attenuator_bits=6,
        phase_bits=6,
        held=twin.held,
        reset=twin.reset,
        unplug=twin.unplug,
        plug=twin.plug,
    )
    assert twin.held()[0] == [63] * 8
