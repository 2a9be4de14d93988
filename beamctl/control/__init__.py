"""The controller and its stored state. It knows boards and codes, and nothing of MQTT."""
