"""The discovery message that makes an array a device in Home Assistant."""

from typing import Any

from beamctl.protocol.message import Message
from beamctl.protocol.topics import Topics


def discovery(prefix: str, topics: Topics, info: dict[str, Any]) -> Message:
    """Beams' names appear only as options, never inside a template."""
    device = f"beamctl_{topics.id}"
    components: dict[str, dict[str, Any]] = {
        "beam": {
            "platform": "select",
            "options": list(info["beams"]),
            "command_topic": topics.request("select"),
            "command_template": '{"beam": {{ value | to_json }} }',
            "state_topic": topics["state"],
            # A steered beam is none of the options, and None is how to say so.
            "value_template": "{{ None if 'steered' in value_json else value_json.beam }}",
        },
        "safe": {
            "platform": "button",
            "command_topic": topics.request("safe"),
            "payload_press": "{}",
        },
        "condition": {
            "platform": "sensor",
            "state_topic": topics["state"],
            "value_template": "{{ value_json.condition }}",
        },
    }
    body = {
        "device": {"identifiers": [device], "name": f"Array {topics.id}", "model": info["profile"]},
        "origin": {"name": "beamctl", "sw_version": info["version"]},
        "availability": [
            {
                "topic": topics["status"],
                "value_template": "{{ 'online' if value_json.online else 'offline' }}",
            }
        ],
        "qos": 1,
        "components": {
            key: {"unique_id": f"{device}_{key}", "name": key.title()} | component
            for key, component in components.items()
        },
    }
    return Message.of(f"{prefix}/device/{device}/config", body, retain=True)
