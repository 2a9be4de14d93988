"""Finding out why a station does not work, and saying how to mend it."""
