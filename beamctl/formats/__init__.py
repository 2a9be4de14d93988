"""One reader for each outside file format."""
