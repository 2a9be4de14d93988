"""Runs: pure generators that yield codes, and are sent what the instrument reads for them."""
