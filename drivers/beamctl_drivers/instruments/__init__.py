"""Instruments take one reading at one frequency, over any link."""
