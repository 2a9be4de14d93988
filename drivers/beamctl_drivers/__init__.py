"""Channels and codes: links, boards, instruments and their simulated twins."""
