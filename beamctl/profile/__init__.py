"""The profile, down to an array model and masks; and the codebook and calibration files."""
