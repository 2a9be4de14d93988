"""Boards hold codes on channels, over any link."""
