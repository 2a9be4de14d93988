"""Checked reading and atomic writing of files, with errors that name the place and the cause."""
