"""The web panel: an MQTT client like any other, with one page."""
