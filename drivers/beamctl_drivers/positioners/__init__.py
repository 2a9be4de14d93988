"""Positioners turn an array, over any link."""
