"""beamctl."""
