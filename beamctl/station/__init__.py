"""The station file and its dialect files, down to boards and a broker."""
