"""Devices in software, which speak the same bytes as the real ones."""
