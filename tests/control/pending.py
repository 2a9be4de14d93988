"""A request that awaits its reply, and the names of the beams that it may open."""

from dataclasses import dataclass

from beamctl.protocol import requests


def steered_name(like, azimuth_deg):
    return f"{like}@{azimuth_deg:g},0"


def run_name(request):
    return f"run {request.verb} {getattr(request, 'readings', None) or request.like}"


def raw_name(request):
    return f"raw {request.element or (request.attenuator_codes, request.phase_codes)}"


@dataclass
class Pending:
    request: requests.Request
    key: str | None
    arrived: float
    clock_offset: float
    until: float
    overtaken: bool = False
    precedes_hold: bool = False
    is_repeat: bool = False

    @property
    def beams(self):
        match request := self.request:
            case requests.Select():
                return {request.beam}
            case requests.Steer():
                return {steered_name(request.like, request.azimuth_deg)}
            case requests.Sequence():
                return {beam for beam, _ in request.dwells}
            case requests.SetCodes():
                return {raw_name(request)}
            case requests.Tune() | requests.Track():
                return {run_name(request)}
        return set()
