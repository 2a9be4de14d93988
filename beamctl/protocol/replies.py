"""What the daemon and its clients have to agree on in a reply."""

from collections.abc import Mapping
from typing import Any

_PATTERN_SUBJECT = ("beam", "condition", "attenuator_codes", "phase_codes", "fingerprint")


def pattern_subject(state: Mapping[str, Any]) -> dict[str, Any]:
    """Of a state with its profile's fingerprint, all that its predicted pattern depends on."""
    return {key: state.get(key) for key in _PATTERN_SUBJECT}
