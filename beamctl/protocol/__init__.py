"""MQTT topics, requests and connections, for the daemon and its clients alike."""
