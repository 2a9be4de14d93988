"""Measuring a real array: what to read, and the gains that follow from the readings."""
