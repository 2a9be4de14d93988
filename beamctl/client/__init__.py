"""Talking to a daemon from Python. Loads no NumPy and no driver."""
